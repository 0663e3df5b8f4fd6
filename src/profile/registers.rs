//! The registers of one device, as last read.

use std::sync::Arc;

use super::Profile;
use super::point::Point;
use crate::model::modbus::{Order, Read, Space};

#[derive(Debug)]
pub struct Registers {
    profile: Arc<Profile>,
    word_order: Order,
    version: u16,
    words: Vec<u16>,
    known: Vec<bool>,
}

impl Registers {
    pub fn new(profile: &Arc<Profile>, word_order: Order) -> Self {
        let slots = profile.plan.since.len();
        Self { profile: profile.clone(), word_order, version: 0, words: vec![0; slots], known: vec![false; slots] }
    }

    /// By its PDU address on the main port. `None` if it is unread or refused, if its table has stopped answering, or
    /// if the device's version does not have it.
    pub fn word(&self, space: Space, address: u16) -> Option<u16> {
        self.words(Read::new(space, address, 1))?.first().copied()
    }

    pub fn words(&self, read: Read) -> Option<&[u16]> {
        let plan = &self.profile.plan;
        let slots = plan.slots(read)?;
        slots.clone().all(|slot| self.known[slot] && plan.since[slot] <= self.version).then(|| &self.words[slots])
    }

    /// A point's bits; `None` also for a no-value marker.
    pub fn bits(&self, point: &Point, part: u16) -> Option<u64> {
        point.bits(self.words(point.place_of(part))?, self.word_order)
    }

    pub fn number(&self, point: &Point, part: u16) -> Option<f64> {
        point.number(self.bits(point, part)?)
    }

    /// What the points' `since` is compared with; 0 while it is unknown.
    pub fn version(&self) -> u16 {
        self.version
    }

    pub fn set_version(&mut self, version: u16) {
        self.version = version;
    }

    pub fn store(&mut self, read: Read, words: &[u16]) {
        for (slot, word) in self.profile.plan.slots(read).unwrap_or_default().zip(words) {
            self.words[slot] = *word;
            self.known[slot] = true;
        }
    }

    pub fn forget(&mut self, read: Read) {
        self.known[self.profile.plan.slots(read).unwrap_or_default()].fill(false);
    }

    pub fn forget_all(&mut self) {
        self.known.fill(false);
    }
}
