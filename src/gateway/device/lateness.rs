//! Notices a link that is too slow for its devices: the polls succeed, but keep coming late.

use std::time::Duration;

use tokio::time::Instant;
use tracing::warn;

use crate::config::DeviceSettings;

pub const WARNING: &str = "link_too_slow";
/// Late polls count up and punctual ones count down. The warning begins at this count, and ends at zero.
const LATE_POLLS: u8 = 5;

#[derive(Default)]
pub struct Lateness {
    last_poll: Option<Instant>,
    count: u8,
    pub is_too_slow: bool,
    has_logged: bool,
}

impl Lateness {
    /// A failed poll is a fault of another kind.
    pub fn poll_failed(&mut self) {
        self.last_poll = None;
    }

    pub fn polled(&mut self, settings: &DeviceSettings, under_lease: bool, now: Instant) {
        let Some(period) = self.last_poll.replace(now).map(|before| now - before) else { return };
        // The vendor's own gaps are no fault of the link.
        let at_vendors_pace = settings.profile.min_poll_interval + settings.pacing.request_gap * 3;
        let wanted = if under_lease { Duration::ZERO } else { settings.poll_interval };
        let wanted = wanted.max(at_vendors_pace).max(Duration::from_secs(1));
        self.count =
            if period > wanted * 4 / 3 { LATE_POLLS.min(self.count + 1) } else { self.count.saturating_sub(1) };
        self.is_too_slow = self.count == LATE_POLLS || self.is_too_slow && self.count > 0;
        if self.is_too_slow && !std::mem::replace(&mut self.has_logged, true) {
            warn!(
                device = &*settings.name,
                "the link to {} is too slow for its devices: the state is read every {period:.1?}, not every \
                 {wanted:.1?}, and limits are followed as late. Use a higher baud rate, fewer devices on this link, or \
                 a longer `poll_interval` and `detail_interval`",
                settings.endpoint
            );
        }
    }
}
