//! How a device leaves its link at a stop or a reload, and what it leaves behind.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::mpsc;
use tokio::time::Instant;

use super::steering::Steering;
use crate::control::EndReason;

/// How long a stop or a reload waits for a release.
pub const RETIREMENT_LIMIT: Duration = Duration::from_secs(12);

#[derive(Clone)]
pub struct Retirement {
    pub reason: EndReason,
    /// No device of this name will follow.
    pub removed: bool,
    /// When it leaves although its release is pending. With `None` it stays until the release has got through.
    pub deadline: Option<Instant>,
    pub done: mpsc::UnboundedSender<Stopped>,
}

pub struct Stopped {
    pub name: Arc<str>,
    pub last_seq: u64,
    pub pending_release: Option<PendingRelease>,
}

/// A release that has yet to get through. Another device can carry it on, with or without control of its own.
pub struct PendingRelease(pub(super) Box<Steering>);
