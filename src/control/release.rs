//! Ending a lease: zero power, confirmed, then handing back, retried until it gets through.

use std::time::Duration;

use tokio::time::Instant;

use super::job::{Job, Purpose};
use super::lease::{Debt, EndReason};
use super::{Controller, Notice, Ticket};
use crate::control::driver::{Step, View};
use crate::model::report::Outcome;

/// After this long a `release` is reported as failed, though the gateway goes on trying.
const RELEASE_ANSWERED_WITHIN: Duration = Duration::from_secs(15);
const MOST_AWAITING_RELEASE: usize = 8;
/// How often a device whose keepalive never stops is checked for a setpoint that nobody holds.
const ROUTINE_SURVEY_INTERVAL: Duration = Duration::from_secs(10);
const SURVEY_RETRY_PAUSE: Duration = Duration::from_millis(500);

impl Controller {
    pub(super) fn release_on_request(&mut self, ticket: Ticket, now: Instant) {
        self.end_everything(EndReason::Released, now);
        self.answer_after_release(ticket, now);
    }

    pub(super) fn answer_after_release(&mut self, ticket: Ticket, now: Instant) {
        if self.awaiting_release.len() >= MOST_AWAITING_RELEASE
            && let Some((earliest, _)) = self.awaiting_release.pop_front()
        {
            self.notices.supersede(earliest);
        }
        self.awaiting_release.push_back((ticket, now + RELEASE_ANSWERED_WITHIN));
        self.answer_releases();
    }

    /// "Released" is a promise about the device, so it waits until the gateway has looked.
    fn answer_releases(&mut self) {
        if !self.owes_release() && !self.needs_survey {
            for (ticket, _) in std::mem::take(&mut self.awaiting_release) {
                self.notices.applied(ticket);
            }
        }
    }

    pub(super) fn fail_overdue_releases(&mut self, now: Instant) {
        while self.awaiting_release.front().is_some_and(|(_, deadline)| now >= *deadline)
            && let Some((ticket, _)) = self.awaiting_release.pop_front()
        {
            let reason = "the device has not confirmed the release; the gateway goes on trying";
            self.notices.close(ticket, Outcome::Failed, Some(reason.into()));
        }
    }

    pub(super) fn end_everything(&mut self, reason: EndReason, now: Instant) {
        self.drop_waiting(reason);
        self.end_lease(reason, now);
        while let Some(forced) = self.forced.first() {
            self.end_forced(forced.point, reason, now);
        }
    }

    /// Ends the lease on the power, and cuts short whatever runs so that the release goes first.
    pub(super) fn end_lease(&mut self, reason: EndReason, now: Instant) {
        let mut steps = Vec::new();
        if let Some(lease) = self.lease.take() {
            self.contact.forget_lost_writes();
            self.last_end = Some(reason);
            if let Some(inverter) = self.driver.inverter().filter(|_| lease.touched) {
                self.notices.0.push(Notice::LeaseEnded(reason));
                steps = inverter.release(Some(&lease.goal));
            }
        }
        self.abort_job(reason, steps, now);
    }

    /// Owes `release`, followed by whatever puts back the job's half-done work.
    pub(super) fn abort_job(&mut self, reason: EndReason, mut release: Vec<Step>, now: Instant) {
        let job = self.job.take_if(|job| match job.purpose {
            Purpose::Release => false,
            Purpose::Survey => !release.is_empty(),
            _ => true,
        });
        let mut interrupted_point = None;
        if let Some(job) = job {
            let has_sent = job.has_sent();
            if has_sent {
                self.contact.device_changed(now);
                release.extend(job.on_abort.into_iter().flatten());
            }
            if let Some(ticket) = job.ticket {
                let cause = format!("control ended first: {}", reason.name());
                match reason {
                    EndReason::Released | EndReason::Replaced => self.notices.supersede(ticket),
                    _ => self.notices.close(ticket, Outcome::Failed, Some(cause)),
                }
            }
            if let Purpose::Force(point) = job.purpose {
                interrupted_point = Some(point);
            }
        }
        self.owe(release, reason, now);
        if let Some(point) = interrupted_point {
            self.end_forced(point, reason, now);
        }
    }

    pub(super) fn end_forced(&mut self, point: usize, reason: EndReason, now: Instant) {
        if self.job.as_ref().is_some_and(|job| job.purpose == Purpose::Force(point)) {
            return self.abort_job(reason, Vec::new(), now);
        }
        if let Some(position) = self.forced.iter().position(|forced| forced.point == point) {
            self.forced.remove(position);
            self.notices.0.push(Notice::LeaseEnded(reason));
        }
        self.owe(self.points.release(point), reason, now);
    }

    fn owe(&mut self, steps: Vec<Step>, reason: EndReason, now: Instant) {
        if !steps.is_empty() {
            self.last_end = Some(reason);
            self.debts.push_back(Debt { steps, due: now, failures: 0 });
        }
    }

    /// Each debt has its own retries, so that one which the device refuses holds up no other.
    pub(super) fn pay_debt(&mut self, now: Instant) -> bool {
        let Some(position) = self.debts.iter().position(|debt| debt.due <= now) else { return false };
        self.debts.rotate_left(position);
        self.job = self.debts.front().map(|debt| Job::new(Purpose::Release, debt.steps.clone(), None, now));
        true
    }

    pub(super) fn debt_paid(&mut self, now: Instant) {
        let was_delayed = self.debts.pop_front().is_some_and(|debt| debt.failures > 0);
        self.notices.0.push(Notice::ReleaseDone { was_delayed });
        self.contact.device_changed(now);
        self.answer_releases();
    }

    pub(super) fn debt_unpaid(&mut self, problem: String) {
        let (Some(job), Some(mut debt)) = (self.job.take(), self.debts.pop_front()) else { return };
        if debt.failures == 0 {
            self.notices.0.push(Notice::ReleaseDelayed(problem));
        }
        debt.failed(job.began);
        self.debts.push_back(debt);
    }

    pub(super) fn routine_survey_at(&self) -> Option<Instant> {
        let last = self.surveyed_at.filter(|_| self.lease.is_none() && self.keeps_alive_without_lease())?;
        Some(last + ROUTINE_SURVEY_INTERVAL)
    }

    fn unleased_points(&self) -> impl Iterator<Item = usize> {
        self.points.leasable().filter(|point| self.forced.iter().all(|forced| forced.point != *point))
    }

    /// Looks for whatever works on the device without a lease.
    pub(super) fn survey(&mut self, now: Instant) -> bool {
        let due = if self.needs_survey {
            self.contact.is_fresh(now)
        } else {
            self.contact.is_confirmed() && self.routine_survey_at().is_some_and(|due| now >= due)
        };
        if !due || now < self.survey_retry_at || self.retiring || self.owes_release() {
            return false;
        }
        let inverter = self.driver.inverter().filter(|_| self.lease.is_none());
        let mut steps = inverter.map(|inverter| inverter.leftover_reads()).unwrap_or_default();
        steps.extend(self.points.survey(self.unleased_points()));
        self.job = Some(Job::new(Purpose::Survey, steps, None, now));
        true
    }

    pub(super) fn survey_failed(&mut self, now: Instant) {
        self.needs_survey = true;
        self.survey_retry_at = now + SURVEY_RETRY_PAUSE;
    }

    pub(super) fn survey_done(&mut self, view: &View, now: Instant) {
        let inverter = self
            .driver
            .inverter()
            .filter(|inverter| self.lease.is_none() && inverter.has_leftover(self.surveyed_at.is_none(), view));
        let points = self.unleased_points().filter(|point| self.points.is_forced(*point, view));
        let leftovers: Vec<Vec<Step>> = (inverter.map(|inverter| inverter.release(None)).into_iter())
            .chain(points.map(|point| self.points.release(point)))
            .collect();
        if !leftovers.is_empty() {
            self.notices.0.push(Notice::LeftoverFound);
        }
        leftovers.into_iter().for_each(|steps| self.owe(steps, EndReason::Leftover, now));
        // A connection that was opened in the middle of the survey calls for another.
        self.needs_survey = !self.contact.is_confirmed();
        self.surveyed_at = Some(now);
        self.answer_releases();
    }
}
