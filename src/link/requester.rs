//! What a link needs from each device that it serves.

use std::iter::Sum;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use crate::config::DeviceSettings;
use crate::model::modbus::{Failure, Priority, Read, Reply, Want};

/// The source of the requests to one device. It does no I/O and never waits: the link calls it with the time.
pub trait Requester: Send + 'static {
    /// Tells its concurrent activities apart. See [`Want::lane`].
    type Lane: Copy + PartialEq + Send + Sync;
    /// A message from outside, which the link passes on unread.
    type Input: Clone + Send;
    /// Its part of the answer to [`super::Link::ping`].
    type Health: Sum + Send;

    fn settings(&self) -> &Arc<DeviceSettings>;

    /// Harmless reads, whose replies differ in length for each unit id. RTU needs them to detect late replies.
    fn probes(&self) -> Vec<Read>;

    /// Every request that it wants sent, now or later.
    fn wants(&self, now: Instant) -> impl Iterator<Item = Want<Self::Lane>>;

    /// The link starts on this want. If it only connects, probes or retries, no [`Self::end`] follows.
    fn begin(&mut self, want: &Want<Self::Lane>, now: Instant);

    /// Called for every exchange, probes and retries included.
    fn count_exchange(&mut self, priority: Priority, elapsed: Duration, failure: Option<&Failure>);

    fn end(&mut self, want: &Want<Self::Lane>, result: &Result<Reply, Failure>, now: Instant);

    /// Whether a read of this lane may end after another want has begun. If not, the reply is dropped.
    fn may_end_out_of_order(lane: Self::Lane) -> bool;

    /// Advice for the user. The link gives none twice.
    fn hint(&mut self, text: String);

    /// The link has opened a new connection to the main port.
    fn reconnected(&mut self, now: Instant);

    fn take(&mut self, input: Self::Input, now: Instant);

    /// When [`Self::advance`] has something to do.
    fn deadline(&self) -> Option<Instant>;

    /// Also called before each choice of a request, and in the middle of an exchange.
    fn advance(&mut self, now: Instant);

    fn health(&self) -> Self::Health;

    /// Once this is true, the link drops it.
    fn is_finished(&self) -> bool;
}
