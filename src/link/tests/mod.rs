//! What the scenarios cannot reach: real sockets, and bytes that no simulator would send.

mod aborts;
mod any_bytes;
mod names;
mod unit_ids;

use std::path::Path;
use std::sync::Arc;

use crate::config::{self, DeviceSettings, Environment};

/// At unit 1. `keys` has its address and any further keys.
fn device(keys: &str) -> Arc<DeviceSettings> {
    let text = format!("devices: [{{name: dev, profile: movicom-bms-mini, unit_id: 1, {keys}}}]");
    config::parse("config.yaml", &text, Path::new("/"), &Environment::default()).unwrap().devices.remove(0)
}
