//! What the session passes on to the gateway.

use std::sync::Arc;

use bytes::Bytes;

pub const MAX_COMMAND_BYTES: usize = 4 * 1024;
/// Room for the discovery message of the largest device.
pub const MAX_OTHER_BYTES: usize = 1024 * 1024;

#[derive(Debug, Clone, PartialEq)]
pub enum Inbound {
    /// Commands can arrive from now on. A session starts out disconnected, and does not say so.
    Connected,
    Disconnected,
    /// `retained` is set only on what the broker had stored before the subscription.
    Command {
        device: String,
        field: Option<String>,
        payload: Bytes,
        retained: bool,
    },
    /// A retained command that repeats the one retained before it. It may renew a lease, but starts none.
    Repeated {
        device: String,
        field: Option<String>,
        payload: Bytes,
    },
    /// A command of over [`MAX_COMMAND_BYTES`], which was skipped.
    Oversized {
        device: String,
        bytes: usize,
    },
    /// A consumer has just started, and should not have to wait for this device's next poll.
    StateWanted {
        device: Arc<str>,
    },
}

/// The device and the field, if this is a command's topic.
pub fn command_topic<'a>(prefix: &str, topic: &'a str) -> Option<(&'a str, Option<&'a str>)> {
    let mut levels = topic.strip_prefix(prefix)?.strip_prefix('/')?.split('/');
    match (levels.next()?, levels.next()?, levels.next(), levels.next()) {
        (device, "set", field, None) => Some((device, field)),
        _ => None,
    }
}
