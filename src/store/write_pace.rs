//! How long a new record may wait in memory. Each write costs about 30 kB however little it holds, which wears out an
//! SD card; each second of waiting is a second that a power cut loses.

use std::time::{Duration, Instant};

use super::record_kind::RecordKind;

/// It leaves the write time to end within the second.
pub const PROMPT: Duration = Duration::from_millis(900);
const SPARING: Duration = Duration::from_secs(29);
/// From the first record of an outage. The outage itself began a few seconds earlier.
const PROMPT_FOR: Duration = Duration::from_secs(55);
/// The next record after such a pause begins a new outage.
const OUTAGE_GAP: Duration = Duration::from_secs(60);
/// An alarm may be the last thing before a power cut, so an event is written promptly, unless events come often.
const PROMPT_EVENT_INTERVAL: Duration = Duration::from_secs(120);

#[derive(Default)]
pub struct WritePace {
    /// The first and the latest record of the present outage.
    outage: Option<(Instant, Instant)>,
    prompt_event: Option<Instant>,
}

impl WritePace {
    /// When a record that comes now must be written.
    pub fn deadline(&mut self, kind: RecordKind, now: Instant) -> Instant {
        let began = self.outage.filter(|(_, latest)| now - *latest < OUTAGE_GAP).map_or(now, |(first, _)| first);
        self.outage = Some((began, now));
        if now - began < PROMPT_FOR {
            return now + PROMPT;
        }
        if kind == RecordKind::Event && self.prompt_event.is_none_or(|at| now - at >= PROMPT_EVENT_INTERVAL) {
            self.prompt_event = Some(now);
            return now + PROMPT;
        }
        now + SPARING
    }
}
