//! The file as it is written. The doc comments of the fields are what an editor shows from the schema.

mod device;
mod serial;
mod servers;

pub use device::*;
use schemars::JsonSchema;
use serde::{Deserialize, Deserializer};
pub use serial::SerialOrPath;
pub use servers::{Serve, Share};

use crate::yaml::{At, Flag, Int, Key, Size, Text, Time};

/// The configuration of bessgate.
#[derive(Default, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(title = "bessgate configuration", extend("patternProperties" = {"^(x-|\\.)": {}}))]
pub struct ConfigFile {
    /// The broker, and how to publish to it.
    pub mqtt: Option<Mqtt>,
    /// Home Assistant's MQTT discovery.
    pub home_assistant: Option<HomeAssistant>,
    /// The folder for the buffer and the energy counters. Default: $STATE_DIRECTORY; with neither, nothing is stored.
    pub state_dir: Key<Text>,
    /// Keeps readings in state_dir while the broker is away.
    pub buffer: Option<Buffer>,
    /// The read-only status page, /metrics and /healthz.
    pub http: Option<Http>,
    /// The battery systems to poll.
    #[expect(clippy::vec_box, reason = "after freeing one large block, glibc returns less memory to the system")]
    pub devices: Option<Vec<Box<At<Device>>>>,
    /// Groups of devices that have one state and take one setpoint.
    pub pools: Option<Vec<At<Pool>>>,
}

/// Several devices as one. It has the topics and commands of a device.
#[derive(PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Pool {
    /// Its name in topics and logs: letters, digits, - and _.
    #[schemars(extend("pattern" = "^[A-Za-z0-9_-]{1,64}$"))]
    pub name: At<Text>,
    /// The names of its devices. A device can be in one pool.
    pub members: Vec<At<Text>>,
    /// Publish the state at most this often, unless something changes. Default: at every poll.
    pub publish_interval: Key<Time>,
    /// Whether, and within which limits, the pool takes setpoints. Each member needs its own `control` too.
    pub control: Option<Control>,
}

#[derive(Default, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Mqtt {
    /// mqtt://HOST:PORT, mqtts://HOST:PORT for TLS, or ws:// or wss://HOST:PORT/PATH for WebSocket.
    /// Default: mqtt://127.0.0.1:1883.
    pub url: Key<Text>,
    /// The start of every topic, such as plant/north/bess. Default: bessgate.
    pub prefix: Key<Text>,
    /// The QoS of telemetry. Commands, results and events always have 1. Default: 1.
    #[schemars(range(max = 2))]
    pub qos: Key<Int<i64>>,
    /// Default: unique to the prefix and to this host or, in a container, to the state_dir.
    pub client_id: Key<Text>,
    /// The name to log in with.
    pub username: Key<Text>,
    /// Put it in single quotes, or use password_file.
    #[serde(default, deserialize_with = "not_left_empty")]
    #[schemars(skip_serializing_if = "Option::is_none")]
    pub password: Key<Text>,
    /// A file that holds the password. A relative path is tried in $CREDENTIALS_DIRECTORY, then beside this file.
    pub password_file: Key<Text>,
    /// Certificates, for an mqtts:// or wss:// URL.
    pub tls: Option<Tls>,
    /// The MQTT version. Default: 5.
    #[schemars(extend("enum" = [5, "5", "3.1.1"]))]
    pub version: Key<Text>,
}

/// Unquoted, a password that starts with `#` or `&` reads as no value at all.
fn not_left_empty<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Key<Text>, D::Error> {
    At::deserialize(deserializer).map(Some)
}

#[derive(Default, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Tls {
    /// The certificate authority that signed the broker's certificate, as PEM. Default: the system's roots.
    pub ca_file: Key<Text>,
    /// This gateway's certificate, as PEM. Needs key_file.
    pub cert_file: Key<Text>,
    /// The private key of cert_file, as PEM.
    pub key_file: Key<Text>,
}

#[derive(Default, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct HomeAssistant {
    /// Announce the devices to Home Assistant. Default: true.
    pub discovery: Key<Flag>,
    /// Home Assistant's discovery prefix. Default: homeassistant.
    pub prefix: Key<Text>,
}

#[derive(Default, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Buffer {
    /// Past this size the oldest readings are dropped. Default: 256MB.
    pub max_size: Key<Size>,
}

#[derive(Default, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Http {
    /// ADDRESS:PORT, such as 127.0.0.1:9810. Default: nothing listens.
    pub listen: Key<Text>,
    /// The IP address of a reverse proxy. Only it is served, and its own pages may show the status page in a frame.
    pub proxy: Key<Text>,
}
