//! How a link drives a [`Device`].

use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::{Device, Health, Input, Lane, Want};
use crate::config::DeviceSettings;
use crate::link::Requester;
use crate::model::modbus::{Failure, Priority, Read, Reply};

impl Requester for Device {
    type Lane = Lane;
    type Input = Input;
    type Health = Health;

    fn settings(&self) -> &Arc<DeviceSettings> {
        Self::settings(self)
    }

    fn probes(&self) -> Vec<Read> {
        Self::probes(self)
    }

    fn wants(&self, now: Instant) -> impl Iterator<Item = Want> {
        Self::wants(self, now)
    }

    fn begin(&mut self, want: &Want, now: Instant) {
        Self::begin(self, want, now)
    }

    fn count_exchange(&mut self, priority: Priority, elapsed: Duration, failure: Option<&Failure>) {
        Self::count_exchange(self, priority, elapsed, failure)
    }

    fn end(&mut self, want: &Want, result: &Result<Reply, Failure>, now: Instant) {
        Self::end(self, want, result, now)
    }

    fn take(&mut self, input: Input, now: Instant) {
        Self::take(self, input, now)
    }

    fn deadline(&self) -> Option<Instant> {
        Self::deadline(self)
    }

    fn advance(&mut self, now: Instant) {
        Self::advance(self, now)
    }

    fn health(&self) -> Health {
        Self::health(self)
    }

    fn is_finished(&self) -> bool {
        Self::is_finished(self)
    }

    /// The controller expects only the end of what it began last. It asks for its other reads again.
    fn may_end_out_of_order(lane: Lane) -> bool {
        matches!(lane, Lane::Poll(_))
    }

    fn hint(&mut self, text: String) {
        match &mut self.single {
            Some(single) => single.hints.push(text),
            None => tracing::warn!(device = &*self.settings.name, "{text}"),
        }
    }

    fn reconnected(&mut self, now: Instant) {
        self.take(Input::Reconnected, now);
    }
}
