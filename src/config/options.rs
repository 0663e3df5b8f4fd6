//! A device's `options`, which depend on its profile.

use std::time::Duration;

use super::file::{Key, Options};
use super::{VendorOptions, bounds};
use crate::profile::{DriverKind, Profile};
use crate::yaml::{Flag, Place, Problem};

pub fn resolve(file: &Options, profile: &Profile) -> Result<VendorOptions, Problem> {
    let options = owners(file);
    if let Some(place) = options.iter().filter(|(owner, ..)| *owner != profile.driver).find_map(|(.., place)| *place) {
        let own: Vec<_> =
            options.iter().filter(|(owner, ..)| *owner == profile.driver).map(|(_, key, _)| *key).collect();
        let own = if own.is_empty() { "none".to_owned() } else { own.join(", ") };
        return Err(place.problem(format!("not an option of {}, which takes {own}", profile.name)));
    }
    if let Some(timeout) = file.watchdog_timeout.filter(|timeout| timeout.0.subsec_nanos() != 0) {
        return Err(timeout.problem("must be whole seconds, from 20s to 900s"));
    }
    let watchdog_timeout = bounds::duration(file.watchdog_timeout, Duration::from_secs(20)..=Duration::from_secs(900))?;
    let is_set = |flag: Key<Flag>| flag.is_some_and(|flag| flag.0);
    let defaults = VendorOptions::default();
    Ok(VendorOptions {
        invert_current: is_set(file.invert_current),
        interface_version: bounds::integer(file.interface_version, 1..=255)?,
        racks: bounds::integer(file.racks, 0..=128)?,
        power_units: bounds::integer(file.power_units, 0..=12)?,
        watchdog_timeout: watchdog_timeout.unwrap_or(defaults.watchdog_timeout),
        run_state: file.run_state.map_or(defaults.run_state, |state| state.value.0),
        setpoint_format: file.setpoint_format.map_or(defaults.setpoint_format, |format| format.0),
        invert_reactive_power: is_set(file.invert_reactive_power),
        allow_overload: is_set(file.allow_overload),
        watchdog_confirmed: is_set(file.watchdog_confirmed),
    })
}

/// Each option's driver and name, and its place if it is given.
fn owners(file: &Options) -> [(DriverKind, &'static str, Option<Place>); 13] {
    macro_rules! owners {
        ($($driver:ident: $($key:ident),+;)+) => {{
            // Without `..`, so that a new option cannot be left out.
            let Options { $($($key),+),+ } = file;
            [$($((DriverKind::$driver, stringify!($key), $key.map(|given| given.place))),+),+]
        }};
    }
    owners! {
        Eaton: summary_port, meter_port, control_port;
        BmsMini: invert_current;
        StoraXe: interface_version, racks, power_units, watchdog_timeout, run_state, setpoint_format, invert_reactive_power;
        Socomec: allow_overload, watchdog_confirmed;
    }
}
