//! Lithium packs that follow Vertiv's NetSure table. They are read-only.

mod flags;
mod image;
mod normalize;
#[cfg(test)]
mod tests;

use super::signature::Signature;
use super::vendor::{DeviceContext, Registration, SharedVendor, Vendor};
use crate::model::image::RegisterImage;
use crate::model::modbus::{Read, Space};
use crate::poll::normalizer::Normalizer;
use crate::profile::DriverSpec;

pub(super) const REGISTRATION: Registration = Registration {
    driver: DriverSpec { name: "netsure", has_own_control: false, has_meter_port: false },
    options: &[],
    configure: |_| Ok(SharedVendor::new(NetSure)),
    signatures: &[SIGNATURE],
};

/// Section 5: the voltage, current, capacity and temperatures, and after the flags SoC and SoH. A pack may refuse
/// the undefined registers that follow.
const SIGNATURE: Signature = Signature {
    profile: "vertiv-netsure-lithium",
    device_name: "netsure",
    read: Read::new(Space::Input, 0x1000, 10),
    fits: |words| {
        let within = |word: &u16, most: u16| *word <= most || *word == 0xFFFF;
        match words {
            [1000..=6400, current, capacity, cell_c, bms_c, _, _, _, soc, soh] => {
                [(current, 20_000), (capacity, 20_000), (cell_c, 1600), (bms_c, 1600), (soc, 10_000), (soh, 20_000)]
                    .into_iter()
                    .all(|(word, most)| within(word, most))
            }
            _ => false,
        }
    },
    unit_ids: 38..=54,
    is_weak: true,
    ..Signature::DEFAULT
};

#[derive(Debug)]
struct NetSure;

impl Vendor for NetSure {
    fn register_image(&self) -> Option<Box<dyn RegisterImage>> {
        Some(Box::<image::Image>::default())
    }

    fn normalizer(&self, _: &DeviceContext<'_>) -> Box<dyn Normalizer> {
        Box::<normalize::NetSure>::default()
    }
}
