//! One device on a link, with all that the link keeps about it.

use std::collections::BTreeSet;
use std::time::Duration;

use tokio::time::Instant;

use super::backoff::ReplyHistory;
use super::pacer::Pacer;
use super::repeats::{Held, Repeats};
use super::requester::Requester;
use super::resync::{Probed, Resync};
use crate::model::deviation::Deviation;
use crate::model::modbus::{Failure, Priority, Read, Reply, Request, Want};

const BUSY_PAUSE: Duration = Duration::from_millis(100);
/// How often in a row the link asks a busy device again, before it reports a failure.
const BUSY_RETRIES: u8 = 3;
/// More than a device has lanes.
const MOST_REPEATED: usize = 8;

pub struct Unit<R: Requester> {
    pub device: R,
    pub pacer: Pacer,
    pub history: ReplyHistory,
    /// One for each unit id of the device, since each answers in an order of its own. `None` where transaction ids
    /// pair replies with requests.
    rtu: Option<Vec<RtuGuards<R::Lane>>>,
    busy_retries: u8,
    /// The requests that have had their one retry on a new connection. A counter would not do: the reads that follow
    /// a reconnection would reset it, and a request that breaks every connection would be sent without end.
    repeated: Vec<Request>,
}

struct RtuGuards<L> {
    unit_id: u8,
    resync: Resync,
    repeats: Repeats<L>,
    /// The last request was an [`Action::UnconfirmedRelease`].
    sent_unconfirmed_release: bool,
}

impl<L> RtuGuards<L> {
    fn new(unit_id: u8, device: &impl Requester) -> Self {
        let mut probes = device.probes();
        probes.retain(|probe| probe.unit.unwrap_or(device.settings().unit_id) == unit_id);
        Self { unit_id, resync: Resync::new(probes), repeats: Repeats::new(), sent_unconfirmed_release: false }
    }
}

/// What the link does about a want.
#[derive(Clone, Copy)]
pub enum Action {
    Send,
    Probe(Read),
    /// A unit that answers no probe may still receive. It gets its release, but no reply counts as a confirmation.
    UnconfirmedRelease,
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

impl<R: Requester> Unit<R> {
    pub fn new(device: R, start: Instant, is_rtu: bool) -> Self {
        let settings = device.settings();
        let guards = || {
            let probed = device.probes().into_iter().filter_map(|probe| probe.unit);
            let unit_ids: BTreeSet<u8> = probed.chain([settings.unit_id]).collect();
            unit_ids.into_iter().map(|unit_id| RtuGuards::new(unit_id, &device)).collect()
        };
        Self {
            pacer: Pacer::new(settings.pacing, start),
            history: ReplyHistory::new(settings.control.is_some()),
            rtu: (is_rtu || settings.tolerate.contains(Deviation::TransactionId)).then(guards),
            busy_retries: 0,
            repeated: Vec::new(),
            device,
        }
    }

    fn unit_id_for(&self, request: &Request) -> u8 {
        request.unit().unwrap_or(self.device.settings().unit_id)
    }

    pub fn action_for(&self, want: &Want<R::Lane>) -> Action {
        let unit_id = self.unit_id_for(&want.request);
        let Some(rtu) = self.rtu.iter().flatten().find(|rtu| rtu.unit_id == unit_id) else { return Action::Send };
        let is_release = want.priority == Priority::Release && matches!(want.request, Request::Write(_));
        if is_release && rtu.resync.probe_has_failed() && !rtu.sent_unconfirmed_release {
            return Action::UnconfirmedRelease;
        }
        rtu.resync.probe_before(&want.request).map_or(Action::Send, Action::Probe)
    }

    pub fn reconnected(&mut self, now: Instant) {
        // A port that was opened anew may have another adapter behind it, and a read shows whether that echoes.
        for rtu in self.rtu.iter_mut().flatten() {
            rtu.resync.require_probe();
            rtu.repeats.take_held();
        }
        self.device.reconnected(now);
    }

    /// Some unit has sent a frame that nothing was waiting for.
    pub fn note_stray(&mut self, unit_id: u8, pdu: &[u8], now: Instant) {
        let rtu = self.rtu.iter_mut().flatten().find(|rtu| rtu.unit_id == unit_id);
        if rtu.is_some() || unit_id == self.device.settings().unit_id {
            self.pacer.note_stray(now);
            self.history.note_stray();
        }
        if let Some(rtu) = rtu {
            rtu.repeats.note_stray(pdu, rtu.resync.note_stray(), now);
        }
    }

    /// Tells the device how its want went, unless the link has more to do about it first.
    pub fn end(&mut self, want: &Want<R::Lane>, action: Action, request: &Request, outcome: Outcome, now: Instant) {
        let unit_id = self.unit_id_for(request);
        let guards = self.rtu.iter_mut().flatten().find(|rtu| rtu.unit_id == unit_id);
        let Some(rtu) = guards.filter(|_| outcome.was_sent()) else {
            return self.conclude(want, &outcome.result, outcome.is_stale, now);
        };
        rtu.sent_unconfirmed_release = matches!(action, Action::UnconfirmedRelease);
        let is_suspect = outcome.answer.as_ref().is_some_and(|pdu| rtu.repeats.is_suspect(request, pdu, now));
        let held = rtu.repeats.take_held();
        match action {
            Action::UnconfirmedRelease => {}
            Action::Probe(probe) => match rtu.resync.probe_ended(probe, &outcome.result) {
                Probed::InStep => self.deliver_held(held, Some(want), now),
                Probed::Unclear => {
                    self.pacer.pause(self.device.settings().timeout, now);
                    let unclear = Failure::BadReply("it may be the late answer to an earlier request".into());
                    self.conclude(want, &Err(unclear), true, now);
                }
                Probed::Failed => self.conclude(want, &outcome.result, outcome.is_stale, now),
            },
            Action::Send => {
                rtu.resync.request_ended(request, outcome.is_answered());
                let may_be_copy = is_suspect && outcome.is_answered() && matches!(request, Request::Read(_));
                if may_be_copy && rtu.resync.seek_confirmation(outcome.result.is_err()) {
                    // From a unit that is known to repeat itself, the confirmation could be a copy too.
                    if rtu.repeats.has_repeated_lately(now) {
                        self.pacer.pause(self.history.slowest_reply() * 3 / 2, now);
                    }
                    let pdu = outcome.answer.unwrap_or_default();
                    return rtu.repeats.hold(Held { want: want.clone(), result: outcome.result, pdu });
                }
                if outcome.result.is_ok() {
                    self.deliver_held(held, None, now);
                } else if held.is_some() {
                    rtu.resync.require_probe();
                }
                self.conclude(want, &outcome.result, outcome.is_stale, now);
            }
        }
    }

    fn deliver_held(&mut self, held: Option<Held<R::Lane>>, begun: Option<&Want<R::Lane>>, now: Instant) {
        let Some(Held { want, result, .. }) = held else { return };
        let is_begun = begun.is_some_and(|begun| begun.lane == want.lane && begun.request == want.request);
        if is_begun || R::may_end_out_of_order(want.lane) {
            // It is asked for once more. Without that limit, a unit that repeats every reply could occupy the bus.
            let is_in_doubt = matches!(result, Err(Failure::BadReply(_)));
            self.conclude(&want, &result, is_in_doubt, now);
        }
    }

    fn conclude(&mut self, want: &Want<R::Lane>, result: &Result<Reply, Failure>, is_stale: bool, now: Instant) {
        if *result == Err(Failure::BUSY) && self.busy_retries < BUSY_RETRIES {
            self.busy_retries += 1;
            self.pacer.pause(BUSY_PAUSE, now);
        } else if is_stale && !self.repeated.contains(&want.request) {
            self.repeated.truncate(MOST_REPEATED - 1);
            self.repeated.insert(0, want.request.clone());
        } else {
            self.busy_retries = 0;
            self.repeated.retain(|request| *request != want.request);
            self.device.end(want, result, now);
        }
    }
}
