//! One open stream, with what both framings need to know about it.

use std::fmt::Write as _;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::{Instant, timeout_at};

use super::connect::Stream;
use crate::config::DeviceSettings;
use crate::model::deviation::{Deviation, Deviations};
use crate::model::modbus::Failure;

/// More than any frame with its echo.
const KEPT_BYTES: usize = 1024;
const MOST_STRAYS: usize = 64;

pub struct Connection {
    pub stream: Box<dyn Stream>,
    pub received: Vec<u8>,
    pub last_received: Option<Instant>,
    pub opened_at: Instant,
    /// How many requests have been sent on Modbus TCP. The low bits are the last one's transaction id.
    pub transactions: u64,
    /// A request has gone unanswered, so a late reply may come.
    pub has_timed_out: bool,
}

/// The frames that came during an exchange.
#[derive(Default)]
pub struct Heard {
    /// The PDU that was taken as the reply, where no transaction id vouches for it.
    pub answer: Option<Vec<u8>>,
    /// The unit id and PDU of the frames that nothing was waiting for.
    pub strays: Vec<(u8, Vec<u8>)>,
    /// What the device would have to tolerate for a rejected frame to count as the reply.
    pub needed: Option<Deviations>,
}

impl Heard {
    /// Fails if `seen` has a deviation that the device does not tolerate.
    pub fn require_tolerated(&mut self, seen: Deviations, device: &DeviceSettings, unit_id: u8) -> Result<(), Failure> {
        let needed = device.tolerate.union(seen);
        if needed == device.tolerate {
            return Ok(());
        }
        self.needed = Some(needed);
        let symptoms = [
            (Deviation::UnitId, format!("it comes from unit {unit_id}")),
            (Deviation::TransactionId, "it has the wrong transaction id".into()),
            (Deviation::Length, "its header gives the wrong length".into()),
            (Deviation::WriteEcho, "it confirms a different write".into()),
        ];
        let new = symptoms.into_iter().filter(|(kind, _)| seen.contains(*kind) && !device.tolerate.contains(*kind));
        let symptoms: Vec<String> = new.map(|(_, symptom)| symptom).collect();
        Err(Failure::BadReply(format!("{}; if that is always so, try `tolerate: {needed}`", symptoms.join(", and "))))
    }

    pub fn note_stray(&mut self, unit_id: u8, pdu: &[u8]) {
        if self.strays.len() < MOST_STRAYS {
            self.strays.push((unit_id, pdu.to_vec()));
        }
    }
}

impl Connection {
    pub fn new(stream: Box<dyn Stream>) -> Self {
        Self {
            stream,
            received: Vec::new(),
            last_received: None,
            opened_at: Instant::now(),
            transactions: 0,
            has_timed_out: false,
        }
    }

    /// Never flushes: on a serial port that blocks the thread.
    pub async fn send(&mut self, device: &DeviceSettings, frame: &[u8], deadline: Instant) -> Result<(), Failure> {
        log_frame(device, "sent", frame);
        match timeout_at(deadline, self.stream.write_all(frame)).await {
            Ok(sent) => sent.map_err(|error| Failure::Disconnected(error.to_string())),
            Err(_) => Err(Failure::Disconnected("it takes no more data".into())),
        }
    }

    /// Adds to `received`; false if nothing came by the deadline.
    pub async fn receive(&mut self, device: &DeviceSettings, deadline: Instant) -> Result<bool, Failure> {
        self.received.drain(..self.received.len().saturating_sub(KEPT_BYTES));
        self.received.reserve(KEPT_BYTES / 4);
        let known = self.received.len();
        match timeout_at(deadline, self.stream.read_buf(&mut self.received)).await {
            Err(_) => Ok(false),
            Ok(Err(error)) => Err(Failure::Disconnected(error.to_string())),
            Ok(Ok(0)) => Err(Failure::Disconnected("closed by the other end".into())),
            Ok(Ok(_)) => {
                log_frame(device, "received", &self.received[known..]);
                self.last_received = Some(Instant::now());
                Ok(true)
            }
        }
    }
}

fn log_frame(device: &DeviceSettings, direction: &str, bytes: &[u8]) {
    if device.log_frames {
        let hex = bytes.iter().fold(String::new(), |mut hex, byte| {
            let _ = write!(hex, " {byte:02x}");
            hex
        });
        tracing::info!(device = &*device.name, "{direction}{hex}");
    }
}
