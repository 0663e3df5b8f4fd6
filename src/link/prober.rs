//! Reads from units of unknown make, at a pace that suits the most demanding one.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep_until};

use super::connect::Connector;
use super::pacer::Pacer;
use super::wire::{Attempt, Wire};
use crate::config::DeviceSettings;
use crate::model::modbus::{Failure, Pacing, Port, Read, Reply, Request};

/// The Eaton's gap and the StoraXe's, and a tenth more for a reply that crosses our giving up on it.
const PACING: Pacing =
    Pacing { request_gap: Duration::from_millis(550), write_gap: None, register_gap: Duration::from_millis(1100) };

/// It cannot write.
pub struct Prober {
    wire: Wire,
    settings: DeviceSettings,
    /// One for each unit of a bus. A TCP host has one for all, since it may answer to any id.
    pacers: HashMap<Option<u8>, Pacer>,
    rested_at: Instant,
    late_units: Vec<u8>,
}

impl Prober {
    /// Of the settings, only the endpoint and its timing count.
    pub fn new(settings: &DeviceSettings, connector: Arc<dyn Connector>) -> Self {
        let wire = Wire::new(settings.endpoint.clone(), connector);
        let settings = DeviceSettings { pacing: PACING, ..settings.clone() };
        Self { wire, settings, pacers: HashMap::new(), rested_at: Instant::now(), late_units: Vec::new() }
    }

    pub async fn read(&mut self, unit_id: u8, read: Read, patience: Duration) -> Result<Vec<u16>, Failure> {
        let request = Request::Read(read);
        self.settings.unit_id = unit_id;
        let mut may_repeat = true;
        loop {
            sleep_until(self.pacer(unit_id).ready_at(&request)).await;
            // Set ahead too, for when this future is dropped in the middle.
            self.rested_at = Instant::now() + patience + PACING.register_gap;
            let attempt = self.wire.attempt(&self.settings, &request, patience).await;
            let now = Instant::now();
            self.rested_at = now + PACING.register_gap;
            if !matches!(attempt, Attempt::Connected | Attempt::Failed(Failure::Connect(_))) {
                self.pacer(unit_id).ended(&request, now);
            }
            self.note_overheard(matches!(attempt, Attempt::Answered(_) | Attempt::Failed(Failure::Exception(_))));
            match attempt {
                Attempt::Failed(failure @ Failure::Timeout(_)) => {
                    self.wire.timed_out(Port::Main, false);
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

    /// Waits out every gap, so that the next program may start at once. Returns the units of a bus that have replied
    /// out of turn since the last call.
    pub async fn rest(&mut self) -> Vec<u8> {
        self.wire.overhear(&self.settings, self.rested_at).await;
        sleep_until(self.rested_at).await;
        self.note_overheard(false);
        std::mem::take(&mut self.late_units)
    }

    fn pacer(&mut self, unit_id: u8) -> &mut Pacer {
        let unit = self.wire.is_rtu().then_some(unit_id);
        self.pacers.entry(unit).or_insert_with(|| Pacer::new(PACING, Instant::now()))
    }

    fn note_overheard(&mut self, asked_unit_answered: bool) {
        for (unit_id, _) in std::mem::take(&mut self.wire.heard).strays {
            if !(asked_unit_answered && unit_id == self.settings.unit_id) {
                self.pacer(unit_id).pause(PACING.register_gap, Instant::now());
                self.late_units.push(unit_id);
            }
        }
    }
}
