//! Finds out what a broker hangs up on, so that everything else can still be sent.
//!
//! Under MQTT 3.1.1 a broker has no other way to refuse a topic, a QoS, the retain flag or a size. Whatever was
//! unconfirmed at a hang-up is a suspect, and is next sent alone. If the broker hangs up again, the suspect is tried
//! without the features that the broker has not yet accepted. If that does not help, its topic is withheld for a while.

use std::collections::{HashMap, HashSet};
use std::fmt;
use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

use bytes::Bytes;
use tokio::time::Instant;

use super::outgoing::{Kind, Outgoing};

/// Each suspect costs a round trip in which nothing else is sent.
const MAX_NEW_SUSPECTS: usize = 32;
const MAX_REMEMBERED_TOPICS: usize = 65_536;
/// After so many denials in a row, the topics of a group that were never accepted are withheld without a try.
const DENIALS_FOR_GROUP: u8 = 3;
/// No broker refuses a payload of this size for its size.
pub const SMALL_PAYLOAD_BYTES: usize = 1024;
/// Each retry may cost the connection.
const FIRST_WAIT: Duration = Duration::from_secs(60);
const LONGEST_WAIT: Duration = Duration::from_secs(3600);
const SUBSCRIPTIONS: Bytes = Bytes::from_static(b"subscriptions");

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
struct Topic {
    /// Topics that an ACL usually treats alike, such as the `history` of all devices.
    group: Bytes,
    name: Bytes,
}

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Flags {
    pub qos: u8,
    pub retain: bool,
}

/// One PUBLISH, or one filter of a SUBSCRIBE.
#[derive(Debug, Clone)]
pub struct Request {
    topic: Topic,
    pub flags: Flags,
    bytes: usize,
}

impl Request {
    pub fn publish(message: &Outgoing, flags: Flags) -> Self {
        let name = message.topic.clone();
        let last_level = name.iter().rposition(|byte| *byte == b'/').map_or(0, |slash| slash + 1);
        let group = if message.kind == Kind::Detail { "detail".into() } else { name.slice(last_level..) };
        Self { topic: Topic { group, name }, flags, bytes: message.payload.len() }
    }

    pub fn subscribe(filter: &str) -> Self {
        let topic = Topic { group: SUBSCRIPTIONS, name: filter.to_owned().into() };
        Self { topic, flags: Flags::default(), bytes: 0 }
    }

    pub fn group(&self) -> &Bytes {
        &self.topic.group
    }
}

impl fmt::Display for Request {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let topic = String::from_utf8_lossy(&self.topic.name);
        if self.topic.group == SUBSCRIPTIONS {
            return write!(f, "the subscription to {topic}");
        }
        let retained = if self.flags.retain { ", retained" } else { "" };
        write!(f, "the message on {topic} ({} bytes, QoS {}{retained})", self.bytes, self.flags.qos)
    }
}

#[derive(Debug, PartialEq)]
pub enum Permit {
    Send,
    /// With these flags, and with nothing else unconfirmed.
    SendAlone(Flags),
    Withhold {
        until: Instant,
        /// A small message on this topic may pass.
        too_large: bool,
    },
}

/// What a hang-up has shown.
#[derive(Debug)]
pub enum Finding {
    /// Nothing was unconfirmed.
    Unrelated,
    /// Only topics that the broker has accepted before were unconfirmed.
    OnlyKnownTopics,
    Suspect(Request),
    Denied(Request, Duration),
}

/// A feature that the broker turned out not to have.
#[derive(Debug, PartialEq)]
pub enum Missing {
    QosAbove(u8),
    Retain,
}

#[derive(Default)]
struct Suspect {
    /// The broker hung up on each of these.
    tried: Vec<Flags>,
    denial: Option<Denial>,
}

#[derive(Clone, Copy)]
struct Denial {
    wait: Duration,
    until: Instant,
    too_large: bool,
}

impl Denial {
    fn after(previous: Option<Self>, too_large: bool, now: Instant) -> Self {
        let previous = previous.filter(|previous| previous.too_large == too_large);
        let wait = previous.map_or(FIRST_WAIT, |previous| (previous.wait * 4).min(LONGEST_WAIT));
        Self { wait, until: now + wait, too_large }
    }
}

#[derive(Default)]
struct Group {
    denials_in_a_row: u8,
    denial: Option<Denial>,
}

#[derive(Default)]
pub struct Restrictions {
    pub max_qos: Option<u8>,
    pub no_retain: bool,
    /// The most that the broker has accepted.
    accepted_flags: Flags,
    accepted_bytes: usize,
    accepted_topics: HashSet<u64>,
    hasher: RandomState,
    suspects: HashMap<Topic, Suspect>,
    groups: HashMap<Bytes, Group>,
}

impl Restrictions {
    pub fn permit(&self, request: &Request, now: Instant) -> Permit {
        if self.suspects.is_empty() && self.groups.is_empty() {
            return Permit::Send;
        }
        let suspect = self.suspects.get(&request.topic);
        let group = self.groups.get(request.group()).filter(|_| !self.was_accepted(request));
        let denials =
            suspect.and_then(|suspect| suspect.denial).into_iter().chain(group.and_then(|group| group.denial));
        let applies =
            |denial: &Denial| now < denial.until && (!denial.too_large || request.bytes > SMALL_PAYLOAD_BYTES);
        match (denials.filter(applies).max_by_key(|denial| denial.until), suspect) {
            (Some(Denial { until, too_large, .. }), _) => Permit::Withhold { until, too_large },
            (None, Some(suspect)) => Permit::SendAlone(self.untried(request.flags, suspect).unwrap_or(request.flags)),
            (None, None) if group.is_some() => Permit::SendAlone(request.flags),
            (None, None) => Permit::Send,
        }
    }

    /// The broker has answered the request, and has not hung up.
    pub fn accepted(&mut self, request: &Request) -> Vec<Missing> {
        let Flags { qos, retain } = request.flags;
        self.accepted_flags =
            Flags { qos: self.accepted_flags.qos.max(qos), retain: self.accepted_flags.retain || retain };
        self.accepted_bytes = self.accepted_bytes.max(request.bytes);
        // Discovery has thousands of topics, which are worth their memory only on a broker that hangs up.
        let is_of_interest = request.group() != "config" || !self.suspects.is_empty();
        if is_of_interest
            && self.accepted_topics.len() < MAX_REMEMBERED_TOPICS
            && self.accepted_topics.insert(self.hasher.hash_one(&request.topic))
        {
            self.groups.remove(request.group());
        }
        let tried = self.suspects.remove(&request.topic).map(|suspect| suspect.tried).unwrap_or_default();
        let mut missing = Vec::new();
        if tried.iter().any(|tried| tried.qos > qos && tried.retain == retain) {
            self.max_qos = Some(qos);
            missing.push(Missing::QosAbove(qos));
        }
        if !retain && tried.contains(&Flags { qos, retain: true }) {
            self.no_retain = true;
            missing.push(Missing::Retain);
        }
        missing
    }

    /// The broker has hung up while these were unconfirmed.
    pub fn hung_up(&mut self, unconfirmed: &[Request], now: Instant) -> Finding {
        let is_doubtful =
            |request: &&Request| self.suspects.contains_key(&request.topic) || !self.was_accepted(request);
        let doubtful: Vec<&Request> = unconfirmed.iter().filter(is_doubtful).collect();
        match doubtful[..] {
            [only] if self.permit(only, now) != Permit::Send => self.blame(only, now),
            [first, ..] => {
                self.suspect(doubtful);
                Finding::Suspect(first.clone())
            }
            [] if unconfirmed.is_empty() => Finding::Unrelated,
            [] => {
                self.suspect(unconfirmed);
                Finding::OnlyKnownTopics
            }
        }
    }

    /// For when the broker sends what cannot be read: the gateway can then only publish.
    pub fn withhold_subscriptions(&mut self, filters: impl IntoIterator<Item = Request>, now: Instant) {
        for filter in filters {
            let suspect = self.suspects.entry(filter.topic).or_default();
            suspect.denial = Some(Denial::after(suspect.denial, false, now));
        }
    }

    /// Forgets what the broker has accepted and lacked, and gives what is withheld one more try.
    pub fn reconsider(&mut self, now: Instant) {
        (self.max_qos, self.no_retain) = (None, false);
        (self.accepted_flags, self.accepted_bytes) = (Flags::default(), 0);
        self.suspects.retain(|_, suspect| suspect.denial.is_some());
        let of_groups = self.groups.values_mut().map(|group| &mut group.denial);
        for denial in self.suspects.values_mut().map(|suspect| &mut suspect.denial).chain(of_groups).flatten() {
            denial.until = now;
        }
    }

    fn suspect<'a>(&mut self, requests: impl IntoIterator<Item = &'a Request>) {
        for request in requests.into_iter().take(MAX_NEW_SUSPECTS) {
            self.suspects.entry(request.topic.clone()).or_default();
        }
    }

    fn blame(&mut self, request: &Request, now: Instant) -> Finding {
        let mut suspect = self.suspects.remove(&request.topic).unwrap_or_default();
        suspect.tried.push(request.flags);
        let first_try = suspect.tried.first().copied().unwrap_or(request.flags);
        if suspect.denial.is_none() && self.untried(first_try, &suspect).is_some() {
            self.suspects.insert(request.topic.clone(), suspect);
            return Finding::Suspect(request.clone());
        }
        let too_large = request.bytes > self.accepted_bytes.max(SMALL_PAYLOAD_BYTES);
        let denial = Denial::after(suspect.denial, too_large, now);
        self.suspects.insert(request.topic.clone(), Suspect { tried: Vec::new(), denial: Some(denial) });
        if !too_large {
            self.accepted_topics.remove(&self.hasher.hash_one(&request.topic));
            let group = self.groups.entry(request.group().clone()).or_default();
            group.denials_in_a_row = group.denials_in_a_row.saturating_add(1);
            if group.denials_in_a_row >= DENIALS_FOR_GROUP {
                group.denial = Some(Denial::after(group.denial, false, now));
            }
        }
        Finding::Denied(Request { flags: first_try, ..request.clone() }, denial.wait)
    }

    /// The first variant of `wanted` that has not failed. It gives up only what the broker has never accepted.
    fn untried(&self, wanted: Flags, suspect: &Suspect) -> Option<Flags> {
        let levels = (self.accepted_flags.qos.min(wanted.qos)..=wanted.qos).rev();
        let retains = [wanted.retain, wanted.retain && self.accepted_flags.retain];
        levels.flat_map(|qos| retains.map(|retain| Flags { qos, retain })).find(|flags| !suspect.tried.contains(flags))
    }

    fn was_accepted(&self, request: &Request) -> bool {
        self.accepted_topics.contains(&self.hasher.hash_one(&request.topic))
    }
}
