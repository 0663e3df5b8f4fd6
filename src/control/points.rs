//! The `write` action: a profile's writable points.

use std::sync::Arc;

use super::ControlSettings;
use super::limits::bounds;
use super::parse::quoted;
use crate::control::driver::{Step, View};
use crate::model::command::PointValue;
use crate::model::modbus::{Order, Read, Write};
use crate::model::report::PointSummary;
use crate::profile::{Profile, WritablePoint};

/// A point is named by its index in the profile.
#[derive(Clone)]
pub struct Points {
    pub profile: Arc<Profile>,
    pub word_order: Order,
    /// Points with a later `since` do not exist. With `None`, all do.
    pub version: Option<u16>,
}

impl Points {
    pub fn get(&self, index: usize) -> &WritablePoint {
        &self.profile.writable[index]
    }

    fn available(&self) -> impl Iterator<Item = (usize, &WritablePoint)> {
        let version = self.version.unwrap_or(u16::MAX);
        self.profile.writable.iter().enumerate().filter(move |(_, point)| point.since.is_none_or(|v| v <= version))
    }

    pub fn leasable(&self) -> impl Iterator<Item = usize> {
        self.available().filter(|(_, point)| point.release.is_some()).map(|(index, _)| index)
    }

    pub fn resolve(&self, name: &str, value: &PointValue, site: &ControlSettings) -> Result<(usize, f64), String> {
        let (index, point) = self.available().find(|(_, point)| point.name == name).ok_or_else(|| {
            let names: Vec<&str> = self.available().map(|(_, point)| point.name.as_str()).collect();
            let names = if names.is_empty() { "none".to_owned() } else { names.join(", ") };
            format!("unknown point {}; this device has {names}", quoted(name))
        })?;
        let number = number_for(point, value).ok_or_else(|| {
            let range = point.range.map(|(low, high)| format!("a number from {low} to {high}"));
            let choices: Vec<String> =
                range.into_iter().chain(point.values.iter().map(|(word, _)| word.clone())).collect();
            format!("{name} takes {}", choices.join(", "))
        })?;
        if !is_permitted(point, number, site) {
            return Err(format!("that value of {name} is hazardous; name the point in `control.allow` to permit it"));
        }
        Ok((index, number))
    }

    pub fn summaries(&self, site: &ControlSettings, lacking: &[usize]) -> Vec<PointSummary> {
        let summary = |point: &WritablePoint| {
            let permitted = point.values.iter().filter(|(_, number)| is_permitted(point, *number, site));
            let range = point.range.filter(|_| is_allowed(point, site));
            let useful = range.is_some() || permitted.clone().any(|(_, number)| Some(*number) != point.release);
            useful.then(|| PointSummary {
                name: point.name.clone(),
                range: range.map(|range| bounds(range, point.target.step().abs())),
                values: permitted.map(|(word, _)| word.clone()).collect(),
                leased: point.release.is_some(),
            })
        };
        self.available().filter(|(index, _)| !lacking.contains(index)).filter_map(|(_, point)| summary(point)).collect()
    }

    pub fn encode(&self, index: usize, content: f64) -> Option<Write> {
        self.get(index).target.write(content, self.word_order)
    }

    pub fn write(&self, index: usize, value: f64) -> Vec<Step> {
        let point = self.get(index);
        let read_first = point.bit.and(point.target.read_back()).map(Step::Read);
        let this = self.clone();
        let write = Step::then(move |view| {
            let point = this.get(index);
            let content = match point.bit {
                None => value,
                Some(bit) => {
                    let others = this.register(index, view).ok_or("its register cannot be read")? as u16 & !(1 << bit);
                    f64::from(others | u16::from(value != 0.0) << bit)
                }
            };
            let write = this.encode(index, content).ok_or("its register cannot hold the value")?;
            Ok(vec![Step::Write(write)])
        });
        read_first.into_iter().chain([write]).collect()
    }

    pub fn release(&self, index: usize) -> Vec<Step> {
        let point = self.get(index);
        let mut steps = point.release.map(|value| self.write(index, value)).unwrap_or_default();
        steps.extend(point.target.read_back().map(Step::Read));
        let this = self.clone();
        steps.push(Step::check("the point still reads as forced", move |view| !this.is_forced(index, view)));
        steps
    }

    pub fn restore(&self, index: usize, value: f64) -> Vec<Step> {
        let mut steps = self.write(index, value);
        steps.extend(self.get(index).target.read_back().map(Step::Read));
        let this = self.clone();
        steps.push(Step::check("the point does not read as restored", move |view| this.holds(index, value, view)));
        steps
    }

    /// Reads neighbouring points together, and one by one where the device refuses that.
    pub fn read_all(&self, indices: impl Iterator<Item = usize>) -> Vec<Step> {
        let mut runs: Vec<(Read, Vec<Read>)> = Vec::new();
        for read in indices.filter_map(|index| self.get(index).target.read_back()) {
            match runs.last_mut() {
                Some((run, parts))
                    if run.space == read.space
                        && run.address.checked_add(run.count) == Some(read.address)
                        && run.count < 100 =>
                {
                    run.count += read.count;
                    parts.push(read);
                }
                _ => runs.push((read, vec![read])),
            }
        }
        let steps = |(run, parts): (Read, Vec<Read>)| {
            let singly = Step::then(move |view| {
                let refused = view.words(&run).is_none() && parts.len() > 1;
                Ok(parts.iter().filter(|_| refused).copied().map(Step::Read).collect())
            });
            [Step::Read(run), singly]
        };
        runs.into_iter().flat_map(steps).collect()
    }

    /// A value that no command could have written is not ours to undo: a device may have several codes for "released".
    pub fn is_forced(&self, index: usize, view: &View) -> bool {
        let point = self.get(index);
        self.value(index, view).is_some_and(|value| {
            let writable = in_range(point, value) || point.values.iter().any(|(_, number)| *number == value);
            writable && Some(value) != point.release
        })
    }

    /// Whether it is forced to a value that this config could have written. Any other is somebody's lock-out.
    pub fn is_leftover(&self, index: usize, view: &View, site: &ControlSettings) -> bool {
        self.is_forced(index, view) && self.value(index, view).is_some_and(|it| is_permitted(self.get(index), it, site))
    }

    /// A point that cannot be read is taken at the word of its write.
    pub fn holds(&self, index: usize, written: f64, view: &View) -> bool {
        let tolerance = self.get(index).target.step().abs() / 2.0 + written.abs() * 1e-6;
        self.value(index, view).is_none_or(|value| (value - written).abs() <= tolerance)
    }

    pub fn value(&self, index: usize, view: &View) -> Option<f64> {
        let content = self.register(index, view)?;
        Some(self.get(index).bit.map_or(content, |bit| f64::from(content as u16 >> bit & 1)))
    }

    fn register(&self, index: usize, view: &View) -> Option<f64> {
        let target = &self.get(index).target;
        target.decode(&view.words(&target.read_back()?)?, self.word_order)
    }
}

fn number_for(point: &WritablePoint, value: &PointValue) -> Option<f64> {
    let named = |wanted: &str| point.values.iter().find(|(word, _)| word == wanted).map(|(_, number)| *number);
    match value {
        PointValue::Word(word) => named(word).or_else(|| match word.as_str() {
            "on" => named("true"),
            "off" => named("false"),
            _ => None,
        }),
        // 1 must mean true even where the register's code for false is 1.
        PointValue::Number(1.0) if named("true").is_some() => named("true"),
        PointValue::Number(0.0) if named("false").is_some() => named("false"),
        PointValue::Number(number) => {
            let listed = point.values.iter().any(|(word, code)| code == number && word != "true" && word != "false");
            // Rounding a count or a bit mask would be a guess.
            let whole_if_needed = point.target.step().abs() != 1.0 || number.fract() == 0.0;
            (listed || in_range(point, *number) && whole_if_needed).then_some(*number)
        }
    }
}

fn in_range(point: &WritablePoint, value: f64) -> bool {
    point.range.is_some_and(|(low, high)| (low..=high).contains(&value))
}

fn is_allowed(point: &WritablePoint, site: &ControlSettings) -> bool {
    !point.hazardous || site.allows(&point.name)
}

fn is_permitted(point: &WritablePoint, value: f64, site: &ControlSettings) -> bool {
    is_allowed(point, site) || point.harmless_values.contains(&value) || point.release == Some(value)
}
