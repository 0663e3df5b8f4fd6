//! A message on its way to the broker.

use std::sync::Arc;

use bytes::Bytes;
use tokio::time::Instant;

use crate::store::{ClockSetting, Series};

#[derive(Debug, Clone, PartialEq)]
pub enum Kind {
    /// Of this device.
    State(Arc<str>),
    Detail,
    Event(Arc<str>),
    Result,
    Retained,
    /// Retained by the broker but not kept here, since discovery makes it anew on each connection.
    Discovery,
    /// A discovery message that is not retained.
    DiscoveryTest,
    /// From the buffer, which keeps it until it is acknowledged.
    Replay {
        id: i64,
        series: Series,
    },
}

impl Kind {
    /// States and details go stale, so they are never sent late.
    pub fn is_reading(&self) -> bool {
        matches!(self, Self::State(_) | Self::Detail)
    }

    pub fn is_retained(&self) -> bool {
        matches!(self, Self::Retained | Self::Discovery)
    }

    /// Sent only while no live message waits.
    pub fn is_background(&self) -> bool {
        matches!(self, Self::Discovery | Self::DiscoveryTest | Self::Replay { .. })
    }
}

#[derive(Debug, Clone)]
pub struct Outgoing {
    pub topic: Bytes,
    pub payload: Bytes,
    pub kind: Kind,
    pub qos: u8,
    /// How often the broker has refused it.
    pub refusals: u8,
    /// Its place among all that was reported.
    pub order: u64,
    pub reported: Instant,
    /// For an event or a result, which may wait in memory while the clock is set.
    pub dated_by: Option<ClockSetting>,
}

impl Outgoing {
    pub fn new(topic: Bytes, payload: Bytes, kind: Kind, now: Instant) -> Self {
        let dated_by = matches!(kind, Kind::Event(_) | Kind::Result).then(ClockSetting::now);
        Self { topic, payload, kind, qos: 1, refusals: 0, order: 0, reported: now, dated_by }
    }

    /// The memory that it takes, in bytes.
    pub fn weight(&self) -> usize {
        size_of::<Self>() + self.payload.len()
    }
}
