//! Keeps the copy of an RTU reply from being taken for a later request's.
//!
//! A copy gives itself away by being equal to an earlier reply, but so may an honest answer: two tables of zeros, say.
//! So such a reply is held back until a request of another length is answered. If it was a copy, the true answer
//! has come by then.

use std::collections::VecDeque;
use std::time::Duration;

use tokio::time::Instant;

use crate::gateway::device::Want;
use crate::model::modbus::{Failure, Reply, Request};

const REMEMBERED_FOR: Duration = Duration::from_secs(5);
const MOST_REMEMBERED: usize = 128;
/// A reply that equals the last one to the same request is the rule while values stand still. It is held back only
/// for this long after the unit has sent a reply too many.
const WARY_FOR: Duration = Duration::from_secs(600);

#[derive(Default)]
pub struct Repeats {
    recent: VecDeque<Seen>,
    wary_until: Option<Instant>,
    held: Option<Box<Held>>,
}

struct Seen {
    at: Instant,
    request: Option<Request>,
    pdu: Vec<u8>,
}

pub struct Held {
    pub want: Want,
    pub result: Result<Reply, Failure>,
    pub pdu: Vec<u8>,
}

impl Repeats {
    /// Notes the answer to a request, and returns whether it may be a copy.
    pub fn is_suspect(&mut self, request: &Request, pdu: &[u8], now: Instant) -> bool {
        self.recent.retain(|seen| now - seen.at < REMEMBERED_FOR);
        let is_wary = self.is_wary(now);
        let is_suspect =
            self.recent.iter().any(|seen| seen.pdu == pdu && (is_wary || seen.request.as_ref() != Some(request)));
        self.remember(Some(request.clone()), pdu, now);
        is_suspect
    }

    pub fn is_wary(&self, now: Instant) -> bool {
        self.wary_until.is_some_and(|until| now < until)
    }

    pub fn overheard(&mut self, pdu: &[u8], is_one_too_many: bool, now: Instant) {
        if is_one_too_many {
            self.wary_until = Some(now + WARY_FOR);
        }
        self.held.take_if(|held| held.pdu != pdu && could_answer_the_same(&held.pdu, pdu));
        self.remember(None, pdu, now);
    }

    pub fn hold(&mut self, held: Held) {
        self.held = Some(Box::new(held));
    }

    /// What was held back, unless another answer has come since.
    pub fn take_held(&mut self) -> Option<Held> {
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
