//! Typed register values, and the settings that a client may write.

use std::ops::RangeInclusive;

use crate::devices::words::{ascii, float, signed, unsigned};
use crate::plant::Plant;

/// In a setting's default or range, this stands for the device's rated power in watts.
pub const RATED: f64 = f64::INFINITY;

/// The contents of one or more consecutive registers.
#[derive(Clone, Copy)]
pub enum Value {
    Word(u16),
    Long(u32),
    Quad(u64),
    /// Padded with zeros to this many registers.
    Text(&'static str, u16),
}

impl Value {
    pub const MOST_WORDS: u16 = 32;

    pub fn u16(value: f64) -> Self {
        Self::Word(unsigned(value))
    }

    pub fn i16(value: f64) -> Self {
        Self::Word(signed(value))
    }

    pub fn u32(value: f64) -> Self {
        Self::Long(value.round() as u32)
    }

    pub fn i32(value: f64) -> Self {
        Self::Long((value.round() as i32).cast_unsigned())
    }

    pub fn u64(value: f64) -> Self {
        Self::Quad(value.round() as u64)
    }

    pub fn f32(value: f64) -> Self {
        Self::Long(float(value))
    }

    pub fn words(self) -> u16 {
        match self {
            Self::Word(_) => 1,
            Self::Long(_) => 2,
            Self::Quad(_) => 4,
            Self::Text(_, words) => words,
        }
    }

    /// `None` is past its end.
    pub fn word(self, index: u16, low_word_first: bool) -> Option<u16> {
        let from_end = self.words().checked_sub(index + 1)?;
        let shift = 16 * if low_word_first { index } else { from_end };
        Some(match self {
            Self::Word(word) => word,
            Self::Long(long) => (long >> shift) as u16,
            Self::Quad(quad) => (quad >> shift) as u16,
            Self::Text(text, _) => ascii(text, index),
        })
    }
}

#[derive(Clone, Copy)]
pub enum Format {
    U16,
    I16,
    U32,
    I32,
    F32,
}

impl Format {
    pub fn encode(self, value: f64) -> Value {
        match self {
            Self::U16 => Value::u16(value),
            Self::I16 => Value::i16(value),
            Self::U32 => Value::u32(value),
            Self::I32 => Value::i32(value),
            Self::F32 => Value::f32(value),
        }
    }

    /// The value at the start of `words`, and the words after it.
    pub fn decode(self, words: &[u16], low_word_first: bool) -> Option<(f64, &[u16])> {
        let long = |first: u16, second: u16| {
            let (high, low) = if low_word_first { (second, first) } else { (first, second) };
            u32::from(high) << 16 | u32::from(low)
        };
        Some(match (self, words) {
            (Self::U16, [word, rest @ ..]) => ((*word).into(), rest),
            (Self::I16, [word, rest @ ..]) => (word.cast_signed().into(), rest),
            (Self::U32, [a, b, rest @ ..]) => (long(*a, *b).into(), rest),
            (Self::I32, [a, b, rest @ ..]) => (long(*a, *b).cast_signed().into(), rest),
            (Self::F32, [a, b, rest @ ..]) => (f32::from_bits(long(*a, *b)).into(), rest),
            _ => return None,
        })
    }
}

/// A writable register.
pub struct Setting {
    pub address: u16,
    pub format: Format,
    default: f64,
    range: RangeInclusive<f64>,
    /// It outlives a reboot, and wears out when it is written cyclically.
    pub in_flash: bool,
    pub readable: bool,
}

impl Setting {
    pub const fn new(address: u16, format: Format, default: f64, range: RangeInclusive<f64>) -> Self {
        Self { address, format, default, range, in_flash: false, readable: true }
    }

    pub const fn in_flash(self) -> Self {
        Self { in_flash: true, ..self }
    }

    pub const fn write_only(self) -> Self {
        Self { readable: false, ..self }
    }

    pub fn default(&self, plant: &Plant) -> f64 {
        in_watts(self.default, plant)
    }

    pub fn allows(&self, value: f64, plant: &Plant) -> bool {
        (in_watts(*self.range.start(), plant)..=in_watts(*self.range.end(), plant)).contains(&value)
    }
}

fn in_watts(value: f64, plant: &Plant) -> f64 {
    if value.is_infinite() { plant.rated_w.copysign(value) } else { value }
}
