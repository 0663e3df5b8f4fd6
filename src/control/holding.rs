//! What the device may hold under a lease: what it has taken, and whatever is in doubt.

use std::collections::VecDeque;
use std::time::Duration;

use tokio::time::Instant;

use super::context::Context;
use super::driver::{Goal, Held, View};
use super::lease::Target;
use super::limits::Clamped;
use super::tracking::RESPONSE_TIME;
use crate::model::command::Setpoint;
use crate::model::modbus::Write;

/// For how many polls a device may still show a value that has been replaced.
const LAG_POLLS: u32 = 3;
const MISSES_ALLOWED: u8 = 2;
const MOST_RECENT: usize = 512;

/// A setpoint, from the request to the writes.
#[derive(Clone, PartialEq)]
pub struct Written {
    pub requested: Setpoint,
    pub clamped: Clamped,
    pub writes: Vec<Write>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ReadBack {
    Matched,
    /// The link has been in doubt since this time, and none has been answered.
    Needed(Instant),
    Missed(u8),
}

pub struct Holding {
    /// The last setpoint that the device took, and when.
    pub taken: Option<(Written, Instant)>,
    /// A later write may or may not have arrived.
    pub in_doubt: bool,
    pub read_back: ReadBack,
    pub began: Instant,
    pub kept_alive_at: Instant,
    /// Other setpoints, each with the last time at which it may have been in force.
    recent: VecDeque<(Instant, Written)>,
}

impl Holding {
    pub fn new(now: Instant) -> Self {
        let (read_back, recent) = (ReadBack::Matched, VecDeque::new());
        Self { taken: None, in_doubt: false, read_back, began: now, kept_alive_at: now, recent }
    }

    /// `None` while a write is in doubt.
    pub fn known(&self) -> Option<&Written> {
        self.taken.as_ref().map(|(written, _)| written).filter(|_| !self.in_doubt)
    }

    /// If the device is known to hold `clamped` already, it stands for `requested` from now on.
    pub fn satisfies(&mut self, requested: &Setpoint, clamped: Clamped) -> bool {
        let known =
            self.taken.as_mut().filter(|(taken, _)| !self.in_doubt && taken.clamped.setpoint == clamped.setpoint);
        known.map(|(taken, _)| (taken.requested, taken.clamped) = (*requested, clamped)).is_some()
    }

    /// Some of these writes have been sent.
    pub fn may_hold(&mut self, written: &Written, now: Instant) {
        self.recent.retain(|(until, other)| now < *until + RESPONSE_TIME * 4 && other.writes != written.writes);
        if self.recent.len() == MOST_RECENT {
            self.recent.pop_front();
        }
        self.recent.push_back((now, written.clone()));
    }

    pub fn take(&mut self, written: Written, now: Instant) {
        self.in_doubt = false;
        if let Some((replaced, _)) = self.taken.replace((written, now)) {
            self.may_hold(&replaced, now);
        }
    }

    fn within(&self, time: Duration, now: Instant) -> impl Iterator<Item = &Written> {
        let recent = self.recent.iter().filter(move |(until, _)| now < *until + time).map(|(_, written)| written);
        self.taken.iter().map(|(written, _)| written).chain(recent)
    }

    /// The lowest and the highest active power that the machine may still be responding to.
    pub fn expected_power_w(&self, pace: Duration, now: Instant) -> Option<(f64, f64)> {
        let setpoints = self.within(RESPONSE_TIME.max(pace), now).map(|written| written.clamped.setpoint.total());
        setpoints.map(|power| (power.active_w, power.active_w)).reduce(|all, one| (all.0.min(one.0), all.1.max(one.1)))
    }

    pub fn held<'a>(&'a self, goal: &'a Goal, now: Instant) -> Held<'a> {
        let writes = self.taken.as_ref().map_or(&[][..], |(written, _)| &written.writes);
        Held { goal, writes, unattended_for: now - self.kept_alive_at }
    }

    /// Judges what has been read back. Returns whether the lease is lost.
    pub fn compare(&mut self, target: &Target, view: &View, cx: &mut Context) -> bool {
        let shows = self.shows(target, view, cx);
        self.read_back = match self.read_back {
            _ if shows => ReadBack::Matched,
            ReadBack::Missed(misses) => ReadBack::Missed(misses.saturating_add(1)),
            _ => ReadBack::Missed(1),
        };
        matches!(self.read_back, ReadBack::Missed(misses) if misses > MISSES_ALLOWED)
    }

    fn shows(&mut self, target: &Target, view: &View, cx: &mut Context) -> bool {
        let (goal, inverter) = match (target, cx.machine.inverter()) {
            (Target::Goal(goal), Some(inverter)) => (goal, inverter),
            (Target::Point { index, value }, _) => return cx.machine.points.holds(*index, *value, view),
            (Target::Goal(_), None) => return false,
        };
        let held = self.held(goal, cx.now);
        if inverter.holds(&held, view) {
            return true;
        }
        // Each register may lag on its own, so the device may show a mixture of recent setpoints.
        let recent = || self.within(cx.contact.pace * LAG_POLLS, cx.now).map(|written| &written.writes);
        let shown =
            |write: &Write| recent().flatten().find(|other| other.target() == write.target() && view.shows(other));
        let mixture: Vec<Write> = held.writes.iter().map(|write| shown(write).unwrap_or(write).clone()).collect();
        if recent().chain([&mixture]).any(|writes| inverter.holds(&Held { writes, ..held }, view)) {
            return true;
        }
        // One of our own writes has arrived late. That is no takeover, so the setpoint is written again.
        let is_shown = |late: &Write| {
            view.shows(late)
                || held.writes.len() == 1 && inverter.holds(&Held { writes: std::slice::from_ref(late), ..held }, view)
        };
        let mut missing = held.writes.iter().filter(|write| !view.shows(write));
        let is_late = missing.any(|write| cx.late_writes.take_arrived(write, is_shown, cx.now));
        self.in_doubt |= is_late;
        is_late
    }
}
