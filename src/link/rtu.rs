//! Modbus RTU framing, on a serial port or through a converter.
//!
//! USB adapters and converters do not keep the gaps between frames, so a frame is found by its length and CRC.

use std::time::Duration;

use crc::{CRC_16_MODBUS, Crc};
use tokio::time::Instant;

use super::codec::Carrier;
use super::connection::Connection;
use crate::config::{DeviceSettings, Endpoint};
use crate::model::modbus::Failure;

static CRC: Crc<u16> = Crc::<u16>::new(&CRC_16_MODBUS);

pub struct RtuCarrier<'a> {
    pub connection: &'a mut Connection,
    pub device: &'a DeviceSettings,
    pub patience: Duration,
    /// Gets the unit id of each frame that came when it was not wanted.
    pub overheard: &'a mut Vec<u8>,
}

impl Carrier for RtuCarrier<'_> {
    async fn carry(&mut self, pdu: &[u8]) -> Result<Vec<u8>, Failure> {
        let (frame_gap, echo) = match &self.device.endpoint {
            Endpoint::Serial(serial) => (serial.frame_gap(), serial.echo),
            _ => (Duration::ZERO, false),
        };
        self.wait_for_quiet(frame_gap).await?;

        let request = frame(self.device.unit_id, pdu);
        let deadline = Instant::now() + self.patience;
        self.connection.send(self.device, &request, deadline).await?;
        while Instant::now() < deadline && self.connection.receive(self.device, deadline).await? {
            let received = self.connection.received.as_slice();
            let echo_end = end_of(&request, received);
            let Some(heard) = (if echo { echo_end.map(|end| &received[end..]) } else { Some(received) }) else {
                continue;
            };
            let answer = frames(heard).find(|(unit, answer)| *unit == self.device.unit_id && answers(pdu, answer));
            let Some((_, answer)) = answer else { continue };
            // The answer to a single write equals its request. Those are only sent after a read has passed this check.
            if !echo && echo_end.is_some() && answer != pdu {
                break;
            }
            let answer = answer.to_vec();
            self.discard_received();
            return Ok(answer);
        }
        let failure = self.diagnose(&request, echo);
        self.discard_received();
        Err(failure)
    }
}

impl RtuCarrier<'_> {
    pub async fn overhear(&mut self, until: Instant) {
        while self.connection.receive(self.device, until).await == Ok(true) && Instant::now() < until {}
        self.discard_received();
    }

    async fn wait_for_quiet(&mut self, mut gap: Duration) -> Result<(), Failure> {
        let give_up = Instant::now() + self.device.timeout;
        loop {
            let quiet_at = self.connection.last_received.map_or_else(Instant::now, |last| last + gap);
            if !self.connection.receive(self.device, quiet_at).await? {
                self.discard_received();
                return Ok(());
            }
            if Instant::now() > give_up {
                self.discard_received();
                return Err(Failure::BadReply("the line never goes quiet; is there noise, or a second master?".into()));
            }
            // That may have been this device's late reply, from which its own gap counts.
            gap = gap.max(self.device.pacing.request_gap);
        }
    }

    fn discard_received(&mut self) {
        for (unit, _) in frames(&self.connection.received) {
            if !self.overheard.contains(&unit) {
                self.overheard.push(unit);
            }
        }
        self.connection.received.clear();
    }

    fn diagnose(&self, request: &[u8], echo: bool) -> Failure {
        let received = self.connection.received.as_slice();
        let problem = match (end_of(request, received), echo) {
            (None, _) if received.is_empty() => return Failure::Timeout(self.patience),
            (Some(end), true) if end == received.len() => return Failure::Timeout(self.patience),
            (Some(_), false) => "the adapter hands back what it sends; set `echo: true` under `serial`".into(),
            (None, true) => "the adapter does not hand back what it sends; take `echo: true` out".into(),
            _ => match frames(received).next() {
                Some((unit, _)) if unit != self.device.unit_id => format!("it comes from unit {unit}"),
                Some(_) => "it does not fit the request".into(),
                None => "no valid frame; check baud rate, parity, wiring and termination".into(),
            },
        };
        Failure::BadReply(problem)
    }
}

fn frame(unit: u8, pdu: &[u8]) -> Vec<u8> {
    let mut frame = [&[unit], pdu].concat();
    frame.extend(CRC.checksum(&frame).to_le_bytes());
    frame
}

fn end_of(request: &[u8], received: &[u8]) -> Option<usize> {
    received.windows(request.len()).position(|window| window == request).map(|start| start + request.len())
}

/// The unit id and PDU of every reply with a good CRC, wherever it begins.
fn frames(bytes: &[u8]) -> impl Iterator<Item = (u8, &[u8])> {
    (0..bytes.len()).filter_map(|start| {
        let rest = &bytes[start..];
        let pdu_length = match rest {
            [_, 1..=4 | 0x11, count, ..] => 2 + usize::from(*count),
            [_, 5 | 6 | 16, ..] => 5,
            [_, 0x81..=0x91, ..] => 2,
            _ => return None,
        };
        let (body, crc) = rest.get(..pdu_length + 3)?.split_last_chunk::<2>()?;
        (CRC.checksum(body).to_le_bytes() == *crc).then(|| (body[0], &body[1..]))
    })
}

/// Whether a reply has the function and the size that the request calls for.
fn answers(request: &[u8], reply: &[u8]) -> bool {
    match (request, reply) {
        ([asked, ..], [refused, _]) if *refused == asked | 0x80 => true,
        ([asked, ..], [answered, ..]) if asked != answered => false,
        ([function @ 1..=4, _, _, high, low], [_, bytes, ..]) => {
            let count = u32::from(u16::from_be_bytes([*high, *low]));
            u32::from(*bytes) == if *function <= 2 { count.div_ceil(8) } else { count * 2 }
        }
        ([5 | 6 | 16, ..], _) => request.starts_with(reply),
        _ => true,
    }
}
