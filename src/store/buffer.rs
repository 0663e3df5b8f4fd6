//! The buffer as the outbox sees it: memory only, shared with the thread that owns the file.

use std::collections::VecDeque;
use std::sync::{Arc, Condvar, Mutex, MutexGuard};
use std::time::Instant;

use bytes::Bytes;
use serde::Serialize;
use tokio::sync::Notify;

use super::locked;

/// What may wait for a disk that hangs: several seconds of 2,000 devices.
const MAX_UNWRITTEN_BYTES: usize = 8 * 1024 * 1024;

#[derive(Debug, Clone, PartialEq)]
pub struct Record {
    pub device: Arc<str>,
    pub kind: RecordKind,
    pub payload: Bytes,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum RecordKind {
    State,
    Event,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize)]
pub struct BufferStats {
    /// Not delivered yet, including those about to be written.
    pub messages: u64,
    /// The size of the file.
    pub bytes: u64,
    /// Lost since the start: to `max_size`, to a failing disk or to damage.
    pub dropped: u64,
    /// Why nothing can be stored at present.
    pub last_error: Option<String>,
}

/// States and events that wait for the broker. No method waits for the disk.
#[derive(Clone, Default)]
pub struct Buffer(Arc<Shared>);

#[derive(Default)]
struct Shared {
    desk: Mutex<Desk>,
    work: Condvar,
}

/// What the outbox and the thread leave for each other.
#[derive(Default)]
pub(super) struct Desk {
    pub unwritten: VecDeque<Record>,
    pub unwritten_bytes: usize,
    /// When the oldest change that the file lacks was made.
    pub changed: Option<Instant>,
    /// Taken from `unwritten` and not yet in the file.
    pub being_written: usize,
    /// The ids in the file: above the first, up to the second.
    pub on_disk: (i64, i64),
    /// Every id up to this one is done with.
    pub delivered: i64,
    /// Set while the broker takes a replay; told when there is more.
    pub listener: Option<Arc<Notify>>,
    pub to_replay: VecDeque<(i64, Record)>,
    /// Handed out, oldest first, and whether acknowledged.
    pub replayed: VecDeque<(i64, bool)>,
    pub file_bytes: u64,
    pub dropped: u64,
    pub error: Option<String>,
    pub closing: bool,
}

impl Desk {
    pub fn undelivered_on_disk(&self) -> u64 {
        let (before_first, last) = self.on_disk;
        u64::try_from(last.saturating_sub(before_first.max(self.delivered))).unwrap_or(0)
    }

    pub fn wants_replay(&self) -> bool {
        self.listener.is_some() && self.to_replay.is_empty() && self.replayed.is_empty()
    }
}

impl Buffer {
    /// The record is on disk within a second.
    pub fn push(&self, record: Record) {
        let mut desk = self.desk();
        desk.unwritten_bytes += record.payload.len();
        desk.unwritten.push_back(record);
        while desk.unwritten_bytes > MAX_UNWRITTEN_BYTES
            && let Some(oldest) = desk.unwritten.pop_front()
        {
            desk.unwritten_bytes -= oldest.payload.len();
            desk.dropped += 1;
        }
        self.note_change(&mut desk);
    }

    /// Starts from the oldest record. `listener` is notified whenever [`Buffer::next_to_replay`] has more.
    pub fn start_replay(&self, listener: Arc<Notify>) {
        let mut desk = self.desk();
        desk.listener = Some(listener);
        desk.to_replay.clear();
        desk.replayed.clear();
        self.0.work.notify_one();
    }

    /// What stays unacknowledged is replayed again next time.
    pub fn stop_replay(&self) {
        let mut desk = self.desk();
        desk.listener = None;
        desk.to_replay.clear();
    }

    /// A record, and the id by which to acknowledge it.
    pub fn next_to_replay(&self) -> Option<(i64, Record)> {
        let mut desk = self.desk();
        let (id, record) = desk.to_replay.pop_front()?;
        desk.replayed.push_back((id, false));
        Some((id, record))
    }

    /// The record is deleted once all before it are acknowledged too.
    pub fn acknowledge(&self, id: i64) {
        let mut desk = self.desk();
        if let Some((_, acknowledged)) = desk.replayed.iter_mut().find(|(replayed, _)| *replayed == id) {
            *acknowledged = true;
        }
        while let Some(&(id, true)) = desk.replayed.front() {
            desk.replayed.pop_front();
            desk.delivered = desk.delivered.max(id);
            self.note_change(&mut desk);
        }
        if desk.wants_replay() {
            self.0.work.notify_one();
        }
    }

    pub fn is_failing(&self) -> bool {
        self.desk().error.is_some()
    }

    pub fn stats(&self) -> BufferStats {
        let desk = self.desk();
        BufferStats {
            messages: desk.undelivered_on_disk() + (desk.unwritten.len() + desk.being_written) as u64,
            bytes: desk.file_bytes,
            dropped: desk.dropped,
            last_error: desk.error.clone(),
        }
    }

    pub(super) fn close(&self) {
        self.desk().closing = true;
        self.0.work.notify_one();
    }

    pub(super) fn desk(&self) -> MutexGuard<'_, Desk> {
        locked(&self.0.desk)
    }

    pub(super) fn work(&self) -> &Condvar {
        &self.0.work
    }

    fn note_change(&self, desk: &mut Desk) {
        if desk.changed.is_none() {
            desk.changed = Some(Instant::now());
            self.0.work.notify_one();
        }
    }
}
