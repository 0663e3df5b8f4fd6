//! What the present states ask of the link and of the poller.

use tokio::time::Instant;

use super::context::Context;
use super::job::Job;
use super::lease::Subject;
use super::queue::Queue;
use super::state::State;
use super::subjects::Subjects;
use crate::model::modbus::{Priority, Request, Want};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Lane {
    /// The start, the setpoint or the release of a subject.
    Write(Subject),
    ReadBack(Subject),
    Action,
    Look,
    Keepalive,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct PollDemand {
    /// At least once a second, or at the device's own pace.
    pub frequent: bool,
    /// Something waits for the next poll.
    pub soon: bool,
}

pub fn wants(subjects: &Subjects, queue: &Queue, cx: &Context) -> [Option<Want<Lane>>; 5] {
    let confirmed = cx.contact.is_confirmed();
    let want = |lane, priority, job: &Job, may_write: bool| {
        let request = job.request().filter(|request| may_write || !matches!(request, Request::Write(_)))?;
        Some(Want { lane, priority, due: job.due, request })
    };
    let write = |(subject, state): (Subject, &State)| match state {
        State::Releasing(_, job) => want(Lane::Write(subject), Priority::Release, job, true),
        State::Active(active) => want(Lane::Write(subject), Priority::Command, state.job()?, active.may_write(cx)),
        _ => want(Lane::Write(subject), Priority::Command, state.job()?, confirmed),
    };
    // Points may share a register, so a sequence that has begun goes on before another begins.
    let point = subjects.iter().skip(1).filter_map(|point| Some((point, point.1.job()?)));
    let point = point.min_by_key(|(_, job)| (!job.has_begun(), job.due)).and_then(|(point, _)| write(point));
    let read_backs = subjects.iter().filter_map(|(subject, state)| match state {
        State::Active(active) if confirmed => {
            want(Lane::ReadBack(subject), Priority::ReadBack, &active.read_back, false)
        }
        _ => None,
    });
    let action = queue.action.as_ref().and_then(|action| want(Lane::Action, Priority::Command, &action.job, confirmed));
    let look = subjects.look.as_deref().and_then(|(job, _)| want(Lane::Look, Priority::ReadBack, job, false));
    [write((Subject::Power, &subjects.power)), point, action, read_backs.min_by_key(|want| want.due), look]
}

fn jobs<'a>(subjects: &'a Subjects, queue: &'a Queue) -> impl Iterator<Item = &'a Job> {
    subjects.iter().filter_map(|(_, state)| state.job()).chain(queue.action.as_ref().map(|action| &action.job))
}

pub fn poll_demand(subjects: &Subjects, queue: &Queue, cx: &Context) -> PollDemand {
    let (contact, inverter) = (&cx.contact, cx.machine.inverter());
    // A release may depend on what only a poll can bring, such as the addresses of a register map.
    let release_waits = |state: &State| state.owes_release() && state.job().and_then(Job::request).is_none();
    let is_busy = subjects.any(|state| state.lease().is_some() || release_waits(state))
        || !queue.waiting.is_empty()
        || queue.action.is_some()
        || queue.awaits_release();
    let keepalive_waits = contact.link_lost_since().is_some_and(|since| cx.now - since < cx.machine.site.grace)
        && inverter.and_then(|inverter| inverter.keepalive_schedule()).is_some_and(|it| it.also_without_lease);
    let watches_for_late_write = cx.late_writes.latest(cx.now).is_some()
        && inverter.is_some_and(|inverter| inverter.leftover_reads().is_empty());
    let mut awaited = jobs(subjects, queue).filter_map(Job::awaited).peekable();
    PollDemand {
        frequent: is_busy || keepalive_waits || watches_for_late_write || awaited.peek().is_some(),
        soon: awaited.any(|(_, since)| !contact.polled_since(since))
            || contact.is_unverified()
            || !queue.waiting.is_empty() && !contact.is_fresh(cx.now)
            || subjects.needs_look() && subjects.look.is_none() && !contact.is_current(),
    }
}

/// The times at which something must be decided, though nothing has happened.
pub fn deadlines<'a>(subjects: &'a Subjects, queue: &'a Queue, cx: &'a Context) -> impl Iterator<Item = Instant> + 'a {
    let leases = subjects.iter().flat_map(|(_, state)| {
        let next = if let State::Active(active) = state { active.next.as_ref() } else { None };
        state.lease().into_iter().chain(next)
    });
    (leases.flat_map(|lease| [lease.expires_at, lease.begin_by(), cx.contact.soc_stale_at()]).flatten())
        .chain(jobs(subjects, queue).map(|job| job.deadline(&cx.contact)))
        .chain(queue.deadlines())
        .chain([subjects.look_due(cx), cx.contact.next_heartbeat()])
}
