//! The file that `verify --record` writes and `simulate --replay` serves.

use std::path::Path;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::config::DeviceSettings;
use crate::gateway::device::Exchange;
use crate::model::modbus::{Failure, Order, Port, Reply, Request, Write};

const FORMAT: u32 = 1;

/// Addresses and words are as the profile sees them, so with no `address_offset` and no swapped bytes.
#[derive(Serialize, Deserialize)]
pub struct Recording {
    format: u32,
    bessgate: String,
    pub profile: String,
    /// The text of a profile that is not built in.
    pub profile_text: Option<String>,
    pub unit_id: u8,
    pub word_order: Order,
    pub options: Value,
    pub exchanges: Vec<Entry>,
}

#[derive(Serialize, Deserialize)]
pub struct Entry {
    /// When it ended, from the end of the first.
    pub at_ms: u64,
    pub elapsed_ms: u64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    unit_id: Option<u8>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub meter_port: bool,
    pub function: u8,
    pub address: u16,
    count: u16,
    /// What was read or written.
    pub words: Vec<u16>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub exception: Option<u8>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub failure: Option<String>,
}

impl Entry {
    pub fn is_read(&self) -> bool {
        self.function <= 4
    }
}

impl Recording {
    pub fn new(device: &DeviceSettings, exchanges: &[Exchange]) -> Self {
        let entry = |exchange: &Exchange| {
            let (function, place, words) = match (&exchange.request, &exchange.result) {
                (Request::Read(read), Ok(Reply::Words(words))) => (read.space.read_function(), *read, words.clone()),
                (Request::Read(read), _) => (read.space.read_function(), *read, Vec::new()),
                (Request::Write(write), _) => (write_function(write), write.target(), write.words().to_vec()),
                (Request::ProductInformation, _) => return None,
            };
            let failure = exchange.result.as_ref().err();
            Some(Entry {
                at_ms: (exchange.ended - exchanges.first()?.ended).as_millis() as u64,
                elapsed_ms: exchange.elapsed.as_millis() as u64,
                unit_id: place.unit,
                meter_port: place.port == Port::Meter,
                function,
                address: place.address,
                count: place.count,
                words,
                exception: if let Some(Failure::Exception(code)) = failure { Some(*code) } else { None },
                failure: failure.map(ToString::to_string),
            })
        };
        Self {
            format: FORMAT,
            bessgate: env!("CARGO_PKG_VERSION").into(),
            profile: device.profile.name.clone(),
            profile_text: device.profile_file.as_ref().and_then(|path| std::fs::read_to_string(path).ok()),
            unit_id: device.unit_id,
            word_order: device.word_order,
            options: device.vendor.effective_options(),
            exchanges: exchanges.iter().filter_map(entry).collect(),
        }
    }

    pub fn load(path: &Path) -> Result<Self, String> {
        let text = std::fs::read_to_string(path).map_err(|cause| format!("cannot read {}: {cause}", path.display()))?;
        let recording = serde_json::from_str::<Self>(&text).map_err(|cause| cause.to_string());
        let known =
            recording.and_then(|it| if it.format == FORMAT { Ok(it) } else { Err(format!("format {}", it.format)) });
        known.map_err(|cause| {
            format!("{} is not a recording of this version's `verify --record`: {cause}", path.display())
        })
    }
}

fn write_function(write: &Write) -> u8 {
    match write {
        Write::Coil { .. } => 5,
        Write::Register { .. } => 6,
        Write::Registers { .. } => 16,
        Write::AtUnit { write, .. } => write_function(write),
    }
}
