//! A waiting command is judged on a fresh state, and becomes a lease or a job.

use std::time::Duration;

use tokio::time::Instant;

use super::Controller;
use super::intake::{Order, Waiting};
use super::job::{Job, Purpose};
use super::lease::{EndReason, Forced, Lease, Watch};
use super::limits::check_fixed;
use crate::control::driver::{Goal, Sequence, Step, View};
use crate::model::state::{GridState, Status};

const ALARM_CLEARS_WITHIN: Duration = Duration::from_secs(15);

impl Controller {
    /// Why the device cannot take this order now; else the order, completed.
    pub(super) fn judge(&self, order: &Order, may_reset: bool, view: &View) -> Result<Order, String> {
        if view.state.remote_control == Some(false) {
            return Err("the device is in local mode; switch it to remote control at its display".into());
        }
        let (inverter, goal) = match (self.driver.inverter(), order) {
            (Some(inverter), Order::Hold(goal)) => (inverter, goal.clone()),
            (Some(inverter), Order::Schedule(request)) => (inverter, Goal::Schedule(inverter.schedule(request, view)?)),
            (Some(inverter), Order::Enter(mode)) => return inverter.enter(mode, view).map(|_| order.clone()),
            (_, Order::Write { point, value }) => {
                let refusal =
                    self.points.encode(*point, *value).and_then(|write| self.driver.point_refusal(&write, view));
                return refusal.map_or(Ok(order.clone()), Err);
            }
            _ => return Ok(order.clone()),
        };
        if let Goal::Power(setpoint) = &goal {
            let limits = self.limits.as_ref().ok_or("the device has not said what it is rated for")?;
            check_fixed(setpoint, &self.site, Some(&limits.range))?;
        }
        if may_reset && self.would_reset_watchdog_for(&goal, view) {
            return Ok(Order::Hold(goal));
        }
        if view.state.status == Status::Fault {
            let alarms: Vec<&str> = view.state.alarms.iter().take(5).map(|alarm| &**alarm).collect();
            return Err(format!("the device is in fault ({}); reset its alarms first", alarms.join(", ")));
        }
        if view.state.grid_state == Some(GridState::Island) && !matches!(goal, Goal::Mode(_)) {
            return Err("the device is running an island, where the loads decide its power".into());
        }
        inverter.refusal(&goal, view).map_or(Ok(Order::Hold(goal)), Err)
    }

    /// A reset may start the machine, which a setpoint of zero must not.
    fn would_reset_watchdog_for(&self, goal: &Goal, view: &View) -> bool {
        self.site.reset_watchdog_alarm
            && matches!(goal, Goal::Power(setpoint) if !setpoint.is_zero())
            && view.state.status == Status::Fault
            && self.driver.has_only_watchdog_alarm(view)
    }

    pub(super) fn setpoint_is_next(&self) -> bool {
        matches!(self.waiting.front(), Some(Waiting { order: Order::Hold(Goal::Power(_)), .. }))
    }

    /// Takes the first waiting command off the queue, if it passes.
    fn next_admissible(&mut self, view: &View, now: Instant) -> Option<Waiting> {
        while self.contact.is_fresh(now) {
            let waiting = self.waiting.pop_front()?;
            match self.judge(&waiting.order, !waiting.prepared, view) {
                Ok(Order::Hold(_)) if waiting.term.is_over(now) => {
                    self.notices.refuse(waiting.ticket, "its `ttl_s` ran out before its turn".into());
                }
                Ok(order) => return Some(Waiting { order, ..waiting }),
                Err(reason) => self.notices.refuse(waiting.ticket, reason),
            }
        }
        None
    }

    /// With no job running. Returns whether anything has changed.
    pub(super) fn admit(&mut self, view: &View, now: Instant) -> bool {
        if self.owes_release() || self.needs_survey {
            return false;
        }
        let Some(waiting) = self.next_admissible(view, now) else { return false };
        match waiting.order.clone() {
            Order::Hold(goal) => self.hold(goal, waiting, view, now),
            Order::Write { point, value } => self.write_point(point, value, waiting, now),
            Order::Enter(mode) => {
                let steps = self.driver.inverter().and_then(|inverter| inverter.enter(mode, view).ok());
                self.act(steps.map(|steps| Sequence { steps, release_first: true }), waiting, now);
            }
            Order::ResetAlarms => self.act(self.driver.reset_alarms(), waiting, now),
            Order::Schedule(_) => self.act(None, waiting, now),
        }
        true
    }

    /// With a job running: the latest setpoint does not wait behind an earlier one. Returns whether it took over.
    pub(super) fn yield_to_waiting(&mut self, view: &View, now: Instant) -> bool {
        if self.job.as_ref().is_some_and(Job::is_start_up) {
            self.refuse_all_but_power();
        }
        let can_yield = self.job.as_ref().is_some_and(|job| job.is_start_up() || job.is_unsent_setpoint());
        if !can_yield || !self.waiting.front().is_some_and(|waiting| waiting.order.directs_power()) {
            return false;
        }
        let Some(mut waiting) = self.next_admissible(view, now) else { return false };
        let Some(job) = &mut self.job else { return false };
        let continued = match (&mut self.lease, &waiting.order) {
            (Some(lease), Order::Hold(goal)) if lease.continues_into(goal) => Some((lease, goal)),
            _ => None,
        };
        let keeps_starting = |goal: &Goal| !matches!(goal, Goal::Power(setpoint) if setpoint.is_zero());
        match continued {
            Some((lease, goal)) if job.is_unsent_setpoint() || keeps_starting(goal) => {
                lease.goal = goal.clone();
                lease.term = waiting.term;
                if job.is_unsent_setpoint() {
                    job.restart_setpoint();
                } else {
                    self.notices.accept(&mut waiting.ticket);
                }
                if let Some(earlier) = job.ticket.replace(waiting.ticket) {
                    self.notices.supersede(earlier);
                }
                true
            }
            _ if job.is_start_up() => {
                self.notices.accept(&mut waiting.ticket);
                self.waiting.push_front(waiting);
                self.end_lease(EndReason::Replaced, now);
                true
            }
            _ => {
                self.waiting.push_front(waiting);
                false
            }
        }
    }

    fn hold(&mut self, goal: Goal, mut waiting: Waiting, view: &View, now: Instant) {
        if self.would_reset_watchdog_for(&goal, view) {
            return self.reset_watchdog_alarm(waiting, now);
        }
        let Some(inverter) = self.driver.inverter() else { return self.act(None, waiting, now) };
        let sets_power = matches!(goal, Goal::Power(_));
        if let Some(lease) = &mut self.lease {
            if lease.continues_into(&goal) {
                lease.goal = goal;
                lease.term = waiting.term;
                let steps = sets_power.then(|| inverter.setpoint()).into_iter().collect();
                self.job = Some(Job::new(Purpose::Update, steps, Some(waiting.ticket), now));
                return;
            }
            if !lease.parked && !inverter.switches_directly(&lease.goal, &goal) {
                self.notices.accept(&mut waiting.ticket);
                self.waiting.push_front(waiting);
                return self.end_lease(EndReason::Replaced, now);
            }
        }
        let engaged = self.lease.as_ref().is_some_and(|lease| !lease.parked);
        let is_zero = matches!(&goal, Goal::Power(setpoint) if setpoint.is_zero());
        let parked = is_zero && !inverter.is_running(view);
        if parked && engaged {
            self.notices.accept(&mut waiting.ticket);
            self.waiting.push_front(waiting);
            return self.end_lease(EndReason::Replaced, now);
        }
        let steps = if parked { vec![inverter.setpoint()] } else { inverter.start(&goal, view) };
        if !parked {
            self.notices.accept(&mut waiting.ticket);
        }
        if let Some(rhythm) = inverter.keepalive_schedule().filter(|rhythm| !rhythm.also_without_lease && !engaged) {
            self.keepalive_due = now + rhythm.interval;
        }
        let touched = self.lease.is_some();
        self.lease = Some(Lease { touched, ..Lease::new(goal, waiting.term, parked, now) });
        self.job = Some(Job::new(Purpose::Start, steps, Some(waiting.ticket), now));
    }

    /// The setpoint goes back to the head of the queue, and is judged again afterwards.
    fn reset_watchdog_alarm(&mut self, mut waiting: Waiting, now: Instant) {
        let mut steps = self.driver.reset_alarms().map(|reset| reset.steps).unwrap_or_default();
        steps.push(Step::wait("the alarm to clear", ALARM_CLEARS_WITHIN, |view| view.state.status != Status::Fault));
        self.job = Some(Job::new(Purpose::Action, steps, None, now));
        self.notices.accept(&mut waiting.ticket);
        self.waiting.push_front(Waiting { prepared: true, ..waiting });
    }

    fn act(&mut self, sequence: Option<Sequence>, mut waiting: Waiting, now: Instant) {
        match sequence {
            None => self.notices.refuse(waiting.ticket, "this device does not take that command".into()),
            Some(Sequence { release_first: true, .. }) if !waiting.prepared => {
                if self.lease.is_some() {
                    self.notices.accept(&mut waiting.ticket);
                    self.end_lease(EndReason::Replaced, now);
                } else {
                    self.needs_survey = true;
                }
                self.waiting.push_front(Waiting { prepared: true, ..waiting });
            }
            Some(Sequence { steps, .. }) => {
                self.job = Some(Job::new(Purpose::Action, steps, Some(waiting.ticket), now))
            }
        }
    }

    fn write_point(&mut self, point: usize, value: f64, waiting: Waiting, now: Instant) {
        let Waiting { ticket, term, .. } = waiting;
        let purpose = match self.points.get(point).release {
            None => Purpose::Point,
            Some(release) if release == value => {
                self.end_forced(point, EndReason::Released, now);
                return self.answer_after_release(ticket, now);
            }
            Some(_) => {
                if let Some(forced) =
                    self.forced.iter_mut().find(|forced| (forced.point, forced.value) == (point, value))
                {
                    forced.term = term;
                    return self.notices.applied(ticket);
                }
                self.forced.retain(|forced| forced.point != point);
                self.forced.push(Forced { point, value, term, watch: Watch::new(now), confirmed: false });
                Purpose::Force(point)
            }
        };
        self.job = Some(Job::new(purpose, self.points.write(point, value), Some(ticket), now));
    }
}
