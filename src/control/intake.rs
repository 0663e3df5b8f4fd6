//! A command arrives: it is refused, done at once, or left waiting for its turn.

use std::time::Duration;

use tokio::time::Instant;

use super::job::{Job, Purpose};
use super::lease::{EndReason, Term};
use super::limits::check_fixed;
use super::parse::quoted;
use super::{Controller, Ticket};
use crate::control::driver::{Goal, Mode, Step, View};
use crate::model::command::{Action, Command, Power, ScheduleRequest, Setpoint, Ttl};
use crate::model::report::Outcome;

const MOST_WAITING: usize = 8;
/// An old command never runs.
const LONGEST_WAIT: Duration = Duration::from_secs(15);
const START_UP_UNDER_WAY: &str = "a start-up is under way; send this again when it is done";

/// A command that has passed the checks which need no device.
#[derive(Clone)]
pub enum Order {
    Hold(Goal),
    /// Becomes a `Hold` once the device has given its defaults.
    Schedule(ScheduleRequest),
    Enter(&'static Mode),
    ResetAlarms,
    Write {
        point: usize,
        value: f64,
    },
}

impl Order {
    /// Only the latest of these counts.
    pub fn directs_power(&self) -> bool {
        matches!(self, Self::Hold(_) | Self::Schedule(_) | Self::Enter(_))
    }
}

pub struct Waiting {
    pub order: Order,
    pub ticket: Ticket,
    pub term: Term,
    pub received: Instant,
    /// The release, or the reset, that must come first has been set going.
    pub prepared: bool,
}

impl Waiting {
    pub fn deadline(&self) -> Instant {
        self.received + if self.ticket.accepted { Step::START_LIMIT } else { LONGEST_WAIT }
    }
}

impl Controller {
    pub fn command(&mut self, command: Command, view: &View, now: Instant) {
        let ticket = Ticket { id: command.id.clone(), accepted: false };
        if self.retiring {
            return self.notices.refuse(ticket, "the gateway is stopping or reloading this device".into());
        }
        let term = Term::new(self.ttl(command.ttl), now);
        match command.action {
            Action::Release => self.release_on_request(ticket, now),
            Action::Renew if self.renew(term) => self.notices.applied(ticket),
            Action::Renew => self.notices.refuse(ticket, "no lease is running".into()),
            Action::RememberTtl(ttl) => {
                self.remembered_ttl = Some(ttl);
                let renewed = self.renew(Term::new(Some(ttl), now));
                let reason = (!renewed).then(|| "no lease is running; it holds for later commands".into());
                self.notices.close(ticket, Outcome::Applied, reason);
            }
            _ => match self.order_for(command).and_then(|order| self.vet(order, view, now)) {
                Ok(order) => self.enqueue(Waiting { order, ticket, term, received: now, prepared: false }),
                Err(reason) => self.notices.refuse(ticket, reason),
            },
        }
    }

    pub(super) fn ttl(&self, ttl: Ttl) -> Option<Duration> {
        match ttl {
            Ttl::Given(ttl) => Some(ttl),
            Ttl::Remembered => self.remembered_ttl.or(self.site.setpoint_ttl),
            Ttl::Configured => self.site.setpoint_ttl,
        }
    }

    /// Renews the lease on the power or, if there is none, those on points.
    fn renew(&mut self, term: Term) -> bool {
        let waiting = self.waiting.iter_mut().filter(|waiting| matches!(waiting.order, Order::Hold(_)));
        let mut terms: Vec<&mut Term> = waiting.map(|waiting| &mut waiting.term).collect();
        terms.extend(self.lease.as_mut().map(|lease| &mut lease.term));
        if terms.is_empty() {
            terms.extend(self.forced.iter_mut().map(|forced| &mut forced.term));
        }
        let renewed = !terms.is_empty();
        terms.into_iter().for_each(|running| *running = term);
        renewed
    }

    fn order_for(&self, command: Command) -> Result<Order, String> {
        let (order, leased) = match command.action {
            Action::Setpoint(setpoint) => (self.setpoint_order(setpoint)?, true),
            Action::ActivePower(active_w) => {
                (self.setpoint_order(Setpoint::Total(Power { active_w, ..self.latest_power() }))?, true)
            }
            Action::ReactivePower(reactive_var) => {
                (self.setpoint_order(Setpoint::Total(Power { reactive_var, ..self.latest_power() }))?, true)
            }
            Action::SetMode(name) => {
                let mode = self.permitted_mode(&name)?;
                (if mode.leased { Order::Hold(Goal::Mode(mode)) } else { Order::Enter(mode) }, mode.leased)
            }
            Action::Schedule(request) if !self.schedule_modes().is_empty() => (Order::Schedule(request), true),
            Action::Write { point, value } => {
                let (point, value) = self.points.resolve(&point, &value, &self.site)?;
                (Order::Write { point, value }, self.points.get(point).release.is_some())
            }
            Action::ResetAlarms if self.driver.reset_alarms().is_some() => (Order::ResetAlarms, false),
            _ => return Err(format!("this device takes the actions {}", self.actions().join(", "))),
        };
        if !leased && matches!(command.ttl, Ttl::Given(_)) {
            return Err("`ttl_s` has no meaning here: the device keeps this until it is changed".into());
        }
        Ok(order)
    }

    /// What `set/<field>` keeps of the setpoint before it.
    fn latest_power(&self) -> Power {
        let latest = match self.waiting.iter().rev().find(|waiting| waiting.order.directs_power()) {
            Some(Waiting { order: Order::Hold(goal), .. }) => Some(goal),
            Some(_) => None,
            None => self.lease.as_ref().map(|lease| &lease.goal),
        };
        if let Some(Goal::Power(setpoint)) = latest { setpoint.total() } else { Power::default() }
    }

    fn setpoint_order(&self, setpoint: Setpoint) -> Result<Order, String> {
        let inverter = self.driver.inverter().ok_or("this device takes no power setpoint")?;
        if matches!(setpoint, Setpoint::PerPhase(_)) && !inverter.takes_phase_setpoints() {
            return Err("this device takes no setpoint for each phase".into());
        }
        check_fixed(&setpoint, &self.site, self.limits.as_ref().map(|limits| &limits.range))?;
        Ok(Order::Hold(Goal::Power(setpoint)))
    }

    fn permitted_mode(&self, name: &str) -> Result<&'static Mode, String> {
        let mode = self.modes().iter().find(|mode| mode.name == name).ok_or_else(|| {
            let names: Vec<&str> = self.modes().iter().map(|mode| mode.name).collect();
            let names = if names.is_empty() { "none".to_owned() } else { names.join(", ") };
            format!("unknown mode {}; this device has {names}", quoted(name))
        })?;
        if self.permits(mode) {
            Ok(mode)
        } else {
            Err(format!("mode {name} is hazardous; name it in `control.allow` to permit it"))
        }
    }

    /// Refuses now what would be refused later, so that it displaces no good command.
    fn vet(&self, order: Order, view: &View, now: Instant) -> Result<Order, String> {
        if !order.directs_power() {
            if self.job.as_ref().is_some_and(Job::is_start_up) {
                return Err(START_UP_UNDER_WAY.into());
            }
            if self.waiting.len() >= MOST_WAITING {
                return Err(format!("{MOST_WAITING} commands are waiting already"));
            }
        }
        if self.contact.is_fresh(now) { self.judge(&order, true, view) } else { Ok(order) }
    }

    fn enqueue(&mut self, waiting: Waiting) {
        if waiting.order.directs_power()
            && let Some(position) = self.waiting.iter().position(|earlier| earlier.order.directs_power())
            && let Some(earlier) = self.waiting.remove(position)
        {
            self.notices.supersede(earlier.ticket);
        }
        self.waiting.push_back(waiting);
    }

    pub(super) fn refuse_overdue_commands(&mut self, now: Instant) {
        while let Some(position) = self.waiting.iter().position(|waiting| now >= waiting.deadline())
            && let Some(waiting) = self.waiting.remove(position)
        {
            let cause = match &self.job {
                _ if self.owes_release() => "a release has yet to get through",
                Some(job) if job.purpose != Purpose::Survey => "the device is busy with an earlier command",
                _ => "the device does not answer",
            };
            self.notices.refuse(waiting.ticket, format!("it waited too long: {cause}"));
        }
        self.fail_overdue_releases(now);
    }

    /// They would wait out the start-up, and a setpoint that ends it would wait behind them.
    pub(super) fn refuse_all_but_power(&mut self) {
        for waiting in std::mem::take(&mut self.waiting) {
            if waiting.order.directs_power() {
                self.waiting.push_back(waiting);
            } else {
                self.notices.refuse(waiting.ticket, START_UP_UNDER_WAY.into());
            }
        }
    }

    pub(super) fn refuse_waiting(&mut self, reason: &str) {
        for waiting in std::mem::take(&mut self.waiting) {
            self.notices.refuse(waiting.ticket, reason.to_owned());
        }
    }

    pub(super) fn drop_waiting(&mut self, reason: EndReason) {
        if reason != EndReason::Released {
            return self.refuse_waiting(&format!("control has ended: {}", reason.name()));
        }
        for waiting in std::mem::take(&mut self.waiting) {
            self.notices.supersede(waiting.ticket);
        }
    }
}
