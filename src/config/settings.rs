//! The checked settings, with every default filled in.

use std::collections::BTreeMap;
use std::fmt;
use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

pub use crate::control::ControlSettings;
use crate::control::Points;
use crate::control::driver::Driver;
use crate::model::deviation::Deviations;
pub use crate::model::endpoint::{Endpoint, HostPort, Parity, SerialSettings};
use crate::model::modbus::{Order, Pacing};
use crate::poll::{PollSettings, Poller};
use crate::profile::{Profile, ReadLimits};
use crate::vendors::{DeviceContext, SharedVendor};

#[derive(Debug, Clone, PartialEq)]
pub struct Settings {
    pub mqtt: MqttSettings,
    pub home_assistant: HomeAssistantSettings,
    pub state_dir: Option<PathBuf>,
    pub buffer_max_bytes: u64,
    pub http_listen: Option<HttpListen>,
    pub devices: Vec<Arc<DeviceSettings>>,
    pub pools: Vec<Arc<PoolSettings>>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct HttpListen {
    pub address: SocketAddr,
    /// The only client that is served, if there is one.
    pub proxy: Option<IpAddr>,
}

#[derive(Debug)]
pub struct PoolSettings {
    /// The pool as a device, for those who publish and show it. Its link settings mean nothing.
    pub device: Arc<DeviceSettings>,
    pub members: Vec<Arc<str>>,
}

impl PartialEq for PoolSettings {
    fn eq(&self, other: &Self) -> bool {
        let own = |it: &DeviceSettings| (it.name.clone(), it.control.clone(), it.poll_interval, it.publish_interval);
        self.members == other.members && own(&self.device) == own(&other.device)
    }
}

impl Settings {
    /// The top-level keys whose change a reload cannot apply: all but `devices` and `pools`.
    pub fn changes_needing_restart(&self, new: &Self) -> Vec<&'static str> {
        let Self { mqtt, home_assistant, state_dir, buffer_max_bytes, http_listen, devices: _, pools: _ } = self;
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
    /// Set for `ws://` and `wss://`. Its query may hold a token.
    pub websocket_path: Option<String>,
    /// Set for `mqtts://` and `wss://`.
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

#[derive(Debug, Clone, PartialEq)]
pub struct DeviceSettings {
    pub name: Arc<str>,
    pub profile: Arc<Profile>,
    /// `None` for a built-in profile.
    pub profile_file: Option<PathBuf>,
    pub endpoint: Endpoint,
    pub unit_id: u8,
    pub poll_interval: Duration,
    /// `None` publishes every state.
    pub publish_interval: Option<Duration>,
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
    pub tolerate: Deviations,
    pub read_limits: ReadLimits,
    /// Replaces what the device reports.
    pub capacity_wh: Option<f64>,
    pub serial_number: Option<String>,
    pub check_plausibility: bool,
    pub log_frames: bool,
    /// The vendor's code, with this device's `options`.
    pub vendor: SharedVendor,
    /// `None` unless `control.enabled`.
    pub control: Option<ControlSettings>,
    pub share: Option<ShareSettings>,
    pub serve: Option<ServeSettings>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct ShareSettings {
    pub listener: ListenSettings,
    pub unit_id: u8,
    pub max_age: Duration,
}

impl ShareSettings {
    /// All ids under which clients find the device.
    pub fn unit_ids(&self, device: &DeviceSettings) -> Vec<u8> {
        device.profile.units.iter().map(|(_, id)| *id).chain([self.unit_id]).collect()
    }
}

/// Devices with equal ones share a server.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct ListenSettings {
    pub address: SocketAddr,
    pub max_clients: usize,
    pub idle_timeout: Duration,
}

#[derive(Debug, Clone, PartialEq)]
pub struct ServeSettings {
    /// The name of the profile that the device is presented as, and that profile's vendor.
    pub profile: String,
    pub vendor: SharedVendor,
    pub serial: SerialSettings,
    pub unit_id: u8,
}

impl DeviceSettings {
    pub fn poller(&self, now: Instant) -> Poller {
        let settings = PollSettings {
            profile: Arc::clone(&self.profile),
            word_order: self.word_order,
            poll_interval: self.poll_interval,
            detail_interval: self.detail_interval,
            group_intervals: self.group_intervals.clone(),
            register_gap: self.pacing.register_gap,
            read_limits: self.read_limits.clone(),
        };
        Poller::new(settings, self.vendor.normalizer(&self.context()), now)
    }

    pub fn driver(&self) -> Box<dyn Driver> {
        self.vendor.driver(&self.context())
    }

    pub fn points(&self) -> Points {
        Points {
            profile: Arc::clone(&self.profile),
            word_order: self.word_order,
            version: self.vendor.writable_version(),
        }
    }

    pub fn context(&self) -> DeviceContext<'_> {
        DeviceContext { profile: &self.profile, word_order: self.word_order, control: self.control.as_ref() }
    }
}
