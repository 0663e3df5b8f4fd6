//! One device on a link, with all that the link keeps about it.

use std::time::Duration;

use tokio::time::Instant;

use super::backoff::Record;
use super::pacer::Pacer;
use super::repeats::{Held, Repeats};
use super::resync::{Probed, Resync};
use crate::gateway::device::{Device, Input, Lane, Want};
use crate::model::modbus::{Failure, Priority, Read, Reply, Request};

const BUSY_PAUSE: Duration = Duration::from_millis(100);
/// How often in a row the link repeats a request on its own, before the device hears of a failure.
const BUSY_RETRIES: u8 = 3;
const STALE_RETRIES: u8 = 1;

pub struct Unit {
    pub device: Device,
    pub pacer: Pacer,
    pub record: Record,
    rtu: Option<Box<RtuGuards>>,
    retries: u8,
}

struct RtuGuards {
    resync: Resync,
    repeats: Repeats,
    /// The last request was a [`Errand::BlindRelease`].
    released_blindly: bool,
}

/// What the link does about a want.
#[derive(Clone, Copy)]
pub enum Errand {
    Serve,
    Probe(Read),
    /// A unit that answers no probe may still hear. It gets its release, but no reply counts as a confirmation.
    BlindRelease,
}

/// How an exchange went.
pub struct Outcome {
    pub result: Result<Reply, Failure>,
    /// See [`super::wire::Attempt::Stale`].
    pub is_stale: bool,
    /// The PDU of the reply, on RTU.
    pub answer: Option<Vec<u8>>,
}

impl Outcome {
    pub fn is_answered(&self) -> bool {
        self.result.as_ref().err().is_none_or(Failure::is_refusal)
    }

    pub fn was_sent(&self) -> bool {
        !matches!(self.result, Err(Failure::Connect(_)))
    }
}

impl Unit {
    pub fn new(device: Device, start: Instant, is_rtu: bool) -> Self {
        let settings = device.settings();
        let guards =
            || RtuGuards { resync: Resync::new(device.probes()), repeats: Repeats::default(), released_blindly: false };
        Self {
            pacer: Pacer::new(settings.pacing, start),
            record: Record::new(settings.control.is_some()),
            rtu: is_rtu.then(|| Box::new(guards())),
            retries: 0,
            device,
        }
    }

    pub fn errand_for(&self, want: &Want) -> Errand {
        let Some(rtu) = &self.rtu else { return Errand::Serve };
        let is_release = want.priority == Priority::Release && matches!(want.request, Request::Write(_));
        if is_release && rtu.resync.probe_has_failed() && !rtu.released_blindly {
            return Errand::BlindRelease;
        }
        rtu.resync.probe_before(&want.request).map_or(Errand::Serve, Errand::Probe)
    }

    pub fn reconnected(&mut self, now: Instant) {
        // A port that was opened anew may have another adapter behind it, and a read shows whether that echoes.
        if let Some(rtu) = &mut self.rtu {
            rtu.resync.doubt();
            rtu.repeats.take_held();
        }
        self.device.take(Input::Reconnected, now);
    }

    /// It has sent a frame that nothing was waiting for.
    pub fn overheard(&mut self, pdu: &[u8], now: Instant) {
        self.pacer.heard(now);
        self.record.heard();
        if let Some(rtu) = &mut self.rtu {
            rtu.repeats.overheard(pdu, rtu.resync.overheard(), now);
        }
    }

    /// Tells the device how its want went, unless the link has more to do about it first.
    pub fn end(&mut self, want: &Want, errand: Errand, request: &Request, outcome: Outcome, now: Instant) {
        let Some(rtu) = self.rtu.as_mut().filter(|_| outcome.was_sent()) else {
            return self.conclude(want, &outcome.result, outcome.is_stale, now);
        };
        rtu.released_blindly = matches!(errand, Errand::BlindRelease);
        let is_suspect = outcome.answer.as_ref().is_some_and(|pdu| rtu.repeats.is_suspect(request, pdu, now));
        let held = rtu.repeats.take_held();
        match errand {
            Errand::BlindRelease => {}
            Errand::Probe(probe) => match rtu.resync.probe_ended(probe, &outcome.result) {
                Probed::InStep => self.let_through(held, Some(want), now),
                Probed::Unclear => {
                    self.pacer.pause(self.device.settings().timeout, now);
                    let unclear = Failure::BadReply("it may be the late answer to an earlier request".into());
                    self.conclude(want, &Err(unclear), true, now);
                }
                Probed::Failed => self.conclude(want, &outcome.result, outcome.is_stale, now),
            },
            Errand::Serve => {
                rtu.resync.request_ended(request, outcome.is_answered());
                let is_doubted = is_suspect && outcome.is_answered() && matches!(request, Request::Read(_));
                if is_doubted && rtu.resync.seek_confirmation(outcome.result.is_err()) {
                    // From a unit that is known to repeat itself, the confirmation could be a copy too.
                    if rtu.repeats.is_wary(now) {
                        self.pacer.pause(self.record.slowest_reply() * 3 / 2, now);
                    }
                    let pdu = outcome.answer.unwrap_or_default();
                    return rtu.repeats.hold(Held { want: want.clone(), result: outcome.result, pdu });
                }
                if outcome.result.is_ok() {
                    self.let_through(held, None, now);
                } else if held.is_some() {
                    rtu.resync.doubt();
                }
                self.conclude(want, &outcome.result, outcome.is_stale, now);
            }
        }
    }

    /// The controller expects only the end of what it began last. Its other reads are made again.
    fn let_through(&mut self, held: Option<Held>, begun: Option<&Want>, now: Instant) {
        let Some(Held { want, result, .. }) = held else { return };
        let is_begun = begun.is_some_and(|begun| begun.lane == want.lane && begun.request == want.request);
        if is_begun || matches!(want.lane, Lane::Poll(_)) {
            self.conclude(&want, &result, false, now);
        }
    }

    fn conclude(&mut self, want: &Want, result: &Result<Reply, Failure>, is_stale: bool, now: Instant) {
        if *result == Err(Failure::BUSY) && self.retries < BUSY_RETRIES {
            self.retries += 1;
            self.pacer.pause(BUSY_PAUSE, now);
        } else if is_stale && self.retries < STALE_RETRIES {
            self.retries += 1;
        } else {
            self.retries = 0;
            self.device.end(want, result, now);
        }
    }
}
