//! One lease on several devices. The pool only sends commands, so each member keeps its own limits and rules.

mod member;
mod plan;
pub mod split;

use std::time::Duration;

use tokio::time::Instant;

pub use self::member::MemberStatus;
use self::member::{Hold, Member};
use self::split::{capacity_weights, weighted_mean};
use super::contact::Contact;
use super::driver::Range;
use super::limits::{Direction, bounds, check_fixed};
use super::results::{Notice, Notices, OpenResult};
use super::soc_guard::SocGuard;
use super::{ControlReport, ControlSettings, EndReason};
use crate::model::command::{Action, Command, Power, Setpoint, Ttl};
use crate::model::number::Number;
use crate::model::report::{Commands, ControlState, ControlStatus, Outcome};

/// The members' leases are short and are renewed, so that they end even if the pool's own task does not.
const MEMBER_TTL: Duration = Duration::from_secs(30);
const RENEWAL_INTERVAL: Duration = Duration::from_secs(10);
const MOST_BROADCASTS: usize = 8;

/// A command for the member at this index. Its result goes to [`PoolController::member_answered`].
pub struct MemberCommand {
    pub member: usize,
    pub number: u64,
    pub action: Action,
    pub ttl: Ttl,
    /// If not, it is rejected unless the member has a lease.
    pub may_start: bool,
}

struct PoolLease {
    request: Power,
    expires_at: Option<Instant>,
    result: Option<OpenResult>,
    /// A member has taken a share.
    has_begun: bool,
    limited_by: Option<&'static str>,
}

/// A command that each of several members gets, and that is done when all have answered.
struct Broadcast {
    result: OpenResult,
    open: Vec<u64>,
    problems: Vec<String>,
}

pub struct PoolController {
    site: ControlSettings,
    members: Vec<Member>,
    lease: Option<PoolLease>,
    broadcasts: Vec<Broadcast>,
    soc_guards: [SocGuard; 2],
    contact: Contact,
    remembered_ttl: Option<Duration>,
    last_end: Option<EndReason>,
    outgoing: Vec<MemberCommand>,
    last_number: u64,
    notices: Notices,
}

impl PoolController {
    /// The numbers of its commands go on from `last_number`, so that no result for an earlier pool can pass for its own.
    pub fn new(site: ControlSettings, members: impl Iterator<Item = String>, last_number: u64, now: Instant) -> Self {
        Self {
            site,
            members: members.map(Member::new).collect(),
            lease: None,
            broadcasts: Vec::new(),
            soc_guards: Default::default(),
            contact: Contact::new(Duration::ZERO, now),
            remembered_ttl: None,
            last_end: None,
            outgoing: Vec::new(),
            last_number,
            notices: Notices::default(),
        }
    }

    pub fn member_changed(&mut self, member: usize, status: MemberStatus) {
        self.members[member].status = status;
    }

    pub fn set_capacity(&mut self, member: usize, capacity_wh: Option<f64>) {
        self.members[member].capacity_wh = capacity_wh;
    }

    pub fn member_answered(&mut self, member: usize, number: u64, status: Outcome, reason: Option<String>) {
        let member = &mut self.members[member];
        let problem = matches!(status, Outcome::Rejected | Outcome::Failed)
            .then(|| format!("{}: {}", member.name, reason.unwrap_or_default()));
        if let Some(lease) = self.lease.as_mut().filter(|_| member.open == Some(number) && member.hold.is_some()) {
            lease.has_begun |= matches!(status, Outcome::Accepted | Outcome::Applied);
            self.notices.accept(lease.result.as_mut().filter(|_| status == Outcome::Accepted));
        }
        if status == Outcome::Accepted {
            return;
        }
        if member.open.take_if(|open| *open == number).is_some() {
            member.problem.clone_from(&problem);
        }
        if let Some(broadcast) = self.broadcasts.iter_mut().find(|broadcast| broadcast.open.contains(&number)) {
            broadcast.open.retain(|open| *open != number);
            broadcast.problems.extend(problem);
        }
    }

    pub fn broker_changed(&mut self, connected: bool, now: Instant) {
        self.contact.broker_lost_since = if connected { None } else { self.contact.broker_lost_since.or(Some(now)) };
    }

    pub fn holds(&self, member: usize) -> bool {
        self.members[member].hold.is_some()
    }

    pub fn command(&mut self, command: Command, now: Instant) {
        self.contact.wake(now);
        self.end_if_overdue(now);
        let received = self.contact.receipt(now);
        let mut result = OpenResult::new(command.id, received);
        let ttl = match (&command.action, &command.ttl) {
            (Action::RememberTtl(ttl), _) | (_, Ttl::Given(ttl)) => Some(*ttl),
            (_, Ttl::Remembered) => self.remembered_ttl.or(self.site.setpoint_ttl),
            (_, Ttl::Configured) => self.site.setpoint_ttl,
        };
        let expires_at = ttl.map(|ttl| received + ttl);
        let is_old = now >= expires_at.map_or(result.begin_by, |end| end.min(result.begin_by));
        let held = self.lease.as_ref().map(|lease| lease.request);
        let request = match command.action {
            Action::Release => return self.release(result),
            Action::Setpoint(Setpoint::Total(power)) => power,
            Action::ActivePower(active_w) => Power { active_w, ..held.unwrap_or_default() },
            Action::ReactivePower(reactive_var) => Power { reactive_var, ..held.unwrap_or_default() },
            _ if is_old => return self.notices.refuse(result, "it is too old: the gateway was not running"),
            Action::ResetAlarms if !command.renew_only => return self.reset_alarms(result),
            Action::Renew if held.is_none() => return self.notices.refuse(result, "no lease is running"),
            Action::Renew | Action::RememberTtl(_) => {
                if matches!(command.action, Action::RememberTtl(_)) {
                    self.remembered_ttl = ttl;
                }
                self.lease.iter_mut().for_each(|lease| lease.expires_at = expires_at);
                self.members.iter_mut().filter_map(|member| member.hold.as_mut()).for_each(|hold| hold.due = now);
                result.note = held.is_none().then(|| "no lease is running; it holds for later commands".into());
                return self.notices.apply(result);
            }
            _ => return self.notices.refuse(result, "a pool takes a total setpoint, release, renew and reset_alarms"),
        };
        let is_stop = held.is_some() && request.active_w == 0.0;
        let refusal = match check_fixed(&Setpoint::Total(request), &self.site, self.range().as_ref()) {
            Err(reason) => Some(reason),
            _ if is_old && !is_stop => Some("it is too old: the gateway was not running".into()),
            _ if command.renew_only && held != Some(request) => Some(super::admission::REPEATED.into()),
            _ if held.is_none() && self.members.iter().all(|member| member.status.capability.is_err()) => {
                Some(self.problems())
            }
            _ => None,
        };
        match refusal {
            Some(reason) => self.notices.refuse(result, reason),
            None => self.hold(request, expires_at, result, !command.renew_only, now),
        }
    }

    fn hold(&mut self, request: Power, expires_at: Option<Instant>, result: OpenResult, invites: bool, now: Instant) {
        let has_begun = self.lease.as_ref().is_some_and(|lease| lease.has_begun);
        let lease = PoolLease { request, expires_at, result: Some(result), has_begun, limited_by: None };
        self.notices.supersede(self.lease.replace(lease).and_then(|earlier| earlier.result));
        for member in &mut self.members {
            let may_start = invites && member.status.capability.is_ok();
            let share = member.hold.map(|hold| hold.share).or(may_start.then(Power::default));
            (member.hold, member.problem) = (share.map(|share| Hold { share, due: now, may_start }), None);
        }
    }

    /// Why no member holds a share.
    fn problems(&self) -> String {
        let problem = |member: &Member| {
            let unable = member.status.capability.as_ref().err().map(|reason| format!("{}: {reason}", member.name));
            unable.or_else(|| member.problem.clone())
        };
        format!(
            "no member can take it; {}",
            self.members.iter().filter_map(problem).take(4).collect::<Vec<_>>().join("; ")
        )
    }

    fn release(&mut self, result: OpenResult) {
        self.end(EndReason::Released);
        // Each member that takes setpoints is asked, held or not, since the result is a promise about all of them.
        self.broadcast(result, Action::Release, |member| member.status.range.is_some());
    }

    fn reset_alarms(&mut self, result: OpenResult) {
        // A reset would end the lease of a member that works.
        self.broadcast(result, Action::ResetAlarms, |member| {
            member.status.range.is_some() && member.capability().is_none()
        });
    }

    fn broadcast(&mut self, result: OpenResult, action: Action, is_for: impl Fn(&Member) -> bool) {
        if self.broadcasts.len() == MOST_BROADCASTS {
            self.notices.supersede(self.broadcasts.remove(0).result);
        }
        let members: Vec<usize> = (0..self.members.len()).filter(|index| is_for(&self.members[*index])).collect();
        let open = members.into_iter().map(|member| self.send(member, action.clone(), Ttl::Configured, true)).collect();
        self.broadcasts.push(Broadcast { result, open, problems: Vec::new() });
    }

    fn send(&mut self, member: usize, action: Action, ttl: Ttl, may_start: bool) -> u64 {
        self.last_number += 1;
        self.members[member].open = Some(self.last_number);
        self.outgoing.push(MemberCommand { member, number: self.last_number, action, ttl, may_start });
        self.last_number
    }

    pub fn end(&mut self, reason: EndReason) {
        let Some(lease) = self.lease.take() else { return };
        self.notices.cancel(lease.result, lease.has_begun, reason);
        self.notices.0.extend(lease.has_begun.then_some(Notice::LeaseEnded(reason)));
        self.last_end = Some(reason);
        for member in 0..self.members.len() {
            if self.members[member].hold.take().is_some() {
                self.send(member, Action::Release, Ttl::Configured, true);
            }
        }
    }

    /// Gives every open command its result, when the pool leaves the config. Each member sees to its own release.
    pub fn stop_waiting(&mut self) {
        self.members.iter_mut().for_each(|member| (member.open, member.status.is_releasing) = (None, false));
        let reason = "the gateway stopped or reloaded before the members answered";
        self.broadcasts.drain(..).for_each(|broadcast| self.notices.fail(broadcast.result, true, reason));
    }

    fn ends(&self) -> impl Iterator<Item = (Instant, EndReason)> + use<> {
        let lease = self.lease.as_ref();
        let grace_end = lease.and(self.contact.broker_lost_since).map(|since| since + self.site.grace);
        let ends = [(lease.and_then(|lease| lease.expires_at), EndReason::Expired), (grace_end, EndReason::BrokerLost)];
        ends.into_iter().filter_map(|(end, reason)| Some((end?, reason)))
    }

    fn end_if_overdue(&mut self, now: Instant) {
        if let Some((_, reason)) = self.ends().find(|(end, _)| now >= *end) {
            self.end(reason);
        }
    }

    /// Must follow every event. Returns when it must be called again.
    pub fn settle(&mut self, now: Instant) -> Instant {
        self.contact.wake(now);
        self.end_if_overdue(now);
        let last_held = self.members.iter().position(|member| member.hold.is_some());
        self.members.iter_mut().for_each(Member::refresh);
        if let Some(last) = last_held.filter(|_| self.members.iter().all(|member| member.hold.is_none())) {
            let (problems, lease) = (self.problems(), self.lease.as_mut());
            lease
                .into_iter()
                .for_each(|lease| self.notices.fail(lease.result.take(), lease.has_begun, problems.clone()));
            self.end(self.members[last].status.last_end.unwrap_or(EndReason::WriteFailed));
        }
        self.steer(now);
        for Broadcast { result, problems, .. } in self.broadcasts.extract_if(.., |broadcast| broadcast.open.is_empty())
        {
            if problems.is_empty() {
                self.notices.apply(result)
            } else {
                self.notices.fail(result, true, problems.join("; "))
            }
        }
        let renewals = self.members.iter().filter_map(|member| Some(member.hold?.due));
        renewals.chain(self.ends().map(|(end, _)| end)).fold(self.contact.next_heartbeat(), Instant::min)
    }

    fn steer(&mut self, now: Instant) {
        let Some((asked, expires_at)) = self.lease.as_ref().map(|lease| (lease.request, lease.expires_at)) else {
            return;
        };
        let soc_cause = self.soc_limit(asked, now);
        let request = Power { active_w: if soc_cause.is_some() { 0.0 } else { asked.active_w }, ..asked };
        let plan = plan::plan(request, &self.members, &self.site);
        // A little longer than the pool's own lease, whose end then releases the members.
        let left = expires_at.map_or(MEMBER_TTL, |end| MEMBER_TTL.min(end - now + Duration::from_secs(1)));
        for (index, share) in plan.now.iter().copied().enumerate() {
            let member = &mut self.members[index];
            let Some(hold) = member.hold.as_mut().filter(|hold| hold.share != share || now >= hold.due) else {
                continue;
            };
            let may_start =
                std::mem::replace(hold, Hold { share, due: now + RENEWAL_INTERVAL, may_start: false }).may_start;
            member.may_deliver_w =
                (member.may_deliver_w.0.min(share.active_w), member.may_deliver_w.1.max(share.active_w));
            self.send(index, Action::Setpoint(Setpoint::Total(share)), Ttl::Given(left), may_start);
        }
        let mut reachable = self.members.iter().filter(|member| member.capability().is_some()).peekable();
        let is_done =
            reachable.peek().is_some() && reachable.all(|member| member.open.is_none()) && plan.now == plan.goals;
        let Some(lease) = &mut self.lease else { return };
        lease.limited_by = soc_cause.or(plan.limited_by);
        let is_overdue = lease.result.as_ref().is_some_and(|result| !result.accepted && now >= result.begin_by);
        if is_done {
            self.notices.apply(lease.result.take());
        } else if is_overdue {
            self.notices.fail(lease.result.take(), true, "the members have not taken it in time");
            self.end(EndReason::WriteFailed);
        }
    }

    /// Why the pool's own SoC limits forbid this request.
    fn soc_limit(&mut self, request: Power, now: Instant) -> Option<&'static str> {
        let capacities: Vec<_> = self.members.iter().map(|member| member.capacity_wh).collect();
        let socs = self.members.iter().map(|member| member.capability().and(member.status.soc_pct));
        let soc = weighted_mean(socs, &capacity_weights(&capacities));
        let direction =
            Direction::BOTH.into_iter().find(|direction| direction.is_asked_by(&Setpoint::Total(request)))?;
        let headroom = match direction {
            Direction::Charge => self.site.max_soc_pct.map(|limit| soc.map(|soc| limit - soc)),
            Direction::Discharge => self.site.min_soc_pct.map(|limit| soc.map(|soc| soc - limit)),
        }?;
        let guard = &mut self.soc_guards[direction as usize];
        guard.observe(headroom, true, now);
        if headroom.is_none() { Some("soc_unknown") } else { guard.is_closed().then_some(direction.soc_cause()) }
    }

    /// The sum of the members' ranges.
    fn range(&self) -> Option<Range> {
        let add = |one: (f64, f64), other: (f64, f64)| (one.0 + other.0, one.1 + other.1);
        self.members.iter().filter_map(|member| member.status.range).reduce(|sum, one| Range {
            active_w: add(sum.active_w, one.active_w),
            reactive_var: add(sum.reactive_var, one.reactive_var),
            active_step_w: sum.active_step_w.min(one.active_step_w),
            reactive_step_var: sum.reactive_step_var.min(one.reactive_step_var),
        })
    }

    pub fn commands(&self) -> Commands {
        let range = self.range();
        let within_site = |(low, high): (f64, f64)| {
            let most = |limit: Option<f64>| limit.unwrap_or(f64::INFINITY);
            (low.max(-most(self.site.max_charge_power_w)), high.min(most(self.site.max_discharge_power_w)))
        };
        Commands {
            power_w: range.map(|range| bounds(within_site(range.active_w), range.active_step_w)),
            reactive_power_var: (range.filter(|range| range.reactive_var != (0.0, 0.0)))
                .map(|range| bounds(range.reactive_var, range.reactive_step_var)),
            actions: vec!["release", "renew", "reset_alarms"],
            ..Commands::default()
        }
    }

    pub fn report(&self) -> ControlReport {
        let lease = self.lease.as_ref();
        let is_releasing = |member: &Member| member.open.is_some() || member.status.is_releasing;
        let state = match lease {
            Some(lease)
                if lease.result.is_some()
                    && self.members.iter().all(|it| it.status.settled.is_none_or(|held| held == Power::default())) =>
            {
                ControlState::Starting
            }
            Some(_) => ControlState::Active,
            None if self.last_end.is_some() && self.members.iter().any(is_releasing) => ControlState::Releasing,
            None => ControlState::Released,
        };
        let concerned = self.members.iter().filter(|member| member.hold.is_some() || member.status.is_releasing);
        let applied = concerned.map(|member| member.status.settled).try_fold(Power::default(), |sum, one| {
            one.map(|one| Power {
                active_w: sum.active_w + one.active_w,
                reactive_var: sum.reactive_var + one.reactive_var,
            })
        });
        let request = lease.map(|lease| lease.request).unwrap_or_default();
        let status = ControlStatus {
            state,
            reason: self.last_end.filter(|_| lease.is_none()).map(|reason| reason.name().to_owned()),
            power_w: Some(Number(request.active_w)),
            reactive_power_var: Some(Number(request.reactive_var)),
            applied_power_w: applied.map(|power| Number(power.active_w.round())),
            applied_reactive_power_var: applied.map(|power| Number(power.reactive_var.round())),
            limited_by: lease.and_then(|lease| lease.limited_by),
            ttl_s: self.remembered_ttl.or(self.site.setpoint_ttl).map(|ttl| Number(ttl.as_secs_f64())),
            ..ControlStatus::default()
        };
        ControlReport { status, expires_at: lease.and_then(|lease| lease.expires_at) }
    }

    /// Whether a new share is on its way to a member that answers. The report is then about to change again.
    pub fn is_mid_update(&self) -> bool {
        let is_updating =
            |member: &Member| member.capability().is_some() && member.status.has_lease && member.open.is_some();
        self.notices.0.is_empty() && self.members.iter().any(is_updating)
    }

    pub fn take_commands(&mut self) -> Vec<MemberCommand> {
        std::mem::take(&mut self.outgoing)
    }

    pub fn take_notices(&mut self) -> Vec<Notice> {
        std::mem::take(&mut self.notices.0)
    }
}
