//! Sends the outbox, discovery and the replay, and follows each message until the broker has answered it.

use std::collections::VecDeque;
use std::time::Duration;

use tokio::time::Instant;

use super::subscribing::Purpose;
use super::{Online, Phase};
use crate::mqtt::discovery::Task;
use crate::mqtt::inbound::Inbound;
use crate::mqtt::outbox::Contents;
use crate::mqtt::outgoing::{Kind, Outgoing};
use crate::mqtt::queue::Reach;
use crate::mqtt::restrictions::{Flags, Permit, Request};
use crate::mqtt::wire::{Problem, Reason};

/// From here on states go to the buffer: in the socket they would grow old, and later be taken for live.
const STALLED_AFTER: Duration = Duration::from_secs(2);
pub const MAX_IN_FLIGHT: usize = 1024;
/// Little enough that a live message never finds much ahead of it, even on a slow line.
const MAX_REPLAY_IN_FLIGHT: usize = 16;
/// Fewer still, since these messages are large.
const MAX_DISCOVERY_IN_FLIGHT: usize = 4;
const MAX_RECENT_READINGS: usize = 32;

/// How the broker confirms a message.
#[derive(Clone, Copy, PartialEq)]
enum Receipt {
    Acknowledgement(u16),
    /// At QoS 0, by answering the ping that follows it.
    Pong(u64),
}

pub struct InFlight {
    pub message: Outgoing,
    pub request: Request,
    pub sent: Instant,
    /// A copy went to the buffer during a stall.
    pub stored: bool,
    receipt: Receipt,
    alone: bool,
}

#[derive(Default)]
pub struct Publishing {
    pub in_flight: VecDeque<InFlight>,
    /// Readings at QoS 0, which nothing confirms, until it is too late for a hang-up to be their answer.
    recent_readings: VecDeque<(Instant, Request)>,
    /// The next message. It must go alone, so it waits until all others are confirmed.
    waiting: Option<Outgoing>,
    /// Refused for now, and sent again as the throttle allows.
    pub retries: VecDeque<Outgoing>,
    /// When to send the retained topics and discovery again, since some were not taken.
    pub repeat_at: Option<Instant>,
    pub stalled: bool,
}

impl Publishing {
    pub fn oldest_sent(&self) -> Option<Instant> {
        self.in_flight.front().map(|oldest| oldest.sent)
    }

    pub fn awaits_lone_answer(&self) -> bool {
        self.in_flight.front().is_some_and(|oldest| oldest.alone)
    }

    pub fn is_done(&self) -> bool {
        self.in_flight.is_empty() && self.waiting.is_none() && self.retries.is_empty()
    }

    pub fn unconfirmed(&self) -> impl Iterator<Item = Request> {
        let readings = self.recent_readings.iter().map(|(_, request)| request);
        self.in_flight.iter().map(|sent| &sent.request).chain(readings).cloned()
    }

    pub fn drop_background(&mut self) {
        self.waiting.take_if(|message| message.kind.is_background());
        self.retries.retain(|message| !message.kind.is_background());
    }

    pub fn into_undelivered(self) -> impl Iterator<Item = Outgoing> {
        let unacknowledged = self.in_flight.into_iter().filter(|sent| !sent.stored).map(|sent| sent.message);
        unacknowledged.chain(self.waiting).chain(self.retries)
    }
}

impl Online<'_> {
    pub(super) fn check_messages(&mut self, now: Instant) {
        let is_old = |(sent, _): &(Instant, Request)| now - *sent >= STALLED_AFTER;
        while !self.publishing.stalled
            && self.publishing.recent_readings.front().is_some_and(is_old)
            && let Some((_, request)) = self.publishing.recent_readings.pop_front()
        {
            self.note_accepted(&request);
        }
        if self.publishing.repeat_at.take_if(|at| now >= *at).is_some() {
            self.context.outbox.lock().queue.repeat_retained();
            self.context.discovery.iter().for_each(|discovery| discovery.connect(self.connection.version));
        }
    }

    pub(super) fn follow_stall(&mut self, now: Instant) {
        let publishing = &mut self.publishing;
        let stalled = self.connection.silence(now) >= STALLED_AFTER;
        if stalled == std::mem::replace(&mut publishing.stalled, stalled) {
            return;
        }
        let queue = &mut self.context.outbox.lock().queue;
        if !stalled {
            queue.reach = Reach::Online;
            return;
        }
        let mut to_store = Vec::from_iter(publishing.waiting.take_if(|message| message.kind.is_reading()));
        for sent in publishing.in_flight.iter_mut().filter(|sent| !sent.stored && queue.would_store(&sent.message)) {
            sent.stored = true;
            to_store.push(sent.message.clone());
        }
        queue.lose_broker(Reach::Stalled, to_store);
    }

    /// Gathers all that is ready into one write.
    pub(super) fn send_messages(&mut self, now: Instant) -> Result<(), Problem> {
        let mut contents = self.context.outbox.lock();
        while self.connection.has_room()
            && !self.publishing.awaits_lone_answer()
            && let Some(message) = self.publishing.waiting.take().or_else(|| self.next_message(&mut contents, now))
        {
            let limits = self.connection.limits;
            let flags = Flags { qos: message.qos.min(limits.qos), retain: message.kind.is_retained() && limits.retain };
            let mut request = Request::publish(&message, flags);
            // A suspect is tried at QoS 1 at least, so that there is an answer.
            request.flags.qos = flags.qos.max(1).min(limits.qos);
            let alone;
            (request.flags, alone) = match self.learned.restrictions.permit(&request, now) {
                Permit::Send => (flags, false),
                Permit::SendAlone(flags) if self.publishing.in_flight.is_empty() && self.subscribing.is_idle() => {
                    (flags, true)
                }
                Permit::SendAlone(_) => {
                    self.publishing.waiting = Some(message);
                    break;
                }
                Permit::Withhold { until, too_large } => {
                    self.withhold(&mut contents.queue, message, until, too_large);
                    continue;
                }
            };
            self.publish(&mut contents, message, request, alone, now);
        }
        let upcoming = Receipt::Pong(self.connection.upcoming_ping());
        if self.publishing.in_flight.back().is_some_and(|latest| latest.receipt == upcoming) {
            self.connection.ping(now)?;
        }
        Ok(())
    }

    fn publish(&mut self, contents: &mut Contents, message: Outgoing, request: Request, alone: bool, now: Instant) {
        let Flags { qos, retain } = request.flags;
        let outcome = self.connection.publish(&message.topic, &message.payload, qos, retain);
        contents.published += u64::from(outcome.is_ok());
        if outcome == Ok(None) && message.qos == 0 && !alone {
            self.publishing.recent_readings.push_back((now, request));
            if self.publishing.recent_readings.len() > MAX_RECENT_READINGS {
                self.publishing.recent_readings.pop_front();
            }
            return;
        }
        let id = outcome.as_ref().ok().copied().flatten();
        let receipt = id.map_or(Receipt::Pong(self.connection.upcoming_ping()), Receipt::Acknowledgement);
        let sent = InFlight { message, request, sent: now, stored: false, receipt, alone };
        match outcome {
            Ok(_) => self.publishing.in_flight.push_back(sent),
            Err(reason) => self.refused(&mut contents.queue, sent, &reason),
        }
    }

    /// Live messages go first. The others get half the window at most.
    fn next_message(&mut self, contents: &mut Contents, now: Instant) -> Option<Outgoing> {
        let in_flight = &self.publishing.in_flight;
        let window = usize::from(self.connection.limits.unacknowledged).min(MAX_IN_FLIGHT);
        let upcoming = Receipt::Acknowledgement(self.connection.upcoming_id());
        let id_is_free = in_flight.front().is_none_or(|oldest| oldest.receipt != upcoming);
        let (count, window_open) = (in_flight.len(), id_is_free && in_flight.len() < window);
        if let Some(live) = contents.queue.pop(window_open, now) {
            return Some(live);
        }
        if !window_open || self.publishing.stalled || self.learned.throttle.closed_until(now).is_some() {
            return None;
        }
        let is_serving = self.phase == Phase::Serving;
        let may_announce = is_serving && count < window.div_ceil(2);
        let may_replay = is_serving && count < (window / 2).clamp(1, MAX_REPLAY_IN_FLIGHT);
        let is_current = |retry: &Outgoing| retry.kind != Kind::Retained || contents.queue.is_latest(retry);
        let message = std::iter::from_fn(|| self.publishing.retries.pop_front())
            .find(is_current)
            .or_else(|| may_announce.then(|| self.next_discovery(contents, now))?)
            .or_else(|| may_replay.then(|| self.learned.replay.next(now))?)?;
        self.learned.throttle.count_message(now);
        Some(message)
    }

    fn next_discovery(&mut self, contents: &mut Contents, now: Instant) -> Option<Outgoing> {
        let discovery = self.context.discovery.as_ref()?;
        let unacknowledged = self.publishing.in_flight.iter().filter(|sent| sent.message.kind == Kind::Discovery);
        if unacknowledged.count() >= MAX_DISCOVERY_IN_FLIGHT {
            return None;
        }
        loop {
            match discovery.next_task(now)? {
                Task::Retain { topic, payload } => {
                    return Some(Outgoing::new(topic.into(), payload, Kind::Discovery, now));
                }
                Task::Publish { topic, payload } => {
                    return Some(Outgoing::new(topic.into(), payload, Kind::DiscoveryTest, now));
                }
                Task::Subscribe { filter } => self.subscribing.request(filter, Purpose::Discovery),
                Task::RefreshStates { interval_above } => {
                    let to_poll = contents.devices.refresh(interval_above);
                    self.news.extend(to_poll.into_iter().map(|device| Inbound::StateWanted { device }));
                    if !self.connection.limits.retain {
                        contents.queue.repeat_retained();
                    }
                }
            }
            self.context.outbox.wake();
        }
    }

    pub(super) fn acknowledged(&mut self, id: u16, reason: &Reason) {
        let position = self.publishing.in_flight.iter().position(|sent| sent.receipt == Receipt::Acknowledgement(id));
        if let Some(sent) = position.and_then(|index| self.publishing.in_flight.remove(index)) {
            self.answered(sent, reason);
        }
    }

    pub(super) fn confirmed_by_pong(&mut self, number: u64) {
        let is_confirmed = |sent: &InFlight| matches!(sent.receipt, Receipt::Pong(awaited) if awaited <= number);
        while let Some(index) = self.publishing.in_flight.iter().position(is_confirmed)
            && let Some(sent) = self.publishing.in_flight.remove(index)
        {
            self.answered(sent, &Reason::default());
        }
    }
}
