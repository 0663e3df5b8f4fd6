//! Where a device is: a TCP address or a serial port.

use std::fmt;
use std::path::PathBuf;
use std::time::Duration;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct HostPort {
    /// A name or an address, IPv6 without brackets.
    pub host: String,
    pub port: u16,
}

impl fmt::Display for HostPort {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.host.contains(':') {
            write!(f, "[{}]:{}", self.host, self.port)
        } else {
            write!(f, "{}:{}", self.host, self.port)
        }
    }
}

/// Devices with equal endpoints share a link.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum Endpoint {
    Tcp {
        address: HostPort,
        /// For a device that serves its meters and its commands on ports of their own.
        meter_port: Option<u16>,
        control_port: Option<u16>,
    },
    RtuOverTcp(HostPort),
    Serial(SerialSettings),
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tcp { address, .. } | Self::RtuOverTcp(address) => address.fmt(f),
            Self::Serial(serial) => serial.path.display().fmt(f),
        }
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct SerialSettings {
    pub path: PathBuf,
    pub baud: u32,
    pub parity: Parity,
    pub stop_bits: u8,
    /// The adapter hands back what it sends.
    pub echo: bool,
}

impl SerialSettings {
    pub fn character_time(&self) -> Duration {
        let bits = 1 + 8 + u32::from(self.parity != Parity::None) + u32::from(self.stop_bits);
        Duration::from_secs(bits.into()) / self.baud.max(1)
    }

    /// The silence between two RTU frames (Modbus over serial line, 2.5.1.1).
    pub fn frame_gap(&self) -> Duration {
        (self.character_time() * 7 / 2).max(Duration::from_micros(1750))
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Parity {
    #[default]
    None,
    Even,
    Odd,
}
