//! What a profile says may be written.

use super::encoding::Encoding;
use crate::model::modbus::{Order, Read, Space, Write};

/// A place on the device that takes a number, with the way to encode it.
#[derive(Debug, Clone, PartialEq)]
pub struct Target {
    pub(super) unit: Option<u8>,
    pub(super) address: u16,
    pub(super) function: WriteFunction,
    pub(super) read_back: Option<Space>,
    pub(super) encoding: Encoding,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum WriteFunction {
    Coil = 5,
    Register = 6,
    Registers = 16,
}

impl WriteFunction {
    /// `None` if the function cannot carry the words.
    pub fn write(self, address: u16, values: Vec<u16>) -> Option<Write> {
        match (self, values.as_slice()) {
            (Self::Coil, &[bit @ (0 | 1)]) => Some(Write::Coil { address, on: bit == 1 }),
            (Self::Register, &[value]) => Some(Write::Register { address, value }),
            (Self::Registers, _) if (1..=123).contains(&values.len()) => Some(Write::Registers { address, values }),
            _ => None,
        }
    }
}

impl Target {
    /// The value of one count of the register; 0 for a float.
    pub fn step(&self) -> f64 {
        if self.encoding.kind.is_float() { 0.0 } else { self.encoding.scale.abs() }
    }

    /// The write of the nearest value that the register can hold; `None` if it holds none near.
    pub fn write(&self, value: f64, word_order: Order) -> Option<Write> {
        self.write_words(self.encoding.encode(value, word_order)?)
    }

    /// `None` if its function cannot carry the words.
    pub fn write_words(&self, words: Vec<u16>) -> Option<Write> {
        Some(self.function.write(self.address, words)?.at_unit(self.unit))
    }

    /// The coil or the holding registers that it writes.
    pub fn place(&self) -> Read {
        let space = if self.function == WriteFunction::Coil { Space::Coil } else { Space::Holding };
        Read::new(space, self.address, self.encoding.kind.registers()).at_unit(self.unit)
    }

    /// `None` where the device cannot give the value back.
    pub fn read_back(&self) -> Option<Read> {
        self.read_back.map(|space| Read { space, ..self.place() })
    }

    pub fn decode(&self, words: &[u16], word_order: Order) -> Option<f64> {
        let is_whole = words.len() == usize::from(self.encoding.kind.registers());
        self.encoding.decode(is_whole.then(|| self.encoding.join(words, word_order))?)
    }
}

/// A point of the `write` action. It takes a number within `range`, or one of `values`.
#[derive(Debug, Clone, PartialEq)]
pub struct WritablePoint {
    pub name: String,
    pub target: Target,
    /// The point is this one bit of its register, whose other bits are kept.
    pub bit: Option<u8>,
    pub range: Option<(f64, f64)>,
    /// Words and their numbers. JSON's true and false are the words `true` and `false`.
    pub values: Vec<(String, f64)>,
    /// Needs `control.allow`, except for `harmless_values` and the release value.
    pub hazardous: bool,
    pub harmless_values: Vec<f64>,
    /// If set, any other value is a lease, which ends by writing this one.
    pub release: Option<f64>,
    /// The interface version from which the point exists.
    pub since: Option<u16>,
}
