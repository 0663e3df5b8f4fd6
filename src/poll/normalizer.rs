//! What a vendor implements where its profile alone cannot give the right readings.

use std::fmt::Debug;
use std::time::Duration;

use super::map_reader::MapReader;
use crate::model::report::Info;
use crate::model::state::{Quantity, State, Status};
use crate::profile::Registers;
use crate::profile::point::Point;

/// A bare battery whose current is less than this, either way, is at rest.
pub const IDLE_CURRENT_A: f64 = 0.15;

/// How often a table beyond the state poll is read at least, if the state depends on it.
pub const REFRESH_INTERVAL: Duration = Duration::from_secs(60);
/// The same for a table that the limits of a setpoint depend on, while control is enabled.
pub const LIMIT_REFRESH_INTERVAL: Duration = Duration::from_secs(2);

/// Adds the data of a reply to function 0x11 to `info`.
pub type ProductDecoder = fn(&[u8], &mut Info);

/// There is one for each device, so it may remember things from poll to poll. Addresses are those of the PDU.
pub trait Normalizer: Debug + Send {
    /// Applies options and other registers to a number, for the state and the details alike. `None` makes it null.
    fn correct(&self, _point: &Point, _part: u16, value: f64, _registers: &Registers) -> Option<f64> {
        Some(value)
    }

    /// Completes the state that the profile has mapped. May return a hint for the log, but never the same one twice.
    fn complete(&mut self, _state: &mut State, _registers: &Registers) -> Option<String> {
        None
    }

    /// The keys of the state that `complete` gives and the profile does not.
    fn supplied_keys(&self) -> &'static [&'static str] {
        &[]
    }

    /// Warnings that the profile cannot map. Called after `complete`.
    fn warnings(&self, _registers: &Registers) -> Vec<&'static str> {
        Vec::new()
    }

    /// How often a detail group that the vendor's code depends on is read at least, whether it is published or not.
    fn refresh_interval(&self, _group: &str) -> Option<Duration> {
        None
    }

    /// The quantities that the profile maps and this very device does not have; `None` while that is unknown.
    fn lacking(&self, _registers: &Registers) -> Option<&'static [Quantity]> {
        None
    }

    /// Replaces the profile's way to count the parts of a group.
    fn part_count(&self, _group: &str, _registers: &Registers) -> Option<PartCount> {
        None
    }

    /// The version with which each point's `since` is compared.
    fn version(&self, reported: Option<u16>) -> Option<u16> {
        reported
    }

    /// For a device whose register map is found at run time. The limit is the config's `max_registers_per_read`.
    fn map_reader(&self, _longest_read: Option<u16>) -> Option<Box<dyn MapReader>> {
        None
    }

    /// Replaces all that the profile says about `info`, except the profile's name. `complete` may change it.
    fn info(&self) -> Option<&Info> {
        None
    }

    /// A greater rated power is the sign of a wrong profile or address offset.
    fn greatest_rating_w(&self) -> f64 {
        100e6
    }

    /// Only a device with a decoder is sent function 0x11.
    fn product_decoder(&self) -> Option<ProductDecoder> {
        None
    }
}

/// Leaves the readings as the profile gives them.
#[derive(Debug)]
pub struct ProfileOnly;

impl Normalizer for ProfileOnly {}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum PartCount {
    /// The installer has said so.
    Exactly(u16),
    /// This many are worth reading.
    Suspected(u16),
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
