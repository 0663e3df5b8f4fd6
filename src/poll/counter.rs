//! Keeps a lifetime counter from falling, which an energy dashboard would book as a new meter.

use std::time::Duration;

use tokio::time::Instant;

/// A counter that has stayed low for this long, and counts up from there, has restarted.
const RESTART_AFTER: Duration = Duration::from_secs(15 * 60);

#[derive(Debug, Default)]
pub struct Counter {
    highest: f64,
    /// When it fell, and to what.
    fall: Option<(Instant, f64)>,
}

impl Counter {
    /// Zero is never passed on: it is what a device shows until it has loaded its counters.
    pub fn check(&mut self, reading: Option<f64>, now: Instant) -> Option<f64> {
        let value = reading.filter(|value| *value > 0.0)?;
        if value < self.highest {
            let (since, lowest) = *self.fall.get_or_insert((now, value));
            if value < lowest {
                self.fall = Some((now, value));
            }
            if value <= lowest || now.duration_since(since) < RESTART_AFTER {
                return None;
            }
        }
        (self.highest, self.fall) = (value, None);
        Some(value)
    }
}
