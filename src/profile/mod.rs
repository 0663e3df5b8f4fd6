//! Register maps as data: parse them, plan the reads, decode the replies.

mod builtin;
mod compile;
mod encoding;
mod format;
mod lists;
pub mod plan;
pub mod point;
mod registers;
#[cfg(test)]
mod tests;
mod writable;

use std::fmt;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

pub use builtin::*;
#[cfg(test)]
pub use format::ProfileFile;
pub use registers::Registers;
use schemars::JsonSchema;
use serde::Deserialize;
pub use writable::*;

use crate::config::Parity;
use crate::model::modbus::{Order, Pacing, Read};
pub use crate::yaml::Error;
use crate::yaml::Source;

/// Which code supplies what data cannot say.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum DriverKind {
    #[default]
    Generic,
    Eaton,
    BmsMini,
    #[serde(rename = "netsure")]
    NetSure,
    #[serde(rename = "storaxe")]
    StoraXe,
    Socomec,
}

#[derive(Clone, PartialEq)]
pub struct Profile {
    pub name: String,
    pub manufacturer: Option<String>,
    pub model: Option<String>,
    pub driver: DriverKind,
    pub defaults: Defaults,
    pub min_poll_interval: Duration,
    pub pacing: Pacing,
    pub word_order: Order,
    pub byte_order: Order,
    /// What the manual calls the address that is 0 in the PDU.
    pub address_base: u32,
    pub writable: Vec<WritablePoint>,
    pub control: Option<SimpleControl>,
    pub plan: plan::Plan,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Defaults {
    pub unit_id: u8,
    pub tcp_port: u16,
    pub baud: u32,
    pub parity: Parity,
    pub stop_bits: u8,
}

impl Profile {
    pub fn load(path: &Path) -> Result<Arc<Self>, Error> {
        Self::from_source(&Source::read(path)?)
    }

    #[cfg(test)]
    pub fn parse(file_name: &str, bytes: &[u8]) -> Result<Arc<Self>, Error> {
        Self::from_source(&Source::from_bytes(file_name, bytes)?)
    }

    fn from_source(source: &Source<'_>) -> Result<Arc<Self>, Error> {
        compile::profile(&source.parse()?).map(Arc::new).map_err(|problem| source.error(problem))
    }

    /// The names of the detail groups, without the index of a repeated one.
    pub fn groups(&self) -> Vec<&str> {
        self.plan.groups.iter().map(|group| group.name.as_str()).collect()
    }

    /// The requests of one state poll, once the device is known.
    pub fn state_reads(&self) -> Vec<Read> {
        self.plan.blocks[self.plan.polled.clone()].iter().map(|block| block.read).collect()
    }
}

// The plan of a large map would fill pages.
impl fmt::Debug for Profile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Profile").field("name", &self.name).field("driver", &self.driver).finish_non_exhaustive()
    }
}
