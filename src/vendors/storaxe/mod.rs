//! ads-tec StoraXe.

mod control;
mod limits;
mod normalize;
mod options;
mod registers;
mod setpoints;
#[cfg(test)]
mod tests;

use serde_json::{Value, json};

use self::options::{Options, OptionsFile};
use self::registers::HIGHEST_REPORTED_VERSION;
use super::signature::{Signature, is_text};
use super::vendor::{DeviceContext, Registration, SharedVendor, Vendor};
use crate::control::driver::{Driver, Mode};
use crate::model::modbus::{Read, Space};
use crate::poll::normalizer::Normalizer;
use crate::profile::DriverSpec;
use crate::yaml::Time;

pub(super) const REGISTRATION: Registration = Registration {
    driver: DriverSpec { name: "storaxe", has_own_control: true, has_meter_port: false },
    options: OptionsFile::DECLARED,
    configure: |given| Options::read(given).map(SharedVendor::new),
    signatures: &[SIGNATURE],
};

/// Section 4.3.1, registers 201 to 213: the system's state, the interface's version, the serial and item numbers.
const SIGNATURE: Signature = Signature {
    profile: "ads-tec-storaxe",
    device_name: "storaxe",
    read: Read::new(Space::Input, 200, 13),
    fits: |words| matches!(words, [0..=4 | 10 | 20 | 22 | 30, 1..=99, numbers @ ..] if is_text(numbers)),
    is_alone_on_host: true,
    ..Signature::DEFAULT
};

impl Vendor for Options {
    fn effective_options(&self) -> Value {
        json!({
            "interface_version": self.interface_version,
            "racks": self.racks,
            "power_units": self.power_units,
            "watchdog_timeout": Time(self.watchdog_timeout).to_string(),
            "run_state": self.run_state,
            "setpoint_format": self.setpoint_format,
            "invert_reactive_power": self.invert_reactive_power,
        })
    }

    fn normalizer(&self, device: &DeviceContext<'_>) -> Box<dyn Normalizer> {
        Box::new(normalize::StoraXe::new(*self, device.word_order))
    }

    fn driver(&self, device: &DeviceContext<'_>) -> Box<dyn Driver> {
        Box::new(control::StoraXe::new(self, device.word_order, device.control))
    }

    fn modes(&self) -> &'static [Mode] {
        &control::MODES
    }

    fn points_to_confirm(&self) -> &'static [&'static str] {
        &control::TIMERS
    }

    fn writable_version(&self) -> Option<u16> {
        Some(self.interface_version.unwrap_or(HIGHEST_REPORTED_VERSION))
    }
}
