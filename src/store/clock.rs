//! Notices when the wall clock is set, so that buffered messages can be dated by the clock as it is now.
//!
//! The wall clock is the time since boot plus an offset. That offset changes only when the clock is set.

use std::collections::VecDeque;
use std::ops::Range;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use bytes::Bytes;
use nix::time::{ClockId, clock_gettime};
use tracing::info;

use crate::model::time::Timestamp;

/// A smaller change of the offset is left alone, and so is the noise of reading two clocks.
const LEAST_STEP_MS: i64 = 500;
/// A message reaches the buffer within seconds of its reading, so few steps can lie in between.
const REMEMBERED_STEPS: usize = 8;

/// Both clocks at one moment, in milliseconds.
#[derive(Clone, Copy)]
pub struct Now {
    pub wall: i64,
    pub since_boot: i64,
}

impl Now {
    pub fn read() -> Self {
        // Unlike the monotonic clock, this one runs on during a suspend, as the wall clock does.
        let since_boot = || clock_gettime(ClockId::CLOCK_BOOTTIME).map_or(0, |time| millis(time.into()));
        loop {
            let (before, wall, after) = (since_boot(), unix_millis(SystemTime::now()), since_boot());
            // If the thread was paused in between, the pause would look like a step.
            if after - before < LEAST_STEP_MS / 4 {
                return Self { wall, since_boot: after };
            }
        }
    }
}

/// How the clock was set when a message was dated. For a message that waits in memory.
#[derive(Debug, Clone, Copy)]
pub struct ClockSetting(i64);

impl ClockSetting {
    pub fn now() -> Self {
        let Now { wall, since_boot } = Now::read();
        Self(wall - since_boot)
    }

    /// Dates the message by the clock as it is set now.
    pub fn correct(&mut self, message: &mut Bytes) {
        let step = Self::now().0 - self.0;
        if step.abs() >= LEAST_STEP_MS {
            *message = shifted(std::mem::take(message), step);
            self.0 += step;
        }
    }
}

pub struct Clock {
    read: Box<dyn Fn() -> Now + Send>,
    offset: i64,
    /// When `offset` was last found to hold, and the earliest that it can have begun to.
    confirmed_at: i64,
    since: i64,
    /// Earlier offsets, each with the times since boot at which it may have held. The latest comes first.
    earlier: VecDeque<(i64, Range<i64>)>,
}

impl Default for Clock {
    fn default() -> Self {
        Self::new(Now::read)
    }
}

impl Clock {
    pub fn new(read: impl Fn() -> Now + Send + 'static) -> Self {
        let Now { wall, since_boot } = read();
        let (read, earlier) = (Box::new(read), VecDeque::new());
        Self { read, offset: wall - since_boot, confirmed_at: since_boot, since: since_boot, earlier }
    }

    /// The present offset.
    pub fn offset(&mut self) -> i64 {
        let Now { wall, since_boot } = (self.read)();
        let step = wall - since_boot - self.offset;
        if step.abs() >= LEAST_STEP_MS {
            let (size, direction) =
                (Duration::from_millis(step.unsigned_abs()), if step > 0 { "forward" } else { "back" });
            info!(
                "the clock was set {direction} by {}; buffered messages are dated by the new time",
                humantime::format_duration(size)
            );
            self.earlier.truncate(REMEMBERED_STEPS - 1);
            self.earlier.push_front((self.offset, self.since..since_boot));
            (self.offset, self.since) = (self.offset + step, self.confirmed_at);
        }
        self.confirmed_at = since_boot;
        self.offset
    }

    /// The offset by which this message was dated. The clock may have been set while it waited for the broker.
    pub fn offset_of(&mut self, message: &[u8]) -> i64 {
        let present = self.offset();
        let Some((_, time)) = time_in(message).filter(|_| !self.earlier.is_empty()) else { return present };
        // Where several fit, the one that makes the message youngest is the likeliest.
        let periods = self.earlier.iter().cloned().chain([(present, self.since..self.confirmed_at)]);
        let fits = |(offset, period): &(i64, Range<i64>)| {
            (period.start - LEAST_STEP_MS..period.end + LEAST_STEP_MS).contains(&(time - offset))
        };
        periods.filter(fits).map(|(offset, _)| offset).min().unwrap_or(present)
    }
}

/// The message with its `time` moved, and every other byte as it was.
pub fn shifted(message: Bytes, by_ms: i64) -> Bytes {
    let Some((place, time)) = (by_ms != 0).then(|| time_in(&message)).flatten() else { return message };
    let moved = Timestamp(UNIX_EPOCH + Duration::from_millis(time.saturating_add(by_ms).try_into().unwrap_or(0)));
    [&message[..place.start], moved.to_string().as_bytes(), &message[place.end..]].concat().into()
}

/// Where the message has its `time`, and that in Unix milliseconds. Inside a JSON string, the quotes would be escaped.
fn time_in(message: &[u8]) -> Option<(Range<usize>, i64)> {
    const KEY: &str = r#""time":""#;
    let (before, rest) = str::from_utf8(message).ok()?.split_once(KEY)?;
    let (text, _) = rest.split_once('"')?;
    let start = before.len() + KEY.len();
    Some((start..start + text.len(), unix_millis(humantime::parse_rfc3339(text).ok()?)))
}

fn unix_millis(time: SystemTime) -> i64 {
    millis(time.duration_since(UNIX_EPOCH).unwrap_or_default())
}

fn millis(duration: Duration) -> i64 {
    duration.as_millis().try_into().unwrap_or(i64::MAX)
}
