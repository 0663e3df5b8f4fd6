//! Whether a device answers, and the few log lines about it.

use tracing::{debug, info, warn};

use crate::config::{DeviceSettings, explain};
use crate::model::modbus::Failure;

const FAILURES_UNTIL_OFFLINE: u32 = 3;

#[derive(Default)]
pub struct Availability {
    online: bool,
    failures: u32,
    /// Each kind of failure is logged once in an outage.
    logged_kinds: Vec<&'static str>,
}

impl Availability {
    pub fn is_online(&self) -> bool {
        self.online
    }

    /// Unlike `!is_online`, not true of a device that has yet to be tried.
    pub fn is_offline(&self) -> bool {
        self.failures >= FAILURES_UNTIL_OFFLINE
    }

    pub fn is_failing(&self) -> bool {
        self.failures > 0
    }

    /// Returns whether the device has come or gone.
    pub fn note(&mut self, poll: &Result<(), Failure>, settings: &DeviceSettings) -> bool {
        let device = &*settings.name;
        let was_online = self.online;
        match poll {
            Ok(()) => {
                if !was_online {
                    info!(device, "online at {}", settings.endpoint);
                }
                *self = Self { online: true, ..Self::default() };
            }
            Err(failure) => {
                self.failures = self.failures.saturating_add(1);
                self.online &= !self.is_offline();
                if !self.online && !self.logged_kinds.contains(&failure.kind()) {
                    self.logged_kinds.push(failure.kind());
                    warn!(device, "offline: {}", explain(failure, settings));
                } else {
                    debug!(device, "poll failed: {failure}");
                }
            }
        }
        self.online != was_online
    }
}
