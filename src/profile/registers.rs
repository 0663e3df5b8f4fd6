//! The registers of one device, as last read.

use std::sync::Arc;

use super::encoding::tidy;
use super::found::FoundTable;
use super::point::Point;
use super::{Condition, Profile};
use crate::model::modbus::{Order, Read, Space};

#[derive(Debug)]
pub struct Registers {
    profile: Arc<Profile>,
    configured_order: Order,
    word_order: Order,
    version: u16,
    words: Vec<u16>,
    /// A bit for each of `words`.
    known: Vec<u8>,
    /// Only the vendor's code forgets these, since a release needs their addresses during an outage.
    found: Vec<FoundTable>,
    slow_revision: u32,
}

impl Registers {
    pub fn new(profile: &Arc<Profile>, word_order: Order) -> Self {
        let slots = profile.plan.since.len();
        Self {
            profile: profile.clone(),
            configured_order: word_order,
            word_order,
            version: 0,
            words: vec![0; slots],
            known: vec![0; slots.div_ceil(8)],
            found: Vec::new(),
            slow_revision: 0,
        }
    }

    /// By its PDU address on the main port. `None` if it is unread or refused, if its table has stopped answering, or
    /// if the device's version does not have it.
    pub fn word(&self, space: Space, address: u16) -> Option<u16> {
        self.words(Read::new(space, address, 1))?.first().copied()
    }

    pub fn words(&self, read: Read) -> Option<&[u16]> {
        if let Some(words) = self.found.iter().find_map(|table| table.get(read)) {
            return Some(words);
        }
        let plan = &self.profile.plan;
        let slots = plan.slots(read)?;
        let has = |slot: usize| self.known[slot / 8] & 1 << (slot % 8) != 0 && plan.since[slot] <= self.version;
        slots.clone().all(has).then(|| &self.words[slots])
    }

    /// A point's bits; `None` also for a no-value marker.
    pub fn bits(&self, point: &Point, part: u16) -> Option<u64> {
        point.bits(self.words(point.place_of(part))?, self.word_order)
    }

    pub fn number(&self, point: &Point, part: u16) -> Option<f64> {
        self.adjust(point, part, point.number(self.bits(point, part)?)?)
    }

    /// Applies the points that a point's number depends on. Their own dependencies do not count, so none is circular.
    pub fn adjust(&self, point: &Point, part: u16, mut number: f64) -> Option<f64> {
        let Some(adjustments) = &point.adjustments else { return Some(number) };
        let plan = &self.profile.plan;
        let bits = |other: &Point| self.bits(other, if other.group == point.group { part } else { 0 });
        if !adjustments.factors.is_empty() {
            let mut variants = adjustments.factors.iter().map(|(when, factor)| (when.holds(plan, bits), factor));
            let (holds, factor) = variants.find(|(holds, _)| *holds != Some(false))?;
            number *= holds.map(|_| factor)?;
        }
        if let Some(exponent) = adjustments.exponent_from.map(|index| &plan.points[index]) {
            number *= 10_f64.powf(exponent.number(bits(exponent)?).filter(|exponent| exponent.abs() <= 10.0)?);
        }
        if let Some(condition) = &adjustments.negative_if {
            number = if condition.holds(plan, bits)? { -number.abs() } else { number.abs() };
        }
        // Adding zero turns -0 into 0.
        tidy(number + 0.0).filter(|number| number.is_finite())
    }

    /// `None` if it depends on a point that has no value.
    pub fn holds(&self, condition: &Condition) -> Option<bool> {
        condition.holds(&self.profile.plan, |point| self.bits(point, 0))
    }

    /// As the device last said, unless the config has replaced the profile's.
    pub fn word_order(&self) -> Order {
        self.word_order
    }

    /// What the points' `since` is compared with; 0 while it is unknown.
    pub fn version(&self) -> u16 {
        self.version
    }

    pub fn set_version(&mut self, version: u16) {
        if std::mem::replace(&mut self.version, version) != version {
            self.note_slow_change();
        }
    }

    /// While this stays the same, only the registers of the state poll get new values.
    pub fn slow_revision(&self) -> u32 {
        self.slow_revision
    }

    fn note_slow_change(&mut self) {
        self.slow_revision = self.slow_revision.wrapping_add(1);
    }

    pub fn store(&mut self, read: Read, words: &[u16]) {
        if !self.profile.plan.polled_reads().any(|polled| polled == read) {
            self.note_slow_change();
        }
        for (slot, word) in self.profile.plan.slots(read).unwrap_or_default().zip(words) {
            self.words[slot] = *word;
            self.known[slot / 8] |= 1 << (slot % 8);
        }
        if let Some(condition) = &self.profile.plan.swap_words_if
            && self.configured_order == self.profile.word_order
            && let Some(is_swapped) = self.holds(condition)
        {
            self.word_order = match (self.configured_order, is_swapped) {
                (order, false) => order,
                (Order::HighFirst, true) => Order::LowFirst,
                (Order::LowFirst, true) => Order::HighFirst,
            };
        }
    }

    pub fn store_found(&mut self, table: FoundTable) {
        self.found.retain(|stored| stored.profile_address != table.profile_address);
        self.found.push(table);
        self.note_slow_change();
    }

    pub fn found(&self, profile_address: u16) -> Option<&FoundTable> {
        self.found.iter().find(|table| table.profile_address == profile_address)
    }

    pub fn forget_found(&mut self) {
        self.found.clear();
        self.note_slow_change();
    }

    /// Where the device has the registers that the profile puts at `place`.
    pub fn device_address(&self, place: Read) -> u16 {
        let table = self.found.iter().find(|table| table.get(place).is_some());
        table.map_or(place.address, |table| table.device_address.saturating_add(place.address - table.profile_address))
    }

    pub fn forget(&mut self, read: Read) {
        for slot in self.profile.plan.slots(read).unwrap_or_default() {
            self.known[slot / 8] &= !(1 << (slot % 8));
        }
    }

    pub fn forget_all(&mut self) {
        self.known.fill(0);
    }
}
