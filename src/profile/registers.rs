//! The registers of one device, as last read.

use std::sync::Arc;

use super::Profile;
use super::found::FoundTable;
use super::point::Point;
use crate::model::modbus::{Order, Read, Space};

#[derive(Debug)]
pub struct Registers {
    profile: Arc<Profile>,
    word_order: Order,
    version: u16,
    words: Vec<u16>,
    known: Vec<bool>,
    /// Only the vendor's code forgets these, since a release needs their addresses during an outage.
    found: Vec<FoundTable>,
}

impl Registers {
    pub fn new(profile: &Arc<Profile>, word_order: Order) -> Self {
        let slots = profile.plan.since.len();
        Self {
            profile: profile.clone(),
            word_order,
            version: 0,
            words: vec![0; slots],
            known: vec![false; slots],
            found: Vec::new(),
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

    #[allow(dead_code)]
    pub fn store_found(&mut self, table: FoundTable) {
        self.found.retain(|stored| stored.profile_address != table.profile_address);
        self.found.push(table);
    }

    #[allow(dead_code)]
    pub fn found(&self, profile_address: u16) -> Option<&FoundTable> {
        self.found.iter().find(|table| table.profile_address == profile_address)
    }

    #[allow(dead_code)]
    pub fn forget_found(&mut self) {
        self.found.clear();
    }

    /// Where the device has the registers that the profile puts at `place`.
    pub fn device_address(&self, place: Read) -> u16 {
        let table = self.found.iter().find(|table| table.get(place).is_some());
        table.map_or(place.address, |table| table.device_address.saturating_add(place.address - table.profile_address))
    }

    pub fn forget(&mut self, read: Read) {
        self.known[self.profile.plan.slots(read).unwrap_or_default()].fill(false);
    }

    pub fn forget_all(&mut self) {
        self.known.fill(false);
    }
}
