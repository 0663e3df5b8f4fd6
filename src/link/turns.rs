//! Whose turn it is on a link, and what follows from how the turn went.

use std::time::Duration;

use tokio::time::Instant;

use super::backoff::{Backoff, BusHealth};
use super::requester::Requester;
use super::shares::Shares;
use super::unit::{Action, Outcome, Unit};
use super::wire::{Attempt, Wire};
use crate::model::modbus::{Failure, Port, Request, Want};

pub struct Turn<L> {
    unit: usize,
    want: Want<L>,
    action: Action,
    /// What goes on the wire: the probe, or else what the device wants.
    pub request: Request,
}

impl<L> Turn<L> {
    pub fn due(&self) -> Instant {
        self.want.due
    }
}

pub struct Turns<R: Requester> {
    is_rtu: bool,
    units: Vec<Unit<R>>,
    backoff: Backoff,
    shares: Shares,
}

impl<R: Requester> Turns<R> {
    pub fn new(is_rtu: bool, now: Instant) -> Self {
        Self { is_rtu, units: Vec::new(), backoff: Backoff::new(now), shares: Shares::default() }
    }

    pub fn add(&mut self, device: R, start: Instant) {
        self.units.reserve_exact(1);
        self.units.push(Unit::new(device, start, self.is_rtu));
    }

    pub fn devices(&mut self) -> impl Iterator<Item = &mut R> {
        self.units.iter_mut().map(|unit| &mut unit.device)
    }

    /// Only between turns, since a [`Turn`] holds an index.
    pub fn remove_finished(&mut self) {
        self.units.retain(|unit| !unit.device.is_finished());
    }

    fn bus_health(&self) -> BusHealth {
        BusHealth::of(self.units.iter().map(|unit| &unit.history))
    }

    /// The most urgent request that may be sent now, or else when to ask again.
    pub fn next(&mut self, wire: &Wire, now: Instant) -> Result<Turn<R::Lane>, Option<Instant>> {
        let bus = self.bus_health();
        // The pause is the converter's need, whichever of its units names it.
        let connect_delay = self.units.iter().map(|unit| unit.device.settings().connect_delay).max();
        let mut best: Option<(_, Turn<R::Lane>)> = None;
        let mut earliest: Option<Instant> = None;
        let mut is_idle = true;
        for (index, unit) in self.units.iter().enumerate() {
            for want in unit.device.wants(now) {
                is_idle &= want.due > now;
                let action = unit.action_for(&want);
                let request =
                    if let Action::Probe(probe) = action { Request::Read(probe) } else { want.request.clone() };
                let usable_at = wire.opened_at(&request).map(|opened| opened + connect_delay.unwrap_or_default());
                let backoff_until = self.backoff.wait_until(&unit.history, bus, want.priority);
                let ready_at = [backoff_until, usable_at]
                    .into_iter()
                    .flatten()
                    .fold(want.due.max(unit.pacer.ready_at(&request)), Instant::max);
                if ready_at > now {
                    earliest = Some(earliest.map_or(ready_at, |earliest| earliest.min(ready_at)));
                    continue;
                }
                let rank = (self.shares.rank(want.priority), want.due);
                if best.as_ref().is_none_or(|(best, _)| rank < *best) {
                    best = Some((rank, Turn { unit: index, want, action, request }));
                }
            }
        }
        if is_idle {
            self.shares = Shares::default();
        }
        best.map(|(_, turn)| turn).ok_or(earliest)
    }

    /// Returns the device, and how long to wait for its reply.
    pub fn begin(&mut self, turn: &Turn<R::Lane>, now: Instant) -> (&R, Duration) {
        let bus = self.bus_health();
        let unit = &mut self.units[turn.unit];
        unit.device.begin(&turn.want, now);
        let timeout =
            self.backoff.timeout_for(&mut unit.history, bus, turn.want.priority, unit.device.settings().timeout, now);
        (&unit.device, timeout)
    }

    pub fn end(&mut self, turn: &Turn<R::Lane>, attempt: Attempt, wire: &mut Wire, began: Instant, now: Instant) {
        let (result, is_stale) = match attempt {
            Attempt::Connected => {
                if wire.port_for(&turn.request) == Port::Main {
                    self.units.iter_mut().for_each(|unit| unit.reconnected(now));
                }
                return;
            }
            Attempt::Answered(reply) => (Ok(reply), false),
            Attempt::Failed(failure) => (Err(failure), false),
            Attempt::Stale(failure) => (Err(failure), true),
        };
        let outcome = Outcome { result, is_stale, answer: wire.heard.answer.take() };
        let elapsed = now - began;
        if matches!(outcome.result, Err(Failure::Timeout(_))) {
            // A unit that is known to be dead says nothing about the connection, and the others pay for a new one.
            let bus = self.bus_health();
            if bus.all_are_dead() || !self.units[turn.unit].history.is_dead() {
                wire.timed_out(wire.port_for(&turn.request), bus.is_shared());
            }
        }
        let unit = &mut self.units[turn.unit];
        unit.device.count_exchange(turn.want.priority, elapsed, outcome.result.as_ref().err());
        if outcome.was_sent() {
            unit.pacer.ended(&turn.request, now);
            if outcome.is_answered() {
                // Longer than the timeout, it was the gateway that stood still.
                unit.history.answered(elapsed.min(unit.device.settings().timeout));
            } else {
                self.backoff.missed(&mut unit.history, turn.want.priority, elapsed, now);
            }
        }
        for (unit_id, pdu) in wire.heard.strays.drain(..) {
            self.units.iter_mut().for_each(|unit| unit.note_stray(unit_id, &pdu, now));
        }
        if matches!(turn.action, Action::Send) || !outcome.is_answered() {
            self.shares.charge(turn.want.priority);
        }
        self.units[turn.unit].end(&turn.want, turn.action, &turn.request, outcome, now);
    }
}
