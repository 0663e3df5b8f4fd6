//! The buffer as the outbox sees it: memory only, shared with the thread that owns the file.

use std::collections::{BTreeSet, HashSet, VecDeque};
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

impl Record {
    pub fn series(&self) -> Series {
        (Arc::clone(&self.device), self.kind)
    }
}

/// The states, or the events, of one device. They share a topic, so a broker takes all of them or none.
pub type Series = (Arc<str>, RecordKind);

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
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
    /// The ids in the file are above the first, up to the second. There may be gaps.
    pub on_disk: (i64, i64),
    pub rows: u64,
    /// Acknowledged, and still in the file.
    pub delivered: BTreeSet<i64>,
    /// The replay has passed every id up to this one.
    pub position: i64,
    /// The replay passes over these.
    pub paused: HashSet<Series>,
    /// Set while the broker takes a replay; told when there is more.
    pub listener: Option<Arc<Notify>>,
    pub to_replay: VecDeque<(i64, Record)>,
    /// Handed out, and neither acknowledged nor skipped yet.
    pub replayed: BTreeSet<i64>,
    pub file_bytes: u64,
    pub dropped: u64,
    pub error: Option<String>,
    pub closing: bool,
}

impl Desk {
    pub fn undelivered_on_disk(&self) -> u64 {
        self.rows.saturating_sub(self.delivered.len() as u64)
    }

    pub fn wants_replay(&self) -> bool {
        let is_idle = self.listener.is_some() && self.to_replay.is_empty() && self.replayed.is_empty();
        is_idle && self.position < self.on_disk.1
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

    /// `listener` is notified whenever [`Buffer::next_to_replay`] has more. The oldest record comes first.
    pub fn start_replay(&self, listener: Arc<Notify>) {
        self.change_replay(|desk| desk.listener = Some(listener));
    }

    /// What stays unacknowledged is replayed again next time.
    pub fn stop_replay(&self) {
        let mut desk = self.desk();
        let unanswered = desk.replayed.first().into_iter().chain(desk.to_replay.front().map(|(id, _)| id));
        desk.position = unanswered.fold(desk.position, |position, id| position.min(id - 1));
        desk.listener = None;
        desk.to_replay.clear();
        desk.replayed.clear();
    }

    /// A record, and the id by which to acknowledge or skip it.
    pub fn next_to_replay(&self) -> Option<(i64, Record)> {
        let mut desk = self.desk();
        let (id, record) = desk.to_replay.pop_front()?;
        desk.replayed.insert(id);
        Some((id, record))
    }

    /// Deletes the record.
    pub fn acknowledge(&self, id: i64) {
        self.change_replay(|desk| {
            desk.replayed.remove(&id);
            // It may have made room for newer ones in the meantime.
            if id > desk.on_disk.0 && id <= desk.on_disk.1 {
                desk.delivered.insert(id);
                self.note_change(desk);
            }
        });
    }

    /// Keeps the record, and goes on with the next. It comes again after [`Buffer::rewind`].
    pub fn skip(&self, id: i64) {
        self.change_replay(|desk| {
            desk.replayed.remove(&id);
        });
    }

    /// Leaves this series out of the replay, and keeps its records.
    pub fn pause(&self, series: Series) {
        self.change_replay(|desk| {
            desk.to_replay.retain(|(_, record)| record.series() != series);
            desk.paused.insert(series);
        });
    }

    pub fn resume(&self, series: &Series) {
        self.desk().paused.remove(series);
        self.rewind();
    }

    /// Goes back to the oldest record.
    pub fn rewind(&self) {
        self.change_replay(|desk| {
            desk.position = 0;
            desk.to_replay.clear();
        });
    }

    fn change_replay(&self, change: impl FnOnce(&mut Desk)) {
        let mut desk = self.desk();
        change(&mut desk);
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
