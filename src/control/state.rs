//! The states of a device's power, or of one of its points, and every transition. docs/control.md has the diagram.

use std::time::Duration;

use tokio::time::Instant;

use super::EndReason;
use super::active::Active;
use super::context::Context;
use super::driver::{Step, View};
use super::holding::Holding;
use super::job::{Job, Progress};
use super::lease::{Lease, Subject, Target};
use super::results::Notice;

/// A read-back that lags fails the first attempts of a release, which is not worth an error in the log.
const QUIET_FAILURES: u32 = 2;
/// For how many polls a device may still look controlled after it has taken a release.
const CONFIRMATION_POLLS: u32 = 3;

#[derive(Default)]
pub enum State {
    /// Nothing is wanted, and the device may hold anything.
    #[default]
    Unknown,
    /// Nothing is wanted, and the device has been seen to hold nothing.
    Released,
    Starting(Box<Start>),
    Active(Box<Active>),
    /// A setpoint of zero on a stopped machine, which it must not start.
    Parked(Box<Lease>, Instant),
    Releasing(Release, Box<Job>),
    /// The device has taken the release at this time, and has yet to be seen released.
    Confirming(Release, Instant),
}

pub struct Start {
    pub lease: Lease,
    pub job: Job,
    pub holding: Holding,
    /// It leads to [`State::Parked`].
    pub parks: bool,
}

pub struct Release {
    steps: Vec<Step>,
    failures: u32,
}

pub enum Event {
    /// Time has passed, or a request has ended.
    Tick,
    /// A poll that began at this time has succeeded.
    Polled(Instant),
    /// After a lost reply, a reconnect or a gap in the gateway's own time.
    Doubt,
    Looked {
        leftover: bool,
    },
    Start(Lease),
    /// A command that [`State::continues_into`] has approved.
    Continue(Lease),
    End(EndReason),
    /// These steps must get through, although there is no lease.
    Undo(Vec<Step>),
    /// Another machine may be at this address, so not even a release may be written.
    Abandon(EndReason),
}

impl State {
    pub fn next(self, event: Event, subject: Subject, view: &View, cx: &mut Context) -> Self {
        use Event::{Abandon, Continue, Doubt, End, Looked, Polled, Tick, Undo};
        use State::{Confirming, Parked, Released, Releasing, Starting, Unknown};
        match (self, event) {
            (Unknown | Released, Doubt) => Unknown,
            (Unknown | Released, Looked { leftover: false }) => Released,
            (Unknown | Released, Looked { leftover: true }) => {
                cx.notices.0.push(Notice::LeftoverFound);
                cx.last_end = Some(EndReason::Leftover);
                Self::release(cx.machine.release(subject, None), cx)
            }
            (Unknown | Released | Confirming(..), Undo(steps)) => Self::release(steps, cx),
            (before, Event::Start(lease)) => Self::start(before, lease, view, cx),

            (Starting(start), Tick) => start.advance(view, cx),
            (Starting(mut start), Continue(mut lease)) => {
                if start.lease.result.as_ref().is_some_and(|earlier| earlier.accepted) {
                    cx.notices.accept(lease.result.as_mut());
                }
                cx.notices.supersede(std::mem::replace(&mut start.lease, lease).result);
                Starting(start)
            }

            (Self::Active(mut active), Tick) => match active.advance(view, cx) {
                Ok(()) => Self::Active(active),
                Err(reason) => Self::Active(active).end(reason, cx),
            },
            (Self::Active(mut active), Polled(began)) if began >= active.since => match active.polled(view, cx) {
                Ok(()) => Self::Active(active),
                Err(reason) => Self::Active(active).end(reason, cx),
            },
            (Self::Active(mut active), Doubt) => {
                active.doubt(cx.now, cx);
                Self::Active(active)
            }
            (Self::Active(mut active), Continue(lease)) => {
                active.continue_with(lease, cx);
                Self::Active(active)
            }

            (Parked(lease, since), Tick) if lease.is_over(cx.now) => Parked(lease, since).end(EndReason::Expired, cx),
            (Parked(lease, since), Polled(began)) if began >= since && cx.machine.is_running(view) => {
                Parked(lease, since).end(EndReason::DeviceStarted, cx)
            }
            (Parked(_, since), Continue(mut lease)) => {
                cx.notices.apply(lease.result.take());
                Parked(Box::new(lease), since)
            }

            (Releasing(release, mut job), Tick) => match job.advance(None, view, cx) {
                Progress::Running => Releasing(release, job),
                Progress::Done => {
                    cx.contact.device_changed(cx.now);
                    Confirming(release, cx.now)
                }
                Progress::Refused(problem) | Progress::Unanswered(problem) => {
                    release.retry(problem, job.began.min(cx.now), cx)
                }
            },
            (Confirming(release, _), Looked { leftover: false }) if !cx.late_writes.expects_accepted_write(cx.now) => {
                cx.notices.0.extend((release.failures > QUIET_FAILURES).then_some(Notice::DelayedReleaseDone));
                Released
            }
            (Confirming(release, since), Looked { leftover: true })
                if cx.now >= since + cx.contact.pace * CONFIRMATION_POLLS =>
            {
                let release = Release { steps: cx.machine.release(subject, None), ..release };
                release.retry("it has taken the release, but is still under remote control".into(), since, cx)
            }

            (state, End(reason)) => state.end(reason, cx),
            (state, Abandon(reason)) => {
                if state.end(reason, cx).owes_release() {
                    cx.last_end = Some(reason);
                    let warning =
                        "NOT RELEASED: the controlled machine may still work, until its own watchdog stops it";
                    cx.notices.0.push(Notice::Hint(warning.into()));
                }
                Unknown
            }
            (state, _) => state,
        }
    }

    fn start(before: Self, lease: Lease, view: &View, cx: &Context) -> Self {
        let (steps, parks) = cx.machine.start(&lease.target, view);
        let mut job = Job::new(steps, cx.now);
        // What an earlier lease has written needs a release too.
        job.has_written = before.lease().is_some();
        Self::Starting(Box::new(Start { lease, job, holding: Holding::new(cx.now), parks }))
    }

    /// Ends the lease, if there is one.
    fn end(self, reason: EndReason, cx: &mut Context) -> Self {
        let (lease, next, has_written, undo) = match self {
            Self::Starting(start) => (start.lease, None, start.job.has_written, start.job.undo),
            Self::Active(active) => (active.lease, active.next, true, Vec::new()),
            Self::Parked(lease, _) => (*lease, None, true, Vec::new()),
            without_lease => return without_lease,
        };
        cx.last_end = Some(reason);
        cx.notices.cancel(lease.result, has_written, reason);
        cx.notices.cancel(next.and_then(|next| next.result), false, reason);
        if !has_written {
            return Self::Unknown;
        }
        cx.lease_ended(reason);
        Self::release([cx.machine.release(lease.target.subject(), lease.target.goal()), undo].concat(), cx)
    }

    fn release(steps: Vec<Step>, cx: &Context) -> Self {
        Self::Releasing(Release { steps: steps.clone(), failures: 0 }, Box::new(Job::new(steps, cx.now)))
    }

    pub fn lease(&self) -> Option<&Lease> {
        match self {
            Self::Starting(start) => Some(&start.lease),
            Self::Active(active) => Some(&active.lease),
            Self::Parked(lease, _) => Some(lease),
            _ => None,
        }
    }

    /// The lease, and after it the one that is about to replace it.
    pub fn leases_mut(&mut self) -> impl Iterator<Item = &mut Lease> {
        let (lease, next) = match self {
            Self::Starting(start) => (Some(&mut start.lease), None),
            Self::Active(active) => (Some(&mut active.lease), active.next.as_mut()),
            Self::Parked(lease, _) => (Some(&mut **lease), None),
            _ => (None, None),
        };
        lease.into_iter().chain(next)
    }

    /// Whether this target needs no start of its own.
    pub fn continues_into(&self, target: &Target) -> bool {
        let Some(held) = self.lease().map(|lease| &lease.target) else { return false };
        held == target
            || held.continues_into(target)
                && match self {
                    Self::Active(_) => true,
                    // The start for a zero starts no machine, and a zero must not let a start go on.
                    Self::Starting(start) => !held.is_zero() && (!target.is_zero() || start.job.is_finishing()),
                    _ => false,
                }
    }

    pub fn owes_release(&self) -> bool {
        matches!(self, Self::Releasing(..) | Self::Confirming(..))
    }

    /// The sequence of writes that is under way.
    pub fn job(&self) -> Option<&Job> {
        match self {
            Self::Starting(start) => Some(&start.job),
            Self::Active(active) => active.write.as_ref(),
            Self::Releasing(_, job) => Some(job),
            _ => None,
        }
    }

    pub fn job_mut(&mut self) -> Option<&mut Job> {
        match self {
            Self::Starting(start) => Some(&mut start.job),
            Self::Active(active) => active.write.as_mut(),
            Self::Releasing(_, job) => Some(job),
            _ => None,
        }
    }
}

impl Start {
    fn advance(mut self: Box<Self>, view: &View, cx: &mut Context) -> State {
        let Self { lease, job, holding, parks } = &mut *self;
        if !job.has_written && lease.begin_by().is_some_and(|deadline| cx.now >= deadline) {
            cx.notices.refuse(lease.result.take(), "it waited too long: the device does not answer");
            return State::Unknown;
        }
        if lease.is_over(cx.now) {
            return State::Starting(self).end(EndReason::Expired, cx);
        }
        let progress = job.advance(lease.target.setpoint().map(|setpoint| (setpoint, &mut *holding)), view, cx);
        if job.has_written && lease.target.goal().is_some() && !*parks {
            cx.notices.accept(lease.result.as_mut());
        }
        match progress {
            Progress::Running => State::Starting(self),
            Progress::Done => {
                if holding.known().is_none_or(|taken| Some(&taken.requested) == lease.target.setpoint()) {
                    cx.notices.apply_with_note(lease.result.take(), job.note.take());
                }
                if self.parks {
                    State::Parked(Box::new(self.lease), cx.now)
                } else {
                    State::Active(Box::new(Active::new(self.lease, self.holding, cx)))
                }
            }
            Progress::Refused(problem) | Progress::Unanswered(problem) => {
                cx.notices.fail(lease.result.take(), job.has_written, problem);
                State::Starting(self).end(EndReason::WriteFailed, cx)
            }
        }
    }
}

impl Release {
    /// The pause counts from the start of the attempt, so that attempts are under 5 s apart even if each times out.
    fn retry(mut self, problem: String, attempt_began: Instant, cx: &mut Context) -> State {
        cx.notices.0.extend((self.failures == QUIET_FAILURES).then_some(Notice::ReleaseDelayed(problem)));
        let due = attempt_began + Duration::from_millis(250) * 2_u32.pow(self.failures.min(4));
        self.failures = self.failures.saturating_add(1);
        // A poll gets its turn in between, however long the attempt took.
        let job = Job::new(self.steps.clone(), due.max(cx.now + Duration::from_millis(250)));
        State::Releasing(self, Box::new(job))
    }
}
