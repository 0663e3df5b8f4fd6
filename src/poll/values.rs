//! A device's points as values, with its driver's corrections.

use serde_json::Value;

use super::parts::Parts;
use crate::config::DeviceSettings;
use crate::model::report::{Detail, PointValue};
use crate::profile::Registers;
use crate::profile::plan::{Choice, Plan};
use crate::profile::point::Point;
use crate::vendors::normalize;

pub struct Values<'a> {
    pub settings: &'a DeviceSettings,
    pub registers: &'a Registers,
    pub parts: &'a Parts,
}

impl Values<'_> {
    pub fn plan(&self) -> &Plan {
        &self.settings.profile.plan
    }

    pub fn number(&self, point: &Point, part: u16) -> Option<f64> {
        normalize::correct(self.settings, point, part, self.registers.number(point, part)?, self.registers)
    }

    pub fn value(&self, point: &Point, part: u16, words: &[u16]) -> Value {
        let correct = |number| normalize::correct(self.settings, point, part, number, self.registers);
        point.value(words, self.settings.word_order, correct).unwrap_or_default()
    }

    pub fn choose<T: Copy>(&self, choice: &Choice<T>) -> Option<T> {
        let point = &self.plan().points[choice.point];
        let bits = self.registers.bits(point, 0)?;
        choice.cases.iter().find(|(code, _)| point.shows(bits, *code)).map(|(_, value)| *value).or(choice.otherwise)
    }

    pub fn present_parts(&self, group: usize) -> impl Iterator<Item = u16> {
        self.plan().groups[group].parts().filter(move |part| self.parts.is_present(group, *part))
    }

    /// One for each of the job's parts that is present.
    pub fn details(&self, job: usize) -> impl Iterator<Item = Detail> {
        let job = &self.plan().jobs[job];
        let group = &self.plan().groups[job.group];
        let detail = move |part| {
            let points = group.points.iter().map(|point| &self.plan().points[*point]);
            let existing = points.filter(|point| point.since <= self.registers.version());
            Detail {
                group: group
                    .number_of(part)
                    .map_or_else(|| group.name.clone(), |number| format!("{}/{number}", group.name)),
                points: existing.map(|point| self.point_value(point, part)).collect(),
            }
        };
        let present = job.parts.clone().filter(|part| self.parts.is_present(job.group, *part));
        present.map(detail).filter(|detail| !detail.points.is_empty())
    }

    fn point_value(&self, point: &Point, part: u16) -> PointValue {
        let place = point.place_of(part);
        let words = self.registers.words(place);
        PointValue {
            name: point.name.clone(),
            value: words.map(|words| self.value(point, part, words)).unwrap_or_default(),
            space: place.space,
            address: self.settings.profile.address_base.saturating_add(place.address.into()),
            words: words.unwrap_or_default().to_vec(),
        }
    }
}
