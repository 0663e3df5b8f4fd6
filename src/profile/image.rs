//! A device's registers from the device's side: values go in, and words come out. A simulator serves these.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::condition::Passing;
use super::format::PointType;
use super::plan::{Position, position};
use super::point::{Form, Point};
use super::setpoint::Layout;
use super::{Condition, Profile, Registers, SetpointRegister, Target};
use crate::model::modbus::{Order, Read};

pub struct RegisterImage {
    profile: Arc<Profile>,
    /// Any other is zero.
    words: BTreeMap<Position, u16>,
    /// The same, as far as they are in a table. It applies the points on which others depend.
    tables: Registers,
}

impl RegisterImage {
    /// All registers are zero.
    pub fn new(profile: &Arc<Profile>) -> Self {
        let mut tables = Registers::new(profile, profile.word_order);
        tables.set_version(u16::MAX);
        for block in &profile.plan.blocks {
            tables.store(block.read, &vec![0; block.read.count.into()]);
        }
        Self { profile: profile.clone(), words: BTreeMap::new(), tables }
    }

    pub fn word_order(&self) -> Order {
        self.tables.word_order()
    }

    pub fn is_in_table(&self, place: Read) -> bool {
        self.profile.plan.slots(place).is_some()
    }

    pub fn get(&self, place: Read) -> Vec<u16> {
        each_register(place).map(|one| self.words.get(&position(one)).copied().unwrap_or(0)).collect()
    }

    pub fn put(&mut self, place: Read, words: &[u16]) {
        for (one, word) in each_register(place).zip(words) {
            self.words.insert(position(one), *word);
            self.tables.store(one, &[*word]);
        }
    }

    pub fn bits(&self, point: &Point, part: u16) -> Option<u64> {
        point.bits(&self.get(point.place_of(part)), self.word_order())
    }

    pub fn number(&self, point: &Point, part: u16) -> Option<f64> {
        self.tables.adjust(point, part, point.number(self.bits(point, part)?)?)
    }

    /// Sets the point's own bits, where they lie, and keeps the others of its registers.
    pub fn set_bits(&mut self, point: &Point, part: u16, bits: u64) {
        let (place, encoding) = (point.place_of(part), &point.encoding);
        let shift = if encoding.kind == PointType::HighByte { 8 } else { 0 };
        let mask = (point.mask & encoding.kind.all_bits()) << shift;
        let mut words = self.get(place);
        let (count, order) = (words.len(), encoding.word_order.unwrap_or(self.word_order()));
        for index in 0..count.min(4) {
            let word = &mut words[if order == Order::LowFirst { index } else { count - 1 - index }];
            let of_word = |all: u64| encoding.word((all >> (16 * index)) as u16);
            *word = *word & !of_word(mask) | of_word(bits << shift) & of_word(mask);
        }
        self.put(place, &words);
    }

    /// Sets the nearest number that the point can show.
    pub fn set_number(&mut self, point: &Point, part: u16, value: f64) {
        let sign = point.adjustments.as_ref().and_then(|adjustments| adjustments.negative_if.as_ref());
        if let Some(negative_if) = sign {
            self.satisfy(negative_if, value < 0.0);
        }
        let factor = self.tables.adjust(point, part, 1.0).map_or(1.0, f64::abs);
        let value = if sign.is_some() { (value / factor).copysign(point.encoding.scale) } else { value / factor };
        let value = point.range.map_or(value, |(least, greatest)| value.clamp(least, greatest));
        self.set_bits(point, part, bits_of_number(point, value));
    }

    pub fn set_text(&mut self, point: &Point, part: u16, text: &str) {
        let word = |pair: &[u8]| point.encoding.word(u16::from_be_bytes([pair[0], pair.get(1).copied().unwrap_or(0)]));
        self.put(point.place_of(part), &text.as_bytes().chunks(2).map(word).collect::<Vec<_>>());
    }

    pub fn holds(&self, condition: &Condition) -> bool {
        condition.holds(&self.profile.plan, |point| self.bits(point, 0)) == Some(true)
    }

    /// Changes the condition's points so that it holds, or so that it does not.
    pub fn satisfy(&mut self, condition: &Condition, wanted: bool) {
        let profile = self.profile.clone();
        for test in &condition.0 {
            if self.holds(condition) == wanted {
                return;
            }
            let point = &profile.plan.points[test.point];
            let numbers = match &test.passing {
                Passing::Codes(_) => Vec::new(),
                Passing::Numbers(numbers) => numbers.clone(),
                Passing::Between(least, greatest) => vec![*least, *greatest, least - 1.0, greatest + 1.0],
                Passing::Below(limit) => vec![limit - 1.0, *limit],
            };
            let numbers = numbers.into_iter().map(|number| bits_of_number(point, number));
            let mut candidates = self.bits(point, 0).into_iter().chain(numbers).chain(candidates(point));
            let only_this = Condition(vec![test.clone()]);
            if let Some(bits) = candidates.find(|bits| only_this.holds(&profile.plan, |_| Some(*bits)) == Some(wanted))
            {
                self.set_bits(point, 0, bits);
            }
        }
    }

    /// The power that the registers of a setpoint ask for.
    pub fn setpoint(&self, register: &SetpointRegister) -> f64 {
        let number = |target: &Target| target.decode(&self.get(target.place()), self.word_order()).unwrap_or(0.0);
        let value = match &register.layout {
            Layout::Signed { further_phases, .. } => further_phases.iter().chain([&register.target]).map(number).sum(),
            Layout::Unsigned { charge, direction: None } => {
                number(&register.target) - charge.as_ref().map_or(0.0, number)
            }
            Layout::Unsigned { charge, direction: Some(direction) } => match self.get(direction.target.place())[..] {
                [code] if code == direction.discharge => number(&register.target),
                [code] if code == direction.charge => -number(charge.as_ref().unwrap_or(&register.target)),
                _ => 0.0,
            },
        };
        let rating = register.percent_of.map(|point| self.number(&self.profile.plan.points[point], 0).unwrap_or(0.0));
        rating.map_or(value, |rating| value * rating / 100.0)
    }
}

/// Bits worth trying for a point of codes or flags: each code, each bit and each pair of bits, and one unnamed code.
pub fn candidates(point: &Point) -> Vec<u64> {
    let of_code = |code: i128| (code as u64).checked_shl(point.mask.trailing_zeros()).unwrap_or(0) & point.mask;
    let mut candidates: Vec<u64> = match &point.form {
        Form::Enumeration(names) => {
            let unnamed = (0..).find(|code| names.named.iter().all(|(named, _)| named != code));
            names.named.iter().map(|(code, _)| *code).chain(unnamed).map(of_code).collect()
        }
        Form::BitField(names) => {
            let bits: Vec<u64> = names.named.iter().map(|(bit, _)| 1 << bit).collect();
            let pairs = bits.iter().flat_map(|first| bits.iter().map(move |second| first | second));
            [0].into_iter().chain(bits.iter().copied()).chain(pairs).collect()
        }
        _ => vec![0, of_code(1), of_code(2)],
    };
    candidates.retain(|bits| !point.no_value.contains(bits));
    candidates
}

fn bits_of_number(point: &Point, value: f64) -> u64 {
    let encoding = &point.encoding;
    let raw = (value - encoding.offset) / encoding.scale - encoding.raw_offset + 0.0;
    let shift = point.mask.trailing_zeros().min(63);
    match encoding.kind {
        PointType::F32 => (raw as f32).to_bits().into(),
        PointType::F64 => raw.to_bits(),
        integer => {
            let (least, greatest) = integer.limits();
            let raw = (raw.round() as i128).clamp(least, greatest);
            let bits = |raw: i128| (raw as u64) << shift & integer.all_bits();
            // A number that saturates must not turn into the marker for no value.
            let is_marker = raw != 0 && point.no_value.contains(&bits(raw));
            bits(if is_marker { raw - raw.signum() } else { raw })
        }
    }
}

pub fn each_register(place: Read) -> impl Iterator<Item = Read> {
    (place.address..=u16::MAX).take(place.count.into()).map(move |address| Read { address, count: 1, ..place })
}
