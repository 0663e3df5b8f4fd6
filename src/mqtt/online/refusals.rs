//! What becomes of a message that the broker has answered, refused, or hung up on.

use std::time::Duration;

use tokio::time::Instant;
use tracing::{error, info, warn};

use super::Online;
use super::publishing::{InFlight, MAX_IN_FLIGHT};
use crate::mqtt::outgoing::{Kind, Outgoing};
use crate::mqtt::queue::Queue;
use crate::mqtt::restrictions::{Finding, Missing, Request, SMALL_PAYLOAD_BYTES};
use crate::mqtt::wire::{Problem, Reason};

/// After so many refusals, a message no longer holds up those behind it.
const MAX_REFUSALS: u8 = 8;
const REPEAT_AFTER_OVERLOAD: Duration = Duration::from_secs(60);

impl Online<'_> {
    pub(super) fn answered(&mut self, sent: InFlight, reason: &Reason) {
        self.note_accepted(&sent.request);
        let (queue, message) = (&mut self.context.outbox.lock().queue, &sent.message);
        match message.kind {
            _ if reason.is_failure() => self.refused(queue, sent, reason),
            Kind::Replay { .. } if reason.code == Reason::NO_SUBSCRIBERS => {
                let now = Instant::now();
                if self.learned.replay.pause(message, now) && self.learned.may_log(b"no subscribers", now) {
                    let topic = String::from_utf8_lossy(&message.topic);
                    info!("nobody subscribes to {topic}, so its buffered messages are kept until somebody does");
                }
            }
            Kind::Replay { .. } => self.learned.replay.delivered(message),
            _ => queue.settle(message),
        }
    }

    pub(super) fn note_accepted(&mut self, request: &Request) {
        let (broker, limits) = (&self.context.broker, &mut self.connection.limits);
        for missing in self.learned.restrictions.accepted(request) {
            match missing {
                Missing::QosAbove(qos) => {
                    limits.qos = qos;
                    warn!("MQTT broker {broker} hangs up on a QoS above {qos}, so QoS {qos} is used; check mqtt.qos");
                }
                Missing::Retain => {
                    limits.retain = false;
                    warn!("MQTT broker {broker} hangs up on the retain flag, so nothing is retained");
                }
            }
        }
    }

    pub(super) fn refused(&mut self, queue: &mut Queue, sent: InFlight, reason: &Reason) {
        let (now, InFlight { mut message, request, sent, stored, .. }) = (Instant::now(), sent);
        if self.learned.may_log(&[request.group(), &[reason.code][..]].concat(), now) {
            let topic = String::from_utf8_lossy(&message.topic).into_owned();
            error!(
                "MQTT broker {}: {}",
                self.context.broker,
                Problem::MessageRefused { topic, reason: reason.clone() }
            );
        }
        let is_large_announcement = message.kind == Kind::Discovery && message.payload.len() > SMALL_PAYLOAD_BYTES;
        match reason.code {
            _ if stored => {}
            Reason::NOT_AUTHORIZED | Reason::BAD_TOPIC => self.topic_refused(queue, message),
            Reason::TOO_LARGE | Reason::BAD_PAYLOAD => self.payload_refused(queue, message),
            _ if is_large_announcement && !reason.is_overload() => self.payload_refused(queue, message),
            _ => {
                self.learned.throttle.slow_down(sent, now);
                message.refusals += 1;
                self.retry(queue, message, now);
            }
        }
    }

    /// The message is not sent, since the broker would hang up.
    pub(super) fn withhold(&mut self, queue: &mut Queue, message: Outgoing, until: Instant, too_large: bool) {
        if too_large {
            return self.payload_refused(queue, message);
        }
        self.repeat_if_retained(&message, until);
        self.topic_refused(queue, message);
    }

    fn topic_refused(&mut self, queue: &mut Queue, message: Outgoing) {
        match message.kind {
            Kind::Replay { .. } => _ = self.learned.replay.pause(&message, Instant::now()),
            _ => queue.give_up(message),
        }
    }

    fn payload_refused(&mut self, queue: &mut Queue, message: Outgoing) {
        let split =
            || self.context.discovery.as_ref().is_some_and(|it| it.split(&message.topic, message.payload.len()));
        match message.kind {
            Kind::Replay { .. } => self.learned.replay.skip(&message, false, Instant::now()),
            Kind::Discovery if split() => {}
            _ => queue.give_up(message),
        }
    }

    fn retry(&mut self, queue: &mut Queue, message: Outgoing, now: Instant) {
        let publishing = &mut self.publishing;
        let is_replaced = || publishing.in_flight.iter().any(|later| later.message.topic == message.topic);
        let may_retry = message.refusals < MAX_REFUSALS && publishing.retries.len() < MAX_IN_FLIGHT;
        match message.kind {
            Kind::State(_) | Kind::Detail => queue.give_up(message),
            Kind::Discovery if is_replaced() => {}
            _ if may_retry => publishing.retries.push_back(message),
            Kind::Replay { .. } => self.learned.replay.skip(&message, true, now),
            _ => {
                self.repeat_if_retained(&message, now + REPEAT_AFTER_OVERLOAD);
                queue.give_up(message);
            }
        }
    }

    fn repeat_if_retained(&mut self, message: &Outgoing, at: Instant) {
        if message.kind.is_retained() {
            self.publishing.repeat_at = Some(self.publishing.repeat_at.map_or(at, |earlier| earlier.min(at)));
        }
    }

    /// Learns from the end of the connection. Returns the problem to report, and whether a request is suspected of it.
    pub fn diagnose(&mut self, problem: Problem) -> (Problem, bool) {
        let (now, restrictions) = (Instant::now(), &mut self.learned.restrictions);
        let unconfirmed: Vec<_> = self.subscribing.unconfirmed().chain(self.publishing.unconfirmed()).collect();
        let finding = match &problem {
            _ if self.publishing.stalled => Finding::Unrelated,
            Problem::FrameTooLarge => {
                restrictions.withhold_subscriptions(self.subscribing.granted_commands(), now);
                return (problem, false);
            }
            Problem::Disconnected(reason) if reason.is_overload() => Finding::OnlyKnownTopics,
            Problem::Disconnected(reason) if reason.may_refuse_a_packet() => restrictions.hung_up(&unconfirmed, now),
            Problem::Closed => restrictions.hung_up(&unconfirmed, now),
            _ => Finding::Unrelated,
        };
        let request = match finding {
            Finding::Unrelated => {
                self.learned.reconsider(now);
                return (problem, false);
            }
            Finding::OnlyKnownTopics => {
                self.learned.throttle.slow_down(now, now);
                return (problem, false);
            }
            Finding::Suspect(request) => request,
            Finding::Denied(request, wait) => {
                error!(
                    "MQTT broker {} hangs up on {request}; check its ACL and its limits. That topic is tried again in \
                     {}, and the others go on",
                    self.context.broker,
                    humantime::format_duration(wait)
                );
                request
            }
        };
        (if matches!(problem, Problem::Closed) { Problem::ClosedAfter(request.to_string()) } else { problem }, true)
    }
}
