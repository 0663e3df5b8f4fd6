//! Keeps a lease alive, checks that it holds, and ends it when it must end.

use std::time::Duration;

use tokio::time::Instant;

use super::job::{Job, Purpose};
use super::lease::{EndReason, Lease};
use super::limits::{Clamped, Limits};
use super::{Controller, Lane, Want};
use crate::control::driver::{Goal, Inverter, View};
use crate::model::modbus::{Failure, Priority, Request};
use crate::model::state::{GridState, Status};

const RETRY_PAUSE: Duration = Duration::from_secs(1);
/// A poll that stands in for a read-back comes about once a second, not exactly.
const POLL_JITTER: Duration = Duration::from_millis(250);

impl Controller {
    pub fn poll_succeeded(&mut self, began: Instant, view: &View, now: Instant) {
        self.contact.poll_succeeded(began, now);
        if let Some(inverter) = self.driver.inverter() {
            let range = inverter.range(view).or(self.limits.map(|limits| limits.range));
            self.limits = range.map(|range| Limits { range, moving: inverter.moving_limits(view) });
        }
        let starting = self.job.as_ref().is_some_and(Job::is_start_up);
        if view.state.remote_control == Some(false) && (starting || self.holds_anything()) {
            return self.end_everything(EndReason::LocalControl, now);
        }
        if view.state.status == Status::Fault && (starting || self.lease.is_some()) {
            return self.end_lease(EndReason::Fault, now);
        }
        let (Some(inverter), Some(lease)) = (self.driver.inverter(), &mut self.lease) else { return };
        let settled = lease.active_since.is_some_and(|since| began >= since);
        let mut end = end_reason(lease, settled, inverter, view);
        if settled && !lease.parked && inverter.read_back().is_empty() && now + POLL_JITTER >= lease.watch.due {
            let holds = inverter.holds(&lease.held(now), view);
            end = end.or(lease.watch.note(holds, now).then_some(EndReason::SetpointLost));
        }
        if let Some(reason) = end {
            self.end_lease(reason, now);
        }
    }

    /// `offline` is set once several have failed in a row.
    pub fn poll_failed(&mut self, began: Instant, failure: &Failure, offline: bool) {
        self.contact.poll_failed(began);
        self.needs_survey = true;
        if offline {
            self.refuse_waiting(&format!("the device is offline: {failure}"));
        }
    }

    fn grace_ends(&self) -> [(Option<Instant>, EndReason); 2] {
        let end = |since: Option<Instant>, matters: bool| since.filter(|_| matters)?.checked_add(self.site.grace);
        let holds = self.holds_anything();
        [
            // A command that is still waiting would begin a lease whose grace is over.
            (end(self.contact.broker_lost_since, holds || !self.waiting.is_empty()), EndReason::BrokerLost),
            (end(self.contact.link_lost_since(), holds), EndReason::LinkLost),
        ]
    }

    pub(super) fn lease_deadlines(&self) -> impl Iterator<Item = Instant> {
        let terms = self.lease.iter().map(|lease| lease.term).chain(self.forced.iter().map(|forced| forced.term));
        let soc_stale_at = self.lease.as_ref().and(self.contact.soc_stale_at());
        terms.map(|term| term.expires_at).chain(self.grace_ends().map(|(end, _)| end)).chain([soc_stale_at]).flatten()
    }

    pub(super) fn end_overdue_leases(&mut self, now: Instant) {
        if let Some((_, reason)) = self.grace_ends().into_iter().find(|(end, _)| end.is_some_and(|end| now >= end)) {
            self.end_everything(reason, now);
        }
        if self.lease.as_ref().is_some_and(|lease| lease.term.is_over(now)) {
            self.end_lease(EndReason::Expired, now);
        }
        while let Some(forced) = self.forced.iter().find(|forced| forced.term.is_over(now)) {
            self.end_forced(forced.point, EndReason::Expired, now);
        }
    }

    pub(super) fn clamped_setpoint(&self, now: Instant) -> Option<Clamped> {
        let Goal::Power(request) = &self.lease.as_ref()?.goal else { return None };
        let soc_is_stale = self.contact.soc_stale_at().is_none_or(|stale_at| now >= stale_at);
        Some(self.limits.as_ref()?.clamp(request, &self.site, soc_is_stale))
    }

    /// Rewrites the setpoint when the moving limits have changed what may be written.
    pub(super) fn follow_limits(&mut self, now: Instant) -> bool {
        let Some(wanted) = self.clamped_setpoint(now) else { return false };
        let (Some(lease), Some(inverter)) = (&mut self.lease, self.driver.inverter()) else { return false };
        let Some(written) = &mut lease.written else { return false };
        if written.clamped.setpoint == wanted.setpoint && !lease.uncertain {
            written.clamped = wanted;
            return false;
        }
        // A device that no longer holds our setpoint has been reset or taken over: only less power may follow.
        let lessens = wanted.setpoint.total().active_w.abs() < written.clamped.setpoint.total().active_w.abs();
        if lease.watch.misses > 0 && !lessens {
            // With a write in doubt as well, no read-back could clear the miss.
            let is_lost = lease.uncertain;
            if is_lost {
                self.end_lease(EndReason::SetpointLost, now);
            }
            return is_lost;
        }
        let mut job = Job::new(Purpose::Follow, vec![inverter.setpoint()], None, now);
        if lease.uncertain {
            job.due += RETRY_PAUSE;
        }
        self.job = Some(job);
        true
    }

    pub(super) fn keeps_alive_without_lease(&self) -> bool {
        let rhythm = self.driver.inverter().and_then(|inverter| inverter.keepalive_schedule());
        rhythm.is_some_and(|rhythm| rhythm.also_without_lease)
    }

    pub(super) fn keepalive_want(&self, view: &View, now: Instant) -> Option<Want<Lane>> {
        let job = self.job.as_ref();
        // A point's release waits for a start-up, in which no power flows. The lease must not starve meanwhile.
        let releasing = self.owes_release() && !job.is_some_and(Job::is_start_up);
        if self.retiring || releasing || !self.contact.is_confirmed() {
            return None;
        }
        let serves_someone = match &self.lease {
            Some(lease) if lease.uncertain => false,
            Some(_) if self.keeps_alive_without_lease() => true,
            Some(lease) => {
                !lease.parked
                    && lease.watch.misses == 0
                    && (lease.active_since.is_some() || job.is_some_and(Job::has_waited))
            }
            // A start-up has zeroed the setpoints itself.
            None => self.keeps_alive_without_lease() && (!self.needs_survey || job.is_some_and(Job::is_start_up)),
        };
        let inverter = self.driver.inverter().filter(|_| serves_someone)?;
        let held = self.lease.as_ref().map(|lease| lease.held(now));
        let write = inverter.keepalive(held.as_ref(), self.keepalive_count, view).pop()?;
        Some(Want {
            lane: Lane::Keepalive,
            priority: Priority::Keepalive,
            due: self.keepalive_due,
            request: Request::Write(write),
        })
    }

    pub(super) fn keepalive_ended(&mut self, taken: bool, now: Instant) {
        let Some(rhythm) = self.driver.inverter().and_then(|inverter| inverter.keepalive_schedule()) else { return };
        self.keepalive_count = self.keepalive_count.wrapping_add(1);
        let on_the_beat = self.keepalive_due + rhythm.interval;
        self.keepalive_due = match taken {
            true if on_the_beat > now + rhythm.interval / 2 => on_the_beat,
            true => now + rhythm.interval,
            false => now + RETRY_PAUSE.min(rhythm.interval / 2),
        };
        if let Some(lease) = self.lease.as_mut().filter(|_| taken) {
            lease.kept_at = now;
        }
    }

    pub(super) fn read_back_want(&self) -> Option<Want<Lane>> {
        let half_written = self.job.as_ref().is_some_and(|job| job.serves_lease() && job.has_sent());
        let lease = (self.lease.as_ref())
            .filter(|lease| lease.active_since.is_some() && !lease.parked && !lease.uncertain && !half_written)
            .and_then(|lease| Some((lease.watch.due, None, self.driver.inverter()?.read_back().pop()?)));
        let points = self.forced.iter().filter(|forced| forced.confirmed).filter_map(|forced| {
            Some((forced.watch.due, Some(forced.point), self.points.get(forced.point).target.read_back()?))
        });
        let (due, point, read) = lease.into_iter().chain(points).min_by_key(|(due, ..)| *due)?;
        self.contact.is_confirmed().then_some(Want {
            lane: Lane::ReadBack(point),
            // Ahead of commands, or a stream of them would hide that the device has stopped listening.
            priority: Priority::Keepalive,
            due,
            request: Request::Read(read),
        })
    }

    pub(super) fn read_back_ended(
        &mut self,
        point: Option<usize>,
        result: Result<(), &Failure>,
        view: &View,
        now: Instant,
    ) {
        // Silence is the link's matter, and has the grace.
        let answered = result.err().is_none_or(Failure::is_refusal);
        if let Some(point) = point {
            let Some(forced) = self.forced.iter_mut().find(|forced| forced.point == point && forced.confirmed) else {
                return;
            };
            if !answered {
                forced.watch.skip(now);
            } else if forced.watch.note(self.points.holds(point, forced.value, view), now) {
                self.end_forced(point, EndReason::SetpointLost, now);
            }
        } else if let (Some(inverter), Some(lease)) = (self.driver.inverter(), &mut self.lease) {
            let holds = inverter.holds(&lease.held(now), view);
            if !answered || lease.active_since.is_none() {
                lease.watch.skip(now);
            } else if lease.watch.note(holds, now) {
                self.end_lease(EndReason::SetpointLost, now);
            }
        }
    }
}

/// `settled` is set if the poll began after the start had ended.
fn end_reason(lease: &Lease, settled: bool, inverter: &dyn Inverter, view: &View) -> Option<EndReason> {
    let needs_grid = !matches!(lease.goal, Goal::Mode(_));
    if needs_grid && view.state.grid_state == Some(GridState::Island) {
        Some(EndReason::GridLost)
    } else if !settled {
        None
    } else if lease.parked {
        inverter.is_running(view).then_some(EndReason::DeviceStarted)
    } else {
        let off_grid = matches!(lease.goal, Goal::Power(_)) && view.state.grid_state == Some(GridState::Disconnected);
        inverter.interruption(&lease.goal, view).map(EndReason::from).or(off_grid.then_some(EndReason::GridLost))
    }
}
