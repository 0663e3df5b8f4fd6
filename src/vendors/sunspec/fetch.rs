//! Reads one model so that its values and their scale factors belong together.
//!
//! A device may change a scale factor at any time. A model that needs several requests is therefore read between two
//! reads of its scale factors, and counts only if all the requests show the same ones.

use std::ops::Range;

use super::catalog::{Definition, HEADER};
use super::discovery::Header;
use crate::model::modbus::{Read, Space};

#[derive(Debug)]
pub struct Fetch {
    pub header: Header,
    pub definition: &'static Definition,
    /// Counted from the model's id. The next one is the last.
    pending: Vec<Range<u16>>,
    words: Vec<Option<u16>>,
}

pub enum Progress {
    Incomplete,
    Complete(Vec<u16>),
    ScaleFactorChanged,
    /// Another model is at this address now.
    Moved,
}

impl Fetch {
    /// `point_starts` are addresses of the profile, in rising order. A request ends before one of them, since many
    /// devices refuse to give half a value.
    pub fn new(header: Header, definition: &'static Definition, longest_read: u16, point_starts: &[u16]) -> Self {
        let length = header.length.saturating_add(HEADER).min(definition.most_registers());
        let offsets = point_starts.iter().filter_map(|start| start.checked_sub(definition.profile_address));
        let divide = |Range { mut start, end }| {
            let mut pieces = Vec::new();
            while start < end {
                let limit = start + longest_read;
                let last_start =
                    || offsets.clone().rfind(|offset| (start + 1..=limit).contains(offset)).unwrap_or(limit);
                let piece = start..if end <= limit { end } else { last_start() };
                start = piece.end;
                pieces.push(piece);
            }
            pieces
        };
        let mut pending = divide(0..length);
        let factors = definition.scale_factors().filter(|offset| *offset < length);
        if let (2.., Some(first), Some(last)) = (pending.len(), factors.clone().min(), factors.max()) {
            pending = [divide(first..last + 1), pending, divide(first..last + 1)].concat();
        }
        pending.reverse();
        Self { header, definition, pending, words: vec![None; length.into()] }
    }

    pub fn next_read(&self) -> Read {
        let Range { start, end } = self.pending.last().cloned().unwrap_or(0..HEADER);
        Read::new(Space::Holding, self.header.address + start, end - start)
    }

    pub fn on_words(&mut self, words: &[u16]) -> Progress {
        let offsets = self.pending.pop().unwrap_or_default();
        if offsets.start == 0 && !words.starts_with(&[self.header.id, self.header.length]) {
            return Progress::Moved;
        }
        // The last read of the scale factors may cover points between them, whose new values are as good.
        for (offset, word) in offsets.zip(words) {
            let earlier = self.words[usize::from(offset)].replace(*word);
            if earlier.is_some_and(|earlier| earlier != *word) && self.definition.scale_factors().any(|at| at == offset)
            {
                return Progress::ScaleFactorChanged;
            }
        }
        match self.pending.as_slice() {
            [] => Progress::Complete(self.words.iter().map_while(|word| *word).collect()),
            _ => Progress::Incomplete,
        }
    }
}
