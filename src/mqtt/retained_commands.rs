//! Tells a new command from one that the broker had stored, and from a retained one that is only repeated.
//!
//! A bridge publishes its retained messages again at each reconnect, and they arrive like new ones. To see that, the
//! gateway must know what is retained on each command topic. So it subscribes again after a command, and the broker
//! answers with what it retains. Once there is a retained command, the MQTT 5 option Retain As Published takes over,
//! which also tells an equal command without the flag. It is not used from the start, since with it a stored message
//! looks like a new one.

use std::collections::{HashMap, VecDeque};
use std::hash::{BuildHasher, RandomState};

use super::wire::Incoming;

/// After so many seconds without a stored message, all of them have come.
const QUIET_SECONDS: u8 = 10;
const MAX_TOPICS: usize = 65_536;
const MAX_RECENT_COMMANDS: usize = 256;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Origin {
    New,
    /// Equal to the retained message that it follows. Where the retain flag is hidden, it is assumed to be set.
    Repeated,
    /// Stored by the broker before the subscription.
    Stored,
    /// The retained copy of a message that has been dealt with.
    Copy,
}

#[derive(Default)]
struct Topic {
    /// The hash of the retained message.
    retained: Option<u64>,
    /// On this connection.
    has_had_a_message: bool,
}

#[derive(Default)]
pub struct RetainedCommands {
    hasher: RandomState,
    topics: HashMap<u64, Topic>,
    /// The hashes of the latest commands.
    recent: VecDeque<u64>,
    quiet_seconds: u8,
    has_seen_any_retained: bool,
}

impl RetainedCommands {
    /// What was retained is remembered, since a broker that has lost it gets it again from its bridge.
    pub fn connect(&mut self) {
        self.topics.retain(|_, topic| topic.retained.is_some());
        self.topics.values_mut().for_each(|topic| topic.has_had_a_message = false);
        self.expect_stored_messages();
    }

    pub fn expect_stored_messages(&mut self) {
        self.quiet_seconds = 0;
    }

    pub fn count_second(&mut self) {
        self.quiet_seconds = self.quiet_seconds.saturating_add(1);
    }

    pub fn wants_retain_flag(&self) -> bool {
        self.has_seen_any_retained
    }

    /// `as_published` says whether Retain As Published is in force.
    pub fn classify(&mut self, message: &Incoming, as_published: bool) -> Origin {
        let key = self.hasher.hash_one(&message.topic);
        if self.topics.len() >= MAX_TOPICS && !self.topics.contains_key(&key) {
            return if message.retained { Origin::Stored } else { Origin::New };
        }
        let hash = self.hasher.hash_one((key, &message.payload, message.payload_bytes));
        let topic = self.topics.entry(key).or_default();
        let is_first = !std::mem::replace(&mut topic.has_had_a_message, true);
        let live = if topic.retained == Some(hash) { Origin::Repeated } else { Origin::New };
        if message.payload_bytes == 0 && (message.retained || !as_published) {
            topic.retained = None;
        } else if message.retained {
            topic.retained = Some(hash);
            self.has_seen_any_retained = true;
        }
        match (message.retained, as_published) {
            (false, true) => Origin::New,
            (false, false) => {
                self.recent.truncate(MAX_RECENT_COMMANDS - 1);
                self.recent.push_front(hash);
                live
            }
            // A stored message is the first on its topic, and follows the subscription closely.
            (true, true) if !is_first || self.quiet_seconds >= QUIET_SECONDS => live,
            (true, false) if !is_first && (live == Origin::Repeated || self.recent.contains(&hash)) => Origin::Copy,
            (true, _) => {
                self.expect_stored_messages();
                Origin::Stored
            }
        }
    }
}
