//! How discovery and the status page follow the site, without knowing the gateway.

use std::sync::Arc;

use crate::config::DeviceSettings;
use crate::model::report::Observer;

/// Listens to the site beside MQTT, as discovery and the status page do. It must never wait.
pub trait Listener: Send + Sync {
    /// Called when a device starts, and again when a reload has changed it.
    fn observer_for(&mut self, device: &Arc<DeviceSettings>) -> Box<dyn Observer>;

    /// Called for a device that has left the config with its release pending. The observer is dropped after the release.
    fn observer_for_former(&mut self, _name: &Arc<str>) -> Option<Box<dyn Observer>> {
        None
    }
}
