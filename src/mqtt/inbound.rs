//! What the broker brings, sorted by topic.

use bytes::Bytes;
use tracing::debug;

use super::wire::Incoming;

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
    /// A command of over [`MAX_COMMAND_BYTES`], which was skipped.
    Oversized {
        device: String,
        bytes: usize,
    },
    /// From a filter given to `Session::subscribe_also`.
    Other {
        topic: String,
        payload: Bytes,
        retained: bool,
    },
}

pub struct Subscriptions {
    prefix: String,
    /// Each with its QoS; those of the commands come first.
    pub filters: Vec<(String, u8)>,
}

impl Subscriptions {
    pub const COMMAND_FILTERS: usize = 2;

    pub fn new(prefix: &str) -> Self {
        Self { prefix: prefix.into(), filters: vec![(format!("{prefix}/+/set"), 1), (format!("{prefix}/+/set/+"), 1)] }
    }

    /// At QoS 0, so that a burst of retained messages takes no place from a command in the broker's queue for us.
    pub fn add(&mut self, filter: &str) {
        self.filters.push((filter.into(), 0));
    }

    pub fn max_payload(&self, topic: &str) -> usize {
        if self.command(topic).is_some() { MAX_COMMAND_BYTES } else { MAX_OTHER_BYTES }
    }

    pub fn sort(&self, message: Incoming) -> Option<Inbound> {
        let Incoming { topic, payload, payload_bytes, retained, .. } = message;
        match (self.command(&topic), payload) {
            (Some((device, field)), Some(payload)) => {
                Some(Inbound::Command { device: device.into(), field: field.map(String::from), payload, retained })
            }
            (Some((device, _)), None) => Some(Inbound::Oversized { device: device.into(), bytes: payload_bytes }),
            (None, Some(payload)) => Some(Inbound::Other { topic, payload, retained }),
            (None, None) => {
                debug!("skipped a message of {payload_bytes} bytes on {topic:?}");
                None
            }
        }
    }

    /// The device and the field, if this is a command's topic.
    fn command<'a>(&self, topic: &'a str) -> Option<(&'a str, Option<&'a str>)> {
        let mut levels = topic.strip_prefix(&self.prefix)?.strip_prefix('/')?.split('/');
        match (levels.next()?, levels.next()?, levels.next(), levels.next()) {
            (device, "set", field, None) => Some((device, field)),
            _ => None,
        }
    }
}
