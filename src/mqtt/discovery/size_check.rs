//! Notices that the broker drops large announcements in silence, as Mosquitto does under MQTT 3.1.1.
//!
//! The gateway subscribes to its own announcements. If one does not come back, it sends a small one on the same topic.
//! If that comes back, the size was the cause. If not, the ACL does not let the gateway read the topic.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

const ECHO_TIMEOUT: Duration = Duration::from_secs(2);

#[derive(Default)]
pub struct SizeCheck {
    largest_echo: usize,
    /// By size: the device whose announcement has not come back, and when it was sent.
    missing: BTreeMap<usize, (Arc<str>, Instant)>,
    /// The size for which a small announcement has been sent.
    tested: Option<usize>,
}

impl SizeCheck {
    pub fn sent(&mut self, device: &Arc<str>, bytes: usize, now: Instant) {
        if bytes > self.largest_echo {
            self.missing.entry(bytes).or_insert((Arc::clone(device), now));
        }
    }

    /// The device for which to send a small announcement now.
    pub fn test_due(&mut self, now: Instant) -> Option<Arc<str>> {
        let (bytes, (device, sent)) = self.missing.first_key_value().filter(|_| self.tested.is_none())?;
        (now >= *sent + ECHO_TIMEOUT).then(|| {
            self.tested = Some(*bytes);
            Arc::clone(device)
        })
    }

    /// An announcement has come back. Returns the size that the broker drops, if this one proves it.
    pub fn echoed(&mut self, bytes: usize, is_small_form: bool) -> Option<usize> {
        self.largest_echo = self.largest_echo.max(bytes);
        self.missing.retain(|missing, _| *missing > bytes);
        let dropped =
            self.tested.take_if(|tested| is_small_form || bytes >= *tested).filter(|tested| bytes < *tested)?;
        self.missing.retain(|missing, _| *missing < dropped);
        Some(dropped)
    }
}
