//! Spaces out history, discovery and repeated messages for a broker that limits its rate.

use std::time::Duration;

use tokio::time::Instant;

/// Most brokers count messages by the second.
const PAUSE: Duration = Duration::from_secs(1);
const FIRST_GAP: Duration = Duration::from_millis(25);
const LONGEST_GAP: Duration = Duration::from_secs(1);
const SHORTEST_GAP: Duration = Duration::from_millis(1);
const RECOVERY_PER_SECOND: f64 = 0.98;

#[derive(Default)]
pub struct Throttle {
    /// Between two messages.
    gap: Duration,
    next_message: Option<Instant>,
    pause_ends: Option<Instant>,
}

impl Throttle {
    /// The broker has refused a message that was sent at `sent`. The refusals of one burst count once.
    pub fn slow_down(&mut self, sent: Instant, now: Instant) {
        if self.pause_ends.is_none_or(|ends| sent >= ends) {
            self.gap = (self.gap * 2).clamp(FIRST_GAP, LONGEST_GAP);
            self.pause_ends = Some(now + PAUSE);
            self.next_message = self.pause_ends;
        }
    }

    /// Call it once a second.
    pub fn recover(&mut self) {
        self.gap = Some(self.gap.mul_f64(RECOVERY_PER_SECOND)).filter(|gap| *gap >= SHORTEST_GAP).unwrap_or_default();
    }

    /// `None` if a message may be sent now.
    pub fn closed_until(&self, now: Instant) -> Option<Instant> {
        self.next_message.filter(|next| now < *next)
    }

    pub fn count_message(&mut self, now: Instant) {
        self.next_message = Some(now + self.gap);
    }
}
