//! What the controller has to say, and the one final result that each command is owed.

use std::time::Duration;

use tokio::time::Instant;

use super::EndReason;
use crate::model::report::Outcome;

/// A command that cannot begin within this time of its receipt is rejected.
pub const LONGEST_WAIT: Duration = Duration::from_secs(15);

#[derive(Debug, Clone, PartialEq)]
pub enum Notice {
    Result {
        id: Option<String>,
        status: Outcome,
        reason: Option<String>,
    },
    LeaseEnded(EndReason),
    LeftoverFound,
    /// A release keeps failing. It is retried.
    ReleaseDelayed(String),
    DelayedReleaseDone,
    /// A warning for the log.
    Hint(String),
}

/// The final result of a command, while it is still open.
#[derive(Debug)]
#[must_use]
pub struct OpenResult {
    id: Option<String>,
    pub begin_by: Instant,
    /// Something has been written for it, so it can no longer be `rejected`.
    pub accepted: bool,
    /// The `reason` to give with `applied`.
    pub note: Option<String>,
}

impl OpenResult {
    pub fn new(id: Option<String>, received: Instant) -> Self {
        Self { id, begin_by: received + LONGEST_WAIT, accepted: false, note: None }
    }
}

/// Where a method takes an `Option`, `None` stands for a command that has had its result.
#[derive(Default)]
pub struct Notices(pub Vec<Notice>);

impl Notices {
    pub fn accept(&mut self, result: Option<&mut OpenResult>) {
        if let Some(result) = result.filter(|result| !result.accepted) {
            result.accepted = true;
            self.0.push(Notice::Result { id: result.id.clone(), status: Outcome::Accepted, reason: None });
        }
    }

    pub fn apply(&mut self, result: impl Into<Option<OpenResult>>) {
        if let Some(OpenResult { id, note, .. }) = result.into() {
            self.0.push(Notice::Result { id, status: Outcome::Applied, reason: note });
        }
    }

    /// A sequence's own note goes before the command's.
    pub fn apply_with_note(&mut self, result: Option<OpenResult>, note: Option<String>) {
        self.0.extend(note.clone().map(Notice::Hint));
        self.apply(result.map(|result| OpenResult { note: note.or(result.note), ..result }));
    }

    pub fn supersede(&mut self, result: impl Into<Option<OpenResult>>) {
        if let Some(OpenResult { id, .. }) = result.into() {
            let reason = Some("a later command took its place".into());
            self.0.push(Notice::Result { id, status: Outcome::Superseded, reason });
        }
    }

    pub fn refuse(&mut self, result: impl Into<Option<OpenResult>>, reason: impl Into<String>) {
        self.fail(result, false, reason);
    }

    /// The result is `rejected` if nothing has been written for the command.
    pub fn fail(&mut self, result: impl Into<Option<OpenResult>>, has_written: bool, reason: impl Into<String>) {
        if let Some(OpenResult { id, accepted, .. }) = result.into() {
            let status = if accepted || has_written { Outcome::Failed } else { Outcome::Rejected };
            self.0.push(Notice::Result { id, status, reason: Some(reason.into()) });
        }
    }

    pub fn cancel(&mut self, result: impl Into<Option<OpenResult>>, has_written: bool, reason: EndReason) {
        match reason {
            EndReason::Released | EndReason::Replaced => self.supersede(result),
            _ => self.fail(result, has_written, format!("control ended first: {}", reason.name())),
        }
    }
}
