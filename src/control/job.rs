//! Runs one sequence of steps against the device, with its retries and time limits.

use std::collections::VecDeque;
use std::time::Duration;

use tokio::time::Instant;

use super::contact::Contact;
use super::context::Context;
use super::driver::{Step, View};
use super::holding::{Holding, Written};
use super::limits::is_reduction;
use super::results::LONGEST_WAIT;
use crate::model::command::Setpoint;
use crate::model::modbus::{Failure, Request, Write};

/// For a request that gets no answer. A refused one is not repeated, and a busy device is asked until the time is up.
const ATTEMPTS: u8 = 3;
const RETRY_PAUSE: Duration = Duration::from_millis(300);

pub enum Progress {
    Running,
    Done,
    /// The device has refused a request, or a check has failed.
    Refused(String),
    Unanswered(String),
}

/// How far the request of the front step has come.
#[derive(Clone, PartialEq)]
enum Stage {
    Ready,
    Sent,
    Retrying(Failure),
    /// The device has answered a write with exception 5, "accepted". It is read until it shows the value.
    Confirming,
    Failed(Failure),
}

pub struct Job {
    steps: VecDeque<Step>,
    /// The writes of the setpoint step at the front, and how many of them the device has taken.
    setpoint: Option<(Written, usize)>,
    stage: Stage,
    attempts_left: u8,
    step_began: Instant,
    pub began: Instant,
    pub due: Instant,
    pub has_written: bool,
    pub has_waited: bool,
    /// What puts its work back if it is cut short.
    pub undo: Vec<Step>,
    pub note: Option<String>,
}

impl Job {
    pub fn new(steps: Vec<Step>, due: Instant) -> Self {
        Self {
            steps: steps.into(),
            setpoint: None,
            stage: Stage::Ready,
            attempts_left: ATTEMPTS,
            step_began: due,
            began: due,
            due,
            has_written: false,
            has_waited: false,
            undo: Vec::new(),
            note: None,
        }
    }

    /// Whether nothing but plain requests is left, so that it ends soon and starts nothing new.
    pub fn is_finishing(&self) -> bool {
        self.has_written && !self.steps.iter().any(|step| matches!(step, Step::Await { .. } | Step::Then(_)))
    }

    pub fn has_begun(&self) -> bool {
        self.step_began > self.began || self.stage != Stage::Ready || self.has_written
    }

    pub fn setpoint(&self) -> Option<&Written> {
        self.setpoint.as_ref().map(|(written, _)| written)
    }

    pub fn is_mid_setpoint(&self) -> bool {
        self.setpoint.as_ref().is_some_and(|(_, taken)| *taken > 0 || self.stage != Stage::Ready)
    }

    /// What it waits for, and since when.
    pub fn awaited(&self) -> Option<(&'static str, Instant)> {
        if let Some(Step::Await { what, .. }) = self.steps.front() { Some((what, self.step_began)) } else { None }
    }

    pub fn deadline(&self, contact: &Contact) -> Instant {
        let slowness = (contact.pace - Duration::from_secs(1)) * 3;
        match self.steps.front() {
            Some(Step::Await { limit, .. }) => {
                // On a slow link the first poll alone may take longer than the limit.
                let is_polling = !contact.is_failing() && !contact.polled_since(self.step_began);
                let limit = if is_polling { LONGEST_WAIT.max(*limit) } else { *limit };
                (self.step_began + limit + slowness).min(self.began + Step::START_LIMIT)
            }
            Some(Step::Pause(pause)) => self.step_began + *pause,
            _ => self.step_began + LONGEST_WAIT + slowness,
        }
    }

    fn write(&self) -> Option<&Write> {
        match (self.steps.front()?, &self.setpoint) {
            (Step::Write(write), _) => Some(write),
            (Step::Setpoint(_), Some((written, taken))) => written.writes.get(*taken),
            _ => None,
        }
    }

    pub fn request(&self) -> Option<Request> {
        match (self.steps.front()?, self.write()) {
            (Step::Read(read), _) => Some(Request::Read(*read)),
            (_, Some(write)) if self.stage == Stage::Confirming => Some(Request::Read(write.target())),
            (_, write) => write.cloned().map(Request::Write),
        }
    }

    /// A new command has taken the job over, and has the full time for its write.
    pub fn restart_clock(&mut self, now: Instant) {
        self.step_began = now;
    }

    pub fn begin(&mut self) {
        if self.stage != Stage::Confirming {
            self.has_written |= self.write().is_some();
            self.stage = Stage::Sent;
        }
    }

    /// After a reconnect or a gap, a request that was under way is made again. So is all of a setpoint that takes
    /// several writes, since the device may have restarted, and its last write alone could start a default power.
    pub fn interrupt(&mut self) {
        let was_partly_taken = self.setpoint.as_mut().is_some_and(|(_, taken)| std::mem::take(taken) > 0);
        if self.stage == Stage::Sent || was_partly_taken && !matches!(self.stage, Stage::Failed(_)) {
            self.stage = Stage::Retrying(Failure::Disconnected("the request was interrupted".into()));
        }
    }

    pub fn end(&mut self, request: &Request, result: Result<(), &Failure>, view: &View, cx: &Context) {
        // The reply may be for a job that has been cut short since.
        if !matches!(self.stage, Stage::Sent | Stage::Confirming) || self.request().as_ref() != Some(request) {
            return;
        }
        self.stage = match (result, request) {
            (Ok(()), _) if self.stage == Stage::Confirming && !self.write().is_some_and(|write| view.shows(write)) => {
                Stage::Confirming
            }
            (Ok(()), _) | (Err(Failure::Exception(1 | 2)), Request::Read(_)) => return self.taken(cx.now),
            (Err(_), _) if self.stage == Stage::Confirming => Stage::Confirming,
            (Err(&Failure::ACCEPTED), Request::Write(write)) if cx.machine.can_read(write) => Stage::Confirming,
            (Err(&Failure::ACCEPTED), Request::Write(_)) => return self.taken(cx.now),
            (Err(failure), _) if failure.is_busy() => Stage::Retrying(failure.clone()),
            (Err(failure), _) if !failure.is_refusal() && self.attempts_left > 1 => {
                self.attempts_left -= 1;
                Stage::Retrying(failure.clone())
            }
            (Err(failure), _) => Stage::Failed(failure.clone()),
        };
        self.due = cx.now + RETRY_PAUSE;
    }

    fn taken(&mut self, now: Instant) {
        match &mut self.setpoint {
            Some((_, taken)) => (*taken, self.stage, self.step_began) = (*taken + 1, Stage::Ready, now),
            None => self.replace_front(Vec::new(), now),
        }
    }

    fn replace_front(&mut self, steps: Vec<Step>, now: Instant) {
        self.steps.pop_front();
        steps.into_iter().rev().for_each(|step| self.steps.push_front(step));
        (self.stage, self.attempts_left, self.step_began) = (Stage::Ready, ATTEMPTS, now);
    }

    /// Runs the steps that need no reply. `lease` has the setpoint for a [`Step::Setpoint`] to write.
    pub fn advance(&mut self, mut lease: Option<(&Setpoint, &mut Holding)>, view: &View, cx: &Context) -> Progress {
        while let Some(step) = self.steps.front() {
            let is_overdue = cx.now >= self.deadline(&cx.contact);
            let next = match step {
                Step::Read(_) | Step::Write(_) => return self.request_progress(is_overdue),
                Step::Then(decide) => decide(view),
                Step::Pause(_) if !is_overdue => return Progress::Running,
                Step::Pause(_) => Ok(Vec::new()),
                Step::OnAbort(undo) => {
                    self.undo.clone_from(undo);
                    Ok(Vec::new())
                }
                Step::Note(note) => {
                    self.note = Some(note.clone());
                    Ok(Vec::new())
                }
                Step::Await { what, test, .. } => {
                    self.has_waited = true;
                    match if cx.contact.polled_since(self.step_began) { test(view) } else { Ok(false) } {
                        Ok(false) if is_overdue => Err(format!("gave up waiting for {what}")),
                        Ok(false) => return Progress::Running,
                        passed => passed.map(|_| Vec::new()),
                    }
                }
                Step::Setpoint(_) => match lease.as_mut().map(|(asked, holding)| self.plan(asked, holding, view, cx)) {
                    Some(Ok(false)) => return self.request_progress(is_overdue),
                    Some(planned) => planned.map(|_| Vec::new()),
                    None => Err("there is no setpoint to write".into()),
                },
            };
            match next {
                Ok(steps) => self.replace_front(steps, cx.now),
                Err(problem) => return Progress::Refused(problem),
            }
        }
        Progress::Done
    }

    fn request_progress(&self, is_overdue: bool) -> Progress {
        let describe = |failure| self.request().map_or_else(String::new, |request| format!("{request}: {failure}"));
        match &self.stage {
            Stage::Failed(failure) if failure.is_refusal() => Progress::Refused(describe(failure)),
            Stage::Failed(failure) => Progress::Unanswered(describe(failure)),
            _ if !is_overdue => Progress::Running,
            Stage::Retrying(failure) => Progress::Unanswered(describe(failure)),
            Stage::Confirming => Progress::Unanswered("the device accepted a write, but does not show it".into()),
            Stage::Ready | Stage::Sent => Progress::Unanswered("it waited too long: the device does not answer".into()),
        }
    }

    /// Keeps the writes of the setpoint step current until they are sent. Returns whether the step is done.
    fn plan(&mut self, requested: &Setpoint, holding: &mut Holding, view: &View, cx: &Context) -> Result<bool, String> {
        if let Some((written, _)) = self.setpoint.take_if(|(written, taken)| *taken >= written.writes.len()) {
            holding.take(written, cx.now);
            return Ok(true);
        }
        let clamped = cx.clamp(requested).ok_or("the device has not said what it is rated for")?;
        if let Some((written, taken)) = &self.setpoint {
            if self.is_mid_setpoint() {
                holding.may_hold(written, cx.now);
                holding.in_doubt |= !matches!(self.stage, Stage::Ready | Stage::Sent);
            }
            let may_change = match self.stage {
                Stage::Ready => *taken == 0,
                Stage::Retrying(_) => true,
                Stage::Confirming => is_reduction(&written.clamped.setpoint, &clamped.setpoint),
                Stage::Sent | Stage::Failed(_) => false,
            };
            if !may_change || (written.requested, written.clamped) == (*requested, clamped) {
                return Ok(false);
            }
        }
        self.setpoint = None;
        if holding.satisfies(requested, clamped) {
            return Ok(true);
        }
        let Some(Step::Setpoint(encode)) = self.steps.front() else { return Ok(true) };
        let (setpoint, range) = cx.machine.in_device_terms(clamped.setpoint).ok_or("the device has no range")?;
        self.setpoint = Some((Written { requested: *requested, clamped, writes: encode(&setpoint, &range, view)? }, 0));
        if self.stage == Stage::Confirming {
            self.stage = Stage::Ready;
        }
        Ok(false)
    }
}
