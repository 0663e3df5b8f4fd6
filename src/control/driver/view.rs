//! What the control knows about a device.

use std::collections::BTreeMap;

use crate::model::modbus::{Read, Space, Write};
use crate::model::state::State;
use crate::poll::Registers;

/// The registers that the control has read for itself; `None` where the device refused.
#[derive(Default)]
pub struct ReadBacks(BTreeMap<(Option<u8>, Space, u16), Option<u16>>);

impl ReadBacks {
    pub fn store(&mut self, read: &Read, words: &[u16]) {
        for (index, address) in (read.address..=u16::MAX).take(read.count.into()).enumerate() {
            self.0.insert((read.unit, read.space, address), words.get(index).copied());
        }
    }
}

pub struct View<'a> {
    /// Of the last good poll.
    pub state: &'a State,
    pub polled: &'a Registers,
    pub read_backs: &'a ReadBacks,
}

impl View<'_> {
    pub fn word(&self, space: Space, address: u16) -> Option<u16> {
        self.word_of_unit(None, space, address)
    }

    fn word_of_unit(&self, unit: Option<u8>, space: Space, address: u16) -> Option<u16> {
        let polled = || self.polled.words(Read::new(space, address, 1).at_unit(unit))?.first().copied();
        self.read_backs.0.get(&(unit, space, address)).copied().unwrap_or_else(polled)
    }

    pub fn input(&self, address: u16) -> Option<u16> {
        self.word(Space::Input, address)
    }

    pub fn holding(&self, address: u16) -> Option<u16> {
        self.word(Space::Holding, address)
    }

    pub fn words(&self, read: &Read) -> Option<Vec<u16>> {
        (read.address..=u16::MAX)
            .take(read.count.into())
            .map(|address| self.word_of_unit(read.unit, read.space, address))
            .collect()
    }

    /// Whether what was read back is what this write left.
    pub fn shows(&self, write: &Write) -> bool {
        self.words(&write.target()).is_some_and(|words| words == write.words())
    }
}
