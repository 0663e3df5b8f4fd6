//! What Home Assistant has been told of each device, and what it is to be told next.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use tokio::time::Instant;

use super::details::{Part, is_in_plan};
use super::device::{Description, Earlier, Entities};
use super::entry::Entry;
use super::names::Names;
use super::size_check::SizeCheck;
use super::task::Task;
use crate::config::DeviceSettings;
use crate::model::report::Info;

/// Until it has answered, a device's description is a guess. After this long it is announced all the same.
const FIRST_ANSWER_WAIT: Duration = Duration::from_secs(3);
/// Home Assistant subscribes at QoS 0, and a broker drops what it does not read in time.
const TASKS_PER_SECOND: u32 = 250;
/// The time that Home Assistant needs to subscribe to the topics that an announcement names.
const REFRESH_DELAY: Duration = Duration::from_secs(2);
/// A new entity can wait this long for its first value.
const LONG_INTERVAL: Duration = Duration::from_secs(30);
/// Far more than a device has points; it bounds what a broker can make us hold.
const MAX_OBSOLETE: usize = 20_000;

#[derive(Default)]
pub struct Catalog {
    devices: BTreeMap<Arc<str>, Entry>,
    due_devices: BTreeSet<Arc<str>>,
    due_details: BTreeSet<Arc<str>>,
    /// Devices that have left or changed their profile. The broker is asked for their detail topics on each connection.
    changed: BTreeSet<Arc<str>>,
    due_queries: BTreeSet<Arc<str>>,
    /// Detail topics to clear.
    obsolete: VecDeque<String>,
    /// The device whose split announcement is under way.
    announcing: Option<Arc<str>>,
    /// The smallest announcement that the broker has not taken.
    refused_bytes: Option<usize>,
    size_check: Option<SizeCheck>,
    /// When to ask for fresh states, and of the devices above which interval.
    refresh: Option<(Instant, Duration)>,
    connected: bool,
    wait_ends: Option<Instant>,
    /// When the current second of tasks ends, and how many it has had.
    spent: Option<(Instant, u32)>,
}

impl Catalog {
    pub fn add(&mut self, settings: &Arc<DeviceSettings>, now: Instant) {
        let before = self.devices.remove(&settings.name);
        if before.as_ref().is_some_and(|before| before.settings.profile != settings.profile) {
            self.query_retained(&settings.name);
        }
        self.devices.insert(Arc::clone(&settings.name), Entry::new(settings, before.as_ref()));
        self.due_devices.remove(&settings.name);
        self.wait_ends = Some(now + FIRST_ANSWER_WAIT);
    }

    /// Returns whether it was ever announced.
    pub fn remove(&mut self, device: &str) -> bool {
        self.query_retained(device);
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
            self.query_retained(device);
            return false;
        };
        let (earlier, withdrawn) = (Earlier::read(payload), entry.withdrawn());
        entry.announced = entry.announced.with(earlier.entities());
        entry.is_retained = true;
        let is_newly_split = earlier.is_split() && !std::mem::replace(&mut entry.is_split, true);
        if entry.has_answered && (is_newly_split || entry.withdrawn() != withdrawn) {
            self.due_devices.insert(Arc::clone(&entry.settings.name));
        }
        if is_newly_split || earlier.profile() != Some(&entry.settings.profile.name) {
            self.query_retained(device);
        }
        true
    }

    /// The broker holds the announcement of one entity: a detail point, or one of a split announcement.
    pub fn found_entity(&mut self, device: &str, platform: &str, object: &str, topic: &str) {
        let entity = Entities::those(|entity| entity.id() == (platform, object));
        match self.devices.get_mut(device) {
            Some(entry) if entry.is_split && !entity.is_empty() => {
                let withdrawn = entry.withdrawn();
                entry.announced = entry.announced.with(entity);
                if entry.has_answered && entry.withdrawn() != withdrawn {
                    self.due_devices.insert(Arc::clone(&entry.settings.name));
                }
            }
            Some(entry) if is_in_plan(&entry.settings.profile.plan, platform, object) => {}
            _ if self.obsolete.len() < MAX_OBSOLETE => self.obsolete.push_back(topic.into()),
            _ => {}
        }
    }

    /// One of the gateway's announcements has come back from the broker. Returns the size that it drops, if that is new.
    pub fn echoed(&mut self, payload: &[u8]) -> Option<usize> {
        self.size_check.as_mut()?.echoed(payload.len(), Earlier::read(payload).is_split())
    }

    /// The broker does not take announcements of this size. Returns whether it is the first that it refuses.
    pub fn split_from(&mut self, bytes: usize) -> bool {
        let is_first = self.refused_bytes.is_none();
        self.refused_bytes = Some(self.refused_bytes.map_or(bytes, |known| known.min(bytes)));
        for (name, entry) in self.devices.iter_mut().filter(|(_, entry)| !entry.is_split && entry.whole_bytes >= bytes)
        {
            entry.is_retained = false;
            self.due_devices.insert(Arc::clone(name));
        }
        is_first
    }

    fn query_retained(&mut self, device: &str) {
        let device: Arc<str> = device.into();
        self.changed.insert(Arc::clone(&device));
        self.due_queries.insert(device);
    }

    /// The broker may have lost all that it retained.
    pub fn connect(&mut self, size_check: Option<SizeCheck>, now: Instant) {
        self.connected = true;
        self.size_check = size_check;
        self.wait_ends = Some(now + FIRST_ANSWER_WAIT);
        self.due_queries = self.changed.clone();
        self.devices.values_mut().for_each(|entry| entry.is_retained = false);
        self.repeat_all();
    }

    pub fn disconnect(&mut self) {
        self.connected = false;
        self.obsolete.clear();
    }

    pub fn home_assistant_started(&mut self, now: Instant) {
        self.refresh = Some((now + REFRESH_DELAY, Duration::ZERO));
        self.repeat_all();
    }

    fn repeat_all(&mut self) {
        for (name, entry) in self.devices.iter_mut().filter(|(_, entry)| entry.has_answered) {
            self.due_devices.insert(Arc::clone(name));
            if !entry.parts.is_empty() {
                entry.next_detail = (0, 0);
                self.due_details.insert(Arc::clone(name));
            }
        }
    }

    pub fn next(&mut self, names: &Names, now: Instant) -> Option<Task> {
        let (ends, spent) = self.spent.filter(|(ends, _)| now < *ends).unwrap_or((now + Duration::from_secs(1), 0));
        if !self.connected || spent >= TASKS_PER_SECOND {
            return None;
        }
        if self.wait_ends.take_if(|ends| now >= *ends).is_some() {
            let silent = self.devices.iter().filter(|(_, entry)| !entry.has_answered);
            self.due_devices.extend(silent.map(|(name, _)| Arc::clone(name)));
        }
        if let Some((_, interval_above)) = self.refresh.take_if(|(at, _)| now >= *at) {
            return Some(Task::RefreshStates { interval_above });
        }
        let of_devices = self.next_device(names, now).or_else(|| self.next_size_test(names, now));
        let task = of_devices.or_else(|| self.next_removal(names)).or_else(|| self.next_detail(names))?;
        self.spent = Some((ends, spent + 1));
        Some(task)
    }

    fn next_device(&mut self, names: &Names, now: Instant) -> Option<Task> {
        let entity = self.announcing.as_ref().and_then(|name| self.devices.get_mut(name)?.next_entity(names));
        let task = entity.or_else(|| {
            std::iter::from_fn(|| self.due_devices.pop_first()).find_map(|name| {
                let entry = self.devices.get_mut(&name)?;
                let task = entry.announcement(self.refused_bytes, names)?;
                if let Some(check) = self.size_check.as_mut().filter(|_| !entry.is_split) {
                    check.sent(&name, entry.whole_bytes, now);
                }
                self.announcing = Some(name);
                Some(task)
            })
        })?;
        self.refresh = Some((now + REFRESH_DELAY, self.refresh.map_or(LONG_INTERVAL, |(_, above)| above)));
        Some(task)
    }

    fn next_size_test(&mut self, names: &Names, now: Instant) -> Option<Task> {
        let device = self.size_check.as_mut()?.test_due(now)?;
        let payload = self.devices.get(&device)?.small_announcement(Entities::default(), names);
        Some(Task::Publish { topic: names.device_topic(&device), payload })
    }

    fn next_removal(&mut self, names: &Names) -> Option<Task> {
        if let Some(topic) = self.obsolete.pop_front() {
            return Some(Task::Retain { topic, payload: Bytes::new() });
        }
        let device = self.due_queries.pop_first()?;
        Some(Task::Subscribe { filter: names.detail_topic(&device, "+", "+") })
    }

    fn next_detail(&mut self, names: &Names) -> Option<Task> {
        loop {
            let entry = self.devices.get_mut(self.due_details.first()?);
            if let Some(task) = entry.and_then(|entry| entry.next_detail(names)) {
                return Some(task);
            }
            self.due_details.pop_first();
        }
    }
}
