//! Values as register words. A number that does not fit saturates.

use crate::Rule;
use crate::record::Findings;

pub fn unsigned(value: f64) -> u16 {
    value.round() as u16
}

pub fn signed(value: f64) -> u16 {
    (value.round() as i16).cast_unsigned()
}

pub fn from_signed(word: u16) -> f64 {
    word.cast_signed().into()
}

pub fn bit(position: u16, set: bool) -> u16 {
    u16::from(set) << position
}

/// A word with its lowest `count` bits set.
pub fn low_bits(count: u16) -> u16 {
    (1 << count) - 1
}

pub fn float(value: f64) -> u32 {
    (value as f32).to_bits()
}

/// Word 0 or 1 of a value whose high word comes first.
pub fn high_first(value: u32, word: u16) -> u16 {
    (if word == 0 { value >> 16 } else { value }) as u16
}

/// Word 0 or 1 of a value whose low word comes first.
pub fn low_first(value: u32, word: u16) -> u16 {
    high_first(value, 1 - word)
}

/// Two characters of a text, the first in the high byte.
pub fn ascii(text: &str, word: u16) -> u16 {
    let byte = |index: u16| text.as_bytes().get(usize::from(index)).copied().unwrap_or(0);
    u16::from_be_bytes([byte(word * 2), byte(word * 2 + 1)])
}

/// Notes a request for `first..=last` that begins or ends inside a two-register value.
pub fn vet_pairs(first: u16, last: u16, starts_pair: impl Fn(u16) -> bool, findings: &mut Findings) {
    let halved = [first.checked_sub(1), Some(last)].into_iter().flatten().find(|address| starts_pair(*address));
    if let Some(address) = halved {
        findings.add(Rule::SplitValue, format!("{first:#06x}..={last:#06x} takes half of the value at {address:#06x}"));
    }
}
