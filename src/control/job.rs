//! Runs one sequence of steps at a time.

use std::collections::VecDeque;
use std::time::Duration;

use tokio::time::Instant;

use super::lease::{EndReason, Watch, Written};
use super::{Controller, Lane, Ticket, Want};
use crate::control::driver::{Step, View};
use crate::model::modbus::{Failure, Priority, Request};
use crate::model::report::Outcome;

/// For a request that gets no answer. One that is refused is not repeated.
const ATTEMPTS: u8 = 3;
const RETRY_PAUSE: Duration = Duration::from_millis(300);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    Start,
    /// A new setpoint under the running lease.
    Update,
    /// The same setpoint, under limits that have moved.
    Follow,
    Force(usize),
    /// A point that is no lease.
    Point,
    Action,
    Survey,
    /// Of the first debt.
    Release,
}

pub struct Job {
    pub purpose: Purpose,
    pub ticket: Option<Ticket>,
    /// What puts back a start-up that is cut short.
    pub on_abort: Option<Vec<Step>>,
    pub began: Instant,
    pub due: Instant,
    steps: VecDeque<Step>,
    /// The setpoint step whose writes are at the front of `steps`.
    writing: Option<Writing>,
    /// When the front step came to the front.
    step_began: Instant,
    attempts: u8,
    has_sent: bool,
    has_waited: bool,
    in_flight: bool,
}

struct Writing {
    step: Step,
    written: Written,
    writes_left: usize,
}

impl Job {
    pub fn new(purpose: Purpose, steps: Vec<Step>, ticket: Option<Ticket>, now: Instant) -> Self {
        Self {
            purpose,
            ticket,
            on_abort: None,
            began: now,
            due: now,
            steps: steps.into(),
            writing: None,
            step_began: now,
            attempts: 0,
            has_sent: false,
            has_waited: false,
            in_flight: false,
        }
    }

    pub fn serves_lease(&self) -> bool {
        matches!(self.purpose, Purpose::Start | Purpose::Update | Purpose::Follow)
    }

    pub fn has_sent(&self) -> bool {
        self.has_sent
    }

    /// Whether it is starting a machine, and has not yet come to the final setpoint.
    pub fn is_start_up(&self) -> bool {
        let waits = self.steps.iter().any(|step| matches!(step, Step::Await { .. }));
        waits && (self.purpose == Purpose::Start || self.on_abort.is_some())
    }

    pub fn is_unsent_setpoint(&self) -> bool {
        matches!(self.purpose, Purpose::Update | Purpose::Follow) && !self.has_sent
    }

    pub fn has_waited(&self) -> bool {
        self.has_waited
    }

    /// Forgets the unsent writes, so that they are worked out anew.
    pub fn restart_setpoint(&mut self) {
        self.purpose = Purpose::Update;
        if let Some(writing) = self.writing.take() {
            self.steps = [writing.step].into();
        }
    }

    pub fn awaited(&self) -> Option<&'static str> {
        if let Some(Step::Await { what, .. }) = self.steps.front() { Some(what) } else { None }
    }

    pub fn is_awaiting(&self) -> bool {
        self.awaited().is_some()
    }

    pub fn awaiting_since(&self) -> Option<Instant> {
        self.is_awaiting().then_some(self.step_began)
    }

    pub fn deadline(&self) -> Option<Instant> {
        match self.steps.front() {
            Some(Step::Await { limit, .. }) => Some((self.step_began + *limit).min(self.began + Step::START_LIMIT)),
            _ => None,
        }
    }

    fn replace_front(&mut self, steps: impl DoubleEndedIterator<Item = Step>, now: Instant) {
        self.steps.pop_front();
        steps.rev().for_each(|step| self.steps.push_front(step));
        self.step_began = now;
        self.attempts = 0;
    }

    fn pass(&mut self, now: Instant) {
        self.replace_front(std::iter::empty(), now);
    }
}

impl Controller {
    /// Runs steps until one needs the device.
    pub(super) fn advance_job(&mut self, view: &View, now: Instant) {
        while let Some(job) = &mut self.job {
            match job.steps.front().cloned() {
                None => return self.job_succeeded(view, now),
                Some(Step::Read(_) | Step::Write(_)) => return,
                Some(Step::OnAbort(steps)) => {
                    job.on_abort = Some(steps);
                    job.pass(now);
                }
                Some(Step::Then(decide)) => match decide(view) {
                    Ok(steps) => job.replace_front(steps.into_iter(), now),
                    Err(problem) => return self.job_failed(problem, false, now),
                },
                Some(Step::Await { what, test, .. }) => {
                    job.has_waited = true;
                    if let Some(ticket) = &mut job.ticket {
                        self.notices.accept(ticket);
                    }
                    let polled = self.contact.is_confirmed() && self.contact.polled_since(job.step_began);
                    match if polled { test(view) } else { Ok(false) } {
                        Ok(true) => job.pass(now),
                        Ok(false) if job.deadline().is_some_and(|deadline| now < deadline) => return,
                        Ok(false) => return self.job_failed(format!("gave up waiting for {what}"), false, now),
                        Err(problem) => return self.job_failed(problem, false, now),
                    }
                }
                Some(step @ Step::Setpoint(_)) => self.expand_setpoint(step, view, now),
                Some(Step::Pause(pause)) => {
                    job.due = now + pause;
                    job.pass(now);
                }
                Some(Step::Note(_)) => job.pass(now),
            }
        }
    }

    fn expand_setpoint(&mut self, step: Step, view: &View, now: Instant) {
        let wanted = self.clamped_setpoint(now);
        let Some(job) = &mut self.job else { return };
        let (Step::Setpoint(encode), Some(lease), Some(clamped), Some(limits)) =
            (&step, &mut self.lease, wanted, &self.limits)
        else {
            return self.job_failed("the device has not said what it is rated for".into(), false, now);
        };
        if let Some(written) = &mut lease.written
            && written.clamped.setpoint == clamped.setpoint
            && !lease.uncertain
        {
            written.clamped = clamped;
            return job.pass(now);
        }
        let writes = encode(&clamped.setpoint, &limits.range, view).unwrap_or_default();
        job.replace_front(writes.iter().cloned().map(Step::Write), now);
        job.writing = Some(Writing { step, writes_left: writes.len(), written: Written { clamped, writes } });
    }

    pub(super) fn job_want(&self) -> Option<Want<Lane>> {
        let job = self.job.as_ref()?;
        let request = match job.steps.front()? {
            Step::Read(read) => Request::Read(*read),
            Step::Write(write) => Request::Write(write.clone()),
            _ => return None,
        };
        let priority = match job.purpose {
            Purpose::Release => Priority::Release,
            // The keepalive waits for it.
            Purpose::Survey if self.needs_survey => Priority::Keepalive,
            _ => Priority::Command,
        };
        Some(Want { lane: Lane::Job, priority, due: job.due, request })
    }

    pub(super) fn job_request_begun(&mut self, request: &Request) {
        let Some(job) = &mut self.job else { return };
        job.in_flight = true;
        if matches!(request, Request::Write(_)) {
            job.has_sent = true;
            if let Some(lease) = self.lease.as_mut().filter(|_| job.serves_lease()) {
                lease.touched = true;
            }
        }
    }

    pub(super) fn job_request_ended(&mut self, request: &Request, result: Result<(), &Failure>, now: Instant) {
        // The job that sent it may have been cut short since.
        let Some(job) = self.job.as_mut().filter(|job| job.in_flight) else { return };
        job.in_flight = false;
        match (request, result) {
            (Request::Write(write), Ok(())) => {
                if job.purpose == Purpose::Point {
                    self.driver.point_written(write);
                }
                if let Some(writing) = &mut job.writing {
                    writing.writes_left = writing.writes_left.saturating_sub(1);
                }
                if let (Some(done), Some(lease)) =
                    (job.writing.take_if(|writing| writing.writes_left == 0), &mut self.lease)
                {
                    lease.written = Some(done.written);
                    lease.uncertain = false;
                }
            }
            (Request::Read(_), Ok(()) | Err(Failure::Exception(1 | 2))) => {}
            (_, result) => {
                let Err(failure) = result else { return };
                job.attempts += 1;
                // A release and a clamp have retries of their own, which start from what holds then.
                let repeats = !matches!(job.purpose, Purpose::Release | Purpose::Follow | Purpose::Survey);
                if repeats && !failure.is_refusal() && job.attempts < ATTEMPTS {
                    job.due = now + RETRY_PAUSE;
                } else {
                    self.job_failed(format!("{request}: {failure}"), !failure.is_refusal(), now);
                }
                return;
            }
        }
        job.due = now;
        job.pass(now);
    }

    fn job_succeeded(&mut self, view: &View, now: Instant) {
        let Some(job) = self.job.take() else { return };
        match job.purpose {
            Purpose::Start => {
                if let Some(lease) = &mut self.lease {
                    lease.active_since = Some(now);
                    lease.watch = Watch::new(now);
                }
            }
            Purpose::Force(point) => {
                self.forced
                    .iter_mut()
                    .filter(|forced| forced.point == point)
                    .for_each(|forced| forced.confirmed = true);
            }
            Purpose::Action => self.contact.device_changed(now),
            Purpose::Survey => self.survey_done(view, now),
            Purpose::Release => self.debt_paid(now),
            Purpose::Update | Purpose::Follow | Purpose::Point => {}
        }
        if let Some(ticket) = job.ticket {
            self.notices.applied(ticket);
        }
    }

    fn job_failed(&mut self, problem: String, link_failed: bool, now: Instant) {
        let Some(job) = &mut self.job else { return };
        if let Some(ticket) = job.ticket.take() {
            self.notices.close(ticket, Outcome::Failed, Some(problem.clone()));
        }
        match (job.purpose, &mut self.lease) {
            (Purpose::Release, _) => return self.debt_unpaid(problem),
            // The lease outlives the link by its grace, with no keepalive until this write gets through.
            (Purpose::Follow, Some(lease)) if link_failed => lease.uncertain = true,
            (Purpose::Start | Purpose::Update | Purpose::Follow, _) => self.end_lease(EndReason::WriteFailed, now),
            (Purpose::Force(point), _) => self.end_forced(point, EndReason::WriteFailed, now),
            (Purpose::Action | Purpose::Point, _) => self.abort_job(EndReason::WriteFailed, Vec::new(), now),
            (Purpose::Survey, _) => self.survey_failed(now),
        }
        self.job = None;
    }
}
