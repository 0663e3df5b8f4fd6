//! A device's `share` and `serve` as they are written.

use schemars::JsonSchema;
use serde::Deserialize;

use super::serial::SerialOrPath;
use crate::yaml::{At, Int, Key, Text, Time};

#[derive(PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Share {
    /// ADDRESS:PORT, such as 127.0.0.1:5020. Devices with different unit ids may have the same.
    pub listen: At<Text>,
    /// The unit id that clients use. Default: the device's.
    pub unit_id: Key<Int<u8>>,
    /// The greatest age of a value that a client gets. Default: 2s.
    pub max_age: Key<Time>,
    /// How many clients may be connected at a time, 1 to 64. Default: 8.
    pub max_clients: Key<Int<i64>>,
    /// A client that sends no request for this long is disconnected. Default: 1m.
    pub idle_timeout: Key<Time>,
}

#[derive(PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Serve {
    /// The built-in profile whose registers the gateway presents.
    #[serde(rename = "as")]
    pub profile: At<Text>,
    /// The port to the other master: its path, or its path and settings. Devices with different unit ids may share it.
    pub serial: At<SerialOrPath>,
    /// The unit id to answer to, 1 to 247. Default: that profile's.
    pub unit_id: Key<Int<i64>>,
}
