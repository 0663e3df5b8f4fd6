//! What waits for the broker, in which order it goes, and what becomes of it if it cannot.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use tokio::time::Instant;

use super::outgoing::{Kind, Outgoing};
use super::stats::DropLog;
use crate::store::{Buffer, Record, RecordKind};

/// Consumers take `state` as live, so an older one is history.
const FRESH_FOR: Duration = Duration::from_secs(3);
const MAX_READING_BYTES: usize = 4 * 1024 * 1024;
/// Results and events are cut back to this whenever the notices have grown by [`SHED_STEP_BYTES`].
const MAX_NOTICE_BYTES: usize = 1536 * 1024;
const SHED_STEP_BYTES: usize = 512 * 1024;
/// Behind more notices than this, readings no longer wait their turn.
const BACKED_UP: usize = 256;

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub enum Reach {
    /// The first connection is under way. It takes milliseconds as a rule, so readings wait for it.
    #[default]
    Starting,
    Online,
    /// Connected, but the broker is late in answering.
    Stalled,
    Away,
}

#[derive(Default)]
pub struct Queue {
    pub reach: Reach,
    pub drops: DropLog,
    buffer: Option<Buffer>,
    telemetry_qos: u8,
    last_order: u64,
    /// States and details, which go stale.
    readings: VecDeque<Outgoing>,
    reading_bytes: usize,
    /// Retained topics, results and events, which keep their order among each other.
    notices: VecDeque<Outgoing>,
    notice_growth: usize,
    sent_reading_last: bool,
    /// The latest message of each retained topic. An empty one stays until the broker has it.
    retained: HashMap<Box<[u8]>, Latest>,
}

/// Smaller than an [`Outgoing`], since each device has three.
struct Latest {
    order: u64,
    payload: Arc<[u8]>,
}

impl Queue {
    pub fn new(telemetry_qos: u8, buffer: Option<Buffer>) -> Self {
        Self { buffer, telemetry_qos, ..Self::default() }
    }

    pub fn len(&self) -> usize {
        self.readings.len() + self.notices.len()
    }

    pub fn push(&mut self, topic: Bytes, payload: Bytes, kind: Kind) {
        let is_reading = kind.is_reading();
        let qos = if is_reading { self.telemetry_qos } else { 1 };
        self.last_order += 1;
        let mut message =
            Outgoing { qos, order: self.last_order, ..Outgoing::new(topic, payload, kind, Instant::now()) };
        if message.kind == Kind::Retained {
            let latest = Latest { order: message.order, payload: message.payload[..].into() };
            // No second copy waits in the queue. At the start of a large site, those would be megabytes.
            message.payload = Bytes::from_owner(Arc::clone(&latest.payload));
            self.retained.insert(message.topic[..].into(), latest);
        }
        if matches!(self.reach, Reach::Stalled | Reach::Away) {
            self.hold(message);
        } else if is_reading {
            self.push_reading(message);
        } else {
            self.push_notice(message);
        }
    }

    /// The next message to send. While the broker's `window` is closed, only one at QoS 0.
    pub fn pop(&mut self, window_open: bool, now: Instant) -> Option<Outgoing> {
        self.expire(now);
        let reading_first = match (self.readings.front(), self.notices.front()) {
            (Some(reading), Some(notice)) => {
                let may_overtake = self.notices.len() > BACKED_UP && (!self.sent_reading_last || !window_open);
                reading.order < notice.order || may_overtake
            }
            (reading, _) => reading.is_some(),
        };
        if !(window_open || reading_first && self.telemetry_qos == 0) {
            return None;
        }
        self.sent_reading_last = reading_first;
        if reading_first {
            return self.pop_reading();
        }
        let mut notice = self.notices.pop_front()?;
        if self.notices.is_empty() {
            // After a connect it has held every retained topic.
            self.notices.shrink_to(BACKED_UP);
        }
        if let Some(dated_by) = &mut notice.dated_by {
            dated_by.correct(&mut notice.payload);
        }
        self.notice_growth = self.notice_growth.saturating_sub(notice.weight());
        Some(notice)
    }

    /// The broker has taken a message, or refused it for good.
    pub fn settle(&mut self, message: &Outgoing) {
        if message.kind == Kind::Retained && message.payload.is_empty() && self.is_latest(message) {
            self.retained.remove(&message.topic[..]);
        }
    }

    /// The broker does not take this message. A state or an event goes to the buffer.
    pub fn give_up(&mut self, message: Outgoing) {
        self.settle(&message);
        self.store_or_drop(message);
    }

    pub fn connect(&mut self) {
        self.reach = Reach::Online;
        self.repeat_retained();
    }

    /// Queues every retained topic, each at the place among the waiting results where it was last reported.
    pub fn repeat_retained(&mut self) {
        self.notices.retain(|notice| notice.kind != Kind::Retained);
        let now = Instant::now();
        self.notices.extend(self.retained.iter().map(|(topic, Latest { order, payload })| Outgoing {
            order: *order,
            ..Outgoing::new(topic.clone().into(), Bytes::from_owner(Arc::clone(payload)), Kind::Retained, now)
        }));
        self.notices.make_contiguous().sort_unstable_by_key(|notice| notice.order);
    }

    /// Finds a place for all that waits and for `unacknowledged`, which was sent but may not have arrived.
    pub fn lose_broker(&mut self, reach: Reach, unacknowledged: impl IntoIterator<Item = Outgoing>) {
        self.reach = reach;
        let mut waiting: Vec<_> = unacknowledged.into_iter().collect();
        waiting.extend(self.readings.drain(..).chain(self.notices.drain(..)));
        waiting.sort_by_key(|message| message.order);
        (self.reading_bytes, self.notice_growth) = (0, 0);
        for message in waiting {
            self.hold(message);
        }
    }

    /// Whether [`Queue::lose_broker`] would put this message on disk.
    pub fn would_store(&self, message: &Outgoing) -> bool {
        match (&message.kind, &self.buffer) {
            (Kind::State(_), Some(_)) => true,
            // States go on trying a failing disk; an event is safer in memory meanwhile.
            (Kind::Event(_), Some(buffer)) => !buffer.is_failing(),
            _ => false,
        }
    }

    /// Gives up what is left at the end.
    pub fn abandon(&mut self) {
        while let Some(message) = self.pop_reading().or_else(|| self.notices.pop_front()) {
            self.store_or_drop(message);
        }
    }

    /// Keeps a message that cannot be sent now, if it is of a kind that keeps.
    fn hold(&mut self, message: Outgoing) {
        match message.kind {
            Kind::Replay { .. } | Kind::Discovery | Kind::DiscoveryTest => {}
            Kind::Retained if self.reach == Reach::Away => {}
            Kind::Event(_) if self.would_store(&message) => self.store_or_drop(message),
            Kind::State(_) | Kind::Detail => self.store_or_drop(message),
            Kind::Event(_) | Kind::Result | Kind::Retained => self.push_notice(message),
        }
    }

    fn store_or_drop(&mut self, message: Outgoing) {
        let Outgoing { kind, payload, .. } = message;
        match (kind, &self.buffer) {
            (Kind::State(device), Some(buffer)) => buffer.push(Record { device, kind: RecordKind::State, payload }),
            (Kind::Event(device), Some(buffer)) => buffer.push(Record { device, kind: RecordKind::Event, payload }),
            (kind, _) => self.drops.count(&kind),
        }
    }

    fn push_reading(&mut self, message: Outgoing) {
        let now = message.reported;
        self.reading_bytes += message.weight();
        self.readings.push_back(message);
        self.expire(now);
    }

    fn pop_reading(&mut self) -> Option<Outgoing> {
        let reading = self.readings.pop_front()?;
        self.reading_bytes -= reading.weight();
        Some(reading)
    }

    fn expire(&mut self, now: Instant) {
        while let Some(oldest) = self.readings.front()
            && (now - oldest.reported > FRESH_FOR || self.reading_bytes > MAX_READING_BYTES)
            && let Some(oldest) = self.pop_reading()
        {
            self.store_or_drop(oldest);
        }
    }

    fn push_notice(&mut self, message: Outgoing) {
        self.notice_growth += message.weight();
        self.notices.push_back(message);
        if self.notice_growth > SHED_STEP_BYTES {
            self.notice_growth = 0;
            self.shed_notices();
        }
    }

    /// Drops retained values that are out of date, then the oldest results, and only then the oldest events.
    fn shed_notices(&mut self) {
        let weight_of = |wanted: fn(&Kind) -> bool| -> usize {
            self.notices.iter().filter(|notice| wanted(&notice.kind)).map(Outgoing::weight).sum()
        };
        let events = weight_of(|kind| matches!(kind, Kind::Event(_)));
        let mut excess_results = (events + weight_of(|kind| *kind == Kind::Result)).saturating_sub(MAX_NOTICE_BYTES);
        let mut excess_events = events.saturating_sub(MAX_NOTICE_BYTES);
        for _ in 0..self.notices.len() {
            let Some(notice) = self.notices.pop_front() else { break };
            let take_from = |excess: &mut usize| std::mem::replace(excess, excess.saturating_sub(notice.weight())) > 0;
            let shed = match notice.kind {
                Kind::Retained => !self.is_latest(&notice),
                Kind::Result => take_from(&mut excess_results),
                _ => take_from(&mut excess_events),
            };
            if shed {
                self.store_or_drop(notice);
            } else {
                self.notices.push_back(notice);
            }
        }
    }

    pub fn is_latest(&self, message: &Outgoing) -> bool {
        self.retained.get(&message.topic[..]).is_some_and(|latest| latest.order == message.order)
    }
}
