//! What Home Assistant has been told of one device, and the messages that tell it.

use std::sync::Arc;

use bytes::Bytes;
use serde_json::Value;

use super::details::Part;
use super::device::{Description, Entities};
use super::names::Names;
use super::task::Task;
use crate::config::DeviceSettings;

pub struct Entry {
    pub settings: Arc<DeviceSettings>,
    pub description: Description,
    pub has_answered: bool,
    pub takes_setpoints: bool,
    /// All that Home Assistant may have, from this run or the one before.
    pub announced: Entities,
    /// The broker holds an announcement of this device.
    pub is_retained: bool,
    /// Once split, it stays so: Home Assistant refuses an entity that is announced on two topics.
    pub is_split: bool,
    /// The size of the last announcement that was not split.
    pub whole_bytes: usize,
    /// Those of a split announcement that are still to be sent.
    due_entities: Entities,
    pub parts: Vec<Part>,
    /// The part and the point to announce next.
    pub next_detail: (usize, usize),
}

impl Entry {
    /// `before` is the device's entry from before a reload.
    pub fn new(settings: &Arc<DeviceSettings>, before: Option<&Self>) -> Self {
        Self {
            settings: Arc::clone(settings),
            description: Description::default(),
            has_answered: false,
            takes_setpoints: false,
            announced: before.map(|before| before.announced).unwrap_or_default(),
            is_retained: before.is_some_and(|before| before.is_retained),
            is_split: before.is_some_and(|before| before.is_split),
            whole_bytes: 0,
            due_entities: Entities::default(),
            parts: Vec::new(),
            next_detail: (0, 0),
        }
    }

    pub fn withdrawn(&self) -> Entities {
        let awaited = if self.takes_setpoints { self.description.awaiting_rating() } else { Entities::default() };
        self.announced.without(self.description.offered.with(awaited))
    }

    /// It is split if it would have `refused_bytes` or more.
    pub fn announcement(&mut self, refused_bytes: Option<usize>, names: &Names) -> Option<Task> {
        let (offered, withdrawn) = (self.description.offered, self.withdrawn());
        if !self.has_answered && self.is_retained && withdrawn.is_empty() {
            return None;
        }
        self.announced = self.announced.with(offered);
        self.is_retained = true;
        let topic = names.device_topic(&self.settings.name);
        if !self.is_split {
            let payload = json_bytes(&self.description.announcement(offered, withdrawn, &self.settings, names));
            self.whole_bytes = payload.len();
            if refused_bytes.is_none_or(|refused| payload.len() < refused) {
                return Some(Task::Retain { topic, payload });
            }
            self.is_split = true;
        }
        self.due_entities = offered.without(offered.first()).with(withdrawn);
        Some(Task::Retain { topic, payload: self.small_announcement(withdrawn, names) })
    }

    pub fn small_announcement(&self, withdrawn: Entities, names: &Names) -> Bytes {
        json_bytes(&self.description.announcement(self.description.offered.first(), withdrawn, &self.settings, names))
    }

    pub fn next_entity(&mut self, names: &Names) -> Option<Task> {
        let next = self.due_entities.first();
        self.due_entities = self.due_entities.without(next);
        let (entity, device) = (next.iter().next()?, &*self.settings.name);
        let is_offered = next.without(self.description.offered).is_empty();
        let payload = is_offered.then(|| json_bytes(&self.description.entity_announcement(entity, device, names)));
        let (platform, id) = entity.id();
        Some(Task::Retain { topic: names.detail_topic(device, platform, id), payload: payload.unwrap_or_default() })
    }

    pub fn next_detail(&mut self, names: &Names) -> Option<Task> {
        loop {
            let (part_index, point_index) = self.next_detail;
            let part = self.parts.get(part_index)?;
            if let Some(point) = part.points(&self.settings.profile.plan).nth(point_index) {
                self.next_detail = (part_index, point_index + 1);
                let (topic, payload) = part.announcement(point, &self.settings, names);
                return Some(Task::Retain { topic, payload: json_bytes(&payload) });
            }
            self.next_detail = (part_index + 1, 0);
        }
    }
}

fn json_bytes(value: &Value) -> Bytes {
    value.to_string().into()
}
