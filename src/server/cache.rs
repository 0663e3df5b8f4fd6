//! The recent replies of one device, from which a client's read is put together.

use std::collections::VecDeque;

use tokio::time::Instant;

use crate::model::modbus::{Read, Space};

const MOST_ENTRIES: usize = 256;

/// Oldest first.
#[derive(Default)]
pub struct Cache(VecDeque<Entry>);

struct Entry {
    read: Read,
    words: Vec<u16>,
    at: Instant,
    /// The gateway's own reads begin and end between values, so only those can be joined without tearing one.
    is_own: bool,
}

impl Entry {
    /// Its words from the first address of `read` on, as far as `read` goes.
    fn words_for(&self, read: Read) -> Option<&[u16]> {
        let start = usize::from(read.address.checked_sub(self.read.address)?);
        let words = self.words.get(start..).filter(|_| self.read.overlaps(&read))?;
        Some(words.get(..read.count.into()).unwrap_or(words))
    }
}

impl Cache {
    pub fn store(&mut self, read: Read, words: &[u16], is_own: bool, now: Instant) {
        self.0.retain(|entry| (entry.read, entry.is_own) != (read, is_own));
        if self.0.len() == MOST_ENTRIES {
            self.0.pop_front();
        }
        self.0.push_back(Entry { read, words: words.to_vec(), at: now, is_own });
    }

    pub fn forget(&mut self, read: &Read) {
        self.0.retain(|entry| !entry.read.overlaps(read));
    }

    pub fn forget_writable(&mut self) {
        self.0.retain(|entry| matches!(entry.read.space, Space::Input | Space::DiscreteInput));
    }

    pub fn clear(&mut self) {
        self.0.clear();
    }

    /// The words of a read from the entries that are recent enough, or else the first part that has to be read.
    pub fn assemble(&self, read: Read, longest: u16, is_recent: impl Fn(Instant) -> bool) -> Result<Vec<u16>, Read> {
        let recent = || self.0.iter().rev().filter(|entry| is_recent(entry.at));
        let own = || recent().filter(|entry| entry.is_own);
        let whole = |part: Read| {
            recent().filter_map(move |entry| entry.words_for(part)).find(|words| words.len() == usize::from(part.count))
        };
        let mut words = Vec::with_capacity(read.count.into());
        while words.len() < usize::from(read.count) {
            let done = words.len() as u16;
            let rest = Read { address: read.address + done, count: read.count - done, ..read };
            if let Some(known) = whole(rest).or_else(|| own().find_map(|entry| entry.words_for(rest))) {
                words.extend(known);
                continue;
            }
            let known_from = own()
                .filter(|entry| entry.read.overlaps(&rest))
                .map(|entry| entry.read.address.saturating_sub(rest.address));
            let missing = Read { count: known_from.fold(rest.count.min(longest), u16::min).max(1), ..rest };
            words.extend(whole(missing).ok_or(missing)?);
        }
        Ok(words)
    }
}
