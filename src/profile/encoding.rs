//! How a number lies in its registers, in both directions.

use std::fmt;
use std::io::{Cursor, Write};

use super::format::PointType;
use crate::model::modbus::Order;

/// Of those that are worth showing.
pub const MOST_DECIMALS: u8 = 3;

#[derive(Debug, Clone, PartialEq)]
pub struct Encoding {
    pub kind: PointType,
    /// `None` follows the device.
    pub word_order: Option<Order>,
    pub swap_bytes: bool,
    pub raw_offset: f64,
    pub scale: f64,
    pub offset: f64,
    /// Ten to the number of decimals that an integer has once it is scaled.
    precision: f64,
}

impl PointType {
    /// Zero for the types that are no number.
    pub(super) const fn bits(self) -> u32 {
        match self {
            Self::HighByte | Self::LowByte => 8,
            Self::U16 | Self::I16 => 16,
            Self::U32 | Self::I32 | Self::F32 => 32,
            Self::U64 | Self::I64 | Self::F64 => 64,
            Self::String | Self::Version | Self::Raw => 0,
        }
    }

    pub(super) const fn registers(self) -> u16 {
        self.bits().div_ceil(16) as u16
    }

    pub(super) const fn all_bits(self) -> u64 {
        ((1_u128 << self.bits()) - 1) as u64
    }

    pub(super) const fn is_signed(self) -> bool {
        matches!(self, Self::I16 | Self::I32 | Self::I64)
    }

    pub(super) const fn is_float(self) -> bool {
        matches!(self, Self::F32 | Self::F64)
    }

    /// The least and the greatest integer.
    pub(super) const fn limits(self) -> (i128, i128) {
        let all = self.all_bits() as i128;
        if self.is_signed() { (-all / 2 - 1, all / 2) } else { (0, all) }
    }
}

impl Encoding {
    pub fn new(kind: PointType, raw_offset: f64, scale: f64, offset: f64) -> Self {
        let decimals = (decimals(raw_offset) + decimals(scale)).max(decimals(offset));
        Self { kind, word_order: None, swap_bytes: false, raw_offset, scale, offset, precision: 10_f64.powi(decimals) }
    }

    pub fn shown_decimals(&self) -> u8 {
        if self.kind.is_float() { MOST_DECIMALS } else { (self.precision.log10().round() as u8).min(MOST_DECIMALS) }
    }

    pub fn is_scaled(&self) -> bool {
        self.scale != 1.0 || self.offset != 0.0 || self.raw_offset != 0.0
    }

    pub fn word(&self, word: u16) -> u16 {
        if self.swap_bytes { word.swap_bytes() } else { word }
    }

    /// Joins up to four registers.
    pub fn join(&self, words: &[u16], device_order: Order) -> u64 {
        let append = |bits: u64, word: &u16| bits << 16 | u64::from(self.word(*word));
        let bits = match self.word_order.unwrap_or(device_order) {
            Order::HighFirst => words.iter().fold(0, append),
            Order::LowFirst => words.iter().rev().fold(0, append),
        };
        match self.kind {
            PointType::HighByte => bits >> 8,
            PointType::LowByte => bits & 0xFF,
            _ => bits,
        }
    }

    pub fn integer(&self, bits: u64) -> i128 {
        let unsigned = i128::from(bits);
        if unsigned > self.kind.limits().1 { unsigned - (1 << self.kind.bits()) } else { unsigned }
    }

    /// With the register's own precision; `None` unless finite.
    pub fn decode(&self, bits: u64) -> Option<f64> {
        let scaled = |raw: f64| (raw + self.raw_offset) * self.scale + self.offset;
        let value = if self.kind.is_float() {
            let raw = match self.kind {
                PointType::F32 => reread(format_args!("{:e}", f32::from_bits(bits as u32)))?,
                _ => f64::from_bits(bits),
            };
            if self.is_scaled() { tidy(scaled(raw))? } else { raw }
        } else {
            let integer = self.integer(bits);
            // The processor converts 64 bits by itself, and 128 only with a slow function.
            let value = scaled(i64::try_from(integer).map_or(bits as f64, |integer| integer as f64));
            let counts = (value * self.precision).round();
            if counts.abs() < 1e15 { counts / self.precision } else { value }
        };
        // Adding zero turns -0 into 0.
        value.is_finite().then_some(value + 0.0)
    }

    /// The registers of the nearest value; `None` if that lies beyond the type.
    pub fn encode(&self, value: f64, device_order: Order) -> Option<Vec<u16>> {
        let raw = Some((value - self.offset) / self.scale - self.raw_offset + 0.0).filter(|raw| raw.is_finite())?;
        let bits = match self.kind {
            PointType::F32 => Some(raw as f32).filter(|raw| raw.is_finite())?.to_bits().into(),
            PointType::F64 => raw.to_bits(),
            integer => {
                let (least, greatest) = integer.limits();
                Some(raw.round() as i128).filter(|raw| (least..=greatest).contains(raw))? as u64
            }
        };
        let low_first = (0..self.kind.registers()).map(|index| self.word((bits >> (16 * index)) as u16));
        Some(match self.word_order.unwrap_or(device_order) {
            Order::HighFirst => low_first.rev().collect(),
            Order::LowFirst => low_first.collect(),
        })
    }
}

/// Without the last digits, which are the error of a multiplication.
pub fn tidy(number: f64) -> Option<f64> {
    reread(format_args!("{number:.14e}"))
}

fn decimals(number: f64) -> i32 {
    number.to_string().split_once('.').map_or(0, |(_, fraction)| fraction.len() as i32)
}

/// The number that a decimal text stands for, without allocating.
fn reread(text: fmt::Arguments<'_>) -> Option<f64> {
    let mut buffer = Cursor::new([0; 32]);
    buffer.write_fmt(text).ok()?;
    str::from_utf8(buffer.get_ref().get(..buffer.position() as usize)?).ok()?.parse().ok()
}
