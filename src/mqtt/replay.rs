//! Sends the buffer's records, and keeps those that the broker does not take.

use std::collections::{HashMap, VecDeque};
use std::time::Duration;

use tokio::time::Instant;
use tracing::info;

use super::outbox::Outbox;
use super::outgoing::{Kind, Outgoing};
use crate::store::{Buffer, RecordKind, Series};

/// A paused series is tried again after a quarter of the time for which it has been paused, within these bounds.
const SHORTEST_RETRY: Duration = Duration::from_secs(2);
const LONGEST_RETRY: Duration = Duration::from_secs(300);
const SKIPPED_RETRY: Duration = Duration::from_secs(30);

pub struct Replay {
    outbox: Outbox,
    paused: HashMap<Series, Pause>,
    /// The paused series that are to be tried now.
    due: VecDeque<Series>,
    rewind_at: Option<Instant>,
}

struct Pause {
    /// The one record that is sent now and then.
    probe: Outgoing,
    since: Instant,
    next_try: Instant,
}

impl Replay {
    pub fn new(outbox: Outbox) -> Self {
        Self { outbox, paused: HashMap::new(), due: VecDeque::new(), rewind_at: None }
    }

    pub fn start(&mut self) {
        self.due = self.paused.keys().cloned().collect();
        if let Some(buffer) = self.outbox.buffer() {
            buffer.start_replay(self.outbox.waker());
        }
    }

    pub fn stop(&mut self) {
        self.due.clear();
        self.outbox.buffer().into_iter().for_each(Buffer::stop_replay);
    }

    /// Call it once a second.
    pub fn check(&mut self, now: Instant) {
        if self.rewind_at.take_if(|at| now >= *at).is_some() {
            self.outbox.buffer().into_iter().for_each(Buffer::rewind);
        }
        if !self.due.is_empty() {
            return;
        }
        for (series, pause) in self.paused.iter_mut().filter(|(_, pause)| now >= pause.next_try) {
            pause.next_try = now + ((now - pause.since) / 4).clamp(SHORTEST_RETRY, LONGEST_RETRY);
            self.due.push_back(series.clone());
        }
    }

    pub fn next(&mut self, now: Instant) -> Option<Outgoing> {
        if let Some(pause) = std::iter::from_fn(|| self.due.pop_front()).find_map(|series| self.paused.get(&series)) {
            return Some(pause.probe.clone());
        }
        let (id, record) = self.outbox.buffer()?.next_to_replay()?;
        let topic =
            self.outbox.topic(&record.device, if record.kind == RecordKind::Event { "event" } else { "history" });
        let kind = Kind::Replay { id, series: record.series() };
        Some(Outgoing::new(topic, record.payload, kind, now))
    }

    /// The broker has taken it.
    pub fn delivered(&mut self, message: &Outgoing) {
        let (Kind::Replay { id, series }, Some(buffer)) = (&message.kind, self.outbox.buffer()) else { return };
        buffer.acknowledge(*id);
        if self.paused.remove(series).is_some() {
            info!("sending the buffered messages on {} again", String::from_utf8_lossy(&message.topic));
            buffer.resume(series);
        }
    }

    /// Nothing is taken on its topic for now. Returns whether that is new.
    pub fn pause(&mut self, message: &Outgoing, now: Instant) -> bool {
        let (Kind::Replay { id, series }, Some(buffer)) = (&message.kind, self.outbox.buffer()) else { return false };
        let is_new = !self.paused.contains_key(series);
        if is_new {
            let probe = Outgoing { refusals: 0, ..message.clone() };
            self.paused.insert(series.clone(), Pause { probe, since: now, next_try: now + SHORTEST_RETRY });
            buffer.pause(series.clone());
        }
        buffer.skip(*id);
        is_new
    }

    /// The broker does not take this one record. It stays in the buffer, and the others go on.
    pub fn skip(&mut self, message: &Outgoing, retry: bool, now: Instant) {
        let (Kind::Replay { id, series }, Some(buffer)) = (&message.kind, self.outbox.buffer()) else { return };
        buffer.skip(*id);
        if retry {
            self.rewind_at.get_or_insert(now + SKIPPED_RETRY);
        } else if self.paused.remove(series).is_some() {
            buffer.resume(series);
        }
    }
}
