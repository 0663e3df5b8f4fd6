//! Register maps as data: parse them, plan the reads, decode the replies.

mod compile;
mod condition;
pub mod control;
mod encoding;
mod evaluate;
mod format;
mod found;
pub mod image;
mod lists;
pub mod plan;
pub mod point;
mod read_limits;
mod registers;
mod setpoint;
#[cfg(test)]
mod tests;
mod writable;

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

pub use condition::Condition;
pub use format::Evidence;
#[cfg(test)]
pub use format::ProfileFile;
pub use found::FoundTable;
pub use read_limits::ReadLimits;
pub use registers::Registers;
pub use setpoint::{Build, SetpointRegister};
pub use writable::*;

use crate::model::deviation::Deviations;
use crate::model::endpoint::Parity;
use crate::model::modbus::{Order, Pacing, Read};
pub use crate::yaml::Error;
use crate::yaml::Source;

/// A value of the `driver` key, and what it allows in the profile. The caller supplies the list.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct DriverSpec {
    pub name: &'static str,
    /// The driver has write sequences in code, so the profile has no `control` section.
    pub has_own_control: bool,
    pub has_meter_port: bool,
}

impl DriverSpec {
    /// For a profile without a `driver`.
    pub const GENERIC: Self = Self { name: "generic", has_own_control: false, has_meter_port: false };
}

#[derive(Clone, PartialEq)]
pub struct Profile {
    pub name: String,
    pub manufacturer: Option<String>,
    pub model: Option<String>,
    pub confirmed_by: Vec<Evidence>,
    pub driver: DriverSpec,
    pub defaults: Defaults,
    /// The further unit ids of the device, by name.
    pub units: Vec<(String, u8)>,
    pub min_poll_interval: Duration,
    pub pacing: Pacing,
    pub word_order: Order,
    pub byte_order: Order,
    pub tolerate: Deviations,
    /// What the manual calls the address that is 0 in the PDU.
    pub address_base: u32,
    pub writable: Vec<WritablePoint>,
    pub control: Option<Arc<control::Control>>,
    pub plan: plan::Plan,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Defaults {
    pub unit_id: u8,
    pub tcp_port: u16,
    pub baud: u32,
    pub parity: Parity,
    pub stop_bits: u8,
    pub timeout: Option<Duration>,
    pub connect_delay: Duration,
}

impl Profile {
    /// `unit_ids` replaces the ids of those of the profile's `units` that it names.
    pub fn from_source(
        source: &Source<'_>,
        drivers: &[DriverSpec],
        unit_ids: &[(String, u8)],
    ) -> Result<Arc<Self>, Error> {
        let mut file: format::ProfileFile = source.parse()?;
        for (name, id) in file.units.iter_mut().flat_map(|units| &mut units.0) {
            id.0 = unit_ids.iter().find(|(given, _)| *given == name.0).map_or(id.0, |(_, id)| *id);
        }
        compile::profile(&file, drivers).map(Arc::new).map_err(|problem| source.error(problem))
    }

    /// The names of the detail groups, without the index of a repeated one.
    pub fn groups(&self) -> Vec<&str> {
        self.plan.groups.iter().map(|group| group.name.as_str()).collect()
    }

    /// Such as `manual, other projects`.
    pub fn confirmation(&self) -> String {
        self.confirmed_by.iter().map(|evidence| evidence.label()).collect::<Vec<_>>().join(", ")
    }

    /// Every place that the profile reads or writes.
    pub fn places(&self) -> impl Iterator<Item = Read> {
        let written = self.writable.iter().map(|point| point.target.place());
        let controlled = self.control.iter().flat_map(|control| control.places());
        self.plan.blocks.iter().map(|block| block.read).chain(written).chain(controlled)
    }

    /// The requests of one state poll, once the device is known.
    pub fn state_reads(&self) -> Vec<Read> {
        self.plan.polled_reads().collect()
    }
}

// The plan of a large map would fill pages.
impl fmt::Debug for Profile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Profile").field("name", &self.name).field("driver", &self.driver.name).finish_non_exhaustive()
    }
}
