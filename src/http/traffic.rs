//! One device's Modbus requests in figures.

use std::time::Duration;

use tokio::time::Instant;

use crate::model::modbus::{Failure, Priority};

pub const PURPOSES: [Priority; 7] = [
    Priority::Release,
    Priority::Keepalive,
    Priority::Command,
    Priority::ReadBack,
    Priority::State,
    Priority::Detail,
    Priority::Share,
];
/// Every [`Failure::kind`], so that each counter is there from zero.
pub const FAILURE_KINDS: [&str; 5] = ["connect", "disconnected", "timeout", "bad_reply", "exception"];
pub const REPLY_BOUNDS_S: [f64; 10] = [0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, f64::INFINITY];

/// Each array is in the order of its constant.
#[derive(Debug, Clone, Default)]
pub struct Traffic {
    pub requests: [u64; PURPOSES.len()],
    pub failures: [u64; FAILURE_KINDS.len()],
    pub replies: [u64; REPLY_BOUNDS_S.len()],
    pub total_reply_time: Duration,
    pub last_reply_time: Option<Duration>,
    pub last_failure: Option<(Instant, Failure)>,
}

impl Traffic {
    pub fn count(&mut self, purpose: Priority, elapsed: Duration, failure: Option<&Failure>, now: Instant) {
        count_first(&mut self.requests, PURPOSES, |known| known == purpose);
        if let Some(failure) = failure {
            count_first(&mut self.failures, FAILURE_KINDS, |kind| kind == failure.kind());
            self.last_failure = Some((now, failure.clone()));
        }
        if failure.is_none_or(Failure::is_refusal) {
            count_first(&mut self.replies, REPLY_BOUNDS_S, |bound| elapsed.as_secs_f64() <= bound);
            self.total_reply_time = self.total_reply_time.saturating_add(elapsed);
            self.last_reply_time = Some(elapsed);
        }
    }
}

fn count_first<T, const N: usize>(counts: &mut [u64; N], classes: [T; N], fits: impl FnMut(T) -> bool) {
    if let Some(index) = classes.into_iter().position(fits) {
        counts[index] += 1;
    }
}
