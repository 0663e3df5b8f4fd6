//! All that is known of each vendor, in a folder for each.

mod bms_mini;
mod eaton;
mod generic;
mod netsure;
pub mod normalize;
mod socomec;
mod storaxe;

use std::sync::Arc;

use crate::config::DeviceSettings;
use crate::control::driver::{Driver, Mode};
use crate::profile::DriverKind;

pub fn driver_for(settings: &Arc<DeviceSettings>) -> Box<dyn Driver> {
    match settings.profile.driver {
        DriverKind::Eaton => Box::new(eaton::control::Eaton::new(settings)),
        DriverKind::StoraXe => Box::new(storaxe::control::StoraXe::new(settings)),
        DriverKind::Socomec => Box::new(socomec::control::Socomec::new(settings)),
        DriverKind::BmsMini => Box::new(bms_mini::control::BmsMini),
        DriverKind::NetSure | DriverKind::Generic => Box::new(generic::control::Generic::new(settings)),
    }
}

/// The modes that `control.allow` can name.
pub fn hazardous_modes(driver: DriverKind) -> Vec<&'static str> {
    let modes: &[Mode] = match driver {
        DriverKind::Eaton => &eaton::control::MODES,
        DriverKind::StoraXe => &storaxe::control::MODES,
        DriverKind::Socomec => &socomec::control::MODES,
        DriverKind::BmsMini | DriverKind::NetSure | DriverKind::Generic => &[],
    };
    modes.iter().filter(|mode| mode.hazardous).map(|mode| mode.name).collect()
}
