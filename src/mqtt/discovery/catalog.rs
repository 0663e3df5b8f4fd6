//! What Home Assistant has been told of each device, and what it is to be told next.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use serde_json::Value;
use tokio::time::Instant;

use super::details::{Part, is_in_plan};
use super::device::{Description, Earlier, Entities};
use super::names::Names;
use crate::config::DeviceSettings;
use crate::model::report::Info;
use crate::mqtt::feed::Errand;

/// Until it has answered, a device's description is a guess. After this long it is announced all the same.
const PATIENCE: Duration = Duration::from_secs(3);
/// Home Assistant subscribes at QoS 0, and a broker drops what it does not read in time.
const ERRANDS_PER_SECOND: u32 = 250;
/// Far more than a device has points; it bounds what a broker can make us hold.
const MAX_OBSOLETE: usize = 20_000;

#[derive(Default)]
pub struct Catalog {
    devices: BTreeMap<Arc<str>, Entry>,
    due_devices: BTreeSet<Arc<str>>,
    due_details: BTreeSet<Arc<str>>,
    /// Devices that have left or changed their profile. The broker is asked for their detail topics on each connection.
    changed: BTreeSet<Arc<str>>,
    due_inquiries: BTreeSet<Arc<str>>,
    /// Detail topics to clear.
    obsolete: VecDeque<String>,
    connected: bool,
    patience_ends: Option<Instant>,
    /// When the current second of errands ends, and how many it has had.
    spent: Option<(Instant, u32)>,
}

struct Entry {
    settings: Arc<DeviceSettings>,
    description: Description,
    has_answered: bool,
    takes_setpoints: bool,
    /// All that Home Assistant may have, from this run or the one before.
    announced: Entities,
    is_with_broker: bool,
    parts: Vec<Part>,
    /// The part and the point to announce next.
    next_detail: (usize, usize),
}

impl Entry {
    fn withdrawn(&self) -> Entities {
        let awaited = if self.takes_setpoints { self.description.awaiting_rating() } else { Entities::default() };
        self.announced.without(self.description.offered.with(awaited))
    }

    fn announcement(&mut self, names: &Names) -> Option<Errand> {
        let withdrawn = self.withdrawn();
        if !self.has_answered && self.is_with_broker && withdrawn.is_empty() {
            return None;
        }
        self.announced = self.announced.with(self.description.offered);
        self.is_with_broker = true;
        let payload = self.description.announcement(withdrawn, &self.settings, names);
        Some(retain(names.device_topic(&self.settings.name), &payload))
    }

    fn next_detail(&mut self, names: &Names) -> Option<Errand> {
        loop {
            let (part_index, point_index) = self.next_detail;
            let part = self.parts.get(part_index)?;
            if let Some(point) = part.points(&self.settings.profile.plan).nth(point_index) {
                self.next_detail = (part_index, point_index + 1);
                let (topic, payload) = part.announcement(point, &self.settings, names);
                return Some(retain(topic, &payload));
            }
            self.next_detail = (part_index + 1, 0);
        }
    }
}

impl Catalog {
    pub fn add(&mut self, settings: &Arc<DeviceSettings>, now: Instant) {
        let before = self.devices.remove(&settings.name);
        if before.as_ref().is_some_and(|before| before.settings.profile != settings.profile) {
            self.inquire(&settings.name);
        }
        let entry = Entry {
            settings: Arc::clone(settings),
            description: Description::default(),
            has_answered: false,
            takes_setpoints: false,
            announced: before.as_ref().map(|before| before.announced).unwrap_or_default(),
            is_with_broker: before.is_some_and(|before| before.is_with_broker),
            parts: Vec::new(),
            next_detail: (0, 0),
        };
        self.devices.insert(Arc::clone(&settings.name), entry);
        self.due_devices.remove(&settings.name);
        self.patience_ends = Some(now + PATIENCE);
    }

    /// Returns whether it was ever announced.
    pub fn remove(&mut self, device: &str) -> bool {
        self.inquire(device);
        self.devices.remove(device).is_some_and(|entry| !entry.announced.is_empty())
    }

    pub fn describe(&mut self, device: &Arc<str>, info: &Info) {
        let Some(entry) = self.devices.get_mut(device) else { return };
        let description = Description::of(info);
        if entry.has_answered && description != entry.description {
            self.due_devices.insert(Arc::clone(device));
        }
        entry.description = description;
    }

    pub fn answered(&mut self, device: &Arc<str>) {
        if let Some(entry) = self.devices.get_mut(device).filter(|entry| !entry.has_answered) {
            entry.has_answered = true;
            self.due_devices.insert(Arc::clone(device));
        }
    }

    pub fn takes_setpoints(&mut self, device: &str) {
        if let Some(entry) = self.devices.get_mut(device) {
            entry.takes_setpoints = true;
        }
    }

    pub fn add_part(&mut self, device: &Arc<str>, part: Part) {
        let Some(entry) = self.devices.get_mut(device) else { return };
        let known = entry.parts.iter().position(|known| (known.group, known.number) == (part.group, part.number));
        match known {
            Some(index) => {
                entry.parts[index] = part;
                entry.next_detail = entry.next_detail.min((index, 0));
            }
            None => entry.parts.push(part),
        }
        self.due_details.insert(Arc::clone(device));
    }

    /// The broker holds this announcement. Returns whether its device is configured.
    pub fn found(&mut self, device: &str, payload: &[u8]) -> bool {
        let Some(entry) = self.devices.get_mut(device) else {
            self.inquire(device);
            return false;
        };
        let (earlier, withdrawn) = (Earlier::read(payload), entry.withdrawn());
        entry.announced = entry.announced.with(earlier.entities());
        entry.is_with_broker = true;
        if entry.has_answered && entry.withdrawn() != withdrawn {
            self.due_devices.insert(Arc::clone(&entry.settings.name));
        }
        if earlier.profile() != Some(&entry.settings.profile.name) {
            self.inquire(device);
        }
        true
    }

    pub fn found_detail(&mut self, device: &str, platform: &str, object: &str, topic: &str) {
        let plan = self.devices.get(device).map(|entry| &entry.settings.profile.plan);
        if !plan.is_some_and(|plan| is_in_plan(plan, platform, object)) && self.obsolete.len() < MAX_OBSOLETE {
            self.obsolete.push_back(topic.into());
        }
    }

    fn inquire(&mut self, device: &str) {
        let device: Arc<str> = device.into();
        self.changed.insert(Arc::clone(&device));
        self.due_inquiries.insert(device);
    }

    /// The broker may have lost all that it retained.
    pub fn connect(&mut self, now: Instant) {
        self.connected = true;
        self.patience_ends = Some(now + PATIENCE);
        self.due_inquiries = self.changed.clone();
        self.devices.values_mut().for_each(|entry| entry.is_with_broker = false);
        self.repeat_all();
    }

    pub fn disconnect(&mut self) {
        self.connected = false;
        self.obsolete.clear();
    }

    pub fn repeat_all(&mut self) {
        for (name, entry) in self.devices.iter_mut().filter(|(_, entry)| entry.has_answered) {
            self.due_devices.insert(Arc::clone(name));
            if !entry.parts.is_empty() {
                entry.next_detail = (0, 0);
                self.due_details.insert(Arc::clone(name));
            }
        }
    }

    pub fn next(&mut self, names: &Names, now: Instant) -> Option<Errand> {
        let (ends, spent) = self.spent.filter(|(ends, _)| now < *ends).unwrap_or((now + Duration::from_secs(1), 0));
        if !self.connected || spent >= ERRANDS_PER_SECOND {
            return None;
        }
        if self.patience_ends.take_if(|ends| now >= *ends).is_some() {
            let silent = self.devices.iter().filter(|(_, entry)| !entry.has_answered);
            self.due_devices.extend(silent.map(|(name, _)| Arc::clone(name)));
        }
        let errand =
            self.next_device(names).or_else(|| self.next_removal(names)).or_else(|| self.next_detail(names))?;
        self.spent = Some((ends, spent + 1));
        Some(errand)
    }

    fn next_device(&mut self, names: &Names) -> Option<Errand> {
        std::iter::from_fn(|| self.due_devices.pop_first())
            .find_map(|name| self.devices.get_mut(&name)?.announcement(names))
    }

    fn next_removal(&mut self, names: &Names) -> Option<Errand> {
        if let Some(topic) = self.obsolete.pop_front() {
            return Some(Errand::Retain { topic, payload: Bytes::new() });
        }
        let device = self.due_inquiries.pop_first()?;
        Some(Errand::Subscribe { filter: names.detail_topic(&device, "+", "+") })
    }

    fn next_detail(&mut self, names: &Names) -> Option<Errand> {
        loop {
            let entry = self.devices.get_mut(self.due_details.first()?);
            if let Some(errand) = entry.and_then(|entry| entry.next_detail(names)) {
                return Some(errand);
            }
            self.due_details.pop_first();
        }
    }
}

fn retain(topic: String, payload: &Value) -> Errand {
    Errand::Retain { topic, payload: payload.to_string().into() }
}
