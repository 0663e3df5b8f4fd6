//! The writes that keep a device's own watchdog from stopping it, and when they are withheld.

use std::time::Duration;

use tokio::time::Instant;

use super::context::Context;
use super::driver::View;
use super::job::Job;
use super::state::State;
use super::subjects::Subjects;
use crate::model::modbus::Write;

const RETRY_PAUSE: Duration = Duration::from_secs(1);

pub struct Keepalive {
    due: Instant,
    count: u16,
    /// How many writes of the present keepalive the device has taken.
    taken: usize,
}

impl Keepalive {
    pub fn new(now: Instant) -> Self {
        Self { due: now, count: 1, taken: 0 }
    }

    /// The next write and its time. It is worked out anew each time, so it never repeats an old setpoint.
    pub fn want(&self, subjects: &Subjects, view: &View, cx: &Context) -> Option<(Write, Instant)> {
        let (writes, due) = self.writes(subjects, view, cx)?;
        Some((writes.get(self.taken).or(writes.first())?.clone(), due))
    }

    fn writes(&self, subjects: &Subjects, view: &View, cx: &Context) -> Option<(Vec<Write>, Instant)> {
        let inverter = cx.machine.inverter().filter(|_| cx.contact.is_confirmed())?;
        let schedule = inverter.keepalive_schedule()?;
        let is_withheld = subjects.any(|state| matches!(state, State::Releasing(..)))
            || subjects.power.job().is_some_and(Job::is_mid_setpoint);
        let (lease, holding) = match &subjects.power {
            _ if is_withheld => return None,
            State::Active(active) if active.is_verified(cx) && !active.holding.in_doubt => {
                (&active.lease, &active.holding)
            }
            State::Starting(start) if start.job.has_waited || schedule.also_without_lease => {
                (&start.lease, &start.holding)
            }
            State::Released | State::Parked(..) if schedule.also_without_lease => {
                return Some((inverter.keepalive(None, self.count, view), self.due));
            }
            _ => return None,
        };
        // The start of a lease feeds the watchdog too.
        let due = if schedule.also_without_lease { self.due } else { self.due.max(holding.began + schedule.interval) };
        Some((inverter.keepalive(Some(&holding.held(lease.target.goal()?, cx.now)), self.count, view), due))
    }

    /// Returns whether the device has now taken a whole keepalive.
    pub fn end(&mut self, is_taken: bool, subjects: &mut Subjects, view: &View, cx: &Context) -> bool {
        let Some(schedule) = cx.machine.inverter().and_then(|inverter| inverter.keepalive_schedule()) else {
            return false;
        };
        let (count, due) = self.writes(subjects, view, cx).map_or((0, self.due), |(writes, due)| (writes.len(), due));
        if is_taken && self.taken + 1 < count {
            self.taken += 1;
            return false;
        }
        let on_the_beat = due + schedule.interval;
        let due = match is_taken {
            true if on_the_beat > cx.now + schedule.interval / 2 => on_the_beat,
            true => cx.now + schedule.interval,
            false => cx.now + RETRY_PAUSE.min(schedule.interval / 2),
        };
        *self = Self { due, count: self.count.wrapping_add(1), taken: 0 };
        if let (State::Active(active), true) = (&mut subjects.power, is_taken) {
            active.holding.kept_alive_at = cx.now;
        }
        is_taken
    }
}
