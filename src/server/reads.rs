//! The reads that clients have asked of one device. They are answered from the cache, or wait for the link.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::oneshot;
use tokio::time::Instant;

use super::cache::Cache;
use super::pdu::{Answer, ILLEGAL_ADDRESS, NO_RESPONSE};
use crate::config::DeviceSettings;
use crate::link::Waker;
use crate::model::modbus::{Failure, Order, Priority, Read, Reply, Request};

/// After a client's read has got no reply, none is sent for this many timeouts: each would hold up the link.
const TIMEOUTS_TO_PAUSE: u32 = 30;

pub struct Reads {
    pub settings: Arc<DeviceSettings>,
    max_age: Duration,
    waker: Waker,
    cache: Cache,
    /// At most one for each client, oldest first.
    waiting: Vec<Waiting>,
    is_answering: bool,
    paused_until: Option<Instant>,
}

struct Waiting {
    read: Read,
    asked_at: Instant,
    answer: oneshot::Sender<Answer>,
}

impl Reads {
    pub fn new(settings: Arc<DeviceSettings>, max_age: Duration, waker: Waker) -> Self {
        Self {
            settings,
            max_age,
            waker,
            cache: Cache::default(),
            waiting: Vec::new(),
            is_answering: false,
            paused_until: None,
        }
    }

    /// The read has the unit id and the address as the client sent them.
    pub fn ask(&mut self, unit_id: u8, read: Read, now: Instant) -> oneshot::Receiver<Answer> {
        let (answer, answered) = oneshot::channel();
        match self.as_in_profile(unit_id, read) {
            Some(read) => self.waiting.push(Waiting { read, asked_at: now, answer }),
            None => drop(answer.send(Err(ILLEGAL_ADDRESS))),
        }
        self.answer_waiting(now);
        if !self.waiting.is_empty() {
            self.waker.wake();
        }
        answered
    }

    /// Undoes `address_offset`, which the link will add.
    fn as_in_profile(&self, unit_id: u8, read: Read) -> Option<Read> {
        let DeviceSettings { address_offset, read_limits, profile, .. } = &*self.settings;
        let address = u16::try_from(i32::from(read.address) - address_offset).ok()?;
        let is_skipped = read_limits.skips_any(address, address.checked_add(read.count - 1)?);
        let unit = profile.units.iter().map(|(_, id)| *id).find(|id| *id == unit_id);
        (!is_skipped).then_some(Read { address, unit, ..read })
    }

    fn assemble(&self, waiting: &Waiting) -> Result<Vec<u16>, Read> {
        let longest = self.settings.read_limits.max_registers.filter(|_| !waiting.read.space.holds_bits());
        self.cache.assemble(waiting.read, longest.unwrap_or(u16::MAX), |at| at + self.max_age >= waiting.asked_at)
    }

    /// What has to be read for the waiting clients, oldest first.
    pub fn missing(&self) -> impl Iterator<Item = Read> {
        self.waiting
            .iter()
            .filter(|waiting| !waiting.answer.is_closed())
            .filter_map(|waiting| self.assemble(waiting).err())
    }

    /// A write may change any setting, not only the one that it addresses.
    pub fn note_write(&mut self) {
        self.cache.forget_writable();
    }

    /// Takes the outcome of any request to the device.
    pub fn note_reply(&mut self, request: &Request, priority: Priority, result: &Result<Reply, Failure>, now: Instant) {
        let Request::Read(read) = request else { return };
        let is_own = priority != Priority::Share;
        let is_unanswered = result.as_ref().is_err_and(|failure| !failure.is_refusal());
        match result {
            Ok(Reply::Words(words)) => self.cache.store(*read, words, is_own, now),
            Err(Failure::Exception(code)) if !is_own => self.refuse(read, *code),
            _ if is_own => self.cache.forget(read),
            _ => self.paused_until = Some(now + self.settings.timeout * TIMEOUTS_TO_PAUSE),
        }
        if priority == Priority::State && read.unit.is_none() {
            if is_unanswered {
                // The silence was not the client's doing.
                self.paused_until = None;
                self.cache.clear();
            }
            self.is_answering = !is_unanswered;
        }
        self.answer_waiting(now);
    }

    fn refuse(&mut self, read: &Read, code: u8) {
        for waiting in std::mem::take(&mut self.waiting) {
            if self.assemble(&waiting) == Err(*read) {
                let _ = waiting.answer.send(Err(code));
            } else {
                self.waiting.push(waiting);
            }
        }
    }

    fn answer_waiting(&mut self, now: Instant) {
        let is_paused = self.paused_until.is_some_and(|until| now < until);
        for waiting in std::mem::take(&mut self.waiting) {
            let answer = match self.assemble(&waiting) {
                _ if !self.is_answering || waiting.answer.is_closed() => Err(NO_RESPONSE),
                // The link has swapped the bytes, and the client expects them as the device sends them.
                Ok(words) if self.settings.byte_order == Order::LowFirst => {
                    Ok(words.into_iter().map(u16::swap_bytes).collect())
                }
                Ok(words) => Ok(words),
                Err(_) if is_paused => Err(NO_RESPONSE),
                Err(_) => {
                    self.waiting.push(waiting);
                    continue;
                }
            };
            let _ = waiting.answer.send(answer);
        }
    }
}
