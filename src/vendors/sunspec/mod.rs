//! Any device that follows the SunSpec information models.

mod catalog;
mod control;
mod discovery;
mod fetch;
mod model;
mod normalize;
mod reader;
mod system;
#[cfg(test)]
mod tests;

use sunspec::{DEFAULT_DISCOVERY_ADDRESSES as BASES, SUNS_IDENTIFIER as MARKER};

use super::signature::Signature;
use super::vendor::{DeviceContext, Registration, SharedVendor, Vendor};
use crate::control::driver::{Driver, NO_DEVICE_TIMEOUT};
use crate::model::modbus::{Read, Space};
use crate::poll::normalizer::Normalizer;
use crate::profile::DriverSpec;

pub(super) const REGISTRATION: Registration = Registration {
    driver: DriverSpec { name: "sunspec", has_own_control: true, ..DriverSpec::GENERIC },
    options: &[],
    configure: |_| Ok(SharedVendor::new(SunSpec)),
    signatures: &[signature(BASES[0]), signature(BASES[1]), signature(BASES[2])],
};

const fn signature(base: u16) -> Signature {
    Signature {
        profile: "sunspec",
        device_name: "sunspec",
        read: Read::new(Space::Holding, base, 2),
        fits: |words| words == MARKER,
        ..Signature::DEFAULT
    }
}

#[derive(Debug)]
struct SunSpec;

impl Vendor for SunSpec {
    fn normalizer(&self, device: &DeviceContext<'_>) -> Box<dyn Normalizer> {
        Box::new(normalize::SunSpec::new(device.profile))
    }

    fn driver(&self, device: &DeviceContext<'_>) -> Box<dyn Driver> {
        let allowed = device.control.iter().flat_map(|control| &control.allow);
        Box::new(control::SunSpec::new(allowed.into_iter().all(|name| name != NO_DEVICE_TIMEOUT)))
    }
}
