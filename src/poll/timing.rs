//! When the next state poll is due.

use std::time::Duration;

use tokio::time::Instant;

const HURRIED_INTERVAL: Duration = Duration::from_secs(1);
/// This many failed polls in a row are an outage.
const OUTAGE: u32 = 3;
const FIRST_BACKOFF: Duration = Duration::from_secs(2);
/// Leaves time for a timeout and a poll within the 15 s in which a device must be found again.
const MAX_BACKOFF: Duration = Duration::from_secs(8);

#[derive(Debug)]
pub struct Timing {
    poll_interval: Duration,
    minimum: Duration,
    hurried: bool,
    /// The next regular poll. Polls keep this phase, whatever delays one of them.
    slot: Instant,
    due: Instant,
    /// When the last poll reached the device: the vendor's minimum counts from here.
    last_start: Option<Instant>,
    stage: Stage,
    /// Another poll was asked for while this one was under way.
    again: bool,
    failures: u32,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Stage {
    Waiting,
    Identifying,
    Polling,
}

impl Timing {
    pub fn new(poll_interval: Duration, minimum: Duration, now: Instant) -> Self {
        let (slot, due, stage) = (now, now, Stage::Waiting);
        Self { poll_interval, minimum, hurried: false, slot, due, last_start: None, stage, again: false, failures: 0 }
    }

    pub fn due(&self) -> Instant {
        self.due
    }

    pub fn is_failing(&self) -> bool {
        self.failures > 0
    }

    pub fn outage_has_begun(&self) -> bool {
        self.failures == OUTAGE
    }

    /// `is_polled` is false for a table that only comes before the first state.
    pub fn on_reply(&mut self, is_polled: bool, now: Instant) {
        if self.stage != Stage::Polling {
            self.last_start = Some(now);
            self.stage = if is_polled { Stage::Polling } else { Stage::Identifying };
        }
    }

    pub fn end_poll(&mut self, is_good: bool, now: Instant) {
        self.stage = Stage::Waiting;
        self.failures = if is_good { 0 } else { self.failures.saturating_add(1) };
        self.slot = match self.failures {
            0 => next_slot(self.slot, self.interval(), now),
            failures if failures < OUTAGE || self.hurried => {
                next_slot(self.slot, self.interval(), now).min(now + MAX_BACKOFF)
            }
            failures => {
                let backoff = FIRST_BACKOFF * (1 << (failures - OUTAGE).min(8));
                now + backoff.max(self.interval()).min(MAX_BACKOFF)
            }
        };
        self.due = self.allowed(if self.again { now } else { self.slot });
        self.again = false;
    }

    pub fn set_hurried(&mut self, hurried: bool, now: Instant) {
        let begins = hurried && !self.hurried;
        self.hurried = hurried;
        if begins {
            self.slot = self.slot.min(self.last_start.map_or(now, |start| start + self.interval()).max(now));
            self.due = self.due.min(self.allowed(self.slot));
        }
    }

    pub fn poll_soon(&mut self, now: Instant) {
        match self.stage {
            Stage::Waiting => self.due = self.due.min(self.allowed(now)),
            Stage::Identifying => {}
            Stage::Polling => self.again = true,
        }
    }

    fn interval(&self) -> Duration {
        let wanted = if self.hurried { self.poll_interval.min(HURRIED_INTERVAL) } else { self.poll_interval };
        wanted.max(self.minimum)
    }

    fn allowed(&self, wanted: Instant) -> Instant {
        self.last_start.map_or(wanted, |start| wanted.max(start + self.minimum))
    }
}

/// The first time after `now` that is in phase with `slot`. Missed ones are dropped, so no burst follows a stall.
pub fn next_slot(slot: Instant, interval: Duration, now: Instant) -> Instant {
    let Some(late) = now.checked_duration_since(slot) else { return slot };
    let into_interval = late.as_nanos().checked_rem(interval.as_nanos()).unwrap_or(0);
    now + (interval - Duration::from_nanos(into_interval as u64))
}
