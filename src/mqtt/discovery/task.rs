//! What discovery asks of the session.

use std::time::Duration;

use bytes::Bytes;

#[derive(Debug, Clone, PartialEq)]
pub enum Task {
    /// An empty payload clears the topic.
    Retain {
        topic: String,
        payload: Bytes,
    },
    Publish {
        topic: String,
        payload: Bytes,
    },
    /// Until the connection ends.
    Subscribe {
        filter: String,
    },
    /// Publish a fresh state of each device whose states are further apart than this.
    RefreshStates {
        interval_above: Duration,
    },
}
