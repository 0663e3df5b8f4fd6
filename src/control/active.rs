//! A lease in force: keeps the device at what is wanted, and checks that it stays there.

use std::time::Duration;

use tokio::time::Instant;

use super::EndReason;
use super::context::Context;
use super::driver::{Step, View};
use super::holding::{Holding, ReadBack};
use super::job::{Job, Progress};
use super::lease::Lease;
use super::limits::is_reduction;
use super::results::{LONGEST_WAIT, Notice};
use super::tracking::{Deviation, Tracker};
use crate::model::state::Quantity;

const RETRY_PAUSE: Duration = Duration::from_secs(1);
/// A poll that stands in for a read-back comes about once a second, not exactly.
const POLL_JITTER: Duration = Duration::from_millis(250);
/// Where the setpoint cannot be read, it is written again at most this often while a late write may have replaced it.
const BLIND_REWRITE_INTERVAL: Duration = Duration::from_secs(5);

pub struct Active {
    pub lease: Lease,
    /// A later setpoint. It keeps the lease alive from its receipt, and replaces it when its write begins.
    pub next: Option<Lease>,
    pub holding: Holding,
    pub write: Option<Job>,
    pub read_back: Job,
    pub since: Instant,
    pub tracker: Tracker,
}

impl Active {
    pub fn new(lease: Lease, holding: Holding, cx: &Context) -> Self {
        let read_back = Job::new(cx.machine.read_back(&lease.target), cx.now + cx.contact.pace);
        Self { lease, next: None, holding, write: None, read_back, since: cx.now, tracker: Tracker::new(cx.now) }
    }

    /// Takes a command for the same registers.
    pub fn continue_with(&mut self, mut new: Lease, cx: &mut Context) {
        cx.notices.supersede(self.next.take().and_then(|next| next.result));
        if new.target == self.lease.target && self.lease.result.is_none() {
            self.lease.expires_at = new.expires_at;
            cx.notices.apply(new.result.take());
        } else if new.target == self.lease.target || new.target.stops(&self.lease.target) {
            self.adopt(new, cx);
        } else {
            self.next = Some(new);
        }
    }

    fn adopt(&mut self, new: Lease, cx: &mut Context) {
        cx.notices.supersede(std::mem::replace(&mut self.lease, new).result);
        self.write.iter_mut().for_each(|job| job.restart_clock(cx.now));
    }

    /// The first request of `write` is about to be sent.
    pub fn write_begins(&mut self, cx: &mut Context) {
        let planned = self.write.as_ref().and_then(Job::setpoint).map(|written| written.requested);
        if let Some(next) = self.next.take_if(|next| next.target.setpoint() == planned.as_ref()) {
            self.adopt(next, cx);
        }
    }

    /// Whether the device has been seen to hold our setpoint since anything last went wrong.
    pub fn is_verified(&self, cx: &Context) -> bool {
        cx.contact.is_confirmed() && self.holding.read_back == ReadBack::Matched
    }

    /// A device that has not been verified may have been reset or taken over, so only less power may be written.
    pub fn may_write(&self, cx: &Context) -> bool {
        let Some(planned) = self.write.as_ref().and_then(Job::setpoint) else { return true };
        let is_stop = self.lease.result.is_some() && planned.requested.total().active_w == 0.0;
        let held = self.holding.taken.as_ref().map(|(taken, _)| &taken.clamped.setpoint);
        let reduces = held.is_some_and(|held| is_reduction(held, &planned.clamped.setpoint));
        self.is_verified(cx) || is_stop || reduces && !cx.contact.is_unverified()
    }

    /// Nothing but less power is written until the read-back at `due`, or a later one, has matched.
    pub fn doubt(&mut self, due: Instant, cx: &Context) {
        if self.holding.read_back == ReadBack::Matched {
            self.holding.read_back = ReadBack::Needed(cx.now);
        }
        self.read_back = Job::new(cx.machine.read_back(&self.lease.target), due);
    }

    pub fn advance(&mut self, view: &View, cx: &mut Context) -> Result<(), EndReason> {
        self.vet_next(view, cx);
        if self.next.is_none() && self.lease.is_over(cx.now) {
            return Err(EndReason::Expired);
        }
        let longest_doubt = cx.machine.site.grace.max(LONGEST_WAIT).max(cx.contact.pace * 5);
        if matches!(self.holding.read_back, ReadBack::Needed(since) if cx.now >= since + longest_doubt) {
            return Err(EndReason::LinkLost);
        }
        if cx.machine.has_read_back(&self.lease.target) {
            match self.read_back.advance(None, view, cx) {
                Progress::Running => {}
                Progress::Done => self.compare(view, cx)?,
                // A failed read says nothing about the setpoint. It is a matter of the link, and has the grace.
                Progress::Refused(_) | Progress::Unanswered(_) => self.doubt(cx.now + cx.contact.pace, cx),
            }
        }
        // The second pass begins the next write as soon as one has ended.
        self.write_setpoint(view, cx)?;
        self.write_setpoint(view, cx)
    }

    fn vet_next(&mut self, view: &View, cx: &mut Context) {
        let Some(next) = &self.next else { return };
        let refusal = if next.begin_by().is_some_and(|deadline| cx.now >= deadline) {
            Some("it waited too long: the link to the device is slow or lost".to_owned())
        } else {
            next.target.goal().filter(|_| cx.contact.is_confirmed()).and_then(|goal| cx.machine.refusal(goal, view))
        };
        if let Some(reason) = refusal {
            cx.notices.refuse(self.next.take().and_then(|next| next.result), reason);
        }
    }

    fn compare(&mut self, view: &View, cx: &mut Context) -> Result<(), EndReason> {
        self.read_back = Job::new(cx.machine.read_back(&self.lease.target), cx.now + cx.contact.pace);
        if self.holding.compare(&self.lease.target, view, cx) { Err(EndReason::SetpointLost) } else { Ok(()) }
    }

    /// Writes whenever the request, clamped to the limits of the moment, is not what the device is known to hold.
    fn write_setpoint(&mut self, view: &View, cx: &mut Context) -> Result<(), EndReason> {
        let wanted = self.next.as_ref().filter(|_| self.is_verified(cx)).unwrap_or(&self.lease);
        let (Some(&requested), Some(inverter)) = (wanted.target.setpoint(), cx.machine.inverter()) else {
            return Ok(());
        };
        if self.write.is_none()
            && !cx.clamp(&requested).is_some_and(|clamped| self.holding.satisfies(&requested, clamped))
        {
            self.write = Some(Job::new(vec![inverter.setpoint()], cx.now));
        }
        let retry = || Job::new(vec![Step::Pause(RETRY_PAUSE), inverter.setpoint()], cx.now);
        match self.write.as_mut().map(|job| job.advance(Some((&requested, &mut self.holding)), view, cx)) {
            Some(Progress::Running) => return Ok(()),
            None | Some(Progress::Done) => self.write = None,
            // The lease outlives the link by its grace, with no keepalive until this write gets through.
            Some(Progress::Unanswered(_)) if self.lease.result.is_none() => self.write = Some(retry()),
            Some(Progress::Unanswered(problem) | Progress::Refused(problem)) => {
                cx.notices.fail(self.lease.result.take(), true, problem);
                return Err(EndReason::WriteFailed);
            }
        }
        let taken = self.holding.known().map(|written| written.requested);
        if let Some(next) = self.next.take_if(|next| next.target.setpoint() == taken.as_ref()) {
            self.adopt(next, cx);
        }
        if self.lease.target.setpoint() == taken.as_ref() {
            cx.notices.apply(self.lease.result.take());
        }
        Ok(())
    }

    /// Takes a poll that began after the start had ended.
    pub fn polled(&mut self, view: &View, cx: &mut Context) -> Result<(), EndReason> {
        if let Some(reason) = cx.machine.interruption(&self.lease.target, view) {
            return Err(reason);
        }
        let has_read_back = cx.machine.has_read_back(&self.lease.target);
        if !has_read_back && cx.now + POLL_JITTER >= self.read_back.due {
            self.compare(view, cx)?;
        }
        let Some(expected_w) = self.holding.expected_power_w(cx.contact.pace, cx.now) else { return Ok(()) };
        let (measured_w, before) = (view.state[Quantity::Power], self.tracker.verdict());
        self.tracker.observe(measured_w, expected_w, &cx.machine.tolerance(view), cx.now);

        // At its own limit, a machine shows the same power for any higher setpoint.
        let is_clamped = self.holding.known().is_some_and(|written| written.clamped.limited_by.is_some());
        let may_be_replaced =
            !has_read_back && cx.late_writes.latest(cx.now).is_some() && (is_clamped || !self.tracker.is_following());
        let is_old = |(_, at): &(_, Instant)| cx.now >= *at + BLIND_REWRITE_INTERVAL.max(cx.contact.pace * 2);
        self.holding.in_doubt |= may_be_replaced && self.holding.taken.as_ref().is_some_and(is_old);

        let Some(deviation) = self.tracker.verdict().filter(|deviation| Some(*deviation) != before) else {
            return Ok(());
        };
        cx.notices.0.push(Notice::Hint(deviation.explain(measured_w.unwrap_or_default(), expected_w)));
        match deviation {
            _ if cx.machine.site.warn_only.iter().any(|name| name == deviation.name()) => Ok(()),
            Deviation::WrongDirection => Err(EndReason::WrongDirection),
            Deviation::OverLimit => Err(EndReason::OverLimit),
            Deviation::NotFollowing => Ok(()),
        }
    }
}
