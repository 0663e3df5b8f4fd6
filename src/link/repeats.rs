//! Keeps the copy of an RTU reply from being taken for a later request's.
//!
//! A copy equals an earlier reply, but a true answer may too: two tables of zeros, say.
//! So such a reply is held back until a request of another length is answered. If it was a copy, the true answer
//! has come by then.

use std::collections::VecDeque;
use std::time::Duration;

use tokio::time::Instant;

use crate::model::modbus::{Failure, Reply, Request, Want};

const REMEMBERED_FOR: Duration = Duration::from_secs(5);
const MOST_REMEMBERED: usize = 128;
/// A reply that equals the last one to the same request is the rule while values stand still. It is held back only
/// for this long after the unit has sent a reply too many.
const STRICT_FOR: Duration = Duration::from_secs(600);

pub struct Repeats<L> {
    recent: VecDeque<Seen>,
    strict_until: Option<Instant>,
    held: Option<Box<Held<L>>>,
}

struct Seen {
    at: Instant,
    request: Option<Request>,
    pdu: Vec<u8>,
}

pub struct Held<L> {
    pub want: Want<L>,
    pub result: Result<Reply, Failure>,
    pub pdu: Vec<u8>,
}

impl<L> Repeats<L> {
    pub fn new() -> Self {
        Self { recent: VecDeque::new(), strict_until: None, held: None }
    }

    /// Notes the answer to a request, and returns whether it may be a copy.
    pub fn is_suspect(&mut self, request: &Request, pdu: &[u8], now: Instant) -> bool {
        self.recent.retain(|seen| now - seen.at < REMEMBERED_FOR);
        let is_strict = self.has_repeated_lately(now);
        let is_suspect =
            self.recent.iter().any(|seen| seen.pdu == pdu && (is_strict || seen.request.as_ref() != Some(request)));
        self.remember(Some(request.clone()), pdu, now);
        is_suspect
    }

    pub fn has_repeated_lately(&self, now: Instant) -> bool {
        self.strict_until.is_some_and(|until| now < until)
    }

    pub fn note_stray(&mut self, pdu: &[u8], is_one_too_many: bool, now: Instant) {
        if is_one_too_many {
            self.strict_until = Some(now + STRICT_FOR);
        }
        if let Some(held) = self.held.as_mut().filter(|held| held.pdu != pdu && could_answer_the_same(&held.pdu, pdu)) {
            held.result = Err(Failure::BadReply("a second, different answer came after it".into()));
        }
        self.remember(None, pdu, now);
    }

    pub fn hold(&mut self, held: Held<L>) {
        self.held = Some(Box::new(held));
    }

    /// What was held back. It has become a bad reply if another answer has come since.
    pub fn take_held(&mut self) -> Option<Held<L>> {
        self.held.take().map(|held| *held)
    }

    fn remember(&mut self, request: Option<Request>, pdu: &[u8], at: Instant) {
        self.recent.retain(|seen| seen.pdu != pdu || seen.request != request);
        if self.recent.len() == MOST_REMEMBERED {
            self.recent.pop_front();
        }
        self.recent.push_back(Seen { at, request, pdu: pdu.to_vec() });
    }
}

fn could_answer_the_same(one: &[u8], other: &[u8]) -> bool {
    let is_exception = |pdu: &[u8]| pdu.first().is_some_and(|function| function & 0x80 != 0);
    is_exception(one) || is_exception(other) || one.get(..2) == other.get(..2)
}
