//! How to read a block of which the device refuses a part, as learned from its refusals.

use std::ops::Range;
use std::time::Duration;

use tokio::time::Instant;

use crate::model::modbus::Failure;
use crate::profile::plan::Block;

const RECHECK: Duration = Duration::from_secs(300);
/// For a refusal that looks like a device that was only starting up.
const QUICK_RECHECK: Duration = Duration::from_secs(1);

/// Exception 3 can mean an unknown address, but also a value that is not valid at the moment.
const ILLEGAL_VALUE_RECHECK: Duration = Duration::from_secs(30);
/// For a value that the device has, but cannot give now, as while a part of it sleeps.
const TEMPORARY_RECHECK: Duration = Duration::from_secs(10);

/// Devices differ in the exception with which they refuse an address. Only 5 and 6 say that the whole device is busy.
pub fn is_about_addresses(failure: &Failure) -> bool {
    failure.is_refusal() && !matches!(failure, Failure::Exception(5 | 6))
}

/// Pieces are ranges of the block's spans. A pass reads the pieces in order.
#[derive(Debug)]
pub struct Split {
    refused: Vec<bool>,
    /// A request may not join this span to the one before.
    cut: Vec<bool>,
    has_new_refusals: bool,
    /// The device has served the whole block before.
    was_whole: bool,
    /// The refused span to try again, or `None` to try the whole block.
    recheck: Option<usize>,
    recheck_at: Instant,
    wait: Duration,
    /// The longest wait between two tries of a refused span.
    period: Duration,
    /// With which the last span was refused.
    code: u8,
}

impl Split {
    pub fn new(block: &Block, was_whole: bool, now: Instant) -> Self {
        let (refused, cut) = (vec![false; block.spans.len()], vec![false; block.spans.len()]);
        Self {
            refused,
            cut,
            has_new_refusals: false,
            was_whole,
            recheck: None,
            recheck_at: now + RECHECK,
            wait: RECHECK,
            period: RECHECK,
            code: 0,
        }
    }

    /// The next piece from the span `from` on, in a pass that was due at `started`.
    pub fn piece(&self, from: usize, started: Instant) -> Option<Range<usize>> {
        let count = self.refused.len();
        let rechecks = self.recheck_at <= started;
        if rechecks && self.recheck.is_none() && from == 0 {
            return Some(0..count);
        }
        let start = (from..count).find(|span| !self.refused[*span] || (rechecks && self.recheck == Some(*span)))?;
        let stops = |span: &usize| self.refused[start] || self.refused[*span] || self.cut[*span];
        Some(start..(start + 1..count).find(stops).unwrap_or(count))
    }

    /// Whether the piece is one that was refused before, so that reading it overturns what was learnt.
    pub fn rules_out(&self, piece: &Range<usize>) -> bool {
        self.refused[piece.clone()].contains(&true) || self.cut[piece.start + 1..piece.end].contains(&true)
    }

    /// Returns the span at which the pass goes on.
    pub fn on_refusal(&mut self, block: &Block, piece: &Range<usize>, code: u8, now: Instant) -> usize {
        if self.rules_out(piece) {
            self.on_failed_recheck(now);
        } else if piece.len() > 1 {
            self.halve(block, piece, now);
        } else {
            self.refused[piece.start] = true;
            self.has_new_refusals = true;
            self.recheck = self.next_refused(0);
            self.code = code;
            self.period = self.period.min(match (code, self.was_whole) {
                (1 | 2, false) => RECHECK,
                (3, false) => ILLEGAL_VALUE_RECHECK,
                _ => TEMPORARY_RECHECK,
            });
            // A device that refuses everything for a while leaves the first span refused.
            self.wait = if self.refused[0] || self.was_whole { QUICK_RECHECK } else { self.period };
            self.recheck_at = now + self.wait;
        }
        if piece.len() > 1 { piece.start } else { piece.end }
    }

    /// Prefers a gap, since an address without a point is the likeliest to be refused.
    fn halve(&mut self, block: &Block, piece: &Range<usize>, now: Instant) {
        let middle = piece.start.midpoint(piece.end);
        let gaps = (piece.start + 1..piece.end).filter(|span| block.has_gap_before(*span));
        let gap = gaps.min_by_key(|span| span.abs_diff(middle));
        self.cut[gap.unwrap_or(middle)] = true;
        if self.recheck.is_none() {
            self.recheck_at = now + if gap.is_some() && !self.was_whole { RECHECK } else { QUICK_RECHECK };
        }
    }

    /// Each pass tries at most one refused span, so that no poll takes much longer than the others.
    fn on_failed_recheck(&mut self, now: Instant) {
        let next = self.recheck.and_then(|span| self.next_refused(span + 1));
        if self.wait < self.period {
            self.wait = (self.wait * 2).min(self.period);
            self.recheck_at = now + self.wait;
        } else if next.is_some() {
            (self.recheck, self.recheck_at) = (next, now + QUICK_RECHECK);
        } else {
            (self.recheck, self.recheck_at) = (self.next_refused(0), now + self.period);
        }
    }

    /// Returns whether the pass found refused spans. Those may explain the cuts, so the next pass tries without them.
    pub fn end_pass(&mut self) -> bool {
        let has_new_refusals = std::mem::take(&mut self.has_new_refusals);
        if has_new_refusals {
            self.cut.fill(false);
        }
        has_new_refusals
    }

    pub fn recheck_now(&mut self, now: Instant) {
        self.recheck_at = now;
    }

    /// Set if nothing is left to read until then.
    pub fn idle_until(&self) -> Option<Instant> {
        (!self.refused.contains(&false)).then_some(self.recheck_at)
    }

    pub fn code(&self) -> u8 {
        self.code
    }

    pub fn refused(&self) -> impl Iterator<Item = usize> {
        (0..self.refused.len()).filter(|span| self.refused[*span])
    }

    fn next_refused(&self, from: usize) -> Option<usize> {
        self.refused().find(|span| *span >= from)
    }
}
