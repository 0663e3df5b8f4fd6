//! The life of one connection of the session.

mod publishing;
mod refusals;
mod status;
mod subscribing;

use std::collections::HashMap;
use std::pin::pin;
use std::time::Duration;

use bytes::Bytes;
use tokio::sync::mpsc;
use tokio::task::yield_now;
use tokio::time::{Instant, sleep, timeout};
use tracing::{info, warn};

use self::publishing::Publishing;
use self::status::{Repeat, StatusWatch};
use self::subscribing::Subscribing;
use super::discovery::Discovery;
use super::inbound::{Inbound, MAX_COMMAND_BYTES, MAX_OTHER_BYTES, command_topic};
use super::outbox::{OFFLINE, ONLINE, Outbox};
use super::queue::Reach;
use super::replay::Replay;
use super::restrictions::Restrictions;
use super::retained_commands::RetainedCommands;
use super::throttle::Throttle;
use super::wire::{Connection, PING_INTERVAL, Packet, Problem};
use crate::config::HostPort;

const CHECK_INTERVAL: Duration = Duration::from_secs(1);
/// While every device has a `publish_interval` and none has a lease. Pings are then most of the traffic.
const SLOW_PING_INTERVAL: Duration = Duration::from_secs(8);
/// For a broker that answers pings all the while.
const ACKNOWLEDGE_TIMEOUT: Duration = Duration::from_secs(30);
const FLUSH_TIMEOUT: Duration = Duration::from_millis(1700);
const DISCONNECT_TIMEOUT: Duration = Duration::from_millis(300);
const LOG_INTERVAL: Duration = Duration::from_secs(600);
/// So many commands are handed on before the devices get a turn.
const COMMANDS_PER_TURN: usize = 16;

/// What the session is connected to.
pub struct Context {
    pub broker: HostPort,
    pub outbox: Outbox,
    pub inbound: mpsc::Sender<Inbound>,
    pub discovery: Option<Discovery>,
}

/// What one connection learns, and the next one needs.
pub struct Learned {
    restrictions: Restrictions,
    throttle: Throttle,
    replay: Replay,
    retained_commands: RetainedCommands,
    /// When a refusal was last logged, by its subject.
    logged: HashMap<Bytes, Instant>,
}

impl Learned {
    pub fn new(outbox: &Outbox) -> Self {
        Self {
            restrictions: Restrictions::default(),
            throttle: Throttle::default(),
            replay: Replay::new(outbox.clone()),
            retained_commands: RetainedCommands::default(),
            logged: HashMap::new(),
        }
    }

    /// The broker may have been restarted with other settings.
    pub fn reconsider(&mut self, now: Instant) {
        self.restrictions.reconsider(now);
        self.throttle = Throttle::default();
    }

    fn may_log(&mut self, subject: &[u8], now: Instant) -> bool {
        self.logged.retain(|_, at| now - *at < LOG_INTERVAL);
        !self.logged.contains_key(subject) && self.logged.insert(Bytes::copy_from_slice(subject), now).is_none()
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    /// Nothing is published yet, so that a client who sees `online` can send a command.
    Subscribing,
    Serving,
    Closing,
}

pub struct Online<'a> {
    context: &'a Context,
    learned: &'a mut Learned,
    connection: Connection,
    phase: Phase,
    opened: Instant,
    last_pong: Instant,
    publishing: Publishing,
    subscribing: Subscribing,
    status: StatusWatch,
    /// For the gateway.
    news: Vec<Inbound>,
    /// The gateway has been told that commands can arrive.
    pub takes_commands: bool,
}

impl<'a> Online<'a> {
    pub fn new(context: &'a Context, learned: &'a mut Learned, mut connection: Connection) -> Self {
        let now = Instant::now();
        connection.limits.qos = connection.limits.qos.min(learned.restrictions.max_qos.unwrap_or(u8::MAX));
        connection.limits.retain &= !learned.restrictions.no_retain;
        learned.retained_commands.connect();
        Self {
            subscribing: Subscribing::new(connection.version, now),
            context,
            learned,
            connection,
            phase: Phase::Subscribing,
            opened: now,
            last_pong: now,
            publishing: Publishing::default(),
            status: StatusWatch::new(now),
            news: Vec::new(),
            takes_commands: false,
        }
    }

    /// Runs until the connection fails. Safe to cancel.
    pub async fn serve(&mut self) -> Result<(), Problem> {
        self.request_subscriptions();
        self.exchange().await
    }

    /// Sends what waits, then `offline`, and disconnects. If time runs out, the will says `offline` instead.
    pub async fn close(mut self) {
        if std::mem::replace(&mut self.phase, Phase::Closing) == Phase::Serving {
            self.learned.replay.stop();
            self.publishing.drop_background();
            self.context.outbox.publish_retained(&self.context.outbox.status_topic(), OFFLINE);
            if let Ok(Ok(())) = timeout(FLUSH_TIMEOUT, self.exchange()).await
                && let Ok(Ok(())) = timeout(DISCONNECT_TIMEOUT, self.connection.close()).await
            {
                return;
            }
        }
        self.abort();
    }

    /// Drops the connection, and hands back to the outbox what the broker has not acknowledged.
    pub fn abort(self) {
        self.connection.abort();
        self.learned.replay.stop();
        self.context.discovery.iter().for_each(Discovery::disconnect);
        self.context.outbox.lock().queue.lose_broker(Reach::Away, self.publishing.into_undelivered());
    }

    /// Returns `Ok` only when closing, once everything is acknowledged.
    async fn exchange(&mut self) -> Result<(), Problem> {
        let mut next_check = Instant::now() + CHECK_INTERVAL;
        let mut timer = pin!(sleep(CHECK_INTERVAL));
        loop {
            self.receive().await?;
            let now = Instant::now();
            if now >= next_check {
                next_check = now + CHECK_INTERVAL;
                self.check(now)?;
            }
            self.send(now)?;
            self.hand_on().await;
            if self.phase == Phase::Closing && self.publishing.is_done() && self.context.outbox.lock().queue.len() == 0
            {
                return Ok(());
            }
            let wake_at = self.learned.throttle.closed_until(now).map_or(next_check, |opens| opens.min(next_check));
            if wake_at != timer.deadline() {
                timer.as_mut().reset(wake_at);
            }
            tokio::select! {
                biased;
                transferred = self.connection.transfer() => transferred?,
                () = self.context.outbox.changed() => {}
                () = &mut timer => {}
            }
        }
    }

    async fn receive(&mut self) -> Result<(), Problem> {
        let prefix = self.context.outbox.prefix();
        let max_payload = |topic: &str| command_topic(prefix, topic).map_or(MAX_OTHER_BYTES, |_| MAX_COMMAND_BYTES);
        let mut messages = 0;
        while let Some(packet) = self.connection.next_packet(max_payload)? {
            match packet {
                Packet::Message(message) => {
                    self.received(message);
                    self.hand_on().await;
                    messages += 1;
                    if messages % COMMANDS_PER_TURN == 0 {
                        yield_now().await;
                    }
                }
                Packet::Acknowledged { id, reason } => self.acknowledged(id, &reason),
                Packet::Subscribed { id, answers } => self.subscribed(id, &answers),
                Packet::Pong(number) => {
                    self.last_pong = Instant::now();
                    self.confirmed_by_pong(number);
                }
                Packet::Accepted(_) | Packet::Unsubscribed | Packet::Received(_) | Packet::Released(_) => {}
            }
        }
        if messages > 0 {
            // The command reaches the device before its acknowledgement is written, which may then share a write.
            yield_now().await;
        }
        Ok(())
    }

    async fn hand_on(&mut self) {
        for inbound in self.news.drain(..) {
            // Either fails only when the gateway is ending and takes no more commands.
            if self.phase == Phase::Closing {
                let _ = self.context.inbound.try_send(inbound);
            } else {
                let _ = self.context.inbound.send(inbound).await;
            }
        }
    }

    fn send(&mut self, now: Instant) -> Result<(), Problem> {
        let may_publish = self.phase == Phase::Closing || self.send_subscriptions(now)?;
        if self.phase == Phase::Subscribing && self.subscribing.is_idle() {
            self.begin_serving();
        }
        if self.phase != Phase::Subscribing {
            self.follow_stall(now);
            if may_publish {
                self.send_messages(now)?;
            }
        }
        Ok(())
    }

    fn begin_serving(&mut self) {
        let Context { broker, outbox, discovery, .. } = self.context;
        info!("connected to MQTT broker {broker}");
        if !self.connection.limits.retain {
            warn!("MQTT broker {broker} retains nothing, so status, info and control are repeated every minute");
        }
        self.phase = Phase::Serving;
        // Last in line, so that it never confirms what an earlier run left retained.
        outbox.publish_retained(&outbox.status_topic(), ONLINE);
        let mut contents = outbox.lock();
        contents.last_error = None;
        contents.queue.connect();
        self.learned.replay.start();
        discovery.iter().for_each(|discovery| discovery.connect(self.connection.version));
    }

    fn check(&mut self, now: Instant) -> Result<(), Problem> {
        let oldest = if self.phase == Phase::Subscribing { Some(self.opened) } else { self.publishing.oldest_sent() };
        if oldest.is_some_and(|sent| self.last_pong - sent > ACKNOWLEDGE_TIMEOUT) {
            return Err(Problem::Unacknowledged);
        }
        if self.phase == Phase::Serving {
            self.learned.throttle.recover();
            self.learned.replay.check(now);
            self.check_subscriptions(now);
            self.check_messages(now);
            let outbox = &self.context.outbox;
            match self.status.repeat_due(self.connection.limits.retain, now) {
                Some(Repeat::Status) => outbox.publish_retained(&outbox.status_topic(), ONLINE),
                Some(Repeat::AllRetained) => outbox.lock().queue.repeat_retained(),
                None => {}
            }
        }
        let mut contents = self.context.outbox.lock();
        contents.queue.drops.log_if_due(now);
        let interval = if contents.devices.are_saving_traffic() { SLOW_PING_INTERVAL } else { PING_INTERVAL };
        self.connection.keep_alive(now, interval)
    }
}
