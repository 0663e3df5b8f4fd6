//! Subscribes to what the broker allows, and sorts what arrives.

use std::collections::{BTreeSet, HashSet, VecDeque};
use std::time::Duration;

use tokio::time::Instant;
use tracing::{debug, warn};

use super::Online;
use crate::config::MqttVersion;
use crate::model::command::FIELDS;
use crate::mqtt::inbound::{Inbound, command_topic};
use crate::mqtt::restrictions::{Permit, Request};
use crate::mqtt::retained_commands::Origin;
use crate::mqtt::wire::{Filter, Incoming, Problem, Reason};

/// Some hosted brokers take no more.
const FILTERS_PER_PACKET: usize = 8;
const MAX_UNANSWERED_PACKETS: usize = 16;
/// While commands cannot arrive for a device that takes them.
const RETRY_INTERVAL: Duration = Duration::from_secs(30);

#[derive(Clone, Copy, PartialEq)]
pub enum Purpose {
    Commands,
    /// A command filter again, to have the broker send what it retains there.
    QueryRetained,
    /// A command filter again, with Retain As Published.
    ShowRetainFlag,
    Status,
    Discovery,
}

#[derive(Clone, PartialEq)]
pub struct Subscription {
    filter: String,
    purpose: Purpose,
    /// Its first `+` stands for the name of a device.
    covers_devices: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum RetainFlag {
    Unavailable,
    NotRequested,
    Requested,
    AsPublished,
}

pub struct Subscribing {
    due: VecDeque<Subscription>,
    /// By packet id.
    unanswered: VecDeque<(u16, Vec<Subscription>)>,
    awaits_lone_answer: bool,
    command_filters: BTreeSet<String>,
    /// Wildcard filters that the broker does not grant, and that are replaced by one for each device.
    replaced: Vec<Subscription>,
    replacements: HashSet<String>,
    devices_revision: Option<u64>,
    retain_flag: RetainFlag,
    /// A query would fetch an oversized retained command each time.
    may_query: bool,
    next_retry: Instant,
}

impl Subscribing {
    pub fn new(version: MqttVersion, now: Instant) -> Self {
        Self {
            due: VecDeque::new(),
            unanswered: VecDeque::new(),
            awaits_lone_answer: false,
            command_filters: BTreeSet::new(),
            replaced: Vec::new(),
            replacements: HashSet::new(),
            devices_revision: None,
            retain_flag: if version == MqttVersion::V5 { RetainFlag::NotRequested } else { RetainFlag::Unavailable },
            may_query: true,
            next_retry: now + RETRY_INTERVAL,
        }
    }

    pub fn is_idle(&self) -> bool {
        self.due.is_empty() && self.unanswered.is_empty()
    }

    pub fn unconfirmed(&self) -> impl Iterator<Item = Request> {
        self.unanswered.iter().flat_map(|(_, sent)| sent).map(|subscription| Request::subscribe(&subscription.filter))
    }

    pub fn granted_commands(&self) -> impl Iterator<Item = Request> {
        self.command_filters.iter().map(|filter| Request::subscribe(filter))
    }

    pub fn request(&mut self, filter: String, purpose: Purpose) {
        self.due.push_back(Subscription { filter, purpose, covers_devices: false });
    }

    fn request_for_devices(&mut self, filter: String, purpose: Purpose) {
        self.due.push_back(Subscription { filter, purpose, covers_devices: true });
    }

    fn request_commands(&mut self, prefix: &str) {
        self.replaced.retain(|replaced| replaced.purpose != Purpose::Commands);
        self.replacements.clear();
        for filter in [format!("{prefix}/+/set"), format!("{prefix}/+/set/+")] {
            self.request_for_devices(filter, Purpose::Commands);
        }
    }

    fn filter<'a>(&self, subscription: &'a Subscription) -> Filter<'a> {
        let is_command = !matches!(subscription.purpose, Purpose::Status | Purpose::Discovery);
        Filter {
            path: &subscription.filter,
            // A burst of retained messages must take no place from a command in the broker's queue for the gateway.
            qos: is_command.into(),
            retain_as_published: is_command
                && matches!(self.retain_flag, RetainFlag::Requested | RetainFlag::AsPublished),
            send_stored: subscription.purpose != Purpose::ShowRetainFlag,
        }
    }
}

impl Online<'_> {
    pub(super) fn request_subscriptions(&mut self) {
        self.subscribing.request_commands(self.context.outbox.prefix());
        self.subscribing.request(self.context.outbox.status_topic(), Purpose::Status);
        if let Some(discovery) = &self.context.discovery {
            discovery.birth_topics().into_iter().for_each(|topic| self.subscribing.request(topic, Purpose::Discovery));
            self.subscribing.request_for_devices(discovery.device_filter(), Purpose::Discovery);
        }
    }

    pub(super) fn check_subscriptions(&mut self, now: Instant) {
        self.learned.retained_commands.count_second();
        let subscribing = &mut self.subscribing;
        if subscribing.command_filters.is_empty() && subscribing.is_idle() && now >= subscribing.next_retry {
            subscribing.next_retry = now + RETRY_INTERVAL;
            if self.context.outbox.lock().devices.names(true).next().is_some() {
                subscribing.request_commands(self.context.outbox.prefix());
            }
        }
    }

    /// Returns whether messages may be published, which they may not beside a subscription that must go alone.
    pub(super) fn send_subscriptions(&mut self, now: Instant) -> Result<bool, Problem> {
        self.request_retain_flag();
        let mut batch = Vec::new();
        loop {
            self.replace_wildcards();
            let Self { subscribing, publishing, .. } = self;
            let is_blocked = subscribing.awaits_lone_answer || publishing.awaits_lone_answer();
            if is_blocked || subscribing.unanswered.len() >= MAX_UNANSWERED_PACKETS {
                return Ok(!subscribing.awaits_lone_answer);
            }
            let Some(next) = subscribing.due.pop_front() else { break };
            match self.learned.restrictions.permit(&Request::subscribe(&next.filter), now) {
                _ if next.filter.contains('+') && !self.connection.limits.wildcards => self.do_without(next),
                Permit::Withhold { .. } => self.do_without(next),
                Permit::Send => batch.push(next),
                Permit::SendAlone(_) => {
                    if batch.is_empty() && subscribing.unanswered.is_empty() && publishing.oldest_sent().is_none() {
                        subscribing.awaits_lone_answer = true;
                        batch.push(next);
                    } else {
                        subscribing.due.push_front(next);
                    }
                    return self.subscribe(batch).map(|()| false);
                }
            }
            if batch.len() == FILTERS_PER_PACKET {
                self.subscribe(std::mem::take(&mut batch))?;
            }
        }
        self.subscribe(batch).map(|()| true)
    }

    fn subscribe(&mut self, batch: Vec<Subscription>) -> Result<(), Problem> {
        // Mosquitto keeps the options of a subscription that exists. Both packets go out in one write.
        let changed = batch.iter().filter(|subscription| subscription.purpose == Purpose::ShowRetainFlag);
        let changed: Vec<_> = changed.map(|subscription| subscription.filter.clone()).collect();
        if !changed.is_empty() {
            self.connection.unsubscribe(changed)?;
        }
        if !batch.is_empty() {
            let filters: Vec<_> = batch.iter().map(|subscription| self.subscribing.filter(subscription)).collect();
            let id = self.connection.subscribe(&filters)?;
            self.subscribing.unanswered.push_back((id, batch));
        }
        Ok(())
    }

    fn request_retain_flag(&mut self) {
        let subscribing = &mut self.subscribing;
        let is_due = subscribing.retain_flag == RetainFlag::NotRequested
            && self.learned.retained_commands.wants_retain_flag()
            && !subscribing.command_filters.is_empty();
        let is_pending = |subscription: &Subscription| subscription.purpose == Purpose::Commands;
        if is_due && !subscribing.unanswered.iter().flat_map(|(_, sent)| sent).any(is_pending) {
            subscribing.retain_flag = RetainFlag::Requested;
            subscribing.due.retain(|subscription| subscription.purpose != Purpose::QueryRetained);
            for filter in subscribing.command_filters.clone() {
                subscribing.request(filter, Purpose::ShowRetainFlag);
            }
        }
    }

    fn do_without(&mut self, subscription: Subscription) {
        if subscription.covers_devices {
            self.subscribing.replaced.push(subscription);
            self.subscribing.devices_revision = None;
        }
    }

    /// Where the ACL refused the wildcard, it is likely to refuse these too, so they are tried only where needed.
    fn replace_wildcards(&mut self) {
        let subscribing = &mut self.subscribing;
        if subscribing.replaced.is_empty() {
            return;
        }
        let contents = self.context.outbox.lock();
        if subscribing.devices_revision.replace(contents.devices.revision) == Some(contents.devices.revision) {
            return;
        }
        for Subscription { filter, purpose, .. } in subscribing.replaced.clone() {
            for device in contents.devices.names(self.connection.limits.wildcards) {
                let of_device = filter.replacen('+', device, 1);
                for exact in FIELDS.map(|field| of_device.replacen('+', field, 1)) {
                    if subscribing.replacements.insert(exact.clone()) {
                        subscribing.request(exact, purpose);
                    }
                }
            }
        }
    }

    pub(super) fn subscribed(&mut self, id: u16, answers: &[Reason]) {
        let position = self.subscribing.unanswered.iter().position(|(sent, _)| *sent == id);
        let Some((_, sent)) = position.and_then(|index| self.subscribing.unanswered.remove(index)) else { return };
        self.subscribing.awaits_lone_answer = false;
        for (index, subscription) in sent.into_iter().enumerate() {
            self.learned.restrictions.accepted(&Request::subscribe(&subscription.filter));
            let reason = answers.get(index).cloned().unwrap_or(Reason::of(Reason::UNSPECIFIED));
            match subscription.purpose {
                Purpose::ShowRetainFlag if reason.is_failure() => {
                    self.subscribing.retain_flag = RetainFlag::Unavailable;
                    self.subscribing.request(subscription.filter, Purpose::Commands);
                }
                Purpose::ShowRetainFlag => self.subscribing.retain_flag = RetainFlag::AsPublished,
                _ if reason.is_failure() => self.subscription_refused(subscription, reason),
                Purpose::Commands => {
                    self.learned.retained_commands.expect_stored_messages();
                    self.subscribing.command_filters.insert(subscription.filter);
                    if !std::mem::replace(&mut self.takes_commands, true) {
                        self.news.push(Inbound::Connected);
                    }
                }
                Purpose::QueryRetained | Purpose::Status | Purpose::Discovery => {}
            }
        }
    }

    fn subscription_refused(&mut self, subscription: Subscription, reason: Reason) {
        let problem = Problem::SubscriptionRefused { filter: subscription.filter.clone(), reason };
        let consequence = match subscription.purpose {
            Purpose::Commands => Some("commands do not arrive there"),
            Purpose::Discovery => Some("Home Assistant may miss changes"),
            _ => None,
        };
        match consequence.filter(|consequence| self.learned.may_log(consequence.as_bytes(), Instant::now())) {
            Some(consequence) => warn!("MQTT broker {}: {problem}, or {consequence}", self.context.broker),
            None => debug!("MQTT broker {}: {problem}", self.context.broker),
        }
        self.do_without(subscription);
    }

    pub(super) fn received(&mut self, message: Incoming) {
        let outbox = &self.context.outbox;
        let Some((device, field)) = command_topic(outbox.prefix(), &message.topic) else {
            if message.retained {
                self.learned.retained_commands.expect_stored_messages();
            }
            // Both may apply: the two prefixes can be equal.
            if message.topic == outbox.status_topic() {
                self.status.hear(&message);
            }
            if let (Some(discovery), Some(payload)) = (&self.context.discovery, &message.payload) {
                discovery.hear(&message.topic, payload, message.retained);
            }
            return;
        };
        let (device, field) = (device.to_owned(), field.map(String::from));
        let as_published = self.subscribing.retain_flag == RetainFlag::AsPublished;
        let origin = self.learned.retained_commands.classify(&message, as_published);
        if message.retained {
            self.subscribing.may_query &= message.payload.is_some();
        } else {
            self.query_retained(&message.topic, field.is_some());
        }
        self.news.push(match (origin, message.payload) {
            (Origin::Copy, _) => return,
            (_, None) => Inbound::Oversized { device, bytes: message.payload_bytes },
            (Origin::Repeated, Some(payload)) => Inbound::Repeated { device, field, payload },
            (_, Some(payload)) => Inbound::Command { device, field, payload, retained: origin == Origin::Stored },
        });
    }

    /// Asks whether the command that has just come on this topic was retained.
    fn query_retained(&mut self, topic: &str, has_field: bool) {
        let subscribing = &mut self.subscribing;
        let is_hidden = matches!(subscribing.retain_flag, RetainFlag::Unavailable | RetainFlag::NotRequested);
        if !(is_hidden && subscribing.may_query && self.connection.limits.retain) {
            return;
        }
        // Only a filter that exists is repeated, since one that overlaps would bring each command twice.
        let wildcard = format!("{}/+/set{}", self.context.outbox.prefix(), if has_field { "/+" } else { "" });
        if let Some(filter) = [&wildcard, topic].into_iter().find_map(|filter| subscribing.command_filters.get(filter))
            && !subscribing.due.iter().any(|due| due.filter == *filter)
        {
            subscribing.request(filter.clone(), Purpose::QueryRetained);
        }
    }
}
