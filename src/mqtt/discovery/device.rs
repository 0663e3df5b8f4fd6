//! The one message that announces a device with the entities of its state and its control.
//!
//! For a broker that limits the size of a message it is split: it keeps its first entity, and the others get a topic each.

use std::collections::HashMap;

use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::{Map, Value, json};

use super::entities::Entity;
use super::names::{Names, entity_id, extend};
use crate::config::DeviceSettings;
use crate::model::report::{Commands, Info};

/// Some of [`Entity::all`], a bit each.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Entities(u64);

impl Entities {
    pub fn those(mut that: impl FnMut(Entity) -> bool) -> Self {
        Self(Entity::all().enumerate().map(|(bit, entity)| u64::from(that(entity)) << bit).sum())
    }

    pub fn iter(self) -> impl Iterator<Item = Entity> {
        Entity::all().enumerate().filter(move |(bit, _)| self.0 >> bit & 1 == 1).map(|(_, entity)| entity)
    }

    /// The one with the lowest bit, if there is any.
    pub fn first(self) -> Self {
        Self(self.0 & self.0.wrapping_neg())
    }

    pub fn with(self, others: Self) -> Self {
        Self(self.0 | others.0)
    }

    pub fn without(self, others: Self) -> Self {
        Self(self.0 & !others.0)
    }

    pub fn is_empty(self) -> bool {
        self.0 == 0
    }
}

/// What an announcement needs of `info`.
#[derive(Debug, Default, PartialEq)]
pub struct Description {
    pub offered: Entities,
    model: Option<String>,
    serial_number: Option<String>,
    firmware: Option<String>,
    commands: Option<Box<Commands>>,
}

impl Description {
    pub fn of(info: &Info) -> Self {
        let commands = info.commands.as_ref().map(|commands| Commands {
            power_w: commands.power_w,
            reactive_power_var: commands.reactive_power_var,
            modes: commands.modes.clone(),
            ..Commands::default()
        });
        Self {
            offered: Entities::those(|entity| entity.is_offered(info)),
            model: info.model.clone(),
            serial_number: info.serial_number.clone(),
            firmware: info.firmware.clone(),
            commands: commands.map(Box::new),
        }
    }

    /// Of a device that takes setpoints: those that cannot be announced yet, but are not to be removed.
    pub fn awaiting_rating(&self) -> Entities {
        let is_unrated = self.commands.as_ref().is_some_and(|commands| commands.power_w.is_none());
        Entities::those(|entity| is_unrated && entity.needs_rating())
    }

    /// Announces one entity on a topic of its own.
    pub fn entity_announcement(&self, entity: Entity, device: &str, names: &Names) -> Value {
        let mut payload = names.frame(device);
        payload["stat_t"] = names.topic(device, "state").into();
        extend(&mut payload, self.options(entity, device, names));
        payload
    }

    fn options(&self, entity: Entity, device: &str, names: &Names) -> Value {
        let (platform, id) = entity.id();
        let mut options =
            json!({"uniq_id": names.unique_id(device, id), "def_ent_id": entity_id(platform, device, id)});
        extend(&mut options, entity.options(device, self.commands.as_deref().unwrap_or(&Commands::default()), names));
        options
    }

    /// Home Assistant keeps an entity that is merely left out, and removes one that has only its platform.
    pub fn announcement(&self, shown: Entities, withdrawn: Entities, device: &DeviceSettings, names: &Names) -> Value {
        let name = &*device.name;
        let mut components = Map::new();
        for entity in shown.iter() {
            let (platform, id) = entity.id();
            let mut component = json!({"p": platform});
            extend(&mut component, self.options(entity, name, names));
            components.insert(id.into(), component);
        }
        for (platform, id) in withdrawn.iter().map(Entity::id) {
            components.insert(id.into(), json!({"p": platform}));
        }

        let mut payload = names.frame(name);
        let facts = [
            ("mf", device.profile.manufacturer.as_ref()),
            ("mdl", self.model.as_ref()),
            ("mdl_id", Some(&device.profile.name)),
            ("sn", self.serial_number.as_ref()),
            ("sw", self.firmware.as_ref()),
        ];
        for (key, fact) in facts.into_iter().filter(|(_, fact)| fact.is_some()) {
            payload["dev"][key] = json!(fact);
        }
        payload["o"]["sw"] = env!("CARGO_PKG_VERSION").into();
        payload["stat_t"] = names.topic(name, "state").into();
        payload["cmps"] = components.into();
        payload
    }
}

/// What an announcement says that the broker has kept.
#[derive(Default, Deserialize)]
pub struct Earlier<'a> {
    #[serde(borrow)]
    dev: EarlierDevice<'a>,
    cmps: HashMap<&'a str, EarlierComponent>,
}

#[derive(Default, Deserialize)]
struct EarlierDevice<'a> {
    mdl_id: Option<&'a str>,
}

#[derive(Deserialize)]
struct EarlierComponent {
    uniq_id: Option<IgnoredAny>,
}

impl<'a> Earlier<'a> {
    pub fn read(payload: &'a [u8]) -> Self {
        serde_json::from_slice(payload).unwrap_or_default()
    }

    pub fn profile(&self) -> Option<&str> {
        self.dev.mdl_id
    }

    pub fn is_split(&self) -> bool {
        self.entities().iter().count() == 1
    }

    pub fn entities(&self) -> Entities {
        Entities::those(|entity| self.cmps.get(entity.id().1).is_some_and(|component| component.uniq_id.is_some()))
    }
}
