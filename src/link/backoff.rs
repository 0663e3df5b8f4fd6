//! Keeps dead units from using up a shared bus, while still finding each one soon after it returns.

use std::time::Duration;

use tokio::time::Instant;

use crate::model::modbus::Priority;

/// After a dead unit's timeout, the other units have the bus for this many times as long: four fifths of the time.
const BACKOFF_FACTOR: u32 = 4;
const LONGEST_BACKOFF: Duration = Duration::from_secs(2);
/// The waiting that one round over all dead units may cost, so that a round takes about 8 s.
const ROUND_BUDGET: Duration = Duration::from_millis(1600);
const SHORTEST_TIMEOUT: Duration = Duration::from_millis(100);
const LONGEST_SHORT_TIMEOUT: Duration = Duration::from_millis(400);
/// Once in this many timeouts a dead unit gets its full one, in case it is merely slow.
const FULL_TRY_SPACING: u32 = 30;
/// On RTU every other try is a probe, so this keeps a dead unit's release within 5 s of the last.
const RELEASE_SPACING: Duration = Duration::from_millis(1500);
/// One miss may be noise.
const MISSES_UNTIL_DEAD: u32 = 2;
/// When this many units fall silent, each within `DROPOUT_WINDOW` of the last, more are likely to be gone.
const DROPOUTS_IN_AN_OUTAGE: u32 = 2;
const DROPOUT_WINDOW: Duration = Duration::from_millis(500);

/// How one unit has been answering.
#[derive(Default)]
pub struct ReplyHistory {
    misses: u32,
    slowest_reply: Duration,
    /// Its last try had less than the full timeout.
    had_short_timeout: bool,
    /// It has answered such a try after all.
    answered_late: bool,
    full_tries: u32,
    next_release: Option<Instant>,
    /// A controlled device has its full timeout until it is dead, since its keepalive waits for a good poll.
    controlled: bool,
}

impl ReplyHistory {
    pub fn new(controlled: bool) -> Self {
        Self { controlled, ..Self::default() }
    }

    pub fn is_dead(&self) -> bool {
        self.misses >= MISSES_UNTIL_DEAD && !self.answered_late
    }

    pub fn slowest_reply(&self) -> Duration {
        self.slowest_reply
    }

    pub fn answered(&mut self, elapsed: Duration) {
        *self = Self { slowest_reply: elapsed.max(self.slowest_reply * 7 / 8), ..Self::new(self.controlled) };
    }

    pub fn note_stray(&mut self) {
        self.answered_late = self.misses > 0 && self.had_short_timeout;
    }
}

/// The state of the whole bus at one moment.
#[derive(Clone, Copy)]
pub struct BusHealth {
    units: u32,
    missing: u32,
    dead: u32,
    fewest_full_tries: u32,
}

impl BusHealth {
    pub fn of<'a>(histories: impl Iterator<Item = &'a ReplyHistory>) -> Self {
        let mut bus = Self { units: 0, missing: 0, dead: 0, fewest_full_tries: u32::MAX };
        for history in histories {
            bus.units += 1;
            bus.missing += u32::from(history.misses > 0);
            if history.is_dead() {
                bus.dead += 1;
                bus.fewest_full_tries = bus.fewest_full_tries.min(history.full_tries);
            }
        }
        bus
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
    recent_dropouts: u32,
    last_dropout: Instant,
}

impl Backoff {
    pub fn new(now: Instant) -> Self {
        Self { dead_wait_until: now, next_full_try: now, recent_dropouts: 0, last_dropout: now }
    }

    pub fn wait_until(&self, history: &ReplyHistory, bus: BusHealth, priority: Priority) -> Option<Instant> {
        let until = if priority == Priority::Release { history.next_release } else { Some(self.dead_wait_until) };
        until.filter(|_| history.is_dead() && !bus.all_are_dead())
    }

    /// How long to wait for the unit's next reply.
    pub fn timeout_for(
        &mut self,
        history: &mut ReplyHistory,
        bus: BusHealth,
        priority: Priority,
        timeout: Duration,
        now: Instant,
    ) -> Duration {
        let is_outage = self.recent_dropouts >= DROPOUTS_IN_AN_OUTAGE && now < self.last_dropout + DROPOUT_WINDOW;
        let may_be_dead = history.is_dead() || (!history.controlled && (history.misses > 0 || is_outage));
        history.had_short_timeout = false;
        if !bus.is_shared() || !may_be_dead || history.answered_late {
            return timeout;
        }
        if history.is_dead() && now >= self.next_full_try && history.full_tries == bus.fewest_full_tries {
            self.next_full_try = now + timeout * FULL_TRY_SPACING;
            history.full_tries = history.full_tries.saturating_add(1);
            return timeout;
        }
        let candidates = if history.misses == 0 { bus.units } else { bus.missing };
        let longest = if priority == Priority::Release { SHORTEST_TIMEOUT } else { LONGEST_SHORT_TIMEOUT };
        let share = (ROUND_BUDGET / candidates.max(1)).clamp(SHORTEST_TIMEOUT, longest);
        let shortened = share.max(history.slowest_reply * 3 / 2).min(timeout);
        history.had_short_timeout = shortened < timeout;
        shortened
    }

    pub fn missed(&mut self, history: &mut ReplyHistory, priority: Priority, elapsed: Duration, now: Instant) {
        if history.misses == 0 {
            let follows = now < self.last_dropout + DROPOUT_WINDOW + elapsed;
            self.recent_dropouts = if follows { self.recent_dropouts.saturating_add(1) } else { 1 };
            self.last_dropout = now;
        }
        history.misses = history.misses.saturating_add(1);
        history.answered_late = false;
        // A release has its own schedule, and must not use up the turns of the other dead units.
        if priority == Priority::Release {
            history.next_release = Some(now + RELEASE_SPACING);
        } else if history.is_dead() {
            self.dead_wait_until = now + (elapsed * BACKOFF_FACTOR).min(LONGEST_BACKOFF);
        }
    }
}
