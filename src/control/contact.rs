//! How recently the gateway has heard from the device and the broker, and whether it has been running itself.

use std::time::Duration;

use tokio::time::Instant;

/// The controller asks to be woken this often. If twice the time passes instead, the process was not running.
const HEARTBEAT: Duration = Duration::from_millis(1500);
/// What arrives this soon after such a gap may have waited in a socket since the gap began.
const BACKLOG_TIME: Duration = Duration::from_millis(1500);

#[derive(Clone, Copy, PartialEq, Eq)]
enum Link {
    /// A poll has succeeded, and nothing has gone wrong since.
    Confirmed,
    /// After a reconnect, a lost reply or a gap, until the next poll ends.
    Unverified,
    Failing,
}

pub struct Contact {
    /// The time between polls under a lease: one second, unless the device needs longer.
    pub pace: Duration,
    link: Link,
    /// When the last good poll began and ended.
    last_poll: Option<(Instant, Instant)>,
    /// Polls that began before this time may not show the device as it is now.
    changed_at: Instant,
    polls_lost_since: Option<Instant>,
    /// A request of the state poll has failed since the last good poll.
    pub state_read_has_failed: bool,
    /// Kept apart from the polls, since a device can lose its control port alone.
    pub writes_lost_since: Option<Instant>,
    pub broker_lost_since: Option<Instant>,
    awake_at: Instant,
    last_gap: Option<(Instant, Instant)>,
}

impl Contact {
    pub fn new(min_poll_interval: Duration, now: Instant) -> Self {
        Self {
            pace: min_poll_interval.max(Duration::from_secs(1)),
            link: Link::Unverified,
            last_poll: None,
            changed_at: now,
            polls_lost_since: None,
            state_read_has_failed: false,
            writes_lost_since: None,
            broker_lost_since: None,
            awake_at: now,
            last_gap: None,
        }
    }

    /// Returns whether there has been a gap in the gateway's own time. It counts as a loss of the link.
    pub fn wake(&mut self, now: Instant) -> bool {
        let before = self.awake_at;
        self.awake_at = before.max(now);
        let is_gap = now >= before + HEARTBEAT * 2;
        if is_gap {
            (self.link, self.last_gap) = (Link::Unverified, Some((before, now)));
            self.polls_lost_since.get_or_insert(before);
        }
        is_gap
    }

    pub fn next_heartbeat(&self) -> Instant {
        self.awake_at + HEARTBEAT
    }

    /// Whether the reply to a request of this time may be from before a gap.
    pub fn precedes_gap(&self, sent: Instant) -> bool {
        self.last_gap.is_some_and(|(_, end)| sent < end)
    }

    /// The earliest time at which a command that is read now may have arrived.
    pub fn receipt(&self, now: Instant) -> Instant {
        self.last_gap.filter(|(_, end)| now < *end + BACKLOG_TIME).map_or(now, |(start, _)| start)
    }

    pub fn poll_succeeded(&mut self, began: Instant, now: Instant) {
        (self.link, self.last_poll, self.polls_lost_since) = (Link::Confirmed, Some((began, now)), None);
        self.state_read_has_failed = false;
    }

    pub fn poll_failed(&mut self, began: Instant) {
        self.link = Link::Failing;
        self.polls_lost_since.get_or_insert(began);
    }

    pub fn doubt(&mut self) {
        if self.link == Link::Confirmed {
            self.link = Link::Unverified;
        }
    }

    pub fn device_changed(&mut self, now: Instant) {
        self.changed_at = now;
    }

    pub fn is_confirmed(&self) -> bool {
        self.link == Link::Confirmed
    }

    pub fn is_failing(&self) -> bool {
        self.link == Link::Failing
    }

    pub fn is_unverified(&self) -> bool {
        self.link == Link::Unverified
    }

    pub fn polled_since(&self, time: Instant) -> bool {
        self.is_confirmed() && self.last_poll.is_some_and(|(began, _)| began >= time)
    }

    /// Whether the last poll shows the device after the last sequence of writes.
    pub fn is_current(&self) -> bool {
        self.polled_since(self.changed_at)
    }

    /// Whether a command can be judged on the last poll.
    pub fn is_fresh(&self, now: Instant) -> bool {
        self.is_current() && self.last_poll.is_some_and(|(_, ended)| now < ended + self.pace * 5 / 2)
    }

    /// Polls that are slow get more time than polls that fail, or a slow link would stop the battery.
    pub fn soc_stale_at(&self) -> Option<Instant> {
        let allowance =
            Duration::from_secs(if self.state_read_has_failed || self.link == Link::Failing { 3 } else { 28 });
        self.last_poll.map(|(_, ended)| ended + self.pace * 2 + allowance)
    }

    pub fn link_lost_since(&self) -> Option<Instant> {
        self.polls_lost_since.into_iter().chain(self.writes_lost_since).min()
    }
}
