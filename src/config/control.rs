//! A device's `control`. It is checked even while it is off, so that switching it on brings no surprise.

use std::time::Duration;

use super::ControlSettings;
use super::advice::is_read_only;
use super::file::Control;
use crate::control::Deviation;
use crate::control::driver::NO_DEVICE_TIMEOUT;
use crate::profile::Profile;
use crate::vendors::Vendor;
use crate::yaml::bounds::{self, DAY};
use crate::yaml::{At, Float, Key, Place, Problem, Time, one_of};

const DEFAULT_TTL: Duration = Duration::from_secs(15 * 60);
const SHORTEST_TTL: Duration = Duration::from_millis(100);
const DEFAULT_GRACE: Duration = Duration::from_secs(45);

pub fn resolve(file: &Control, profile: &Profile, vendor: &dyn Vendor) -> Result<Option<ControlSettings>, Problem> {
    let enabled = file.enabled.filter(|enabled| enabled.0);
    if let Some(enabled) = enabled.filter(|_| is_read_only(profile)) {
        return Err(enabled.problem(format!("{} is read-only: it takes no commands. Remove `control`", profile.name)));
    }
    settings(file, allow(file, profile, vendor)?)
}

/// The keys that concern one machine, and so belong to a pool's members.
pub const MEMBER_ONLY_KEYS: [&str; 5] =
    ["allow", "reset_watchdog_alarm", "warn_only", "invert_setpoint", "setpoint_scale"];

pub fn resolve_for_pool(file: &Control) -> Result<Option<ControlSettings>, Problem> {
    let Control { allow, reset_watchdog_alarm, warn_only, invert_setpoint, setpoint_scale, .. } = file;
    let given = [
        allow.is_some(),
        reset_watchdog_alarm.is_some(),
        warn_only.is_some(),
        invert_setpoint.is_some(),
        setpoint_scale.is_some(),
    ];
    if let Some((key, _)) = MEMBER_ONLY_KEYS.iter().zip(given).find(|(_, is_given)| *is_given) {
        let place = file.enabled.map_or(Place::File, |enabled| enabled.place);
        return Err(place.problem(format!("a pool has no `control.{key}`; give it to its members")));
    }
    settings(file, Vec::new())
}

fn settings(file: &Control, allow: Vec<String>) -> Result<Option<ControlSettings>, Problem> {
    let (min_soc_pct, max_soc_pct) = (percentage(file.min_soc_pct)?, percentage(file.max_soc_pct)?);
    let (min, max) = (min_soc_pct.unwrap_or(0.0), max_soc_pct.unwrap_or(100.0));
    if let Some(given) = file.min_soc_pct.or(file.max_soc_pct).filter(|_| min >= max) {
        return Err(given.problem(format!("min_soc_pct ({min}) must be below max_soc_pct ({max})")));
    }
    let setpoint_ttl = match file.setpoint_ttl {
        Some(At { value, place }) => {
            bounds::duration(value.0.map(|ttl| At { value: Time(ttl), place }), SHORTEST_TTL..=DAY)?
        }
        None => Some(DEFAULT_TTL),
    };
    let settings = ControlSettings {
        max_charge_power_w: power_limit(file.max_charge_power_w)?,
        max_discharge_power_w: power_limit(file.max_discharge_power_w)?,
        min_soc_pct,
        max_soc_pct,
        setpoint_ttl,
        grace: bounds::duration(file.grace, Duration::ZERO..=DAY)?.unwrap_or(DEFAULT_GRACE),
        allow,
        reset_watchdog_alarm: file.reset_watchdog_alarm.is_some_and(|flag| flag.0),
        warn_only: warn_only(file)?,
        invert_setpoint: file.invert_setpoint.is_some_and(|flag| flag.0),
        setpoint_scale: match file.setpoint_scale {
            Some(scale) if !(0.001..=1000.0).contains(&scale.0) => {
                return Err(scale.problem("must be from 0.001 to 1000; `invert_setpoint` changes the sign"));
            }
            scale => scale.map_or(1.0, |scale| scale.0),
        },
    };
    Ok(file.enabled.filter(|enabled| enabled.0).map(|_| settings))
}

fn power_limit(key: Key<Float>) -> Result<Option<f64>, Problem> {
    match key {
        Some(limit) if limit.0 < 0.0 => Err(limit.problem("must be 0 or more; the key already says which direction")),
        // `abs` turns -0 into 0.
        _ => Ok(key.map(|limit| limit.0.abs())),
    }
}

fn percentage(key: Key<Float>) -> Result<Option<f64>, Problem> {
    match key {
        Some(limit) if !(0.0..=100.0).contains(&limit.0) => Err(limit.problem("must be from 0 to 100")),
        _ => Ok(key.map(|limit| limit.0)),
    }
}

fn warn_only(file: &Control) -> Result<Vec<String>, Problem> {
    let stops = Deviation::STOPS.map(Deviation::name);
    let given = file.warn_only.as_deref().unwrap_or_default();
    if let Some(unknown) = given.iter().find(|name| !stops.contains(&name.0.as_str())) {
        return Err(unknown.problem(format!("not a check that stops the machine; {}", one_of(&unknown.0, stops))));
    }
    Ok(stops.into_iter().filter(|stop| given.iter().any(|name| name.0 == *stop)).map(String::from).collect())
}

/// Sorted, so that a reload sees no change in a list that was only reordered.
fn allow(file: &Control, profile: &Profile, vendor: &dyn Vendor) -> Result<Vec<String>, Problem> {
    let mut hazardous: Vec<&str> = vendor.modes().iter().filter(|mode| mode.hazardous).map(|mode| mode.name).collect();
    hazardous.extend(profile.writable.iter().filter(|point| point.hazardous).map(|point| point.name.as_str()));
    hazardous.extend(vendor.points_to_confirm());
    let mut allowed = Vec::new();
    for given in file.allow.iter().flatten() {
        let name = given.0.trim().to_lowercase().replace(['-', ' '], "_");
        if !hazardous.contains(&name.as_str()) && name != NO_DEVICE_TIMEOUT {
            let choice = one_of(&name, &hazardous);
            return Err(given.problem(format!("not a hazardous mode or point of {}; {choice}", profile.name)));
        }
        allowed.push(name);
    }
    allowed.sort();
    allowed.dedup();
    Ok(allowed)
}
