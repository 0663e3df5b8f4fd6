//! Keeps `status` at `online`. The will of an earlier connection, under another client id, may overwrite it.

use std::time::Duration;

use tokio::time::Instant;

use crate::mqtt::outbox::ONLINE;
use crate::mqtt::wire::Incoming;

/// By then the broker has given up an earlier connection: it waits for one and a half times the keep-alive.
const FIRST_BLIND_REPEAT: Duration = Duration::from_secs(20);
/// For clients that subscribe later to a broker that retains nothing.
const UNRETAINED_REPEAT: Duration = Duration::from_secs(60);

#[derive(Debug, PartialEq)]
pub enum Repeat {
    Status,
    AllRetained,
}

pub struct StatusWatch {
    opened: Instant,
    is_overwritten: bool,
    /// `None` once the gateway has read its own status. The ACL may not let it.
    next_blind_repeat: Option<Instant>,
    last_full_repeat: Instant,
}

impl StatusWatch {
    pub fn new(now: Instant) -> Self {
        let next_blind_repeat = Some(now + FIRST_BLIND_REPEAT);
        Self { opened: now, is_overwritten: false, next_blind_repeat, last_full_repeat: now }
    }

    pub fn hear(&mut self, status: &Incoming) {
        if !status.retained {
            self.is_overwritten = status.payload.as_ref().is_none_or(|payload| payload != ONLINE);
            self.next_blind_repeat = None;
        }
    }

    pub fn repeat_due(&mut self, broker_retains: bool, now: Instant) -> Option<Repeat> {
        // An earlier run that has just stopped has also marked its devices as offline.
        if std::mem::take(&mut self.is_overwritten)
            || !broker_retains && now - self.last_full_repeat >= UNRETAINED_REPEAT
        {
            self.last_full_repeat = now;
            return Some(Repeat::AllRetained);
        }
        let next = self.next_blind_repeat.as_mut().filter(|next| now >= **next)?;
        *next = now + (now - self.opened);
        Some(Repeat::Status)
    }
}
