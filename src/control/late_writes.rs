//! Writes that got no answer. A converter or a router may still deliver them, minutes later.

use std::collections::VecDeque;
use std::time::Duration;

use tokio::time::Instant;

use super::driver::View;
use crate::model::modbus::Write;

/// Longer than Linux retransmits a TCP segment, which is about 15 minutes.
const WINDOW: Duration = Duration::from_secs(20 * 60);
const MOST_KEPT: usize = 16;

#[derive(Default)]
pub struct LateWrites(VecDeque<(Instant, Write)>);

impl LateWrites {
    pub fn add(&mut self, write: &Write, now: Instant) {
        if self.0.len() == MOST_KEPT {
            self.0.pop_front();
        }
        self.0.push_back((now, write.clone()));
    }

    /// When the latest was given up, if it may still arrive.
    pub fn latest(&self, now: Instant) -> Option<Instant> {
        self.0.back().map(|(at, _)| *at).filter(|at| now < *at + WINDOW)
    }

    /// Whether one of them has taken the place of `expected` on the device. Each arrives only once.
    pub fn take_arrived(&mut self, expected: &Write, view: &View, now: Instant) -> bool {
        let has_arrived = |(at, late): &(Instant, Write)| {
            now < *at + WINDOW && late.target().overlaps(&expected.target()) && view.shows(late)
        };
        !view.shows(expected) && self.0.iter().position(has_arrived).and_then(|index| self.0.remove(index)).is_some()
    }
}
