//! Leases, limits and the SoC guard: the same for every vendor.
//!
//! The [`Controller`] holds no socket and reads no clock. It is told what happened and when, and says which
//! requests it wants. Its work is spread over these files:
//!
//! - `intake`: a command arrives, and is refused or waits;
//! - `admission`: a waiting command becomes a lease or a job;
//! - `job`: one write sequence runs at a time;
//! - `supervision`: keepalive, read-back, and all that ends a lease;
//! - `release`: what is owed once a lease has ended, and the search for leftovers.

mod admission;
mod contact;
pub mod driver;
mod intake;
mod job;
mod lease;
mod limits;
mod parse;
mod points;
mod release;
mod settings;
mod status;
mod supervision;

use std::collections::VecDeque;
use std::time::Duration;

use tokio::time::Instant;

use self::contact::Contact;
use self::intake::Waiting;
use self::job::{Job, Purpose};
pub use self::lease::EndReason;
use self::lease::{Debt, Forced, Lease};
use self::limits::Limits;
pub use self::parse::parse_command;
pub use self::points::Points;
pub use self::settings::ControlSettings;
pub use self::status::Standing;
use crate::control::driver::{Driver, View};
use crate::model::modbus::{Failure, Request, Want};
use crate::model::report::Outcome;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Lane {
    Job,
    Keepalive,
    /// Of a forced point, or of the lease on the power.
    ReadBack(Option<usize>),
}

/// What the controller has to say.
#[derive(Debug, Clone, PartialEq)]
pub enum Notice {
    Result {
        id: Option<String>,
        status: Outcome,
        reason: Option<String>,
    },
    LeaseEnded(EndReason),
    LeftoverFound,
    /// The first failure of a release; it is retried.
    ReleaseDelayed(String),
    ReleaseDone {
        was_delayed: bool,
    },
}

/// The duty to give a command its one final result.
#[derive(Debug)]
#[must_use]
struct Ticket {
    id: Option<String>,
    /// Something has been set going for it, so it can no longer be `rejected`.
    accepted: bool,
}

#[derive(Default)]
struct Notices(Vec<Notice>);

impl Notices {
    fn accept(&mut self, ticket: &mut Ticket) {
        if !std::mem::replace(&mut ticket.accepted, true) {
            self.0.push(Notice::Result { id: ticket.id.clone(), status: Outcome::Accepted, reason: None });
        }
    }

    fn close(&mut self, ticket: Ticket, status: Outcome, reason: Option<String>) {
        self.0.push(Notice::Result { id: ticket.id, status, reason });
    }

    fn applied(&mut self, ticket: Ticket) {
        self.close(ticket, Outcome::Applied, None);
    }

    fn refuse(&mut self, ticket: Ticket, reason: String) {
        let status = if ticket.accepted { Outcome::Failed } else { Outcome::Rejected };
        self.close(ticket, status, Some(reason));
    }

    fn supersede(&mut self, ticket: Ticket) {
        self.close(ticket, Outcome::Superseded, Some("a later command took its place".into()));
    }
}

pub struct Controller {
    site: ControlSettings,
    driver: Box<dyn Driver>,
    points: Points,
    /// As of the last good poll.
    limits: Option<Limits>,
    contact: Contact,

    waiting: VecDeque<Waiting>,
    job: Option<Job>,
    lease: Option<Lease>,
    forced: Vec<Forced>,
    debts: VecDeque<Debt>,
    /// Commands that are done once all debts are paid, each with the time at which it fails instead.
    awaiting_release: VecDeque<(Ticket, Instant)>,

    /// The device may hold something that has no lease.
    needs_survey: bool,
    surveyed_at: Option<Instant>,
    survey_retry_at: Instant,
    keepalive_due: Instant,
    keepalive_count: u16,
    remembered_ttl: Option<Duration>,
    last_end: Option<EndReason>,
    retiring: bool,
    notices: Notices,
}

impl Controller {
    pub fn new(driver: Box<dyn Driver>, points: Points, site: &ControlSettings, now: Instant) -> Self {
        Self {
            site: site.clone(),
            driver,
            points,
            limits: None,
            contact: Contact::default(),
            waiting: VecDeque::new(),
            job: None,
            lease: None,
            forced: Vec::new(),
            debts: VecDeque::new(),
            awaiting_release: VecDeque::new(),
            needs_survey: true,
            surveyed_at: None,
            survey_retry_at: now,
            keepalive_due: now,
            keepalive_count: 1,
            remembered_ttl: None,
            last_end: None,
            retiring: false,
            notices: Notices::default(),
        }
    }

    /// Does all that needs no reply from the device. It must follow every event, and [`Self::deadline`].
    pub fn settle(&mut self, view: &View, now: Instant) {
        self.end_overdue_leases(now);
        self.refuse_overdue_commands(now);
        loop {
            self.advance_job(view, now);
            let changed = if self.job.is_some() { self.yield_to_waiting(view, now) } else { self.next_job(view, now) };
            if !changed {
                break;
            }
        }
    }

    fn next_job(&mut self, view: &View, now: Instant) -> bool {
        self.pay_debt(now)
            || self.survey(now)
            // A new setpoint is clamped too, and saves the write that would follow the limits.
            || (self.setpoint_is_next() && self.admit(view, now))
            || self.follow_limits(now)
            || self.admit(view, now)
    }

    pub fn wants(&self, view: &View, now: Instant) -> [Option<Want<Lane>>; 3] {
        [self.job_want(), self.keepalive_want(view, now), self.read_back_want()]
    }

    /// The request is about to be sent.
    pub fn begin(&mut self, lane: Lane, request: &Request) {
        if lane == Lane::Job {
            self.job_request_begun(request);
        }
    }

    /// What a read has brought is in the view.
    pub fn end(&mut self, lane: Lane, request: &Request, result: Result<(), &Failure>, view: &View, now: Instant) {
        if result.is_err_and(|failure| !failure.is_refusal()) {
            self.reconnected();
        }
        // Only a write that is repeated until it gets through can also tell when the loss is over.
        let is_repeated =
            lane == Lane::Keepalive || self.job.as_ref().is_some_and(|job| job.purpose == Purpose::Follow);
        if matches!(request, Request::Write(_)) && (result.is_ok() || is_repeated && self.lease.is_some()) {
            self.contact.write_ended(result.is_ok(), now);
        }
        match lane {
            Lane::Job => self.job_request_ended(request, result, now),
            Lane::Keepalive => self.keepalive_ended(result.is_ok(), now),
            Lane::ReadBack(point) => self.read_back_ended(point, result, view, now),
        }
    }

    /// Anything may have happened to the device while the gateway could not see it.
    pub fn reconnected(&mut self) {
        self.contact.doubt();
        self.needs_survey = true;
    }

    pub fn broker_changed(&mut self, connected: bool, now: Instant) {
        self.contact.broker_lost_since = if connected { None } else { self.contact.broker_lost_since.or(Some(now)) };
    }

    /// Ends every lease, and takes no more commands.
    pub fn retire(&mut self, reason: EndReason, now: Instant) {
        self.retiring = true;
        self.end_everything(reason, now);
    }

    /// Gives every open command its result, when there is no more time to wait for a release.
    pub fn abandon(&mut self) {
        for (ticket, _) in std::mem::take(&mut self.awaiting_release) {
            self.notices.close(ticket, Outcome::Failed, Some("the gateway stopped before the device answered".into()));
        }
    }

    pub fn owes_release(&self) -> bool {
        !self.debts.is_empty()
    }

    /// Whether the device was following a lease when a poll began at this time.
    pub fn was_engaged_at(&self, time: Instant) -> bool {
        self.lease.as_ref().is_some_and(|lease| !lease.parked && lease.active_since.is_some_and(|since| since <= time))
    }

    pub fn holds_anything(&self) -> bool {
        self.lease.is_some() || !self.forced.is_empty()
    }

    /// Whether the state must be polled at least once a second.
    pub fn needs_frequent_polls(&self, now: Instant) -> bool {
        let in_grace = self.contact.link_lost_since().is_some_and(|since| now - since < self.site.grace);
        let keepalive_waits = in_grace && self.keeps_alive_without_lease();
        keepalive_waits
            || self.holds_anything()
            || !self.waiting.is_empty()
            || self.job.as_ref().is_some_and(Job::is_awaiting)
    }

    /// Whether something waits for the next poll, so that it should come early.
    pub fn needs_poll_soon(&self, now: Instant) -> bool {
        match &self.job {
            Some(job) => job.awaiting_since().is_some_and(|since| !self.contact.polled_since(since)),
            None => (!self.waiting.is_empty() || self.needs_survey) && !self.contact.is_fresh(now),
        }
    }

    /// When `settle` must run, though nothing has happened.
    pub fn deadline(&self, now: Instant) -> Option<Instant> {
        let idle = self.job.is_none();
        self.lease_deadlines()
            .chain(self.waiting.iter().map(Waiting::deadline))
            .chain(self.awaiting_release.front().map(|(_, deadline)| *deadline))
            .chain(self.job.as_ref().and_then(Job::deadline))
            .chain(self.debts.iter().filter(|_| idle).map(|debt| debt.due))
            .chain(self.routine_survey_at())
            .chain([self.survey_retry_at])
            .filter(|deadline| *deadline > now)
            .min()
    }

    /// A new setpoint is on its way, and there is nothing else to tell until it has arrived.
    pub fn is_mid_update(&self) -> bool {
        self.notices.0.is_empty() && self.job.as_ref().is_some_and(|job| job.purpose == Purpose::Update)
    }

    pub fn take_notices(&mut self) -> Vec<Notice> {
        std::mem::take(&mut self.notices.0)
    }
}
