//! Finds a `group.point`, and checks that it suits its use.

use super::{Checked, ensure};
use crate::profile::lists::PointNames;
use crate::profile::plan::Plan;
use crate::profile::point::{Form, Point};
use crate::yaml::{At, Place, Text, one_of};

/// A point, and the place that names it.
pub struct Found<'a> {
    pub index: usize,
    pub point: &'a Point,
    is_repeated: bool,
    place: Place,
}

pub fn find<'a>(plan: &'a Plan, name: &At<Text>) -> Checked<Found<'a>> {
    find_at(plan, &name.0, name.place)
}

pub fn find_all<'a>(plan: &'a Plan, names: &At<PointNames>) -> Checked<Vec<Found<'a>>> {
    ensure((1..=8).contains(&names.0.len()), names, "name 1 to 8 points")?;
    names.0.iter().map(|name| find_at(plan, name, names.place)).collect()
}

pub fn find_at<'a>(plan: &'a Plan, name: &str, place: Place) -> Checked<Found<'a>> {
    let (group_name, point_name) =
        name.split_once('.').ok_or_else(|| place.problem("name a point as `group.point`"))?;
    let group = plan.groups.iter().find(|group| group.name == group_name).ok_or_else(|| {
        place.problem(format!("no such group; {}", one_of(group_name, plan.groups.iter().map(|group| &group.name))))
    })?;
    let index =
        group.points.iter().copied().find(|index| &*plan.points[*index].name == point_name).ok_or_else(|| {
            let names = group.points.iter().map(|index| &plan.points[*index].name);
            place.problem(format!("`{}` has no such point; {}", group.name, one_of(point_name, names)))
        })?;
    Ok(Found { index, point: &plan.points[index], is_repeated: group.repeat.is_some(), place })
}

impl Found<'_> {
    pub fn require(self, holds: bool, otherwise: &str) -> Checked<Self> {
        if holds { Ok(self) } else { Err(self.place.problem(format!("`{}` {otherwise}", self.point.name))) }
    }

    pub fn number(self) -> Checked<Self> {
        let holds = self.point.form == Form::Number;
        self.require(holds, "is not a number")
    }

    pub fn numeric(self) -> Checked<Self> {
        let holds = self.point.encoding.kind.bits() > 0;
        self.require(holds, "is not a number or a bit")
    }

    pub fn integer(self) -> Checked<Self> {
        let kind = self.point.encoding.kind;
        self.require(kind.bits() > 0 && !kind.is_float(), "is not an integer, a bit, an enumeration or a bit field")
    }

    pub fn single(self) -> Checked<Self> {
        let holds = !self.is_repeated;
        self.require(holds, "is repeated, and this takes a single value")
    }

    pub fn polled(self) -> Checked<Self> {
        let holds = self.point.polled;
        self.require(holds, "must be fresh in every state, so its table needs `read: poll`")
    }

    /// The codes or bits that go by a word.
    pub fn codes(&self, word: &At<Text>) -> Checked<Vec<i128>> {
        let flag = [(0, "false".to_owned()), (1, "true".to_owned())];
        let named = match &self.point.form {
            Form::Enumeration(names) | Form::BitField(names) => names.named.as_slice(),
            Form::Flag => &flag,
            _ => return Err(word.problem(format!("`{}` has no words; give it `values` or `bits`", self.point.name))),
        };
        let is_word = |(_, name): &&(i128, String)| name.eq_ignore_ascii_case(&word.0);
        let codes: Vec<_> = named.iter().filter(is_word).map(|(code, _)| *code).collect();
        if codes.is_empty() {
            let choices = one_of(&word.0, named.iter().map(|(_, name)| name));
            return Err(word.problem(format!("`{}` has no such word; {choices}", self.point.name)));
        }
        Ok(codes)
    }
}
