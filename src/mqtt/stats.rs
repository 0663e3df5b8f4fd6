//! The outbox in figures, and the log of what it drops.

use std::time::Duration;

use serde::Serialize;
use tokio::time::Instant;
use tracing::warn;

use super::outgoing::Kind;
use crate::store::{BufferStats, RecordKind};

const LOG_INTERVAL: Duration = Duration::from_secs(60);

#[derive(Debug, Clone, Default, PartialEq, Serialize)]
pub struct Stats {
    pub connected: bool,
    /// Why there is no connection; `None` while there is one.
    pub last_error: Option<String>,
    /// Messages handed to the broker since the start.
    pub published: u64,
    /// Messages that wait in memory.
    pub queued: usize,
    /// `None` without a `state_dir`.
    pub buffer: Option<BufferStats>,
    /// Not counting what the buffer took and then dropped.
    pub dropped: Drops,
}

/// Messages that were given up, since the start.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize)]
pub struct Drops {
    pub states: u64,
    pub details: u64,
    pub events: u64,
    pub results: u64,
    /// Refused by the broker, or overtaken by a later value while the queue was backed up.
    pub retained: u64,
}

/// Counts every drop, and logs the totals at most once a minute.
#[derive(Default)]
pub struct DropLog {
    pub total: Drops,
    logged: Drops,
    logged_at: Option<Instant>,
}

impl DropLog {
    pub fn count(&mut self, kind: &Kind) {
        *match kind {
            Kind::State(_) | Kind::Replay { series: (_, RecordKind::State), .. } => &mut self.total.states,
            Kind::Event(_) | Kind::Replay { series: (_, RecordKind::Event), .. } => &mut self.total.events,
            Kind::Detail => &mut self.total.details,
            Kind::Result => &mut self.total.results,
            Kind::Retained | Kind::Discovery | Kind::DiscoveryTest => &mut self.total.retained,
        } += 1;
        self.log_if_due(Instant::now());
    }

    pub fn log_if_due(&mut self, now: Instant) {
        if self.total == self.logged || self.logged_at.is_some_and(|at| now - at < LOG_INTERVAL) {
            return;
        }
        (self.logged, self.logged_at) = (self.total, Some(now));
        let Drops { states, details, events, results, retained } = self.total;
        warn!(states, details, events, results, retained, "dropping messages that the broker does not take; so far");
    }
}
