//! A manual's addresses, a row each, taken from the manual and not from a profile.
//!
//! A row is its addresses, then one of these. It holds for each value within the addresses.
//!
//! | Row | Meaning |
//! |---|---|
//! | `i16 -100 w` | A number: its type, its scale to base units in the state's sign, and the end of its name |
//! | `bits 0-4,7`, `bits32`, `bits none` | A bit field, and the bits that the manual names |
//! | `enum 0-3,10` | An enumeration or a flag, and its codes |
//! | `text`, `raw` | ASCII; uninterpreted words |
//! | `is 2,0,4 2.0.4` | These words are published as this |
//! | `write` | Writable, and not readable |
//! | `zeroed` | Reserved, within a block that is written at once |
//! | `out REASON` | Left out |
//!
//! After that may come `writable`; `in=0..100`, the valid raw values; `offset=-400`, added before the scale;
//! `none=999`, the marker for no value; `with=1`, bits that must be set for the others to show; and `gate=3`, for a
//! register that decides on other points and is held at this value while those are tested.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;

use bessgate_sim::Space;

#[derive(Debug, Clone)]
pub enum Content {
    Number { encoding: &'static str, scale: f64, unit: &'static str },
    Bits(Vec<i64>),
    Codes(Vec<i64>),
    Text,
    Raw,
    Is { words: Vec<i64>, published: &'static str },
    WriteOnly,
    Zeroed,
    LeftOut,
}

/// One value of a row, in one part.
#[derive(Debug, Clone)]
pub struct Entry {
    pub space: Space,
    /// As the manual prints it.
    pub address: u16,
    pub length: u16,
    /// Where it must be published, if that is all that tells it from its like.
    pub group: Option<String>,
    pub content: Content,
    row: &'static str,
}

impl Entry {
    pub fn addresses(&self) -> impl Iterator<Item = (Space, u16)> + use<> {
        let space = self.space;
        (self.address..self.address + self.length).map(move |address| (space, address))
    }

    pub fn is_published(&self) -> bool {
        !matches!(self.content, Content::WriteOnly | Content::Zeroed | Content::LeftOut)
    }

    pub fn is_written(&self) -> bool {
        matches!(self.content, Content::WriteOnly | Content::Zeroed) || self.row.ends_with(" writable")
    }

    pub fn option(&self, key: &str) -> Option<i64> {
        self.option_text(key).map(integer)
    }

    pub fn valid_range(&self) -> Option<(i64, i64)> {
        self.option_text("in")?.split_once("..").map(|(low, high)| (integer(low), integer(high)))
    }

    fn option_text(&self, key: &str) -> Option<&'static str> {
        self.row.split_whitespace().find_map(|field| field.strip_prefix(key)?.strip_prefix('='))
    }
}

/// Rows, and the ranges of the manual that they must fill.
pub struct Table {
    space: Space,
    ranges: Vec<i64>,
    entries: Vec<Entry>,
}

impl Table {
    pub fn new(space: Space, ranges: &str, rows: &'static str) -> Self {
        let rows = rows.lines().map(str::trim).filter(|row| !row.is_empty());
        Self { space, ranges: integers(ranges), entries: rows.flat_map(|row| entries(space, row)).collect() }
    }

    pub fn group(mut self, group: &str) -> Self {
        self.entries.iter_mut().for_each(|entry| entry.group = Some(group.into()));
        self
    }

    pub fn moved_by(mut self, offset: u16) -> Self {
        self.entries.iter_mut().for_each(|entry| entry.address += offset);
        self.ranges.iter_mut().for_each(|address| *address += i64::from(offset));
        self
    }

    /// The rows are those of the first part; the ranges are those of all.
    pub fn parts(mut self, group: &str, numbers: RangeInclusive<u16>, stride: u16) -> Self {
        for entry in std::mem::take(&mut self.entries) {
            self.entries.extend(numbers.clone().zip(0..).map(|(number, index)| Entry {
                address: entry.address + index * stride,
                group: Some(format!("{group}/{number}")),
                ..entry.clone()
            }));
        }
        self
    }
}

pub struct List {
    pub entries: Vec<Entry>,
    /// What the manual calls PDU address 0.
    pub first_address: u16,
    pub low_word_first: bool,
}

impl List {
    /// Panics on a hole, on a row outside its table's ranges, and on an address that is listed twice.
    pub fn new(tables: impl IntoIterator<Item = Table>) -> Self {
        let (mut entries, mut all) = (Vec::new(), BTreeSet::new());
        for table in tables {
            let mut open: BTreeSet<_> = table.ranges.iter().map(|address| (table.space, *address as u16)).collect();
            for place in table.entries.iter().flat_map(Entry::addresses) {
                assert!(all.insert(place), "{place:?} is listed twice");
                assert!(open.remove(&place), "{place:?} is outside the manual's ranges");
            }
            assert!(open.is_empty(), "the list has holes: {open:?}");
            entries.extend(table.entries);
        }
        Self { entries, first_address: 0, low_word_first: false }
    }

    pub fn counted_from_one(self) -> Self {
        Self { first_address: 1, ..self }
    }

    pub fn low_word_first(self) -> Self {
        Self { low_word_first: true, ..self }
    }
}

fn entries(space: Space, row: &'static str) -> impl Iterator<Item = Entry> {
    let fields: Vec<&str> = row.split_whitespace().collect();
    let addresses = integers(fields[0]);
    let whole = addresses.len();
    let (length, content) = match fields[1..] {
        [encoding @ ("u16" | "i16" | "u32" | "i32" | "f32"), scale, unit, ..] => {
            let number = Content::Number { encoding, scale: scale.parse().unwrap(), unit };
            (if encoding.ends_with("32") { 2 } else { 1 }, number)
        }
        ["bits", "none"] => (1, Content::Bits(Vec::new())),
        ["bits", named, ..] => (1, Content::Bits(integers(named))),
        ["bits32", named, ..] => (2, Content::Bits(integers(named))),
        ["enum", codes, ..] => (1, Content::Codes(integers(codes))),
        ["text"] => (whole, Content::Text),
        ["raw"] => (whole, Content::Raw),
        ["is", words, published] => (whole, Content::Is { words: integers(words), published }),
        ["write"] => (whole, Content::WriteOnly),
        ["zeroed"] => (whole, Content::Zeroed),
        ["out", _reason, ..] => (whole, Content::LeftOut),
        _ => panic!("not a row: {row}"),
    };
    assert_eq!(whole % length, 0, "half a value in: {row}");
    addresses.into_iter().step_by(length).map(move |address| Entry {
        space,
        address: address as u16,
        length: length as u16,
        group: None,
        content: content.clone(),
        row,
    })
}

/// Such as `0-3,0x10`.
fn integers(text: &str) -> Vec<i64> {
    let ranges = text.split(',').map(|range| range.split_once('-').unwrap_or((range, range)));
    ranges.flat_map(|(first, last)| integer(first)..=integer(last)).collect()
}

fn integer(text: &str) -> i64 {
    text.strip_prefix("0x").map_or_else(|| text.parse(), |hex| i64::from_str_radix(hex, 16)).unwrap()
}
