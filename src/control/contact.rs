//! How recently the gateway has heard from the device and from the broker.

use std::time::Duration;

use tokio::time::Instant;

/// A command is judged on a state no older than this.
const FRESH_FOR: Duration = Duration::from_millis(2500);
/// An older SoC counts as being at its limit.
const SOC_STALE_AFTER: Duration = Duration::from_secs(5);

#[derive(Default)]
pub struct Contact {
    /// When the last good poll began and ended.
    last_poll: Option<(Instant, Instant)>,
    /// Nothing has failed, and no connection was opened, since that poll.
    confirmed: bool,
    /// When a sequence last changed the device's state.
    changed_at: Option<Instant>,
    polls_lost_since: Option<Instant>,
    writes_lost_since: Option<Instant>,
    pub broker_lost_since: Option<Instant>,
}

impl Contact {
    pub fn poll_succeeded(&mut self, began: Instant, now: Instant) {
        self.last_poll = Some((began, now));
        self.confirmed = true;
        self.polls_lost_since = None;
    }

    pub fn poll_failed(&mut self, began: Instant) {
        self.doubt();
        self.polls_lost_since.get_or_insert(began);
    }

    /// Apart from the polls, since a device can lose its control port alone.
    pub fn write_ended(&mut self, taken: bool, now: Instant) {
        self.writes_lost_since = if taken { None } else { self.writes_lost_since.or(Some(now)) };
    }

    pub fn doubt(&mut self) {
        self.confirmed = false;
    }

    pub fn device_changed(&mut self, now: Instant) {
        self.changed_at = Some(now);
    }

    pub fn is_confirmed(&self) -> bool {
        self.confirmed
    }

    pub fn polled_since(&self, time: Instant) -> bool {
        self.last_poll.is_some_and(|(began, _)| began >= time)
    }

    pub fn is_fresh(&self, now: Instant) -> bool {
        self.confirmed
            && self.changed_at.is_none_or(|changed| self.polled_since(changed))
            && self.last_poll.is_some_and(|(_, ended)| now < ended + FRESH_FOR)
    }

    pub fn soc_stale_at(&self) -> Option<Instant> {
        self.last_poll.map(|(_, ended)| ended + SOC_STALE_AFTER)
    }

    pub fn link_lost_since(&self) -> Option<Instant> {
        self.polls_lost_since.into_iter().chain(self.writes_lost_since).min()
    }

    /// A failed write counts against the lease of its time, and not against a later one.
    pub fn forget_lost_writes(&mut self) {
        self.writes_lost_since = None;
    }
}
