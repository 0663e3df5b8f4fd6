//! Reads from units of unknown make, at a pace that suits the most demanding one.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep_until};

use super::connect::Connector;
use super::pacer::Pacer;
use super::wire::{Attempt, Wire};
use crate::config::DeviceSettings;
use crate::model::modbus::{Failure, Port, Read, Reply, Request};

/// It cannot write.
pub struct Prober {
    wire: Wire,
    settings: DeviceSettings,
    units: HashMap<u8, Pacer>,
    /// Paces a TCP host as a whole, as long as it may be one device that answers to any unit id.
    host: Option<Pacer>,
    rested_at: Instant,
    late_units: Vec<u8>,
    keeps_connection: bool,
}

impl Prober {
    /// Of the settings, only the endpoint, its timing and the pacing count.
    pub fn new(settings: &DeviceSettings, connector: Arc<dyn Connector>) -> Self {
        let (wire, now) = (Wire::new(settings.endpoint.clone(), connector), Instant::now());
        Self {
            host: (!wire.is_rtu()).then(|| Pacer::new(settings.pacing, now)),
            wire,
            settings: settings.clone(),
            units: HashMap::new(),
            rested_at: now,
            late_units: Vec::new(),
            keeps_connection: false,
        }
    }

    /// For a TCP host that has shown that it tells unit ids apart.
    pub fn pace_each_unit_alone(&mut self) {
        self.host = None;
    }

    /// Whether a connection outlasts a timeout, so that a late reply is still noticed.
    pub fn keep_connection(&mut self, keep: bool) {
        self.keeps_connection = keep;
    }

    pub async fn read(&mut self, unit_id: u8, read: Read, timeout: Duration) -> Result<Vec<u16>, Failure> {
        let request = Request::Read(read);
        self.settings.unit_id = unit_id;
        let mut may_repeat = true;
        loop {
            let host_ready_at = self.host.as_ref().map_or_else(Instant::now, |host| host.ready_at(&request));
            sleep_until(self.pacer(unit_id).ready_at(&request).max(host_ready_at)).await;
            let (sent_at, rested_at) = (Instant::now(), self.rested_at);
            // Set ahead too, for when this future is dropped in the middle.
            self.rested_at = sent_at + timeout + self.longest_gap();
            let attempt = self.wire.attempt(&self.settings, &request, timeout).await;
            self.rested_at = rested_at;
            self.count_gaps(&request, &attempt, sent_at);
            self.note_overheard(matches!(attempt, Attempt::Answered(_) | Attempt::Failed(Failure::Exception(_))));
            match attempt {
                Attempt::Failed(failure @ Failure::Timeout(_)) => {
                    if !self.keeps_connection {
                        self.wire.timed_out(Port::Main, false);
                    }
                    return Err(failure);
                }
                Attempt::Connected => {}
                Attempt::Stale(_) | Attempt::Failed(Failure::BUSY) if std::mem::take(&mut may_repeat) => {}
                Attempt::Answered(Reply::Words(words)) => return Ok(words),
                Attempt::Answered(_) => return Err(Failure::BadReply("it does not fit the request".into())),
                Attempt::Failed(failure) | Attempt::Stale(failure) => return Err(failure),
            }
        }
    }

    /// Waits out every gap, so that the next program may start at once. Returns the units that have replied
    /// out of turn since the last call.
    pub async fn rest(&mut self) -> Vec<u8> {
        self.wire.overhear(&self.settings, self.rested_at).await;
        sleep_until(self.rested_at).await;
        self.note_overheard(false);
        std::mem::take(&mut self.late_units)
    }

    fn pacer(&mut self, unit_id: u8) -> &mut Pacer {
        self.units.entry(unit_id).or_insert_with(|| Pacer::new(self.settings.pacing, Instant::now()))
    }

    fn longest_gap(&self) -> Duration {
        self.settings.pacing.request_gap.max(self.settings.pacing.register_gap)
    }

    fn count_gaps(&mut self, request: &Request, attempt: &Attempt, sent_at: Instant) {
        let (now, gap) = (Instant::now(), self.settings.pacing.request_gap);
        let is_silence = matches!(attempt, Attempt::Failed(Failure::Timeout(_)));
        match (attempt, &mut self.host) {
            (Attempt::Connected | Attempt::Failed(Failure::Connect(_)), _) => return,
            // Exceptions 10 and 11 come from a gateway, which found no device.
            (_, None) | (Attempt::Failed(Failure::Exception(10 | 11)), _) => {}
            (_, Some(host)) if is_silence => host.pause(gap, sent_at),
            (Attempt::Failed(Failure::Exception(_)), Some(host)) => host.pause(gap, now),
            (_, Some(host)) => host.ended(request, now),
        }
        self.pacer(self.settings.unit_id).ended(request, now);
        let from = if is_silence && !self.wire.is_rtu() { sent_at } else { now };
        self.rested_at = self.rested_at.max(from + self.longest_gap());
    }

    fn note_overheard(&mut self, asked_unit_answered: bool) {
        let gap = self.longest_gap();
        for (unit_id, pdu) in std::mem::take(&mut self.wire.heard).strays {
            let is_from_gateway = matches!(pdu[..], [0x80..=0xFF, 10 | 11]);
            if !(is_from_gateway || asked_unit_answered && unit_id == self.settings.unit_id) {
                self.pacer(unit_id).pause(gap, Instant::now());
                self.late_units.push(unit_id);
            }
        }
    }
}
