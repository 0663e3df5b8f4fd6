//! The checked settings, with every default filled in.

use std::collections::BTreeMap;
use std::fmt;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::model::modbus::{Order, Pacing};
use crate::profile::Profile;

#[derive(Debug, Clone, PartialEq)]
pub struct Settings {
    pub mqtt: MqttSettings,
    pub home_assistant: HomeAssistantSettings,
    pub state_dir: Option<PathBuf>,
    pub buffer_max_bytes: u64,
    pub http_listen: Option<SocketAddr>,
    pub devices: Vec<Arc<DeviceSettings>>,
}

impl Settings {
    /// The top-level keys whose change a reload cannot apply: all but `devices`.
    pub fn changes_needing_restart(&self, new: &Self) -> Vec<&'static str> {
        let Self { mqtt, home_assistant, state_dir, buffer_max_bytes, http_listen, devices: _ } = self;
        let changes = [
            ("mqtt", *mqtt != new.mqtt),
            ("home_assistant", *home_assistant != new.home_assistant),
            ("state_dir", *state_dir != new.state_dir),
            ("buffer", *buffer_max_bytes != new.buffer_max_bytes),
            ("http", *http_listen != new.http_listen),
        ];
        changes.into_iter().filter_map(|(key, changed)| changed.then_some(key)).collect()
    }
}

#[derive(Debug, Clone, PartialEq)]
pub struct MqttSettings {
    pub broker: HostPort,
    /// Set for `mqtts://`.
    pub tls: Option<TlsSettings>,
    pub prefix: String,
    /// Of telemetry: 0, 1 or 2.
    pub qos: u8,
    pub client_id: String,
    pub username: Option<String>,
    pub password: Option<Secret>,
    pub version: MqttVersion,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum MqttVersion {
    V311,
    V5,
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct TlsSettings {
    /// Absent: the system's roots.
    pub ca_file: Option<PathBuf>,
    /// The certificate's file and the key's.
    pub client_identity: Option<(PathBuf, PathBuf)>,
}

/// Text that `Debug` hides.
#[derive(Clone, PartialEq, Eq)]
pub struct Secret(pub String);

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("<hidden>")
    }
}

#[derive(Debug, Clone, PartialEq)]
pub struct HomeAssistantSettings {
    pub discovery: bool,
    pub prefix: String,
}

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
        /// The Eaton's further ports; `address` has its summary port.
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

#[derive(Debug, Clone, PartialEq)]
pub struct DeviceSettings {
    pub name: Arc<str>,
    pub profile: Arc<Profile>,
    /// `None` for a built-in profile.
    pub profile_file: Option<PathBuf>,
    pub endpoint: Endpoint,
    pub unit_id: u8,
    pub poll_interval: Duration,
    /// `None` is `off`.
    pub detail_interval: Option<Duration>,
    /// By group name, without the index of a repeated group. `None` is `off`.
    pub group_intervals: BTreeMap<String, Option<Duration>>,
    pub timeout: Duration,
    /// The profile's, raised by `request_gap`.
    pub pacing: Pacing,
    pub connect_delay: Duration,
    /// The link adds it to every address.
    pub address_offset: i32,
    /// The profile's, unless overridden.
    pub word_order: Order,
    /// The profile's, unless overridden. The link swaps the bytes, so nothing above it sees this.
    pub byte_order: Order,
    pub log_frames: bool,
    pub options: VendorOptions,
    /// `None` unless `control.enabled`.
    pub control: Option<ControlSettings>,
}

/// A device's `options`. The config refuses those that its profile does not take.
#[derive(Debug, Clone, PartialEq)]
pub struct VendorOptions {
    // BMS Mini
    pub invert_current: bool,
    // StoraXe
    pub interface_version: Option<u16>,
    pub racks: Option<u16>,
    pub power_units: Option<u16>,
    pub watchdog_timeout: Duration,
    pub run_state: RunState,
    pub setpoint_format: SetpointFormat,
    pub invert_reactive_power: bool,
    // Socomec
    pub allow_overload: bool,
    pub watchdog_confirmed: bool,
}

impl Default for VendorOptions {
    fn default() -> Self {
        Self {
            invert_current: false,
            interface_version: None,
            racks: None,
            power_units: None,
            watchdog_timeout: Duration::from_secs(60),
            run_state: RunState::Auto,
            setpoint_format: SetpointFormat::Integer,
            invert_reactive_power: false,
            allow_overload: false,
            watchdog_confirmed: false,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum RunState {
    Auto,
    Grid,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum SetpointFormat {
    Integer,
    Float,
}

#[derive(Debug, Clone, PartialEq)]
pub struct ControlSettings {
    pub max_charge_power_w: Option<f64>,
    pub max_discharge_power_w: Option<f64>,
    pub min_soc_pct: Option<f64>,
    pub max_soc_pct: Option<f64>,
    /// `None` is `never`.
    pub setpoint_ttl: Option<Duration>,
    pub grace: Duration,
    /// Hazardous modes and points, in lower case.
    pub allow: Vec<String>,
    pub reset_watchdog_alarm: bool,
}
