//! A device's points as values, with its vendor's corrections.

use serde_json::Value;

use super::PollSettings;
use super::normalizer::Normalizer;
use super::parts::Parts;
use crate::model::report::{Detail, PointValue};
use crate::profile::Registers;
use crate::profile::plan::{Choice, Plan};
use crate::profile::point::Point;

pub struct Values<'a> {
    pub settings: &'a PollSettings,
    pub normalizer: &'a dyn Normalizer,
    pub registers: &'a Registers,
    pub parts: &'a Parts,
}

impl<'a> Values<'a> {
    pub fn new(
        settings: &'a PollSettings,
        normalizer: &'a dyn Normalizer,
        registers: &'a Registers,
        parts: &'a Parts,
    ) -> Self {
        Self { settings, normalizer, registers, parts }
    }

    fn correct(&self, point: &Point, part: u16, value: f64) -> Option<f64> {
        // Adding zero turns -0 into 0.
        Some(self.normalizer.correct(point, part, value, self.registers)? + 0.0)
    }

    pub fn plan(&self) -> &Plan {
        &self.settings.profile.plan
    }

    pub fn number(&self, point: &Point, part: u16) -> Option<f64> {
        self.correct(point, part, self.registers.number(point, part)?)
    }

    pub fn value(&self, point: &Point, part: u16, words: &[u16]) -> Value {
        let correct = |number| self.correct(point, part, self.registers.adjust(point, part, number)?);
        point.value(words, self.registers.word_order(), correct).unwrap_or_default()
    }

    pub fn choose<T: Copy>(&self, choice: &Choice<T>) -> Option<T> {
        let point = &self.plan().points[choice.point];
        let Some(bits) = self.registers.bits(point, 0) else { return choice.if_unknown };
        choice.cases.iter().find(|(code, _)| point.shows(bits, *code)).map(|(_, value)| *value).or(choice.otherwise)
    }

    pub fn present_parts(&self, group: usize) -> impl Iterator<Item = u16> {
        self.plan().groups[group].parts().filter(move |part| self.parts.is_present(group, *part))
    }

    /// The first of these points that the device has given.
    pub fn first_answered(&self, points: &[usize]) -> Option<&Point> {
        points.iter().map(|point| &self.plan().points[*point]).find(|point| {
            self.present_parts(point.group).any(|part| self.registers.words(point.place_of(part)).is_some())
        })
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
            address: self.settings.profile.address_base.saturating_add(self.registers.device_address(place).into()),
            words: words.unwrap_or_default().to_vec(),
        }
    }
}
