//! Register maps as data: parse them, plan the reads, decode the replies.

mod writable;

use std::time::Duration;

pub use writable::*;

use crate::config::Parity;
use crate::model::modbus::{Order, Pacing};

/// Which code supplies what data cannot say.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum DriverKind {
    #[default]
    Generic,
    Eaton,
    BmsMini,
    NetSure,
    StoraXe,
    Socomec,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Profile {
    pub name: String,
    pub driver: DriverKind,
    pub defaults: Defaults,
    pub min_poll_interval: Duration,
    pub pacing: Pacing,
    pub word_order: Order,
    pub byte_order: Order,
    pub writable: Vec<WritablePoint>,
    pub control: Option<SimpleControl>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Defaults {
    pub unit_id: u8,
    pub tcp_port: u16,
    pub baud: u32,
    pub parity: Parity,
    pub stop_bits: u8,
}
