//! Keeps dead units from using up a shared bus, while still finding each one soon after it returns.

use std::time::Duration;

use tokio::time::Instant;

use crate::model::modbus::Priority;

/// After waiting in vain, the bus belongs to the living for this many times as long: they keep four fifths of it.
const REST_FACTOR: u32 = 4;
const LONGEST_REST: Duration = Duration::from_secs(2);
/// The waiting that one round over all dead units may cost, so that a round takes about 8 s.
const ROUND_BUDGET: Duration = Duration::from_millis(1600);
const SHORTEST_PATIENCE: Duration = Duration::from_millis(100);
const LONGEST_PATIENCE: Duration = Duration::from_millis(400);
/// Once in this many timeouts a dead unit gets its full one, in case it is merely slow.
const FULL_TRY_SPACING: u32 = 30;
/// On RTU every other try is a probe, so this keeps a dead unit's release within 5 s of the last.
const RELEASE_SPACING: Duration = Duration::from_secs(2);
/// One miss may be noise.
const MISSES_UNTIL_DEAD: u32 = 2;
/// When this many units fall silent, each within `HASTE` of the last, more are likely to be gone.
const CASUALTIES_UNTIL_HASTE: u32 = 2;
const HASTE: Duration = Duration::from_millis(500);

/// How one unit has been answering.
#[derive(Default)]
pub struct Record {
    misses: u32,
    slowest_reply: Duration,
    /// Its last try had less than the full timeout.
    was_rushed: bool,
    /// It has answered such a try after all.
    heard_late: bool,
    full_tries: u32,
    next_release: Option<Instant>,
    /// A controlled device has its full timeout until it is dead, since its keepalive waits for a good poll.
    controlled: bool,
}

impl Record {
    pub fn new(controlled: bool) -> Self {
        Self { controlled, ..Self::default() }
    }

    pub fn is_dead(&self) -> bool {
        self.misses >= MISSES_UNTIL_DEAD && !self.heard_late
    }

    pub fn slowest_reply(&self) -> Duration {
        self.slowest_reply
    }

    pub fn answered(&mut self, elapsed: Duration) {
        *self = Self { slowest_reply: elapsed.max(self.slowest_reply * 7 / 8), ..Self::new(self.controlled) };
    }

    pub fn heard(&mut self) {
        self.heard_late = self.misses > 0 && self.was_rushed;
    }
}

/// The state of the whole bus at one moment.
#[derive(Clone, Copy)]
pub struct Census {
    units: u32,
    missing: u32,
    dead: u32,
    fewest_full_tries: u32,
}

impl Census {
    pub fn of<'a>(records: impl Iterator<Item = &'a Record>) -> Self {
        let mut census = Self { units: 0, missing: 0, dead: 0, fewest_full_tries: u32::MAX };
        for record in records {
            census.units += 1;
            census.missing += u32::from(record.misses > 0);
            if record.is_dead() {
                census.dead += 1;
                census.fewest_full_tries = census.fewest_full_tries.min(record.full_tries);
            }
        }
        census
    }

    pub fn is_shared(self) -> bool {
        self.units > 1
    }

    pub fn all_are_dead(self) -> bool {
        self.dead == self.units
    }
}

pub struct Backoff {
    dead_wait_until: Instant,
    next_full_try: Instant,
    casualties: u32,
    last_casualty: Instant,
}

impl Backoff {
    pub fn new(now: Instant) -> Self {
        Self { dead_wait_until: now, next_full_try: now, casualties: 0, last_casualty: now }
    }

    pub fn wait_until(&self, record: &Record, census: Census, priority: Priority) -> Option<Instant> {
        let until = if priority == Priority::Release { record.next_release } else { Some(self.dead_wait_until) };
        until.filter(|_| record.is_dead() && !census.all_are_dead())
    }

    pub fn patience(
        &mut self,
        record: &mut Record,
        census: Census,
        priority: Priority,
        timeout: Duration,
        now: Instant,
    ) -> Duration {
        let in_haste = self.casualties >= CASUALTIES_UNTIL_HASTE && now < self.last_casualty + HASTE;
        let is_doubted = record.is_dead() || (!record.controlled && (record.misses > 0 || in_haste));
        record.was_rushed = false;
        if !census.is_shared() || !is_doubted || record.heard_late {
            return timeout;
        }
        if record.is_dead() && now >= self.next_full_try && record.full_tries == census.fewest_full_tries {
            self.next_full_try = now + timeout * FULL_TRY_SPACING;
            record.full_tries = record.full_tries.saturating_add(1);
            return timeout;
        }
        let sharers = if record.misses == 0 { census.units } else { census.missing };
        let longest = if priority == Priority::Release { SHORTEST_PATIENCE } else { LONGEST_PATIENCE };
        let share = (ROUND_BUDGET / sharers.max(1)).clamp(SHORTEST_PATIENCE, longest);
        let patience = share.max(record.slowest_reply * 3 / 2).min(timeout);
        record.was_rushed = patience < timeout;
        patience
    }

    pub fn missed(&mut self, record: &mut Record, priority: Priority, elapsed: Duration, now: Instant) {
        if record.misses == 0 {
            let follows = now < self.last_casualty + HASTE + elapsed;
            self.casualties = if follows { self.casualties.saturating_add(1) } else { 1 };
            self.last_casualty = now;
        }
        record.misses = record.misses.saturating_add(1);
        record.heard_late = false;
        // A release has its own schedule, and must not use up the turns of the other dead units.
        if priority == Priority::Release {
            record.next_release = Some(now + RELEASE_SPACING);
        } else if record.is_dead() {
            self.dead_wait_until = now + (elapsed * REST_FACTOR).min(LONGEST_REST);
        }
    }
}
