//! Whose turn it is on a link, and what follows from how the turn went.

use std::time::Duration;

use tokio::time::Instant;

use super::pacer::Pacer;
use super::ration::{Census, Ration, Record};
use super::resync::Resync;
use super::wire::{Attempt, Wire};
use crate::device::{Device, Input, Want};
use crate::model::modbus::{Failure, Port, Priority, Read, Request};

/// A state poll this late goes between two commands, or a stream of commands would blind the control.
const STATE_STARVES_AFTER: Duration = Duration::from_millis(250);
const BUSY_PAUSE: Duration = Duration::from_millis(100);
/// How often in a row the link repeats a request on its own, before the device hears of a failure.
const BUSY_RETRIES: u8 = 3;
const STALE_RETRIES: u8 = 1;

struct Unit {
    device: Device,
    pacer: Pacer,
    record: Record,
    /// Only RTU needs it.
    resync: Option<Resync>,
    retries: u8,
}

pub struct Turn {
    unit: usize,
    want: Want,
    probe: Option<Read>,
    /// What goes on the wire: the probe, or else what the device wants.
    pub request: Request,
}

pub struct Turns {
    units: Vec<Unit>,
    ration: Ration,
    last_priority: Priority,
}

impl Turns {
    pub fn new(now: Instant) -> Self {
        Self { units: Vec::new(), ration: Ration::new(now), last_priority: Priority::State }
    }

    pub fn add(&mut self, device: Device, start: Instant, wire_is_rtu: bool) {
        let settings = device.settings();
        self.units.reserve_exact(1);
        self.units.push(Unit {
            pacer: Pacer::new(settings.pacing, start),
            record: Record::new(settings.control.is_some()),
            resync: wire_is_rtu.then(|| Resync::new(device.probes())),
            retries: 0,
            device,
        });
    }

    pub fn devices(&mut self) -> impl Iterator<Item = &mut Device> {
        self.units.iter_mut().map(|unit| &mut unit.device)
    }

    /// Only between turns, since a [`Turn`] holds an index.
    pub fn remove_finished(&mut self) {
        self.units.retain(|unit| !unit.device.is_finished());
    }

    fn census(&self) -> Census {
        Census::of(self.units.iter().map(|unit| &unit.record))
    }

    /// The most urgent request that may be sent now, or else when to ask again.
    pub fn next(&self, wire: &Wire, now: Instant) -> Result<Turn, Option<Instant>> {
        let census = self.census();
        let mut best: Option<((Priority, Instant), Turn)> = None;
        let mut earliest: Option<Instant> = None;
        for (index, unit) in self.units.iter().enumerate() {
            for want in unit.device.wants(now) {
                let probe = unit.resync.as_ref().and_then(|resync| resync.probe_before(&want.request));
                let request = probe.map_or_else(|| want.request.clone(), Request::Read);
                let rationed =
                    self.ration.wait_until(&unit.record, census).filter(|_| want.priority != Priority::Release);
                let ready_at = [rationed, wire.usable_at(&request)]
                    .into_iter()
                    .flatten()
                    .fold(want.due.max(unit.pacer.ready_at(&request)), Instant::max);
                if ready_at > now {
                    earliest = Some(earliest.map_or(ready_at, |earliest| earliest.min(ready_at)));
                    continue;
                }
                let rank = (self.effective_priority(&want, now), want.due);
                if best.as_ref().is_none_or(|(best, _)| rank < *best) {
                    best = Some((rank, Turn { unit: index, want, probe, request }));
                }
            }
        }
        best.map(|(_, turn)| turn).ok_or(earliest)
    }

    fn effective_priority(&self, want: &Want, now: Instant) -> Priority {
        let starves = want.priority == Priority::State && now >= want.due + STATE_STARVES_AFTER;
        if starves && self.last_priority == Priority::Command { Priority::Command } else { want.priority }
    }

    /// Returns the device, and how long to wait for its reply.
    pub fn begin(&mut self, turn: &Turn, now: Instant) -> (&Device, Duration) {
        let census = self.census();
        let unit = &mut self.units[turn.unit];
        unit.device.begin(&turn.want, now);
        let patience = self.ration.patience(&mut unit.record, census, unit.device.settings().timeout, now);
        (&unit.device, patience)
    }

    pub fn end(&mut self, turn: &Turn, attempt: Attempt, wire: &mut Wire, began: Instant, now: Instant) {
        for unit_id in wire.overheard.drain(..) {
            for unit in self.units.iter_mut().filter(|unit| unit.device.settings().unit_id == unit_id) {
                unit.pacer.heard(now);
                unit.record.heard();
            }
        }
        let (result, retries_allowed) = match attempt {
            Attempt::Connected => {
                if wire.port_for(&turn.request) == Port::Main {
                    self.units.iter_mut().for_each(|unit| unit.reconnected(now));
                }
                return;
            }
            Attempt::Answered(reply) => (Ok(reply), 0),
            Attempt::Failed(Failure::BUSY) => (Err(Failure::BUSY), BUSY_RETRIES),
            Attempt::Failed(failure) => (Err(failure), 0),
            Attempt::Stale(failure) => (Err(failure), STALE_RETRIES),
        };
        let elapsed = now - began;
        let answered = result.as_ref().err().is_none_or(Failure::is_refusal);
        let unit = &mut self.units[turn.unit];
        unit.device.count_exchange(turn.want.priority, elapsed, result.as_ref().err());
        if !matches!(result, Err(Failure::Connect(_))) {
            unit.note_exchange(turn, answered, elapsed, now);
            // A release has its own schedule, and must not use up the turns of the other dead units.
            if !answered && turn.want.priority != Priority::Release {
                self.ration.wasted(elapsed, now);
            }
        }
        if turn.probe.is_some() && answered {
            return;
        }
        self.last_priority = turn.want.priority;
        if unit.retries < retries_allowed {
            unit.retries += 1;
            if answered {
                unit.pacer.pause(BUSY_PAUSE, now);
            }
            return;
        }
        unit.retries = 0;
        unit.device.end(&turn.want, &result, now);
    }
}

impl Unit {
    fn reconnected(&mut self, now: Instant) {
        self.resync.iter_mut().for_each(Resync::reconnected);
        self.device.take(Input::Reconnected, now);
    }

    fn note_exchange(&mut self, turn: &Turn, answered: bool, elapsed: Duration, now: Instant) {
        self.pacer.ended(&turn.request, now);
        if answered {
            self.record.answered(elapsed);
        } else {
            self.record.missed();
        }
        match (&mut self.resync, turn.probe) {
            (Some(resync), Some(probe)) => resync.probe_ended(probe, answered),
            (Some(resync), None) => resync.request_ended(&turn.request, answered),
            (None, _) => {}
        }
    }
}
