//! Keeps dead units from using up a shared bus, while still finding each one soon after it returns.

use std::time::Duration;

use tokio::time::Instant;

/// After waiting in vain, the bus belongs to the living for this many times as long: they keep four fifths of it.
const REST_FACTOR: u32 = 4;
/// The waiting that one round over all dead units may cost, so that a round takes about 8 s.
const ROUND_BUDGET: Duration = Duration::from_millis(1600);
const SHORTEST_PATIENCE: Duration = Duration::from_millis(100);
const LONGEST_PATIENCE: Duration = Duration::from_millis(400);
/// How often one dead unit gets its full timeout, in case it is merely slow.
const FULL_TRY_INTERVAL: Duration = Duration::from_secs(30);

/// How one unit has been answering.
#[derive(Default)]
pub struct Record {
    misses: u32,
    slowest_reply: Duration,
    /// It has sent something since its last miss, too late.
    heard_late: bool,
    full_tries: u32,
    /// A controlled device is forgiven one miss, since its keepalive waits for a good poll.
    controlled: bool,
}

impl Record {
    pub fn new(controlled: bool) -> Self {
        Self { controlled, ..Self::default() }
    }

    pub fn is_dead(&self) -> bool {
        self.misses > u32::from(self.controlled)
    }

    pub fn answered(&mut self, elapsed: Duration) {
        self.misses = 0;
        self.full_tries = 0;
        self.slowest_reply = elapsed.max(self.slowest_reply * 7 / 8);
    }

    pub fn missed(&mut self) {
        self.misses = self.misses.saturating_add(1);
    }

    pub fn heard(&mut self) {
        self.heard_late = self.is_dead();
    }
}

/// The state of the whole bus at one moment.
#[derive(Clone, Copy)]
pub struct Census {
    units: usize,
    dead: u32,
    fewest_full_tries: u32,
}

impl Census {
    pub fn of<'a>(records: impl Iterator<Item = &'a Record>) -> Self {
        let mut census = Self { units: 0, dead: 0, fewest_full_tries: u32::MAX };
        for record in records {
            census.units += 1;
            if record.is_dead() {
                census.dead += 1;
                census.fewest_full_tries = census.fewest_full_tries.min(record.full_tries);
            }
        }
        census
    }
}

pub struct Ration {
    dead_wait_until: Instant,
    next_full_try: Instant,
}

impl Ration {
    pub fn new(now: Instant) -> Self {
        Self { dead_wait_until: now, next_full_try: now }
    }

    pub fn wait_until(&self, record: &Record, census: Census) -> Option<Instant> {
        (record.is_dead() && (census.dead as usize) < census.units).then_some(self.dead_wait_until)
    }

    pub fn patience(&mut self, record: &mut Record, census: Census, timeout: Duration, now: Instant) -> Duration {
        if census.units == 1 || !record.is_dead() || std::mem::take(&mut record.heard_late) {
            return timeout;
        }
        if now >= self.next_full_try && record.full_tries == census.fewest_full_tries {
            self.next_full_try = now + FULL_TRY_INTERVAL;
            record.full_tries = record.full_tries.saturating_add(1);
            return timeout;
        }
        let share = (ROUND_BUDGET / census.dead.max(1)).clamp(SHORTEST_PATIENCE, LONGEST_PATIENCE);
        share.max(record.slowest_reply * 3 / 2).min(timeout)
    }

    pub fn wasted(&mut self, elapsed: Duration, now: Instant) {
        self.dead_wait_until = now + elapsed * REST_FACTOR;
    }
}
