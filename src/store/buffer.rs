//! The buffer as the outbox sees it: memory only, shared with the thread that owns the file.

use std::collections::{BTreeSet, HashSet, VecDeque};
use std::sync::{Arc, Condvar, Mutex, MutexGuard};
use std::time::Instant;

use bytes::Bytes;
use serde::Serialize;
use tokio::sync::Notify;

use super::clock::Clock;
use super::locked;
pub use super::record_kind::RecordKind;
use super::write_pace::{PROMPT, WritePace};

/// What may wait for a disk that hangs: several seconds of 2,000 devices.
const MAX_UNWRITTEN_BYTES: usize = 8 * 1024 * 1024;
/// So much is worth a write of its own.
const FULL_BATCH_BYTES: usize = 512 * 1024;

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

#[derive(Debug, Clone, Default, PartialEq, Serialize)]
pub struct BufferStats {
    /// Not delivered yet, including those about to be written.
    pub messages: u64,
    /// The size of the file.
    pub bytes: u64,
    /// What counts against `max_bytes`. Unlike the size of the file, it falls as messages are delivered.
    pub used_bytes: u64,
    pub max_bytes: u64,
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
    state: Mutex<BufferState>,
    work: Condvar,
}

/// What the outbox and the thread share.
#[derive(Default)]
pub(super) struct BufferState {
    pub clock: Clock,
    pace: WritePace,
    /// Each with the offset of the clock that dated it.
    pub unwritten: VecDeque<(Record, i64)>,
    pub unwritten_bytes: usize,
    /// Set while the file lacks a change.
    pub write_due: Option<Instant>,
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
    pub used_bytes: u64,
    pub max_bytes: u64,
    pub dropped: u64,
    pub error: Option<String>,
    pub closing: bool,
}

impl BufferState {
    pub fn undelivered_on_disk(&self) -> u64 {
        self.rows.saturating_sub(self.delivered.len() as u64)
    }

    pub fn wants_replay(&self) -> bool {
        let is_idle = self.listener.is_some() && self.to_replay.is_empty() && self.replayed.is_empty();
        is_idle && self.position < self.on_disk.1
    }
}

impl Buffer {
    /// The record is on disk within a second, or within 30 s once an outage is a minute old.
    pub fn push(&self, record: Record) {
        let mut state = self.state();
        state.unwritten_bytes += record.payload.len();
        let (now, offset) = (Instant::now(), state.clock.offset_of(&record.payload));
        let due = state.pace.deadline(record.kind, now);
        state.unwritten.push_back((record, offset));
        while state.unwritten_bytes > MAX_UNWRITTEN_BYTES
            && let Some((oldest, _)) = state.unwritten.pop_front()
        {
            state.unwritten_bytes -= oldest.payload.len();
            state.dropped += 1;
        }
        let is_full = state.unwritten_bytes >= FULL_BATCH_BYTES;
        self.write_by(if is_full { now + PROMPT } else { due }, &mut state);
    }

    /// `listener` is notified whenever [`Buffer::next_to_replay`] has more. The oldest record comes first.
    pub fn start_replay(&self, listener: Arc<Notify>) {
        self.change_replay(|state| {
            state.listener = Some(listener);
            if !state.unwritten.is_empty() {
                self.write_by(Instant::now() + PROMPT, state);
            }
        });
    }

    /// What stays unacknowledged is replayed again next time.
    pub fn stop_replay(&self) {
        let mut state = self.state();
        let unanswered = state.replayed.first().into_iter().chain(state.to_replay.front().map(|(id, _)| id));
        state.position = unanswered.fold(state.position, |position, id| position.min(id - 1));
        state.listener = None;
        state.to_replay.clear();
        state.replayed.clear();
    }

    /// A record, and the id by which to acknowledge or skip it.
    pub fn next_to_replay(&self) -> Option<(i64, Record)> {
        let mut state = self.state();
        let (id, record) = state.to_replay.pop_front()?;
        state.replayed.insert(id);
        Some((id, record))
    }

    /// Deletes the record.
    pub fn acknowledge(&self, id: i64) {
        self.change_replay(|state| {
            state.replayed.remove(&id);
            // It may have made room for newer ones in the meantime.
            if id > state.on_disk.0 && id <= state.on_disk.1 {
                state.delivered.insert(id);
                self.write_by(Instant::now() + PROMPT, state);
            }
        });
    }

    /// Keeps the record, and goes on with the next. It comes again after [`Buffer::rewind`].
    pub fn skip(&self, id: i64) {
        self.change_replay(|state| {
            state.replayed.remove(&id);
        });
    }

    /// Leaves this series out of the replay, and keeps its records.
    pub fn pause(&self, series: Series) {
        self.change_replay(|state| {
            state.to_replay.retain(|(_, record)| record.series() != series);
            state.paused.insert(series);
        });
    }

    pub fn resume(&self, series: &Series) {
        self.state().paused.remove(series);
        self.rewind();
    }

    /// Goes back to the oldest record.
    pub fn rewind(&self) {
        self.change_replay(|state| {
            state.position = 0;
            state.to_replay.clear();
        });
    }

    fn change_replay(&self, change: impl FnOnce(&mut BufferState)) {
        let mut state = self.state();
        change(&mut state);
        if state.wants_replay() {
            self.0.work.notify_one();
        }
    }

    pub fn is_failing(&self) -> bool {
        self.state().error.is_some()
    }

    pub fn stats(&self) -> BufferStats {
        let state = self.state();
        BufferStats {
            messages: state.undelivered_on_disk() + (state.unwritten.len() + state.being_written) as u64,
            bytes: state.file_bytes,
            used_bytes: state.used_bytes,
            max_bytes: state.max_bytes,
            dropped: state.dropped,
            last_error: state.error.clone(),
        }
    }

    pub(super) fn close(&self) {
        self.state().closing = true;
        self.0.work.notify_one();
    }

    pub(super) fn state(&self) -> MutexGuard<'_, BufferState> {
        locked(&self.0.state)
    }

    pub(super) fn work(&self) -> &Condvar {
        &self.0.work
    }

    pub(super) fn write_by(&self, deadline: Instant, state: &mut BufferState) {
        if state.write_due.is_none_or(|due| deadline < due) {
            state.write_due = Some(deadline);
            self.0.work.notify_one();
        }
    }
}
