//! Per vendor, what the state needs beyond data. Addresses here are those of the PDU.

use super::bms_mini::normalize as bms_mini;
use super::eaton::normalize as eaton;
use super::netsure::normalize as netsure;
use super::socomec::normalize as socomec;
use super::storaxe::normalize as storaxe;

pub use netsure::Product;

use crate::config::DeviceSettings;
use crate::model::state::{Quantity, State, Status};
use crate::profile::point::Point;
use crate::profile::{DriverKind, Registers};

/// A bare battery whose current is less than this, either way, is at rest.
pub const IDLE_CURRENT_A: f64 = 0.15;

/// One device's driver, with what it remembers from poll to poll.
#[derive(Debug)]
pub enum Normalizer {
    Generic,
    Eaton,
    BmsMini(bms_mini::SignCheck),
    NetSure(netsure::BaseCheck),
    StoraXe(storaxe::ToggleBit),
    Socomec,
}

impl Normalizer {
    pub fn new(driver: DriverKind) -> Self {
        match driver {
            DriverKind::Generic => Self::Generic,
            DriverKind::Eaton => Self::Eaton,
            DriverKind::BmsMini => Self::BmsMini(Default::default()),
            DriverKind::NetSure => Self::NetSure(Default::default()),
            DriverKind::StoraXe => Self::StoraXe(Default::default()),
            DriverKind::Socomec => Self::Socomec,
        }
    }

    /// Completes the state that the profile has mapped. May return a hint for the log, and never the same one twice.
    pub fn complete(&mut self, state: &mut State, registers: &Registers, settings: &DeviceSettings) -> Option<String> {
        match self {
            Self::Generic => {}
            Self::Eaton => eaton::complete(state, registers),
            Self::BmsMini(sign) => {
                state.status = bms_mini::status(state, registers, settings);
                return sign.check(state, registers, settings);
            }
            Self::NetSure(base) => {
                state.status = netsure::status(state, registers);
                return base.check(registers);
            }
            Self::StoraXe(toggle_bit) => toggle_bit.watch(registers),
            Self::Socomec => socomec::complete(state, registers),
        }
        None
    }

    /// A warning that is in no register.
    pub fn warning(&self) -> Option<&'static str> {
        match self {
            Self::StoraXe(toggle_bit) => toggle_bit.warning(),
            _ => None,
        }
    }
}

/// Applies options and other registers to a number, for the state and the details alike.
pub fn correct(settings: &DeviceSettings, point: &Point, part: u16, value: f64, registers: &Registers) -> Option<f64> {
    let corrected = match settings.profile.driver {
        DriverKind::Generic | DriverKind::Eaton => value,
        DriverKind::BmsMini => bms_mini::correct(point, part, value, registers, &settings.options)?,
        DriverKind::NetSure => netsure::correct(point, value, registers),
        DriverKind::StoraXe => storaxe::correct(point, value, &settings.options),
        DriverKind::Socomec => socomec::has_value(point, registers).then_some(value)?,
    };
    // Adding zero turns -0 into 0.
    Some(corrected + 0.0)
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum PartCount {
    /// The installer has said so.
    Exactly(u16),
    /// This many are worth reading.
    Suspected(u16),
}

/// Replaces the profile's way to count the parts of a group.
pub fn part_count(settings: &DeviceSettings, group: &str, registers: &Registers) -> Option<PartCount> {
    match settings.profile.driver {
        DriverKind::StoraXe => storaxe::part_count(group, registers, &settings.options),
        _ => None,
    }
}

/// The keys of the state that the driver gives and the profile does not.
pub fn supplied_keys(driver: DriverKind) -> &'static [&'static str] {
    match driver {
        DriverKind::Eaton => &["grid_state", "power_w"],
        DriverKind::Socomec => &["max_charge_power_w", "max_discharge_power_w"],
        _ => &[],
    }
}

/// The quantities that the profile maps and this very device does not have; `None` while that is unknown.
pub fn lacking(settings: &DeviceSettings, registers: &Registers) -> Option<&'static [Quantity]> {
    match settings.profile.driver {
        DriverKind::StoraXe => storaxe::lacking(registers),
        DriverKind::Socomec => socomec::lacking(registers),
        _ => None,
    }
}

/// Of a running device, from its power or its current.
pub fn status_by_flow(flow: Option<f64>, idle_below: f64) -> Status {
    match flow {
        None => Status::Unknown,
        Some(flow) if flow >= idle_below => Status::Discharging,
        Some(flow) if flow <= -idle_below => Status::Charging,
        Some(_) => Status::Idle,
    }
}
