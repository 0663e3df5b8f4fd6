//! Socomec SUNSYS PCS².

mod battery;
mod control;
mod normalize;
mod points;
mod sequences;
#[cfg(test)]
pub mod tests;

use serde_json::{Value, json};

use super::options::{GivenOptions, options_file};
use super::signature::Signature;
use super::vendor::{DeviceContext, Registration, SharedVendor, Vendor};
use crate::control::driver::{Driver, Mode};
use crate::model::endpoint::Endpoint;
use crate::model::modbus::{Failure, Read, Space};
use crate::poll::normalizer::Normalizer;
use crate::profile::DriverSpec;
use crate::yaml::{Flag, Problem};

pub(super) const REGISTRATION: Registration = Registration {
    driver: DriverSpec { name: "socomec", has_own_control: true, has_meter_port: false },
    options: OptionsFile::DECLARED,
    configure: |given| Options::read(given).map(SharedVendor::new),
    signatures: &[SIGNATURE],
};

/// Section 3.1: the fixed equipment type, the nominal power and the modules.
const SIGNATURE: Signature = Signature {
    profile: "socomec-sunsys-pcs2",
    device_name: "socomec",
    read: Read::new(Space::Holding, 0x1000, 8),
    fits: |words| matches!(words, [0x2022, 1..=0xFFFE, 0..=3, ..]),
    ..Signature::DEFAULT
};

options_file! {
    /// Socomec: allow setpoints up to 110 % of the rating. Default: false.
    allow_overload: Flag,
    /// Socomec: its communication watchdog has been switched on at the display. Default: false.
    watchdog_confirmed: Flag,
}

#[derive(Debug)]
struct Options {
    allow_overload: bool,
    watchdog_confirmed: bool,
}

impl Options {
    fn read(given: &GivenOptions) -> Result<Self, Problem> {
        let file = OptionsFile::read(given)?;
        Ok(Self {
            allow_overload: file.allow_overload.is_some_and(|flag| flag.0),
            watchdog_confirmed: file.watchdog_confirmed.is_some_and(|flag| flag.0),
        })
    }
}

impl Vendor for Options {
    fn effective_options(&self) -> Value {
        json!({"allow_overload": self.allow_overload, "watchdog_confirmed": self.watchdog_confirmed})
    }

    fn normalizer(&self, device: &DeviceContext<'_>) -> Box<dyn Normalizer> {
        Box::new(normalize::Socomec { is_controlled: device.control.is_some() })
    }

    fn driver(&self, _: &DeviceContext<'_>) -> Box<dyn Driver> {
        Box::new(control::Socomec::new(self.allow_overload))
    }

    fn modes(&self) -> &'static [Mode] {
        &control::MODES
    }

    fn config_warnings(&self, device: &DeviceContext<'_>) -> Vec<String> {
        let warning = "unless its communication watchdog is on, this PCS keeps its last setpoint when the gateway is gone; \
                       switch it on at the display, then set `options: {watchdog_confirmed: true}`";
        Vec::from_iter((device.control.is_some() && !self.watchdog_confirmed).then(|| warning.to_owned()))
    }

    fn advice(&self, failure: &Failure, endpoint: &Endpoint) -> Option<&'static str> {
        matches!((failure, endpoint), (Failure::Timeout(_) | Failure::Disconnected(_), Endpoint::Tcp { .. }))
            .then_some("this PCS takes one connection, is another client on it?")
    }
}
