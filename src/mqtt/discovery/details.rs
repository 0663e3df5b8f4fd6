//! The detail points, as diagnostic entities that are disabled until someone wants them.
//!
//! Each has a discovery topic of its own. When a device goes, Home Assistant clears the topic of every disabled entity,
//! and would then warn once for each if they shared one.

use std::time::Duration;

use serde_json::{Value, json};

use super::entities::Entity;
use super::names::{Names, entity_id, extend, label};
use super::units::{measurement, without_unit};
use crate::config::DeviceSettings;
use crate::model::report::Detail;
use crate::profile::plan::Plan;
use crate::profile::point::{Form, Point};

/// A group can stop answering while its device is online. This leaves room for a busy link, which stretches intervals.
const MISSED_READINGS: u32 = 6;
const SHORTEST_EXPIRY: Duration = Duration::from_secs(120);

/// A detail topic that the device has published.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Part {
    pub group: usize,
    /// Of a repeated group.
    pub number: Option<u32>,
    /// Points of later versions do not exist on this device.
    version: u16,
}

impl Part {
    pub fn of(detail: &Detail, plan: &Plan) -> Option<Self> {
        let (name, number) = match detail.group.split_once('/') {
            Some((name, number)) => (name, Some(number.parse().ok()?)),
            None => (detail.group.as_str(), None),
        };
        let group = plan.groups.iter().position(|group| group.name == name)?;
        let is_reported = |point: &&Point| detail.points.iter().any(|reported| reported.name == point.name);
        let version = points_of(group, plan).filter(is_reported).map(|point| point.since).max()?;
        Some(Self { group, number, version })
    }

    pub fn points(self, plan: &Plan) -> impl Iterator<Item = &Point> {
        points_of(self.group, plan).filter(move |point| point.since <= self.version)
    }

    /// The topic and the payload that announce one of [`Self::points`].
    pub fn announcement(self, point: &Point, device: &DeviceSettings, names: &Names) -> (String, Value) {
        let group = &device.profile.plan.groups[self.group].name;
        let path = self.number.map_or_else(|| group.clone(), |number| format!("{group}/{number}"));
        let object = format!("{}-{}", path.replace('/', "-"), point.name);
        let interval = device.group_intervals.get(group).copied().unwrap_or(device.detail_interval).unwrap_or_default();
        let expiry = interval.max(device.poll_interval).saturating_mul(MISSED_READINGS).max(SHORTEST_EXPIRY);
        let value = format!("value_json.get('{}')", point.name);

        // A group `grid` may have a point `state`, which must not take the id of `grid_state`.
        let is_taken = Entity::all().any(|entity| entity.id() == (platform(point), &object.replace('-', "_")));
        let suggested_id = entity_id(platform(point), &device.name, &object) + if is_taken { "_detail" } else { "" };

        let mut payload = json!({
            "name": label(if point.form == Form::Number { without_unit(&object) } else { &object }),
            "uniq_id": names.unique_id(&device.name, &object),
            "def_ent_id": suggested_id,
            "stat_t": names.topic(&device.name, &format!("detail/{path}")),
            "val_tpl": format!("{{{{{value}}}}}"),
            "ent_cat": "diagnostic",
            "en": false,
            "exp_aft": expiry.as_secs(),
        });
        let extras = match point.form {
            Form::Number => measurement(&point.name, point.decimals()),
            Form::Flag => json!({"pl_on": "True", "pl_off": "False"}),
            // A state has at most 255 characters.
            Form::BitField(_) | Form::Raw => json!({
                "val_tpl": format!("{{%set v={value}%}}{{{{v if v is none else (v|join(', '))[:255] or 'none'}}}}"),
            }),
            Form::Enumeration(_) | Form::Text | Form::Version(_) => json!({}),
        };
        extend(&mut payload, extras);
        extend(&mut payload, names.frame(&device.name));
        (names.detail_topic(&device.name, platform(point), &object), payload)
    }
}

/// Whether [`Part::announcement`] can give a topic with these levels.
pub fn is_in_plan(plan: &Plan, found_platform: &str, object: &str) -> bool {
    let levels: Vec<&str> = object.split('-').collect();
    let ([group_name, point_name] | [group_name, _, point_name]) = levels[..] else { return false };
    let group = plan.groups.iter().position(|group| group.name == group_name);
    group.filter(|group| plan.groups[*group].repeat.is_some() == (levels.len() == 3)).is_some_and(|group| {
        points_of(group, plan).any(|point| &*point.name == point_name && platform(point) == found_platform)
    })
}

fn points_of(group: usize, plan: &Plan) -> impl Iterator<Item = &Point> {
    plan.groups[group].points.iter().map(|point| &plan.points[*point])
}

fn platform(point: &Point) -> &'static str {
    if point.form == Form::Flag { "binary_sensor" } else { "sensor" }
}
