//! The bounded queue between the threads that log and the one that writes.

use std::collections::VecDeque;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;
use std::{io, mem, thread};

use tracing::Level;

use super::entry::Entry;

pub const THREAD: &str = "log";

#[derive(Clone)]
pub struct Queue(Arc<Shared>);

struct Shared {
    capacity: usize,
    /// Never held while writing.
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Default)]
struct State {
    entries: VecDeque<Entry>,
    dropped: u64,
    is_writing: bool,
}

impl State {
    /// Puts the count where the gap is.
    fn report_drops(&mut self) {
        if self.dropped > 0 {
            let count = mem::take(&mut self.dropped);
            let message = format_args!("{count} log entries were dropped, since the log took them too slowly");
            self.entries.push_back(Entry::plain(Level::WARN, message));
        }
    }
}

impl Queue {
    pub fn start(capacity: usize, mut write: impl FnMut(&Entry) + Send + 'static) -> io::Result<Self> {
        let queue = Self(Arc::new(Shared { capacity, state: Mutex::default(), changed: Condvar::new() }));
        let reader = queue.clone();
        thread::Builder::new().name(THREAD.into()).spawn(move || {
            loop {
                write(&reader.next());
            }
        })?;
        Ok(queue)
    }

    /// After a drop it takes no more until it is half empty, so that a slow log gets few gaps, not countless ones.
    pub fn push(&self, entry: Entry) {
        let mut state = self.lock();
        let limit = if state.dropped > 0 { self.0.capacity / 2 } else { self.0.capacity };
        if state.entries.len() >= limit {
            state.dropped += 1;
        } else {
            self.append(state, entry);
        }
    }

    pub fn push_past_the_limit(&self, entry: Entry) {
        self.append(self.lock(), entry);
    }

    pub fn flush(&self, limit: Duration) {
        let is_busy = |state: &mut State| state.is_writing || !state.entries.is_empty();
        drop(self.0.changed.wait_timeout_while(self.lock(), limit, is_busy));
    }

    fn append(&self, mut state: MutexGuard<'_, State>, entry: Entry) {
        state.report_drops();
        state.entries.push_back(entry);
        self.0.changed.notify_all();
    }

    fn next(&self) -> Entry {
        let mut state = self.lock();
        loop {
            if state.entries.is_empty() {
                state.report_drops();
            }
            let entry = state.entries.pop_front();
            state.is_writing = entry.is_some();
            if let Some(entry) = entry {
                return entry;
            }
            self.0.changed.notify_all();
            state = self.0.changed.wait(state).unwrap_or_else(PoisonError::into_inner);
        }
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.0.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
