//! The BMS Mini's three 32-bit flag words.

use crate::model::modbus::{Order, Read, Space};
use crate::profile::Registers;

/// An error word that cannot be read counts as clear.
pub struct Flags {
    pub errors_1: u32,
    pub errors_2: u32,
    pub signals: Option<u32>,
}

impl Flags {
    pub fn read(registers: &Registers, word_order: Order) -> Self {
        let flags = |address| {
            let &[first, second] = registers.words(Read::new(Space::Input, address, 2))? else { return None };
            let (high, low) = if word_order == Order::HighFirst { (first, second) } else { (second, first) };
            Some(u32::from(high) << 16 | u32::from(low))
        };
        Self { errors_1: flags(0x2007).unwrap_or(0), errors_2: flags(0x200E).unwrap_or(0), signals: flags(0x2009) }
    }
}
