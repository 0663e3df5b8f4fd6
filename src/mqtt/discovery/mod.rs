//! Home Assistant's MQTT discovery. `docs/home-assistant.md` lists the entities.
//!
//! No payload is kept: the catalog knows what is due, and builds each message when the session has room for it.

mod catalog;
mod details;
mod device;
mod entities;
mod entry;
mod names;
mod size_check;
mod task;
#[cfg(test)]
mod tests;
mod units;

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tokio::time::Instant;
use tracing::info;

use self::catalog::Catalog;
use self::details::Part;
use self::names::{Names, Topic};
use self::size_check::SizeCheck;
pub(super) use self::task::Task;
use super::listener::Listener;
use super::outbox::Outbox;
use crate::config::{DeviceSettings, HomeAssistantSettings, MqttVersion};
use crate::model::report::{Detail, Observer, Report};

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

    pub(super) fn birth_topics(&self) -> Vec<String> {
        self.0.names.birth_topics()
    }

    pub(super) fn device_filter(&self) -> String {
        self.0.names.device_topic("+")
    }

    /// Nothing that was handed out before counts as sent any more.
    pub(super) fn connect(&self, version: MqttVersion) {
        let size_check = (version == MqttVersion::V311).then(SizeCheck::default);
        self.change(|catalog| catalog.connect(size_check, Instant::now()));
    }

    pub(super) fn disconnect(&self) {
        self.catalog().disconnect();
    }

    /// Asked at least once a second while connected, with the outbox locked.
    pub(super) fn next_task(&self, now: Instant) -> Option<Task> {
        self.catalog().next(&self.0.names, now)
    }

    /// The broker does not take a message of this size on this topic. Returns whether smaller ones will replace it.
    pub(super) fn split(&self, topic: &[u8], bytes: usize) -> bool {
        let is_device = matches!(self.0.names.recognize(&String::from_utf8_lossy(topic)), Some(Topic::Device(_)));
        if is_device && self.change(|catalog| catalog.split_from(bytes)) {
            info!("the broker takes no discovery message of {bytes} bytes, so each entity is announced by itself");
        }
        is_device
    }

    pub(super) fn hear(&self, topic: &str, payload: &[u8], retained: bool) {
        match (self.0.names.recognize(topic), retained) {
            (Some(Topic::Birth), false) if payload == b"online" => {
                self.change(|catalog| catalog.home_assistant_started(Instant::now()));
            }
            (Some(Topic::Device(device)), true) => self.found(device, payload),
            (Some(Topic::Device(_)), false) => {
                let dropped_bytes = self.catalog().echoed(payload);
                dropped_bytes.into_iter().for_each(|bytes| _ = self.split(topic.as_bytes(), bytes));
            }
            (Some(Topic::Detail { device, platform, object }), true) => {
                self.change(|catalog| catalog.found_entity(device, platform, object, topic));
            }
            _ => {}
        }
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

impl Listener for Discovery {
    fn observer_for(&mut self, device: &Arc<DeviceSettings>) -> Box<dyn Observer> {
        self.catalog().add(device, Instant::now());
        Box::new(Watcher { discovery: self.clone(), settings: Arc::clone(device), groups: BTreeMap::new() })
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
