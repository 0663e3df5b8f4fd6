//! Writes that got no answer. A converter or a router may still deliver them, minutes later.

use std::collections::VecDeque;
use std::time::Duration;

use tokio::time::Instant;

use crate::model::modbus::Write;

/// Longer than Linux retransmits a TCP segment, which is about 15 minutes.
const WINDOW: Duration = Duration::from_secs(20 * 60);
const ACCEPTED_WINDOW: Duration = Duration::from_secs(3);
const MOST_KEPT: usize = 16;

#[derive(Default)]
pub struct LateWrites {
    writes: VecDeque<(Instant, Write)>,
    /// When the device last answered a write with exception 5, "accepted".
    pub accepted_at: Option<Instant>,
}

impl LateWrites {
    pub fn add(&mut self, write: &Write, now: Instant) {
        if self.writes.len() == MOST_KEPT {
            self.writes.pop_front();
        }
        self.writes.push_back((now, write.clone()));
    }

    /// When the latest was given up, if it may still arrive.
    pub fn latest(&self, now: Instant) -> Option<Instant> {
        self.writes.back().map(|(at, _)| *at).filter(|at| now < *at + WINDOW)
    }

    /// Whether the device may be about to carry out a write. No release counts as confirmed until then.
    pub fn expects_accepted_write(&self, now: Instant) -> bool {
        self.accepted_at.is_some_and(|at| now < at + ACCEPTED_WINDOW)
    }

    /// Whether one of them has taken the place of `expected` on the device. Each arrives only once.
    pub fn take_arrived(&mut self, expected: &Write, is_shown: impl Fn(&Write) -> bool, now: Instant) -> bool {
        let has_arrived = |(at, late): &(Instant, Write)| {
            now < *at + WINDOW && late.target().overlaps(&expected.target()) && is_shown(late)
        };
        self.writes.iter().position(has_arrived).and_then(|index| self.writes.remove(index)).is_some()
    }
}
