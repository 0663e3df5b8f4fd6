//! The life of one connection of the session: commands in, the outbox out, and each message tracked to its end.

use std::collections::VecDeque;
use std::pin::pin;
use std::time::Duration;

use tokio::sync::mpsc;
use tokio::task::yield_now;
use tokio::time::{Instant, sleep, timeout};
use tracing::{error, info, warn};

use super::feed::{Errand, Feed};
use super::inbound::{Inbound, Subscriptions};
use super::outbox::{OFFLINE, ONLINE, Outbox};
use super::queue::{Kind, Outgoing, Queue, Reach};
use super::wire::{Connection, Packet, Problem};
use crate::config::HostPort;

const CHECK_INTERVAL: Duration = Duration::from_secs(1);
/// From here on states go to the buffer: in the socket they would grow old, and later pass for live.
const STALLED_AFTER: Duration = Duration::from_secs(2);
/// For a broker that answers pings all the while.
const ACKNOWLEDGE_TIMEOUT: Duration = Duration::from_secs(30);
const FLUSH_TIMEOUT: Duration = Duration::from_millis(1700);
const GOODBYE_TIMEOUT: Duration = Duration::from_millis(300);
const REFUSAL_LOG_INTERVAL: Duration = Duration::from_secs(600);
const MAX_IN_FLIGHT: usize = 1024;
/// Little enough that a live message never finds much ahead of it, even on a slow line.
const MAX_REPLAY_IN_FLIGHT: usize = 16;
/// Fewer still, since these messages are large.
const MAX_FED_IN_FLIGHT: usize = 4;
/// So many commands are handed on before the devices get a turn.
const COMMANDS_PER_TURN: usize = 16;

/// What lasts from one connection to the next.
pub struct Ends {
    pub broker: HostPort,
    pub outbox: Outbox,
    pub subscriptions: Subscriptions,
    pub inbound: mpsc::Sender<Inbound>,
    pub feed: Option<Box<dyn Feed>>,
}

struct InFlight {
    id: u16,
    sent: Instant,
    message: Outgoing,
    /// A copy went to the buffer during a stall.
    stored: bool,
}

pub struct Online<'a> {
    ends: &'a Ends,
    connection: Connection,
    opened: Instant,
    pub subscribed: bool,
    stalled: bool,
    closing: bool,
    in_flight: VecDeque<InFlight>,
    last_pong: Instant,
    refusal_logged: Option<Instant>,
}

impl<'a> Online<'a> {
    pub fn new(ends: &'a Ends, connection: Connection) -> Self {
        let now = Instant::now();
        Self {
            ends,
            connection,
            opened: now,
            subscribed: false,
            stalled: false,
            closing: false,
            in_flight: VecDeque::new(),
            last_pong: now,
            refusal_logged: None,
        }
    }

    /// Runs until the connection fails. Safe to cancel.
    pub async fn serve(&mut self) -> Result<(), Problem> {
        self.connection.subscribe(&self.ends.subscriptions.filters)?;
        self.exchange().await
    }

    /// Sends what waits, then `offline`, and says goodbye. If time runs out, the will says `offline` instead.
    pub async fn close(mut self) {
        self.closing = true;
        if self.subscribed {
            self.ends.outbox.stop_replay();
            self.ends.outbox.publish_retained(&self.ends.outbox.status_topic(), OFFLINE);
            if let Ok(Ok(())) = timeout(FLUSH_TIMEOUT, self.exchange()).await
                && let Ok(Ok(())) = timeout(GOODBYE_TIMEOUT, self.connection.close()).await
            {
                return;
            }
        }
        self.abort();
    }

    /// Drops the connection, and hands back to the outbox what the broker has not acknowledged.
    pub fn abort(self) {
        self.connection.abort();
        self.ends.outbox.stop_replay();
        let unacknowledged = self.in_flight.into_iter().filter(|sent| !sent.stored).map(|sent| sent.message);
        self.ends.outbox.lock().queue.lose_broker(Reach::Away, unacknowledged);
    }

    /// Returns `Ok` only when closing, once everything is acknowledged.
    async fn exchange(&mut self) -> Result<(), Problem> {
        let mut check = pin!(sleep(CHECK_INTERVAL));
        loop {
            self.receive().await?;
            let now = Instant::now();
            if now >= check.deadline() {
                check.as_mut().reset(now + CHECK_INTERVAL);
                self.check(now)?;
            }
            if self.subscribed {
                self.follow_stall(now);
                self.send(now);
            }
            if self.closing && self.in_flight.is_empty() && self.ends.outbox.lock().queue.len() == 0 {
                return Ok(());
            }
            tokio::select! {
                biased;
                transferred = self.connection.transfer() => transferred?,
                () = self.ends.outbox.changed() => {}
                () = &mut check => {}
            }
        }
    }

    async fn receive(&mut self) -> Result<(), Problem> {
        let subscriptions = &self.ends.subscriptions;
        let mut handed_on = 0;
        while let Some(packet) = self.connection.next_packet(|topic| subscriptions.max_payload(topic))? {
            match packet {
                Packet::Message(message) => {
                    let Some(inbound) = subscriptions.sort(message) else { continue };
                    self.hand_on(inbound).await;
                    handed_on += 1;
                    if handed_on % COMMANDS_PER_TURN == 0 {
                        yield_now().await;
                    }
                }
                Packet::Acknowledged { id, refusal } => self.acknowledged(id, refusal),
                Packet::Subscribed(granted) if !self.subscribed => {
                    self.go_online(&granted)?;
                    self.hand_on(Inbound::Connected).await;
                }
                Packet::Pong => self.last_pong = Instant::now(),
                _ => {}
            }
        }
        if handed_on > 0 {
            // The command reaches the device before its acknowledgement is written, which may then share a write.
            yield_now().await;
        }
        Ok(())
    }

    async fn hand_on(&mut self, inbound: Inbound) {
        // Either fails only when the gateway is ending and takes no more commands.
        if self.closing {
            let _ = self.ends.inbound.try_send(inbound);
        } else {
            let _ = self.ends.inbound.send(inbound).await;
        }
    }

    fn go_online(&mut self, granted: &[bool]) -> Result<(), Problem> {
        let Ends { broker, outbox, subscriptions, .. } = self.ends;
        for (index, (filter, _)) in subscriptions.filters.iter().enumerate() {
            if granted.get(index) != Some(&true) {
                let problem = Problem::SubscriptionRefused(filter.clone());
                if index < Subscriptions::COMMAND_FILTERS {
                    return Err(problem);
                }
                error!("MQTT broker {broker}: {problem}");
            }
        }
        info!("connected to MQTT broker {broker}");
        if !self.connection.limits.retain {
            warn!("MQTT broker {broker} retains nothing: who subscribes later misses status, info and control");
        }
        self.subscribed = true;
        // Last in line, so that it never vouches for what an earlier run left retained.
        outbox.publish_retained(&outbox.status_topic(), ONLINE);
        let mut contents = outbox.lock();
        contents.last_error = None;
        contents.queue.connect();
        outbox.start_replay();
        Ok(())
    }

    fn check(&mut self, now: Instant) -> Result<(), Problem> {
        let oldest = if self.subscribed { self.in_flight.front().map(|oldest| oldest.sent) } else { Some(self.opened) };
        if oldest.is_some_and(|sent| self.last_pong - sent > ACKNOWLEDGE_TIMEOUT) {
            return Err(Problem::Unacknowledged);
        }
        self.ends.outbox.lock().queue.drops.log_if_due(now);
        self.connection.keep_alive(now)
    }

    fn follow_stall(&mut self, now: Instant) {
        let stalled = self.connection.silence(now) >= STALLED_AFTER;
        if stalled == std::mem::replace(&mut self.stalled, stalled) {
            return;
        }
        let queue = &mut self.ends.outbox.lock().queue;
        if !stalled {
            queue.reach = Reach::Online;
            return;
        }
        let mut copies = Vec::new();
        for sent in self.in_flight.iter_mut().filter(|sent| !sent.stored && queue.would_store(&sent.message)) {
            sent.stored = true;
            copies.push(sent.message.clone());
        }
        queue.lose_broker(Reach::Stalled, copies);
    }

    /// Gathers all that is ready into one write. Feed and replay get what live messages leave: half the window at most.
    fn send(&mut self, now: Instant) {
        let outbox = &self.ends.outbox;
        let window = usize::from(self.connection.limits.unacknowledged).min(MAX_IN_FLIGHT);
        let replay_window = (window / 2).clamp(1, MAX_REPLAY_IN_FLIGHT);
        let mut contents = outbox.lock();
        while self.connection.has_room() {
            let id_is_free = self.in_flight.front().is_none_or(|oldest| oldest.id != self.connection.upcoming_id());
            let window_open = id_is_free && self.in_flight.len() < window;
            let may_replay = window_open && !self.stalled && self.in_flight.len() < replay_window;
            let live = contents.queue.pop(window_open, now);
            let may_feed = window_open && !self.stalled && self.in_flight.len() < window.div_ceil(2);
            let live_or_fed = live.or_else(|| may_feed.then(|| self.next_fed(now))?);
            let Some(message) = live_or_fed.or_else(|| may_replay.then(|| outbox.next_replay(now))?) else { break };
            let retain = matches!(message.kind, Kind::Retained | Kind::Fed);
            match self.connection.publish(&message.topic, &message.payload, message.qos, retain) {
                Ok(Some(id)) => self.in_flight.push_back(InFlight { id, sent: now, message, stored: false }),
                Ok(None) => contents.queue.settle(&message),
                Err(problem) => {
                    self.give_up(&mut contents.queue, &message, &problem);
                    continue;
                }
            }
            contents.published += 1;
        }
    }

    fn next_fed(&mut self, now: Instant) -> Option<Outgoing> {
        let unacknowledged = self.in_flight.iter().filter(|sent| sent.message.kind == Kind::Fed);
        if self.closing || unacknowledged.count() >= MAX_FED_IN_FLIGHT {
            return None;
        }
        loop {
            match self.ends.feed.as_ref()?.next(now)? {
                Errand::Retain { topic, payload } => {
                    let topic = topic.into();
                    return Some(Outgoing { topic, payload, kind: Kind::Fed, qos: 1, order: 0, reported: now });
                }
                Errand::Subscribe { filter } => {
                    if let Err(problem) = self.connection.subscribe(&[(filter, 0)]) {
                        error!("MQTT broker {}: {problem}", self.ends.broker);
                    }
                }
            }
        }
    }

    fn acknowledged(&mut self, id: u16, refusal: Option<String>) {
        let position = self.in_flight.iter().position(|sent| sent.id == id);
        let Some(InFlight { message, .. }) = position.and_then(|index| self.in_flight.remove(index)) else { return };
        let queue = &mut self.ends.outbox.lock().queue;
        match refusal {
            None => queue.settle(&message),
            Some(reason) => {
                let topic = String::from_utf8_lossy(&message.topic).into_owned();
                self.give_up(queue, &message, &Problem::MessageRefused { topic, reason });
            }
        }
    }

    fn give_up(&mut self, queue: &mut Queue, message: &Outgoing, problem: &Problem) {
        if self.refusal_logged.is_none_or(|at| at.elapsed() >= REFUSAL_LOG_INTERVAL) {
            self.refusal_logged = Some(Instant::now());
            error!("MQTT broker {}: {problem}", self.ends.broker);
        }
        queue.drops.count(&message.kind);
        queue.settle(message);
    }
}
