//! Turns what happens to one device into events for its states.

use std::time::Duration;

use tokio::time::Instant;

use super::admission::{Order, REPEATED};
use super::contact::Contact;
use super::context::Context;
use super::driver::{Driver, Goal, View};
use super::job::Job;
use super::keepalive::Keepalive;
use super::lease::{Subject, Target};
use super::machine::Machine;
use super::pool::MemberStatus;
use super::queue::{Prelude, Queue, Waiting};
use super::results::{Notice, OpenResult};
use super::state::{Event, State};
use super::status::{self, ControlReport};
use super::subjects::Subjects;
use super::wants::{self, Lane, PollDemand};
use super::{ControlSettings, EndReason, Points};
use crate::model::command::{Action, Command, Power, ScheduleRequest, Ttl};
use crate::model::modbus::{Failure, Priority, Request, Want, Write};
use crate::model::report::Commands;
use crate::model::state::{GridState, Status};

/// Each call must follow [`Self::wake`], and be followed by [`Self::settle`].
pub struct Controller {
    cx: Context,
    subjects: Subjects,
    queue: Queue,
    keepalive: Keepalive,
    remembered_ttl: Option<Duration>,
    /// The last schedule as it was asked for and as it was completed, so that it can be renewed with no reading.
    last_schedule: Option<Box<(ScheduleRequest, Order)>>,
    is_retired: bool,
}

impl Controller {
    pub fn new(driver: Box<dyn Driver>, points: Points, site: ControlSettings, pace: Duration, now: Instant) -> Self {
        let subjects = Subjects::new(points.leasable(), now);
        let cx = Context {
            now,
            machine: Machine::new(driver, points, site),
            contact: Contact::new(pace, now),
            late_writes: Default::default(),
            notices: Default::default(),
            last_end: None,
            power_faults: 0,
        };
        let (queue, keepalive) = (Queue::default(), Keepalive::new(now));
        Self { cx, subjects, queue, keepalive, remembered_ttl: None, last_schedule: None, is_retired: false }
    }

    /// Sets the time of the calls that follow.
    pub fn wake(&mut self, view: &View, now: Instant) {
        self.cx.now = now;
        if self.cx.contact.wake(now) {
            self.reconnected(view);
        }
    }

    /// Does all that needs no reply from the device. Returns when it must be called again.
    pub fn settle(&mut self, view: &View) -> Option<Instant> {
        if let Some((_, reason)) = self.grace_ends().find(|(end, _)| self.cx.now >= *end) {
            self.end_all(reason, view);
        }
        loop {
            self.subjects.advance(self.is_retired, view, &mut self.cx);
            if !self.queue.advance(&mut self.subjects, view, &mut self.cx) {
                break;
            }
        }
        if self.subjects.power.lease().is_none() {
            self.cx.contact.writes_lost_since = None;
        }
        let deadlines = wants::deadlines(&self.subjects, &self.queue, &self.cx);
        deadlines.chain(self.grace_ends().map(|(end, _)| end)).filter(|deadline| *deadline > self.cx.now).min()
    }

    fn grace_ends(&self) -> impl Iterator<Item = (Instant, EndReason)> + use<> {
        let (contact, grace, holds) = (&self.cx.contact, self.cx.machine.site.grace, self.holds_anything());
        // A command that is still waiting would begin a lease whose grace is over.
        let broker = contact.broker_lost_since.filter(|_| holds || !self.queue.waiting.is_empty());
        let losses =
            [(broker, EndReason::BrokerLost), (contact.link_lost_since().filter(|_| holds), EndReason::LinkLost)];
        losses.into_iter().filter_map(move |(since, reason)| Some((since? + grace, reason)))
    }

    pub fn command(&mut self, command: Command, view: &View) {
        let received = self.cx.contact.receipt(self.cx.now);
        let mut result = OpenResult::new(command.id.clone(), received);
        let ttl = if let Action::RememberTtl(ttl) = command.action { Some(ttl) } else { self.ttl(command.ttl) };
        let expires_at = ttl.and_then(|ttl| received.checked_add(ttl));
        let is_old = self.cx.now >= expires_at.map_or(result.begin_by, |end| end.min(result.begin_by));
        match command.action {
            _ if self.is_retired => self.cx.notices.refuse(result, "a release from before the reload is still pending"),
            Action::Release => {
                self.end_all(EndReason::Released, view);
                self.cx.power_faults = 0;
                self.queue.answer_once_released(result, &mut self.subjects, &mut self.cx);
            }
            Action::Renew | Action::RememberTtl(_) if is_old => {
                self.cx.notices.refuse(result, "it is too old: the gateway was not running");
            }
            Action::Renew if self.renew(expires_at) => self.cx.notices.apply(result),
            Action::Renew => self.cx.notices.refuse(result, "no lease is running"),
            Action::RememberTtl(_) => {
                self.remembered_ttl = ttl;
                result.note =
                    (!self.renew(expires_at)).then(|| "no lease is running; it holds for later commands".into());
                self.cx.notices.apply(result);
            }
            _ => match self.order_for(command, view) {
                Ok(order) => {
                    result.note = order.unit_note(&self.cx.machine);
                    let waiting = Waiting {
                        expires_at: expires_at.filter(|_| order.is_leased()),
                        order,
                        result,
                        prelude: Prelude::None,
                    };
                    self.queue.submit(waiting, &mut self.subjects, view, &mut self.cx);
                }
                Err(reason) => self.cx.notices.refuse(result, reason),
            },
        }
    }

    fn ttl(&self, ttl: Ttl) -> Option<Duration> {
        match ttl {
            Ttl::Given(ttl) => Some(ttl),
            Ttl::Remembered => self.remembered_ttl.or(self.cx.machine.site.setpoint_ttl),
            Ttl::Configured => self.cx.machine.site.setpoint_ttl,
        }
    }

    fn order_for(&mut self, command: Command, view: &View) -> Result<Order, String> {
        let latest = match self.queue.power_order() {
            Some(waiting) => waiting.target(),
            None => self.subjects.power.leases_mut().last().map(|lease| &lease.target),
        };
        let kept = latest.and_then(Target::setpoint).map_or_else(Power::default, |setpoint| setpoint.total());
        let renew_only = command.renew_only;
        let mut order = Order::of(command, kept, &self.cx.machine)?;
        if let Order::Schedule(request) = &order {
            let inverter = self.cx.machine.inverter().filter(|_| self.cx.contact.is_confirmed());
            if let Some(Ok(schedule)) = inverter.map(|inverter| inverter.schedule(request, view)) {
                self.last_schedule =
                    Some(Box::new((request.clone(), Order::Hold(Target::Goal(Goal::Schedule(schedule))))));
            }
            if let Some((_, completed)) =
                self.last_schedule.as_deref().filter(|(last, it)| last == request && self.renews(it))
            {
                order = completed.clone();
            }
        }
        if renew_only && !self.renews(&order) { Err(REPEATED.into()) } else { Ok(order) }
    }

    fn renews(&self, order: &Order) -> bool {
        self.subjects.any(|state| state.lease().is_some_and(|lease| Some(&lease.target) == order.target()))
    }

    /// Renews the lease on the power or, if there is none, those on points.
    fn renew(&mut self, expires_at: Option<Instant>) -> bool {
        let (power, points) = (&mut self.subjects.power, &mut self.subjects.points);
        let waiting =
            self.queue.waiting.iter_mut().filter(|waiting| waiting.order.is_leased() && waiting.order.directs_power());
        let mut ends: Vec<_> = waiting.map(|waiting| &mut waiting.expires_at).collect();
        ends.extend(power.leases_mut().map(|lease| &mut lease.expires_at));
        if ends.is_empty() {
            ends.extend(points.iter_mut().flat_map(|(_, state)| state.leases_mut()).map(|lease| &mut lease.expires_at));
        }
        ends.iter_mut().for_each(|end| **end = expires_at);
        !ends.is_empty()
    }

    pub fn poll_succeeded(&mut self, began: Instant, rated_w: Option<f64>, view: &View) {
        if self.cx.contact.precedes_gap(began) {
            return;
        }
        let lease = self.subjects.power.lease().map(|lease| &lease.target);
        self.cx.contact.poll_succeeded(began, self.cx.now);
        self.cx.machine.observe(view, rated_w, lease.and_then(Target::setpoint), self.cx.now);
        let is_starting = self.queue.action.as_ref().is_some_and(|action| !action.job.undo.is_empty());
        let needs_grid = lease.is_some_and(|target| !matches!(target.goal(), Some(Goal::Mode(_))));
        if view.state.remote_control == Some(false) && (is_starting || self.holds_anything()) {
            self.end_all(EndReason::LocalControl, view);
        } else if view.state.status == Status::Fault {
            self.subjects.tell(Subject::Power, Event::End(EndReason::Fault), view, &mut self.cx);
            if is_starting {
                self.queue.abort_action(EndReason::Fault, &mut self.subjects, view, &mut self.cx);
            }
        } else if view.state.grid_state == Some(GridState::Island) && needs_grid {
            self.subjects.tell(Subject::Power, Event::End(EndReason::GridLost), view, &mut self.cx);
        }
        self.subjects.tell_all(|| Event::Polled(began), view, &mut self.cx);
    }

    /// The poll may still go on, in smaller requests.
    pub fn state_read_failed(&mut self) {
        self.cx.contact.state_read_has_failed = true;
    }

    /// With a `refusal`, the waiting commands are rejected for that reason.
    pub fn poll_failed(&mut self, began: Instant, refusal: Option<&str>, view: &View) {
        self.cx.contact.poll_failed(began);
        self.doubt(view);
        if let Some(reason) = refusal {
            self.queue.refuse_waiting(reason, &mut self.subjects, &mut self.cx);
        }
    }

    /// Anything may have happened to the device while the gateway could not see it.
    fn doubt(&mut self, view: &View) {
        self.cx.contact.doubt();
        self.subjects.look = None;
        self.subjects.tell_all(|| Event::Doubt, view, &mut self.cx);
    }

    pub fn reconnected(&mut self, view: &View) {
        let action = self.queue.action.as_mut().map(|action| &mut action.job);
        self.subjects.iter_mut().filter_map(|(_, state)| state.job_mut()).chain(action).for_each(Job::interrupt);
        self.doubt(view);
    }

    pub fn broker_changed(&mut self, connected: bool) {
        let lost_since = &mut self.cx.contact.broker_lost_since;
        *lost_since = if connected { None } else { lost_since.or(Some(self.cx.now)) };
    }

    pub fn wants(&self, view: &View) -> impl Iterator<Item = Want<Lane>> + use<> {
        let keepalive = self.keepalive.want(&self.subjects, view, &self.cx).filter(|_| !self.is_retired);
        let keepalive = keepalive.map(|(write, due)| Want {
            lane: Lane::Keepalive,
            priority: Priority::Keepalive,
            due,
            request: Request::Write(write),
        });
        wants::wants(&self.subjects, &self.queue, &self.cx).into_iter().chain([keepalive]).flatten()
    }

    pub fn poll_demand(&self) -> PollDemand {
        wants::poll_demand(&self.subjects, &self.queue, &self.cx)
    }

    fn job<'a>(lane: Lane, subjects: &'a mut Subjects, queue: &'a mut Queue) -> Option<&'a mut Job> {
        match lane {
            Lane::Write(subject) => subjects.get_mut(subject)?.job_mut(),
            Lane::ReadBack(subject) => match subjects.get_mut(subject)? {
                State::Active(active) => Some(&mut active.read_back),
                _ => None,
            },
            Lane::Action => queue.action.as_mut().map(|action| &mut action.job),
            Lane::Look => subjects.look.as_deref_mut().map(|(job, _)| job),
            Lane::Keepalive => None,
        }
    }

    /// The lane's request is about to be sent. This call needs no [`Self::settle`].
    pub fn begin(&mut self, lane: Lane) {
        Self::job(lane, &mut self.subjects, &mut self.queue).into_iter().for_each(Job::begin);
        if let (Lane::Write(Subject::Power), State::Active(active)) = (lane, &mut self.subjects.power) {
            active.write_begins(&mut self.cx);
        }
    }

    /// What a read has brought is in the view. Returns whether the device has taken a keepalive.
    pub fn end(&mut self, want: &Want<Lane>, result: Result<(), &Failure>, view: &View) -> bool {
        let is_taken = matches!(result, Ok(()) | Err(&Failure::ACCEPTED));
        let is_lost = result.is_err_and(|failure| !failure.is_refusal());
        if let Request::Write(write) = &want.request {
            self.write_ended(want, write, is_taken, result);
        }
        if let Some(job) = Self::job(want.lane, &mut self.subjects, &mut self.queue) {
            job.end(&want.request, result, view, &self.cx);
        }
        let kept_alive =
            want.lane == Lane::Keepalive && self.keepalive.end(is_taken, &mut self.subjects, view, &self.cx);
        if is_lost {
            self.doubt(view);
        }
        kept_alive
    }

    fn write_ended(&mut self, want: &Want<Lane>, write: &Write, is_taken: bool, result: Result<(), &Failure>) {
        let (contact, now) = (&mut self.cx.contact, self.cx.now);
        if is_taken || matches!(want.lane, Lane::Keepalive | Lane::Write(Subject::Power)) {
            contact.writes_lost_since = if is_taken { None } else { contact.writes_lost_since.or(Some(now)) };
        }
        // A late release does no harm, and neither does a keepalive that is sent with or without a lease.
        let schedule = self.cx.machine.inverter().and_then(|inverter| inverter.keepalive_schedule());
        let is_harmless = want.priority == Priority::Release
            || want.lane == Lane::Keepalive && schedule.is_some_and(|schedule| schedule.also_without_lease);
        if result.is_err_and(Failure::may_take_effect) && !is_harmless {
            self.cx.late_writes.add(write, now);
            self.subjects.suspect(now);
            if result == Err(&Failure::ACCEPTED) && want.lane != Lane::Keepalive {
                self.cx.late_writes.accepted_at = Some(now);
            }
        }
        if is_taken && want.lane == Lane::Action && self.queue.action.as_ref().is_some_and(|action| action.is_point) {
            self.cx.machine.driver.point_written(write);
        }
    }

    pub fn end_all(&mut self, reason: EndReason, view: &View) {
        self.queue.end_all(reason, &mut self.subjects, view, &mut self.cx);
    }

    /// Ends every lease with no release, since another machine may be at this address.
    pub fn abandon(&mut self, reason: EndReason, view: &View) {
        self.queue.abort_action(reason, &mut self.subjects, view, &mut self.cx);
        self.subjects.tell_all(|| Event::Abandon(reason), view, &mut self.cx);
    }

    /// Ends every lease, and takes no more commands.
    pub fn retire(&mut self, reason: EndReason, view: &View) {
        self.is_retired = true;
        self.end_all(reason, view);
    }

    /// Gives every `release` its result, when there is no more time to wait.
    pub fn stop_waiting(&mut self) {
        self.queue.fail_releases("the gateway stopped or reloaded before the device answered", &mut self.cx);
    }

    pub fn is_retired(&self) -> bool {
        self.is_retired
    }

    pub fn owes_release(&self) -> bool {
        self.subjects.any(State::owes_release)
    }

    pub fn holds_anything(&self) -> bool {
        self.subjects.any(|state| state.lease().is_some())
    }

    /// Whether the device was following a lease on its power when a poll began at this time.
    pub fn was_active_at(&self, time: Instant) -> bool {
        matches!(&self.subjects.power, State::Active(active) if active.since <= time)
    }

    pub fn report(&self) -> ControlReport {
        status::report(&self.subjects, self.ttl(Ttl::Remembered), &self.cx)
    }

    pub fn member_status(&self, view: &View) -> MemberStatus {
        MemberStatus::of(&self.subjects.power, view, &self.cx)
    }

    pub fn holds_power(&self) -> bool {
        self.subjects.power.lease().is_some() || self.queue.power_order().is_some()
    }

    pub fn warnings(&self) -> impl Iterator<Item = String> {
        status::warnings(&self.subjects, &self.cx)
    }

    pub fn commands(&self) -> Commands {
        status::commands(&self.cx.machine)
    }

    /// Whether [`Self::commands`] has changed depends on this alone.
    pub fn commands_basis(&self) -> (Option<(f64, f64)>, Vec<usize>) {
        (self.cx.machine.limits.map(|limits| limits.range.active_w), self.cx.machine.lacking_points.clone())
    }

    pub fn limit_hint(&self, cause: &str) -> Option<String> {
        self.cx.machine.inverter()?.limit_hint(cause)
    }

    pub fn take_notices(&mut self) -> Vec<Notice> {
        std::mem::take(&mut self.cx.notices.0)
    }
}
