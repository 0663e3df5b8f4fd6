//! What is known of a gateway and its devices, and how far it can still be trusted.

use std::collections::BTreeMap;
use std::time::{Duration, SystemTime};

use serde_json::Value;
use tokio::time::Instant;

use super::News;
use crate::config::MqttSettings;
use crate::yaml::one_of;

const MISSED_POLLS_UNTIL_STALE: u32 = 3;
const ALWAYS_FRESH: Duration = Duration::from_secs(5);

pub struct Site {
    /// The prefix and the broker, for messages.
    pub place: String,
    /// `None` while the broker has no status of this gateway.
    pub online: Option<bool>,
    pub devices: BTreeMap<String, Device>,
}

#[derive(Default)]
pub struct Device {
    is_available: bool,
    reading: Option<Reading>,
    /// The two latest times between readings. The shorter one counts, since an outage stretches the other.
    gaps: [Option<Duration>; 2],
    pub control: Value,
}

struct Reading {
    state: Value,
    heard: Instant,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Condition {
    Live,
    /// Online, but no reading has come yet.
    Waiting,
    /// Online, but its readings have stopped coming.
    Stale,
    Offline,
    /// Nothing is known, since the gateway is offline.
    Unknown,
}

impl Site {
    pub fn new(settings: &MqttSettings) -> Self {
        let place = format!("`{}` on {}", settings.prefix, settings.broker);
        Self { place, online: None, devices: BTreeMap::new() }
    }

    pub fn hear(&mut self, news: &News, now: Instant) {
        let News { device: name, leaf, payload, retained } = news;
        match (name.as_str(), leaf.as_str()) {
            ("", "status") => self.online = (payload != "").then(|| payload == "online"),
            (_, "availability" | "control") if payload == "" => drop(self.devices.remove(name)),
            (_, "availability") => self.device(name).is_available = payload == "online",
            (_, "control") => self.device(name).control = payload.clone(),
            // The gateway retains no state, so a retained one is of unknown age.
            (_, "state") if payload.is_object() && !retained => {
                let device = self.device(name);
                device.is_available = true;
                let previous = device.reading.replace(Reading { state: payload.clone(), heard: now });
                device.gaps = [previous.map(|previous| now - previous.heard), device.gaps[0]];
            }
            _ => {}
        }
    }

    /// On a broker that retains nothing, a reading is the first sign of the gateway.
    pub fn infer_status(&mut self) {
        self.online = self.online.or(self.devices.values().any(|device| device.reading.is_some()).then_some(true));
    }

    fn device(&mut self, name: &str) -> &mut Device {
        self.devices.entry(name.to_owned()).or_default()
    }

    pub fn condition(&self, device: &Device, now: Instant) -> Condition {
        let interval = device.gaps.into_iter().flatten().min().unwrap_or_default();
        match device.age(now) {
            _ if self.online != Some(true) => Condition::Unknown,
            _ if !device.is_available => Condition::Offline,
            None => Condition::Waiting,
            Some(age) if age > ALWAYS_FRESH.max(interval * MISSED_POLLS_UNTIL_STALE) => Condition::Stale,
            Some(_) => Condition::Live,
        }
    }

    pub fn has_every_reading(&self) -> bool {
        let now = Instant::now();
        self.devices.values().all(|device| self.condition(device, now) != Condition::Waiting)
    }

    /// Why the gateway, or this device of it, is not there.
    pub fn absence(&self, device: Option<&str>) -> Option<String> {
        let place = &self.place;
        match (self.online, device) {
            (None, _) => Some(format!("no gateway is known as {place}; is it running, and is the prefix right?")),
            (Some(false), _) => Some(format!("the gateway {place} is offline; see `systemctl status bessgate`")),
            (Some(true), Some(name)) if !self.devices.contains_key(name) => {
                Some(format!("the gateway has no device `{name}`; {}", one_of(name, self.devices.keys())))
            }
            (Some(true), _) => None,
        }
    }
}

impl Device {
    pub fn age(&self, now: Instant) -> Option<Duration> {
        self.reading.as_ref().map(|reading| now.saturating_duration_since(reading.heard))
    }

    /// The last reading, unless the device or the gateway has gone since.
    pub fn state(&self, condition: Condition) -> &Value {
        let shown = self.reading.as_ref().filter(|_| matches!(condition, Condition::Live | Condition::Stale));
        shown.map_or(&Value::Null, |reading| &reading.state)
    }

    /// By the gateway's clock where a reading tells it, since this PC's may differ.
    pub fn lease_left(&self, now: Instant) -> Option<Duration> {
        let time = |value: &Value| humantime::parse_rfc3339(value.as_str()?).ok();
        let clock = self.reading.as_ref().and_then(|reading| time(&reading.state["time"])?.checked_add(self.age(now)?));
        let end = time(&self.control["expires_at"])?;
        Some(end.duration_since(clock.unwrap_or_else(SystemTime::now)).unwrap_or_default())
    }
}
