//! Movicom BMS Mini.

mod control;
mod flags;
mod normalize;
#[cfg(test)]
mod tests;
mod validity;

use serde_json::{Value, json};

use super::options::{GivenOptions, options_file};
use super::signature::Signature;
use super::vendor::{DeviceContext, Registration, SharedVendor, Vendor};
use crate::control::driver::Driver;
use crate::model::modbus::{Read, Space};
use crate::poll::normalizer::Normalizer;
use crate::profile::DriverSpec;
use crate::yaml::{Flag, Problem};

pub(super) const REGISTRATION: Registration = Registration {
    driver: DriverSpec { name: "bms_mini", has_own_control: true, has_meter_port: false },
    options: OptionsFile::DECLARED,
    configure: |given| Options::read(given).map(SharedVendor::new),
    signatures: &[SIGNATURE],
};

/// The number of cells, and a voltage that so many cells can have.
const SIGNATURE: Signature = Signature {
    profile: "movicom-bms-mini",
    device_name: "bms-mini",
    read: Read::new(Space::Input, 0x2103, 3),
    fits: |words| match words {
        [cells @ 1..=20, low, high] => {
            let voltage = f32::from_bits(u32::from(*high) << 16 | u32::from(*low));
            (0.5..=5.0).contains(&(voltage / f32::from(*cells)))
        }
        _ => false,
    },
    unit_ids: 32..=32,
    is_weak: true,
    ..Signature::DEFAULT
};

options_file! {
    /// BMS Mini: this BMS reports discharge as positive. Default: false.
    invert_current: Flag,
}

#[derive(Debug)]
struct Options {
    invert_current: bool,
}

impl Options {
    fn read(given: &GivenOptions) -> Result<Self, Problem> {
        Ok(Self { invert_current: OptionsFile::read(given)?.invert_current.is_some_and(|flag| flag.0) })
    }
}

impl Vendor for Options {
    fn effective_options(&self) -> Value {
        json!({"invert_current": self.invert_current})
    }

    fn normalizer(&self, device: &DeviceContext<'_>) -> Box<dyn Normalizer> {
        Box::new(normalize::BmsMini::new(self.invert_current, device.word_order))
    }

    fn driver(&self, _: &DeviceContext<'_>) -> Box<dyn Driver> {
        Box::new(control::BmsMini)
    }
}
