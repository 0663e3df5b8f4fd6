//! Tables whose place on the device is found at run time.

use crate::model::modbus::{Read, Space};

/// Holding registers. The profile gives the table an address of its own choice.
#[derive(Debug)]
pub struct FoundTable {
    pub profile_address: u16,
    pub device_address: u16,
    pub words: Vec<u16>,
}

impl FoundTable {
    /// `None` unless the table has all the registers of this read, whose address is the profile's.
    pub fn get(&self, read: Read) -> Option<&[u16]> {
        let offset = read.address.checked_sub(self.profile_address).filter(|_| read.space == Space::Holding)?;
        self.words.get(offset.into()..)?.get(..read.count.into())
    }
}
