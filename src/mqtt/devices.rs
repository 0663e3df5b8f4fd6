//! What the outbox knows of the configured devices, and which of their states it publishes.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use crate::config::DeviceSettings;
use crate::model::number::Number;
use crate::model::report::{ControlState, ControlStatus};
use crate::model::state::{State, StateMessage};

/// A state that comes this soon anyway is not worth a poll of its own.
const SHORT_POLL_INTERVAL: Duration = Duration::from_secs(2);

#[derive(Default)]
pub struct Devices {
    by_name: BTreeMap<Arc<str>, Device>,
    /// Rises whenever a device is added or configured anew.
    pub revision: u64,
}

#[derive(Default)]
pub struct Device {
    is_controlled: bool,
    poll_interval: Duration,
    publish_interval: Option<Duration>,
    /// The last state that was published, and when the next is due. `None` makes the next one due.
    published: Option<Box<(State, Instant)>>,
    /// How many states were left out, so that `seq` counts only those that are published.
    left_out: u64,
    control: (ControlState, Option<Number>, Option<Number>),
    has_lease: bool,
}

impl Devices {
    pub fn configure(&mut self, settings: &DeviceSettings) -> &Device {
        self.revision += 1;
        let device = self.by_name.entry(Arc::clone(&settings.name)).or_default();
        *device = Device {
            is_controlled: settings.control.is_some(),
            poll_interval: settings.poll_interval,
            publish_interval: settings.publish_interval,
            left_out: device.left_out,
            ..Device::default()
        };
        device
    }

    pub fn remove(&mut self, name: &str) {
        self.by_name.remove(name);
    }

    pub fn get_mut(&mut self, name: &str) -> Option<&mut Device> {
        self.by_name.get_mut(name)
    }

    pub fn names(&self, only_controlled: bool) -> impl Iterator<Item = &Arc<str>> {
        self.by_name.iter().filter(move |(_, device)| device.is_controlled || !only_controlled).map(|(name, _)| name)
    }

    /// Whether little traffic matters more than noticing the loss of the broker early.
    pub fn are_saving_traffic(&self) -> bool {
        let is_saving = |device: &Device| device.publish_interval.is_some() && !device.has_lease;
        !self.by_name.is_empty() && self.by_name.values().all(is_saving)
    }

    /// Has the next state of the slow devices published. Returns those that must be polled for it.
    pub fn refresh(&mut self, interval_above: Duration) -> Vec<Arc<str>> {
        let mut to_poll = Vec::new();
        for (name, device) in &mut self.by_name {
            if device.poll_interval.max(device.publish_interval.unwrap_or_default()) > interval_above {
                device.publish_next_state();
                to_poll.extend((device.poll_interval > SHORT_POLL_INTERVAL).then(|| Arc::clone(name)));
            }
        }
        to_poll
    }
}

impl Device {
    /// If not, [`Self::select`] passes every state as it is, and need not be asked.
    pub fn is_selective(&self) -> bool {
        self.publish_interval.is_some() || self.left_out > 0
    }

    pub fn publish_next_state(&mut self) {
        self.published = None;
    }

    /// A lease that is only renewed is no change.
    pub fn note_control(&mut self, status: &ControlStatus) {
        let control = (status.state, status.applied_power_w, status.applied_reactive_power_var);
        if std::mem::replace(&mut self.control, control) != control {
            self.publish_next_state();
        }
        self.has_lease =
            !matches!(status.state, ControlState::Disabled | ControlState::Released) || !status.forced.is_empty();
    }

    /// The `seq` under which this state is published, or `None` if `publish_interval` leaves it out.
    pub fn select(&mut self, message: &StateMessage<'_>) -> Option<u64> {
        if message.seq <= self.left_out {
            self.left_out = 0;
        }
        if let Some(interval) = self.publish_interval {
            let now = Instant::now();
            match self.published.as_deref() {
                Some((last, due)) if now < *due && !differs_in_condition(last, message.state) => {
                    self.left_out += 1;
                    return None;
                }
                // Polls come a little early or late, and the nearest one counts.
                _ => {
                    self.published =
                        Some(Box::new((message.state.clone(), now + interval.saturating_sub(self.poll_interval / 2))));
                }
            }
        }
        Some(message.seq - self.left_out)
    }
}

fn differs_in_condition(a: &State, b: &State) -> bool {
    (a.status, a.grid_state, a.remote_control, &a.alarms, &a.warnings)
        != (b.status, b.grid_state, b.remote_control, &b.alarms, &b.warnings)
}
