//! Commands from their receipt until they have become a lease, or have had their result.

use std::collections::VecDeque;
use std::time::Duration;

use tokio::time::Instant;

use super::EndReason;
use super::admission::Order;
use super::context::Context;
use super::driver::{Sequence, Step, View};
use super::job::{Job, Progress};
use super::lease::{Lease, Subject, Target};
use super::results::{LONGEST_WAIT, OpenResult};
use super::state::{Event, State};
use super::subjects::{LookNumber, Subjects};
use crate::model::state::Status;

const MOST_WAITING: usize = 8;
const ALARM_CLEARS_WITHIN: Duration = Duration::from_secs(15);

pub struct Waiting {
    pub order: Order,
    pub result: OpenResult,
    pub expires_at: Option<Instant>,
    pub prelude: Prelude,
}

/// What has been done to prepare for a command.
#[derive(Clone, Copy, PartialEq)]
pub enum Prelude {
    None,
    /// It is a setpoint of zero that has ended a lease. If it cannot run, the release has done what it asked.
    Stopped,
    /// The device must be seen released by this look.
    Released(LookNumber),
    AlarmReset,
}

impl Waiting {
    fn deadline(&self) -> Instant {
        self.expires_at.map_or(self.result.begin_by, |end| end.min(self.result.begin_by))
    }
}

/// A sequence that is no lease. The automatic reset of a watchdog alarm has no result of its own.
pub struct Action {
    pub job: Job,
    result: Option<OpenResult>,
    pub is_point: bool,
}

#[derive(Default)]
pub struct Queue {
    pub waiting: VecDeque<Waiting>,
    pub action: Option<Box<Action>>,
    /// Commands that are done once a look shows the device released.
    releases: VecDeque<(OpenResult, LookNumber)>,
}

impl Queue {
    pub fn submit(&mut self, mut new: Waiting, subjects: &mut Subjects, view: &View, cx: &mut Context) {
        let held =
            new.order.target().and_then(|target| Some((target, &subjects.get(target.subject()).lease()?.target)));
        let (renews, stops) = held.map_or((false, false), |(target, held)| (target == held, target.stops(held)));
        let continues = new.order.target().is_some_and(|target| subjects.get(target.subject()).continues_into(target));
        // It is refused now if it would be refused later, so that it displaces no good command.
        let judged = match cx.contact.is_fresh(cx.now) {
            _ if cx.now >= new.deadline() && !stops => Err("it is too old: the gateway was not running".to_owned()),
            _ if !new.order.directs_power() && self.waiting.len() >= MOST_WAITING => {
                Err(format!("{MOST_WAITING} commands are waiting already"))
            }
            true if !renews => new.order.judge(true, view, cx).map(Some),
            _ => Ok(None),
        };
        let is_zero = new.order.target().is_some_and(Target::is_zero);
        if new.order.directs_power() && (judged.is_ok() || stops || is_zero) {
            cx.notices
                .supersede(self.take_first(|waiting| waiting.order.directs_power()).map(|earlier| earlier.result));
        }
        match (judged, new.order.clone()) {
            (Err(reason), _) if !stops => cx.notices.refuse(new.result, reason),
            (_, Order::Hold(target)) if continues => {
                let (subject, result) = (target.subject(), Some(new.result));
                subjects.tell(subject, Event::Continue(Lease { target, expires_at: new.expires_at, result }), view, cx);
            }
            (judged, order) => {
                // Stopping waits for nothing: unless the zero can begin at once, the lease ends.
                if stops && !(matches!(judged, Ok(Some(_))) && self.can_begin(&order, subjects)) {
                    subjects.tell(Subject::Power, Event::End(EndReason::Replaced), view, cx);
                }
                new.prelude = if stops { Prelude::Stopped } else { Prelude::None };
                self.waiting.push_back(new);
            }
        }
    }

    pub fn power_order(&self) -> Option<&Order> {
        self.waiting.iter().map(|waiting| &waiting.order).find(|order| order.directs_power())
    }

    /// "Released" is a promise about the device, so the result waits until the gateway has looked.
    pub fn answer_once_released(&mut self, mut result: OpenResult, subjects: &mut Subjects, cx: &mut Context) {
        if self.releases.len() >= MOST_WAITING {
            cx.notices.supersede(self.releases.pop_front().map(|(earliest, _)| earliest));
        }
        result.begin_by = cx.now + LONGEST_WAIT.max(cx.contact.pace * 6);
        self.releases.push_back((result, subjects.request_look(cx)));
    }

    pub fn awaits_release(&self) -> bool {
        !self.releases.is_empty()
    }

    pub fn deadlines(&self) -> impl Iterator<Item = Instant> {
        self.waiting.iter().map(Waiting::deadline).chain(self.releases.iter().map(|(result, _)| result.begin_by))
    }

    /// Returns whether a command has begun, or has ended a lease.
    pub fn advance(&mut self, subjects: &mut Subjects, view: &View, cx: &mut Context) -> bool {
        while self.releases.front().is_some_and(|(_, look)| subjects.has_seen(*look)) {
            cx.notices.apply(self.releases.pop_front().map(|(result, _)| result));
        }
        while self.releases.front().is_some_and(|(result, _)| cx.now >= result.begin_by) {
            let reason = "the device has not confirmed the release; the gateway goes on trying";
            cx.notices.fail(self.releases.pop_front().map(|(result, _)| result), true, reason);
        }
        while let Some(overdue) = self.take_first(|waiting| cx.now >= waiting.deadline()) {
            let cause = if subjects.any(State::owes_release) {
                "a release has yet to get through"
            } else if cx.contact.is_confirmed() {
                "the device is busy with an earlier command"
            } else {
                "the device does not answer"
            };
            self.refuse(overdue, format!("it waited too long: {cause}"), subjects, cx);
        }
        if self.advance_action(subjects, view, cx) {
            return true;
        }
        let is_prepared =
            |waiting: &Waiting| !matches!(waiting.prelude, Prelude::Released(look) if !subjects.has_seen(look));
        let next = self.waiting.iter().position(|waiting| self.can_begin(&waiting.order, subjects));
        let next = next.filter(|next| cx.contact.is_fresh(cx.now) && is_prepared(&self.waiting[*next]));
        let Some(waiting) = next.and_then(|next| self.waiting.remove(next)) else { return false };
        match waiting.order.judge(waiting.prelude != Prelude::AlarmReset, view, cx) {
            Ok(order) => self.begin(Waiting { order, ..waiting }, subjects, view, cx),
            Err(reason) => self.refuse(waiting, reason, subjects, cx),
        }
        true
    }

    fn take_first(&mut self, test: impl Fn(&Waiting) -> bool) -> Option<Waiting> {
        self.waiting.remove(self.waiting.iter().position(test)?)
    }

    /// One sequence runs at a time, but a later order for the power does not wait for a start-up.
    fn can_begin(&self, order: &Order, subjects: &Subjects) -> bool {
        let action_yields = |action: &Action| order.directs_power() && !action.job.undo.is_empty();
        let blocks = |(subject, state): (Subject, &State)| match state {
            State::Starting(start) => subject != Subject::Power || !order.directs_power() || start.job.is_finishing(),
            _ => false,
        };
        subjects.is_known()
            && self.releases.is_empty()
            && self.action.as_deref().is_none_or(action_yields)
            && !subjects.iter().any(blocks)
    }

    fn refuse(&mut self, mut waiting: Waiting, reason: String, subjects: &mut Subjects, cx: &mut Context) {
        if waiting.prelude == Prelude::Stopped {
            waiting.result.note = Some(format!("the lease has ended, and no new one has begun: {reason}"));
            self.answer_once_released(waiting.result, subjects, cx);
        } else {
            cx.notices.refuse(waiting.result, reason);
        }
    }

    fn begin(&mut self, waiting: Waiting, subjects: &mut Subjects, view: &View, cx: &mut Context) {
        if self.action.is_some() {
            self.abort_action(EndReason::Replaced, subjects, view, cx);
            return self.waiting.push_front(waiting);
        }
        let driver = &cx.machine.driver;
        let sequence = match &waiting.order {
            order if order.resets_watchdog_alarm(&cx.machine, view) => {
                let cleared =
                    Step::wait("the alarm to clear", ALARM_CLEARS_WITHIN, |view| view.state.status != Status::Fault);
                let reset = driver.reset_alarms().into_iter().flat_map(|reset| reset.steps);
                let steps = driver.watchdog_reset_checks().into_iter().chain(reset).chain([cleared]).collect();
                self.action = Some(Box::new(Action { job: Job::new(steps, cx.now), result: None, is_point: false }));
                return self.waiting.push_front(Waiting { prelude: Prelude::AlarmReset, ..waiting });
            }
            Order::Hold(target) => return self.hold(target.clone(), waiting, subjects, view, cx),
            &Order::Write { point, .. } if cx.machine.points.get(point).release.is_some() => {
                // The command names its value, so an earlier one is not restored.
                cx.machine.site_settings.remove(&point);
                subjects.tell(Subject::Point(point), Event::End(EndReason::Released), view, cx);
                subjects.tell(Subject::Point(point), Event::Undo(cx.machine.points.release(point)), view, cx);
                return self.answer_once_released(waiting.result, subjects, cx);
            }
            &Order::Write { point, value } => {
                Some(Sequence { steps: cx.machine.write_point(point, value, view), release_first: false })
            }
            Order::Enter(mode) => (driver.inverter().and_then(|inverter| inverter.enter(mode, view).ok()))
                .map(|steps| Sequence { steps, release_first: true }),
            Order::ResetAlarms => driver.reset_alarms(),
            Order::Schedule(_) => None,
        };
        match sequence {
            None => cx.notices.refuse(waiting.result, "this device does not take that command"),
            Some(Sequence { release_first: true, .. })
                if waiting.prelude == Prelude::None || subjects.power.lease().is_some() =>
            {
                subjects.tell(Subject::Power, Event::End(EndReason::Replaced), view, cx);
                self.waiting.push_front(Waiting { prelude: Prelude::Released(subjects.request_look(cx)), ..waiting });
            }
            Some(Sequence { steps, .. }) => {
                let is_point = matches!(waiting.order, Order::Write { .. });
                self.action =
                    Some(Box::new(Action { job: Job::new(steps, cx.now), result: Some(waiting.result), is_point }));
            }
        }
    }

    fn hold(&mut self, target: Target, waiting: Waiting, subjects: &mut Subjects, view: &View, cx: &mut Context) {
        let (subject, state) = (target.subject(), subjects.get(target.subject()));
        let needs_release = match (state, state.lease().and_then(|lease| lease.target.goal()), target.goal()) {
            (State::Starting(_), ..) => true,
            (State::Active(active), Some(held), Some(goal)) => {
                let parks = target.is_zero() && !cx.machine.is_running(view);
                let is_busy = active.next.is_some() || active.lease.result.is_some();
                parks || is_busy || !cx.machine.inverter().is_some_and(|it| it.switches_directly(held, goal))
            }
            _ => false,
        };
        let event = match state.continues_into(&target) {
            true => Event::Continue,
            false if !needs_release => Event::Start,
            false => {
                self.waiting.push_front(waiting);
                return subjects.tell(subject, Event::End(EndReason::Replaced), view, cx);
            }
        };
        let lease = Lease { target, expires_at: waiting.expires_at, result: Some(waiting.result) };
        subjects.tell(subject, event(lease), view, cx);
    }

    /// Returns whether it has ended.
    fn advance_action(&mut self, subjects: &mut Subjects, view: &View, cx: &mut Context) -> bool {
        let Some(action) = &mut self.action else { return false };
        let is_too_old =
            action.result.as_ref().is_some_and(|result| cx.now >= result.begin_by && !action.job.has_written);
        let progress = match is_too_old {
            true => Progress::Unanswered("it waited too long: the device does not answer".into()),
            false => action.job.advance(None, view, cx),
        };
        if action.job.has_written && action.job.has_waited {
            cx.notices.accept(action.result.as_mut());
            // The setpoint for which an alarm is being reset has begun with that.
            for waiting in self.waiting.iter_mut().filter(|waiting| waiting.prelude == Prelude::AlarmReset) {
                cx.notices.accept(Some(&mut waiting.result));
                waiting.result.begin_by = cx.now + LONGEST_WAIT;
            }
        }
        match progress {
            Progress::Running => return false,
            Progress::Done => {
                cx.notices.apply_with_note(action.result.take(), action.job.note.take());
                cx.contact.device_changed(cx.now);
                self.action = None;
            }
            Progress::Refused(problem) | Progress::Unanswered(problem) => {
                let (result, has_written) = (action.result.take(), action.job.has_written);
                let mut prepared = || self.take_first(|waiting| waiting.prelude == Prelude::AlarmReset);
                cx.notices.fail(result.or_else(|| prepared().map(|waiting| waiting.result)), has_written, problem);
                self.abort_action(EndReason::WriteFailed, subjects, view, cx);
            }
        }
        true
    }

    pub fn abort_action(&mut self, reason: EndReason, subjects: &mut Subjects, view: &View, cx: &mut Context) {
        let Some(Action { job, result, .. }) = self.action.take().map(|action| *action) else { return };
        cx.notices.cancel(result, job.has_written, reason);
        if job.has_written {
            cx.contact.device_changed(cx.now);
            if !job.undo.is_empty() {
                cx.last_end = Some(reason);
                subjects.tell(Subject::Power, Event::Undo(job.undo), view, cx);
            }
        }
    }

    pub fn refuse_waiting(&mut self, reason: &str, subjects: &mut Subjects, cx: &mut Context) {
        while let Some(waiting) = self.waiting.pop_front() {
            self.refuse(waiting, reason.to_owned(), subjects, cx);
        }
    }

    /// Ends every command and every lease.
    pub fn end_all(&mut self, reason: EndReason, subjects: &mut Subjects, view: &View, cx: &mut Context) {
        self.waiting.drain(..).for_each(|waiting| cx.notices.cancel(waiting.result, false, reason));
        self.abort_action(reason, subjects, view, cx);
        subjects.end_all(reason, view, cx);
    }

    /// For when nothing will confirm a release any more.
    pub fn fail_releases(&mut self, reason: &str, cx: &mut Context) {
        self.releases.drain(..).for_each(|(result, _)| cx.notices.fail(result, true, reason));
    }
}
