//! Home Assistant's MQTT discovery. `docs/home-assistant.md` lists the entities.
//!
//! No payload is kept: the catalog knows what is due, and builds each message when the session has room for it.

mod catalog;
mod details;
mod device;
mod entities;
mod names;
#[cfg(test)]
mod tests;
mod units;

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tokio::time::Instant;
use tracing::info;

use self::catalog::Catalog;
use self::details::Part;
use self::names::{Heard, Names};
use super::feed::{Errand, Feed};
use super::{Inbound, Outbox, Session};
use crate::config::{DeviceSettings, HomeAssistantSettings};
use crate::model::report::{Detail, Observer, Report};
use crate::mqtt::Listener;

#[derive(Clone)]
pub struct Discovery(Arc<Shared>);

struct Shared {
    names: Names,
    catalog: Mutex<Catalog>,
    outbox: Outbox,
}

impl Discovery {
    pub fn new(settings: &HomeAssistantSettings, prefix: &str, outbox: Outbox) -> Self {
        Self(Arc::new(Shared { names: Names::new(&settings.prefix, prefix), catalog: Mutex::default(), outbox }))
    }

    pub fn attach_to(&self, session: &mut Session) {
        session.subscribe_also(&self.0.names.birth_topic());
        session.subscribe_also(&self.0.names.device_topic("+"));
        session.feed_from(Box::new(self.clone()));
    }

    fn catalog(&self) -> MutexGuard<'_, Catalog> {
        self.0.catalog.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn change<T>(&self, change: impl FnOnce(&mut Catalog) -> T) -> T {
        self.0.outbox.wake();
        change(&mut self.catalog())
    }

    /// An earlier run left this device's announcement with the broker.
    fn found(&self, device: &str, payload: &[u8]) {
        if !self.change(|catalog| catalog.found(device, payload)) {
            info!(device, "no longer configured; removing it from Home Assistant");
            self.0.outbox.clear_retained(&self.0.names.device_topic(device));
            self.0.outbox.device(device).observe(&Report::Removed);
        }
    }
}

impl Feed for Discovery {
    fn next(&self, now: Instant) -> Option<Errand> {
        self.catalog().next(&self.0.names, now)
    }
}

impl Listener for Discovery {
    fn observer_for(&mut self, device: &Arc<DeviceSettings>) -> Box<dyn Observer> {
        self.catalog().add(device, Instant::now());
        Box::new(Watcher { discovery: self.clone(), settings: Arc::clone(device), groups: BTreeMap::new() })
    }

    fn hear(&mut self, inbound: &Inbound) {
        match inbound {
            Inbound::Connected => self.change(|catalog| catalog.connect(Instant::now())),
            Inbound::Disconnected => self.catalog().disconnect(),
            Inbound::Other { topic, payload, retained } => match (self.0.names.recognize(topic), retained) {
                (Some(Heard::Birth), false) if &payload[..] == b"online" => self.change(Catalog::repeat_all),
                (Some(Heard::Device(device)), true) => self.found(device, payload),
                (Some(Heard::Detail { device, platform, object }), true) => {
                    self.change(|catalog| catalog.found_detail(device, platform, object, topic));
                }
                _ => {}
            },
            Inbound::Command { .. } | Inbound::Oversized { .. } => {}
        }
    }
}

struct Watcher {
    discovery: Discovery,
    settings: Arc<DeviceSettings>,
    /// How many points each detail topic had when last seen. A firmware update can add some.
    groups: BTreeMap<Box<str>, usize>,
}

impl Watcher {
    fn detail(&mut self, detail: &Detail) {
        if self.groups.get(detail.group.as_str()) == Some(&detail.points.len()) {
            return;
        }
        self.groups.insert(detail.group.as_str().into(), detail.points.len());
        if let Some(part) = Part::of(detail, &self.settings.profile.plan) {
            self.discovery.change(|catalog| catalog.add_part(&self.settings.name, part));
        }
    }
}

impl Observer for Watcher {
    fn observe(&mut self, report: &Report<'_>) {
        let Self { discovery, settings, .. } = self;
        let name = &settings.name;
        match report {
            Report::Detail(message) => self.detail(message.detail),
            Report::Info(info) => discovery.change(|catalog| catalog.describe(name, info)),
            Report::Availability { online: true } => discovery.change(|catalog| catalog.answered(name)),
            Report::Control(control) if control.power_w.is_some() => discovery.catalog().takes_setpoints(name),
            // Home Assistant warns of an empty message for a device that it does not know.
            Report::Removed if discovery.change(|catalog| catalog.remove(name)) => {
                discovery.0.outbox.clear_retained(&discovery.0.names.device_topic(name));
            }
            _ => {}
        }
    }
}
