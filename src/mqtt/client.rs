//! A plain client, for the commands that talk to a running gateway.

use std::collections::VecDeque;
use std::time::Duration;

use bytes::Bytes;
use tokio::time::{Instant, timeout, timeout_at};

use super::Message;
use super::inbound::MAX_OTHER_BYTES;
use super::wire::{BrokerError, Connection, Dialer, Filter, Incoming, PING_INTERVAL, Packet, Problem, Reason};
use crate::config::MqttSettings;

/// Long, because pings go out only while one of the client's methods is awaited.
const KEEP_ALIVE_SECONDS: u16 = 60;
const CHECK_INTERVAL: Duration = Duration::from_secs(1);
const ANSWER_TIMEOUT: Duration = Duration::from_secs(15);
const MAX_UNREAD: usize = 65_536;

/// It does not reconnect: after an error, make a new one.
pub struct Client {
    dialer: Dialer,
    connection: Connection,
    next_check: Instant,
    /// What came while an acknowledgement was awaited.
    unread: VecDeque<Message>,
}

impl Client {
    /// Connects without a will, and under a random id so as not to replace the gateway.
    pub async fn connect(settings: &MqttSettings) -> Result<Self, BrokerError> {
        // 23 letters and digits, which every broker must accept (MQTT 3.1.1, 3.1.3.1).
        let client_id = format!("bessgate{:015x}", fastrand::u64(..1 << 60));
        let dialer = Dialer::new(&MqttSettings { client_id, ..settings.clone() }, None, KEEP_ALIVE_SECONDS)
            .map_err(|error| BrokerError { broker: settings.broker.clone(), problem: error.into() })?;
        let connection = dialer.connect().await.map_err(|problem| dialer.error(problem))?;
        Ok(Self { dialer, connection, next_check: Instant::now(), unread: VecDeque::new() })
    }

    /// At QoS 1. Returns once the broker has granted it.
    pub async fn subscribe(&mut self, filter: &str) -> Result<(), BrokerError> {
        let refused = |reason| Err(Problem::SubscriptionRefused { filter: filter.into(), reason });
        let outcome = async {
            if filter.contains(['+', '#']) && !self.connection.limits.wildcards {
                return Err(Problem::NoWildcards);
            }
            self.connection.subscribe(&[Filter {
                path: filter,
                qos: 1,
                retain_as_published: false,
                send_stored: true,
            }])?;
            let answer = self.answer(|packet| match packet {
                Packet::Subscribed { answers, .. } => answers.into_iter().next(),
                _ => None,
            });
            match answer.await? {
                reason if reason.is_failure() => return refused(reason),
                // Under MQTT 3.1.1 this is the only sign of a broker that would hang up on QoS 1.
                Reason { code: 0, .. } => self.connection.limits.qos = 0,
                _ => {}
            }
            Ok(())
        };
        outcome.await.map_err(|problem| self.dialer.error(problem))
    }

    /// At QoS 1. Returns once the broker has acknowledged it.
    pub async fn publish(&mut self, topic: &str, payload: impl Into<Bytes>, retain: bool) -> Result<(), BrokerError> {
        let refused = |reason| Problem::MessageRefused { topic: topic.into(), reason };
        let outcome = async {
            let topic = Bytes::copy_from_slice(topic.as_bytes());
            let Some(sent) = self.connection.publish(&topic, &payload.into(), 1, retain).map_err(refused)? else {
                return self.connection.flush().await;
            };
            let answer = self.answer(|packet| match packet {
                Packet::Acknowledged { id, reason } if id == sent => Some(reason),
                _ => None,
            });
            let reason = answer.await?;
            if reason.is_failure() { Err(refused(reason)) } else { Ok(()) }
        };
        outcome.await.map_err(|problem| self.dialer.error(problem))
    }

    /// The next message, skipping any of over 1 MiB. Safe to cancel.
    pub async fn next(&mut self) -> Result<Message, BrokerError> {
        loop {
            if let Some(message) = self.unread.pop_front() {
                return Ok(message);
            }
            self.step().await.map_err(|problem| self.dialer.error(problem))?;
        }
    }

    pub async fn disconnect(mut self) {
        // There is no will that a failed DISCONNECT could set off.
        let _ = timeout(CHECK_INTERVAL, self.connection.close()).await;
    }

    async fn answer(&mut self, pick: impl Fn(Packet) -> Option<Reason>) -> Result<Reason, Problem> {
        let deadline = Instant::now() + ANSWER_TIMEOUT;
        while self.unread.len() < MAX_UNREAD
            && let Ok(stepped) = timeout_at(deadline, self.step()).await
        {
            if let Some(reason) = stepped?.and_then(&pick) {
                return Ok(reason);
            }
        }
        Err(Problem::Unacknowledged)
    }

    /// Takes one packet, or waits a while for more bytes. Messages go to `unread`.
    async fn step(&mut self) -> Result<Option<Packet>, Problem> {
        match self.connection.next_packet(|_| MAX_OTHER_BYTES)? {
            Some(Packet::Message(Incoming { topic, payload: Some(payload), retained, .. })) => {
                self.unread.push_back(Message { topic, payload, retain: retained });
            }
            Some(packet) => return Ok(Some(packet)),
            None => {
                timeout_at(self.next_check, self.connection.transfer()).await.unwrap_or(Ok(()))?;
                let now = Instant::now();
                if now >= self.next_check {
                    self.next_check = now + CHECK_INTERVAL;
                    self.connection.keep_alive(now, PING_INTERVAL)?;
                }
            }
        }
        Ok(None)
    }
}
