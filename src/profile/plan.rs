//! A compiled register map: the requests that read it, and what feeds the state. All its devices share it.
//!
//! Points, groups and blocks refer to each other by their index in the plan.

use std::ops::Range;

use super::Condition;
use super::point::Point;
use crate::model::modbus::{Port, Read, Space};
use crate::model::state::{GridState, Quantity, Status};

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Plan {
    pub points: Vec<Point>,
    pub groups: Vec<Group>,
    /// Those read before the first state, then `polled`, then the details.
    pub blocks: Vec<Block>,
    pub polled: Range<usize>,
    pub jobs: Vec<Job>,
    pub mapping: Mapping,
    /// The point with which `since` is compared.
    pub version: Option<usize>,
    pub(super) swap_words_if: Option<Condition>,
    /// The points on which other points or the control depend.
    pub(super) dependencies: Vec<usize>,
    /// In the order of their addresses.
    pub(super) areas: Vec<Area>,
    /// That of the state poll's first block. Most lookups are for it, so it is tried first.
    pub(super) polled_area: Option<Area>,
    /// For each slot of a device's registers, the version from which it exists.
    pub(super) since: Vec<u16>,
}

/// The points of one detail topic.
#[derive(Debug, Clone, PartialEq)]
pub struct Group {
    pub name: String,
    pub points: Vec<usize>,
    pub repeat: Option<Repeat>,
    pub on_request: bool,
}

impl Group {
    pub fn parts(&self) -> Range<u16> {
        0..self.repeat.as_ref().map_or(1, |repeat| repeat.count)
    }

    /// The number under which a part is published, if the group is repeated.
    pub fn number_of(&self, part: u16) -> Option<u32> {
        self.repeat.as_ref().map(|repeat| u32::from(repeat.first) + u32::from(part))
    }
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Repeat {
    pub count: u16,
    pub stride: u16,
    pub first: u16,
    pub count_from: Vec<usize>,
    pub bits_from: Option<usize>,
    pub when: Vec<usize>,
}

/// What one request reads, unless the device refuses some of it.
#[derive(Debug, Clone, PartialEq)]
pub struct Block {
    pub read: Read,
    /// The registers of its values, in order. A request never splits one.
    pub spans: Vec<Span>,
    /// The version from which any of it exists.
    pub since: u16,
    /// It holds a number of the state.
    pub feeds_state: bool,
    /// It says what the device is, or which parts it has.
    pub identifies: bool,
    /// The state goes on if its unit is absent.
    pub is_optional: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Span {
    pub first: u16,
    pub last: u16,
}

impl Block {
    /// The request for some of the spans, which must be at least one.
    pub fn read_of(&self, spans: &Range<usize>) -> Read {
        let address = self.spans[spans.start].first;
        Read { address, count: self.spans[spans.end - 1].last - address + 1, ..self.read }
    }

    pub fn has_gap_before(&self, span: usize) -> bool {
        span > 0 && self.spans[span].first - self.spans[span - 1].last > 1
    }
}

/// Parts of a group that are published together, and the blocks to read first beyond those of the state poll.
#[derive(Debug, Clone, PartialEq)]
pub struct Job {
    pub group: usize,
    pub parts: Range<u16>,
    pub blocks: Vec<usize>,
}

/// Where a register is. Positions sort by address within one space.
pub(super) type Position = ((Port, Option<u8>, Space), u16);

pub(super) fn position(read: Read) -> Position {
    ((read.port, read.unit, read.space), read.address)
}

/// A [`Position`] as one number, which is quicker to compare. Each poll looks up dozens.
pub(super) fn position_key(read: Read) -> u64 {
    let unit = read.unit.map_or(0, |unit| u64::from(unit) + 1);
    (read.port as u64) << 56 | unit << 40 | (read.space as u64) << 32 | u64::from(read.address)
}

/// Where a table's registers lie in a device's [`super::Registers`].
#[derive(Debug, Clone, PartialEq)]
pub(super) struct Area {
    /// See [`position_key`].
    pub keys: Range<u64>,
    pub slot: usize,
}

impl Plan {
    pub fn polled_reads(&self) -> impl Iterator<Item = Read> {
        self.blocks[self.polled.clone()].iter().map(|block| block.read)
    }

    pub(super) fn area_at(&self, key: u64) -> Option<&Area> {
        self.areas.get(self.areas.partition_point(|area| area.keys.start <= key).checked_sub(1)?)
    }

    pub(super) fn slots(&self, read: Read) -> Option<Range<usize>> {
        let key = position_key(read);
        let area = match self.polled_area.as_ref().filter(|area| area.keys.contains(&key)) {
            Some(area) => area,
            None => self.area_at(key)?,
        };
        (key + u64::from(read.count) <= area.keys.end).then(|| {
            let start = area.slot + (key - area.keys.start) as usize;
            start..start + usize::from(read.count)
        })
    }
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Mapping {
    /// Of each list of points, the first that the device has counts.
    pub quantities: Vec<(Quantity, Vec<usize>)>,
    pub formulas: Vec<(Quantity, Formula)>,
    pub status: Option<Choice<StatusRule>>,
    pub grid_state: Option<Choice<GridState>>,
    pub remote_control: Option<Choice<bool>>,
    pub alarms: Vec<AlarmSource>,
    pub info: Vec<(InfoKey, usize)>,
}

impl Mapping {
    pub fn has(&self, quantity: Quantity) -> bool {
        self.quantities.iter().any(|(mapped, _)| *mapped == quantity)
            || self.formulas.iter().any(|(mapped, _)| *mapped == quantity)
    }
}

/// A key of the state that no single point gives.
#[derive(Debug, Clone, PartialEq)]
pub enum Formula {
    Difference {
        discharge: usize,
        charge: usize,
    },
    /// A current without its sign, times the state's DC voltage.
    TimesVoltage(usize),
    FirstNonzero(Vec<usize>),
}

impl Formula {
    pub fn points(&self) -> Vec<usize> {
        match self {
            Self::Difference { discharge, charge } => vec![*discharge, *charge],
            Self::TimesVoltage(current) => vec![*current],
            Self::FirstNonzero(points) => points.clone(),
        }
    }

    pub fn value(&self, number: impl Fn(usize) -> Option<f64>, dc_voltage: Option<f64>) -> Option<f64> {
        let to_thousandths = |value: f64| Some((value * 1e3).round() / 1e3 + 0.0).filter(|value| value.is_finite());
        match self {
            Self::Difference { discharge, charge } => to_thousandths(number(*discharge)? - number(*charge)?),
            Self::TimesVoltage(current) => to_thousandths(number(*current)?.abs() * dc_voltage?),
            Self::FirstNonzero(points) => {
                points.iter().filter_map(|point| number(*point)).reduce(|a, b| if a == 0.0 { b } else { a })
            }
        }
    }
}

/// A value that follows a point's code or bits.
#[derive(Debug, Clone, PartialEq)]
pub struct Choice<T> {
    pub point: usize,
    /// By code or bit. The first that applies counts.
    pub cases: Vec<(i128, T)>,
    pub otherwise: Option<T>,
    pub if_unknown: Option<T>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum StatusRule {
    ByPower,
    Is(Status),
}

#[derive(Debug, Clone, PartialEq)]
pub struct AlarmSource {
    pub point: usize,
    pub is_warning: bool,
    /// Codes or bits.
    pub only: Option<Vec<i128>>,
    pub except: Vec<i128>,
}

impl AlarmSource {
    pub fn counts(&self, code: i128) -> bool {
        self.only.as_ref().is_none_or(|only| only.contains(&code)) && !self.except.contains(&code)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum InfoKey {
    Model,
    SerialNumber,
    Firmware,
    RatedPower,
    Capacity,
    Identifier,
}
