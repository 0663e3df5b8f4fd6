//! Fits the reads of clients in between a device's own requests.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::reads::Reads;
use super::{Membership, locked};
use crate::config::{DeviceSettings, Endpoint};
use crate::link::Requester;
use crate::model::modbus::{Failure, Priority, Read, Reply, Request, Space, Want};

/// A client's read may delay one of the device's own by this much, or by a quarter of its poll interval if that is less.
const LONGEST_DELAY: Duration = Duration::from_millis(250);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Lane<L> {
    Own(L),
    Client,
}

/// A device as its link sees it: with its own requests, and those of its clients if it has `share`.
pub struct Shared<R> {
    device: R,
    clients: Option<Box<Clients>>,
}

struct Clients {
    reads: Membership<Reads>,
    /// Of the device's last answered request.
    reply_time: Duration,
    last_exchange: Duration,
    /// Clients get at most half of the link's time.
    next_turn: Option<Instant>,
}

impl<R: Requester> Shared<R> {
    pub(super) fn new(device: R, reads: Option<Membership<Reads>>) -> Self {
        let clients =
            |reads| Clients { reads, reply_time: Duration::ZERO, last_exchange: Duration::ZERO, next_turn: None };
        Self { device, clients: reads.map(clients).map(Box::new) }
    }

    fn client_want(&self, now: Instant) -> Option<Want<Lane<R::Lane>>> {
        let clients = self.clients.as_ref()?;
        let read =
            locked(&clients.reads.device).missing().find(|read| self.has_room_for(read, clients.reply_time, now))?;
        let due = clients.next_turn.map_or(now, |turn| turn.max(now));
        Some(Want { lane: Lane::Client, priority: Priority::Share, due, request: Request::Read(read) })
    }

    /// The lowest priority is not enough, since the vendor's gap after a read would hold up what comes due next.
    fn has_room_for(&self, read: &Read, reply_time: Duration, now: Instant) -> bool {
        let DeviceSettings { endpoint, pacing, poll_interval, profile, .. } = &**self.device.settings();
        let ends_at = now
            + reply_time
            + match endpoint {
                Endpoint::Serial(serial) if !read.space.holds_bits() => serial.character_time() * 2 * read.count.into(),
                _ => Duration::ZERO,
            };
        let is_polled = profile.plan.blocks[profile.plan.polled.clone()].iter().any(|block| block.read.overlaps(read));
        let gap = if is_polled && read.space == Space::Input {
            pacing.request_gap.max(pacing.register_gap)
        } else {
            pacing.request_gap
        };
        let delay = LONGEST_DELAY.min(*poll_interval / 4);
        self.device
            .wants(now)
            .all(|own| own.due > now && (own.priority == Priority::Detail || ends_at + gap <= own.due + delay))
    }
}

fn with_lane<A, B>(want: Want<A>, lane: B) -> Want<B> {
    Want { lane, priority: want.priority, due: want.due, request: want.request }
}

impl<R: Requester> Requester for Shared<R> {
    type Lane = Lane<R::Lane>;
    type Input = R::Input;
    type Health = R::Health;

    fn wants(&self, now: Instant) -> impl Iterator<Item = Want<Self::Lane>> {
        let own = self.device.wants(now).map(|want| {
            let lane = Lane::Own(want.lane);
            with_lane(want, lane)
        });
        own.chain(self.client_want(now))
    }

    fn begin(&mut self, want: &Want<Self::Lane>, now: Instant) {
        if let (Some(clients), Request::Write(_)) = (&self.clients, &want.request) {
            locked(&clients.reads.device).note_write();
        }
        if let Lane::Own(lane) = want.lane {
            self.device.begin(&with_lane(want.clone(), lane), now);
        }
    }

    fn count_exchange(&mut self, priority: Priority, elapsed: Duration, failure: Option<&Failure>) {
        if let Some(clients) = &mut self.clients {
            clients.last_exchange = elapsed;
            if priority != Priority::Share && failure.is_none() {
                clients.reply_time = elapsed;
            }
        }
        self.device.count_exchange(priority, elapsed, failure);
    }

    fn end(&mut self, want: &Want<Self::Lane>, result: &Result<Reply, Failure>, now: Instant) {
        if let Lane::Own(lane) = want.lane {
            self.device.end(&with_lane(want.clone(), lane), result, now);
        }
        if let Some(clients) = &mut self.clients {
            if want.lane == Lane::Client {
                clients.next_turn = Some(now + clients.last_exchange);
            }
            locked(&clients.reads.device).note_reply(&want.request, want.priority, result, now);
        }
    }

    fn may_end_out_of_order(lane: Self::Lane) -> bool {
        match lane {
            Lane::Own(lane) => R::may_end_out_of_order(lane),
            Lane::Client => true,
        }
    }

    fn settings(&self) -> &Arc<DeviceSettings> {
        self.device.settings()
    }

    fn probes(&self) -> Vec<Read> {
        self.device.probes()
    }

    fn hint(&mut self, text: String) {
        self.device.hint(text)
    }

    fn reconnected(&mut self, now: Instant) {
        self.device.reconnected(now)
    }

    fn take(&mut self, input: R::Input, now: Instant) {
        self.device.take(input, now)
    }

    fn deadline(&self) -> Option<Instant> {
        self.device.deadline()
    }

    fn advance(&mut self, now: Instant) {
        self.device.advance(now)
    }

    fn health(&self) -> R::Health {
        self.device.health()
    }

    fn is_finished(&self) -> bool {
        self.device.is_finished()
    }
}
