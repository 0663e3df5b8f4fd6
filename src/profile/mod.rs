//! Register maps as data: parse them, plan the reads, decode the replies.

mod writable;

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

pub use writable::*;

use crate::config::{Parity, VendorOptions};
use crate::model::modbus::{Order, Pacing, Read};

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

/// A profile that is embedded in the program.
#[derive(Debug)]
pub struct Builtin {
    pub name: &'static str,
    pub description: &'static str,
    pub source: &'static str,
}

pub static BUILTIN: [Builtin; 5] = [
    Builtin { name: "eaton-xstorage-compact", description: "Eaton xStorage Compact", source: "" },
    Builtin { name: "movicom-bms-mini", description: "Movicom BMS Mini", source: "" },
    Builtin { name: "vertiv-netsure-lithium", description: "Vertiv NetSure lithium", source: "" },
    Builtin { name: "ads-tec-storaxe", description: "ads-tec StoraXe", source: "" },
    Builtin { name: "socomec-sunsys-pcs2", description: "Socomec SUNSYS PCS²", source: "" },
];

pub type Error = std::io::Error;

impl Profile {
    pub fn builtin(name: &str) -> Option<Arc<Self>> {
        let index = BUILTIN.iter().position(|builtin| builtin.name.eq_ignore_ascii_case(name))?;
        let ms = Duration::from_millis;
        let mut pacing = Pacing::default();
        let (driver, unit_id, tcp_port, min_poll_interval) = match index {
            0 => {
                pacing = Pacing { request_gap: ms(500), write_gap: Some(ms(500)), ..pacing };
                (DriverKind::Eaton, 0, 510, ms(500))
            }
            1 => (DriverKind::BmsMini, 32, 502, ms(0)),
            2 => (DriverKind::NetSure, 39, 502, ms(0)),
            3 => {
                pacing.register_gap = ms(1000);
                (DriverKind::StoraXe, 1, 502, ms(1000))
            }
            _ => {
                pacing.request_gap = ms(20);
                (DriverKind::Socomec, 1, 502, ms(20))
            }
        };
        Some(Arc::new(Self {
            name: name.to_lowercase(),
            driver,
            defaults: Defaults { unit_id, tcp_port, baud: 9600, parity: Parity::None, stop_bits: 1 },
            min_poll_interval,
            pacing,
            word_order: if index == 1 { Order::LowFirst } else { Order::HighFirst },
            byte_order: Order::HighFirst,
            writable: Vec::new(),
            control: None,
        }))
    }

    pub fn load(path: &Path) -> Result<Arc<Self>, Error> {
        Self::parse(&path.to_string_lossy(), &std::fs::read(path)?)
    }

    pub fn parse(_file_name: &str, _bytes: &[u8]) -> Result<Arc<Self>, Error> {
        Err(std::io::ErrorKind::Unsupported.into())
    }

    /// The names of the detail groups, without the index of a repeated one.
    pub fn groups(&self) -> Vec<&str> {
        Vec::new()
    }

    /// The requests of one state poll, once the device is known.
    pub fn state_reads(&self, _options: &VendorOptions) -> Vec<Read> {
        Vec::new()
    }
}
