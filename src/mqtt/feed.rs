//! Bulk that is made only when the connection has nothing better to do, so it takes no memory and delays no state.

use bytes::Bytes;
use tokio::time::Instant;

#[derive(Debug, Clone, PartialEq)]
pub enum Errand {
    /// An empty payload clears the topic.
    Retain { topic: String, payload: Bytes },
    /// Until the connection ends. Its messages arrive as [`super::Inbound::Other`].
    Subscribe { filter: String },
}

/// Nothing that it hands out is tried again: it starts over on [`super::Inbound::Connected`].
pub trait Feed: Send + Sync {
    /// Asked at least once a second while connected, with the outbox locked.
    fn next(&self, now: Instant) -> Option<Errand>;
}
