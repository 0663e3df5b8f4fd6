//! One named value of a register map, and what its registers mean.

use std::sync::Arc;

use serde_json::Value;

use super::Condition;
use super::encoding::{Encoding, MOST_DECIMALS};
use crate::model::modbus::{Order, Port, Read, Space};
use crate::model::number::Number;

#[derive(Debug, Clone, PartialEq)]
pub struct Point {
    pub name: Arc<str>,
    pub group: usize,
    /// Of the first part.
    pub place: Read,
    pub stride: u16,
    pub since: u16,
    /// Whether every state poll reads it.
    pub polled: bool,
    pub form: Form,
    pub(super) encoding: Encoding,
    pub(super) mask: u64,
    pub(super) no_value: Vec<u64>,
    pub(super) range: Option<(f64, f64)>,
    pub(super) adjustments: Option<Box<Adjustments>>,
}

/// How a number depends on other points.
#[derive(Debug, Clone, PartialEq)]
pub(super) struct Adjustments {
    pub negative_if: Option<Condition>,
    /// The first that applies counts.
    pub factors: Vec<(Condition, f64)>,
    pub exponent_from: Option<usize>,
}

impl Adjustments {
    pub fn points(&self) -> impl Iterator<Item = usize> {
        let conditions = self.factors.iter().map(|(condition, _)| condition).chain(&self.negative_if);
        conditions.flat_map(Condition::points).chain(self.exponent_from)
    }
}

#[derive(Debug, Clone, PartialEq)]
pub enum Form {
    Number,
    Flag,
    Enumeration(Names),
    BitField(Names),
    Text,
    Version(VersionFormat),
    Raw,
}

/// The names of codes or of bits.
#[derive(Debug, Clone, PartialEq)]
pub struct Names {
    pub named: Vec<(i128, String)>,
    pub unnamed: Option<Series>,
}

/// Names that end in a number, such as `a016`, `a017` and on.
#[derive(Debug, Clone, PartialEq)]
pub struct Series {
    pub prefix: String,
    pub first: u32,
    pub digits: usize,
}

#[derive(Debug, Clone, PartialEq)]
pub enum VersionFormat {
    /// How many decimal digits each field has; the first takes all that are left.
    Digits(Vec<usize>),
    /// Counted from the low byte.
    Bytes(Vec<u16>),
    Registers(Vec<u16>),
}

/// The word of an enumeration that raises no alarm.
pub const NO_ALARM: &str = "none";

impl Names {
    fn name(&self, code: i128, fallback: &str) -> String {
        match (self.named.iter().find(|(named, _)| *named == code), &self.unnamed) {
            (Some((_, name)), _) => name.clone(),
            (None, Some(Series { prefix, first, digits })) => format!("{prefix}{:0digits$}", code + i128::from(*first)),
            (None, None) => format!("{fallback}_{code}"),
        }
    }
}

impl Point {
    /// `part` counts from 0. Compiling has checked that every part's address fits.
    pub fn place_of(&self, part: u16) -> Read {
        Read { address: self.place.address + part * self.stride, ..self.place }
    }

    pub fn is_at(&self, space: Space, addresses: &[u16]) -> bool {
        (self.place.port, self.place.space) == (Port::Main, space) && addresses.contains(&self.place.address)
    }

    /// The point's own bits, where they lie; `None` for a no-value marker.
    pub fn bits(&self, words: &[u16], order: Order) -> Option<u64> {
        let bits = self.encoding.join(words, order);
        (!self.no_value.contains(&bits)).then_some(bits & self.mask)
    }

    fn shifted(&self, bits: u64) -> u64 {
        bits.checked_shr(self.mask.trailing_zeros()).unwrap_or(0)
    }

    fn code(&self, bits: u64) -> i128 {
        self.encoding.integer(self.shifted(bits))
    }

    /// Also where it is outside the point's `range`.
    pub fn unranged_number(&self, bits: u64) -> Option<f64> {
        self.encoding.decode(self.shifted(bits))
    }

    pub fn number(&self, bits: u64) -> Option<f64> {
        let value = self.unranged_number(bits)?;
        self.range.is_none_or(|(least, greatest)| (least..=greatest).contains(&value)).then_some(value)
    }

    /// How many decimals of a number are worth showing.
    pub fn decimals(&self) -> u8 {
        let adds_decimals =
            |by: &Adjustments| by.exponent_from.is_some() || by.factors.iter().any(|(_, factor)| *factor < 1.0);
        if self.adjustments.as_deref().is_some_and(adds_decimals) {
            MOST_DECIMALS
        } else {
            self.encoding.shown_decimals()
        }
    }

    pub fn depends_on_others(&self) -> bool {
        self.adjustments.is_some()
    }

    /// Of an integer: its step, and the span after which it wraps. Both are in the point's unit.
    pub fn step_and_period(&self) -> Option<(f64, f64)> {
        let (step, bits) = (self.encoding.scale.abs(), (self.mask & self.encoding.kind.all_bits()).count_ones());
        (!self.encoding.kind.is_float()).then(|| (step, step * f64::from(bits).exp2()))
    }

    /// The bits that are set in a bit field, or the one code of any other point.
    pub fn codes(&self, bits: u64) -> impl Iterator<Item = i128> + use<> {
        let (field, code) = match self.form {
            Form::BitField(_) => (bits, None),
            _ => (0, Some(self.code(bits))),
        };
        (0..64).filter(move |bit| field >> bit & 1 == 1).chain(code)
    }

    /// Whether the bit is set in a bit field, or any other point has the code.
    pub fn shows(&self, bits: u64, code: i128) -> bool {
        match self.form {
            Form::BitField(_) => bits >> code & 1 == 1,
            _ => self.code(bits) == code,
        }
    }

    /// The name of the alarm that a code or bit stands for, if it stands for one.
    pub fn alarm_name(&self, code: i128) -> Option<String> {
        match &self.form {
            Form::BitField(names) => Some(names.name(code, &format!("{}_bit", self.name))),
            Form::Enumeration(names) => Some(names.name(code, &self.name)).filter(|name| name != NO_ALARM),
            Form::Flag => (code != 0).then(|| self.name.to_string()),
            _ => (code != 0).then(|| format!("{}_{code}", self.name)),
        }
    }

    /// `correct` has the last word on a number.
    pub fn value(&self, words: &[u16], order: Order, correct: impl FnOnce(f64) -> Option<f64>) -> Option<Value> {
        let bits = self.bits(words, order)?;
        Some(match &self.form {
            Form::Number => {
                let number = Number(correct(self.number(bits)?)?);
                let is_plain_integer = !self.encoding.is_scaled() && !self.encoding.kind.is_float();
                match number.as_integer() {
                    // Too large for a float to hold exactly.
                    None if is_plain_integer && number.0.fract() == 0.0 => {
                        serde_json::Number::from_i128(self.code(bits))?.into()
                    }
                    _ => number.into(),
                }
            }
            Form::Flag => (bits != 0).into(),
            Form::Enumeration(names) => names.name(self.code(bits), "unknown").into(),
            Form::BitField(names) => self.codes(bits).map(|bit| names.name(bit, "bit")).collect(),
            Form::Text => {
                let bytes: Vec<u8> = words.iter().flat_map(|word| self.encoding.word(*word).to_be_bytes()).collect();
                text(&bytes)?.into()
            }
            Form::Version(format) => self.version(format, words, bits)?.into(),
            Form::Raw => words.iter().map(|word| self.encoding.word(*word)).collect(),
        })
    }

    fn version(&self, format: &VersionFormat, words: &[u16], bits: u64) -> Option<String> {
        let fields: Vec<String> = match format {
            VersionFormat::Digits(widths) => {
                let mut digits = format!("{bits:0width$}", width = widths.iter().sum());
                let after_first = widths.iter().skip(1).rev();
                let mut fields: Vec<_> = after_first.map(|width| digits.split_off(digits.len() - width)).collect();
                fields.push(digits);
                fields.reverse();
                fields
            }
            VersionFormat::Bytes(bytes) => bytes.iter().map(|byte| (bits >> (8 * byte) & 0xFF).to_string()).collect(),
            VersionFormat::Registers(indices) => indices
                .iter()
                .map(|index| words.get(usize::from(*index)).map(|word| self.encoding.word(*word).to_string()))
                .collect::<Option<_>>()?,
        };
        Some(fields.join("."))
    }
}

/// Text from a device, without its padding or control characters; `None` if that leaves nothing.
pub fn text(bytes: &[u8]) -> Option<String> {
    let written = bytes.split(|byte| matches!(byte, 0 | 0xFF)).find(|run| !run.is_empty())?;
    let text = String::from_utf8_lossy(written).trim().replace(char::is_control, "\u{fffd}");
    (!text.is_empty()).then_some(text)
}
