//! Modbus RTU framing, on a serial port or through a converter.
//!
//! USB adapters and converters do not keep the gaps between frames, so a frame is found by its length and CRC.

use std::time::Duration;

use crc::{CRC_16_MODBUS, Crc};
use tokio::time::Instant;

use super::codec::Transport;
use super::connection::{Connection, Heard};
use super::pdu;
use crate::config::{DeviceSettings, Endpoint};
use crate::model::deviation::{Deviation, Deviations};
use crate::model::modbus::Failure;

static CRC: Crc<u16> = Crc::<u16>::new(&CRC_16_MODBUS);
/// The unit id and the CRC.
const FRAMING: usize = 3;

pub struct RtuTransport<'a> {
    pub connection: &'a mut Connection,
    pub device: &'a DeviceSettings,
    pub unit_id: u8,
    pub timeout: Duration,
    pub heard: &'a mut Heard,
}

impl Transport for RtuTransport<'_> {
    async fn transact(&mut self, pdu: &[u8]) -> Result<Vec<u8>, Failure> {
        let (frame_gap, echo) = match &self.device.endpoint {
            Endpoint::Serial(serial) => (serial.frame_gap(), serial.echo),
            _ => (Duration::ZERO, false),
        };
        self.wait_for_quiet(frame_gap).await?;

        let request = frame(self.unit_id, pdu);
        let deadline = Instant::now() + self.timeout;
        self.connection.send(self.device, &request, deadline).await?;
        while Instant::now() < deadline && self.connection.receive(self.device, deadline).await? {
            let received = self.connection.received.as_slice();
            let echo_end = end_of(&request, received);
            let Some(heard) = (if echo { echo_end.map(|end| &received[end..]) } else { Some(received) }) else {
                continue;
            };
            let mut fitting = frames(heard).filter(|(unit, answer)| {
                pdu::fits(pdu, answer)
                    && self.device.tolerate.union(self.deviations(pdu, *unit, answer)) == self.device.tolerate
            });
            let Some((_, answer)) = fitting.next() else { continue };
            let is_ambiguous = fitting.any(|(_, other)| other != answer);
            drop(fitting);
            // The answer to a single write equals its request. Those are only sent after a read has passed this check.
            let is_its_own_answer = matches!(pdu, [5 | 6, ..]) && answer == pdu;
            if is_ambiguous || (!echo && echo_end.is_some() && !is_its_own_answer) {
                break;
            }
            let answer = answer.to_vec();
            self.discard_received(echo.then_some(&request), Some(&answer));
            self.heard.answer = Some(answer.clone());
            return Ok(pdu::corrected_echo(pdu, &answer).map_or(answer, <[u8]>::to_vec));
        }
        let failure = self.diagnose(pdu, &request, echo);
        self.discard_received(Some(&request), None);
        Err(failure)
    }
}

impl RtuTransport<'_> {
    pub async fn overhear(&mut self, until: Instant) {
        while self.connection.receive(self.device, until).await == Ok(true) && Instant::now() < until {}
        self.discard_received(None, None);
    }

    fn deviations(&self, request: &[u8], unit_id: u8, reply: &[u8]) -> Deviations {
        let other_unit = (unit_id != self.unit_id).then_some(Deviation::UnitId);
        other_unit.into_iter().chain(pdu::corrected_echo(request, reply).map(|_| Deviation::WriteEcho)).collect()
    }

    async fn wait_for_quiet(&mut self, mut gap: Duration) -> Result<(), Failure> {
        let give_up = Instant::now() + self.device.timeout;
        loop {
            let quiet_at = self.connection.last_received.map_or_else(Instant::now, |last| last + gap);
            if !self.connection.receive(self.device, quiet_at).await? {
                self.discard_received(None, None);
                return Ok(());
            }
            if Instant::now() > give_up {
                self.discard_received(None, None);
                return Err(Failure::BadReply("the line never goes quiet; is there noise, or a second master?".into()));
            }
            // That may have been this device's late reply, from which its own gap counts.
            gap = gap.max(self.device.pacing.request_gap);
        }
    }

    /// Notes all frames as strays, but for the request's echo and the one that was taken.
    fn discard_received(&mut self, echo: Option<&[u8]>, mut taken: Option<&[u8]>) {
        let received = &mut self.connection.received;
        if let Some(echo) = echo
            && let Some(end) = end_of(echo, received)
        {
            received.drain(end - echo.len()..end);
        }
        for (unit, pdu) in frames(received) {
            let unit = if self.device.tolerate.contains(Deviation::UnitId) { self.unit_id } else { unit };
            if taken.take_if(|taken| unit == self.unit_id && *taken == pdu).is_none() {
                self.heard.note_stray(unit, pdu);
            }
        }
        received.clear();
    }

    fn diagnose(&mut self, pdu: &[u8], request: &[u8], echo: bool) -> Failure {
        let received = self.connection.received.as_slice();
        let problem = match (end_of(request, received), echo) {
            (None, _) if received.is_empty() => return Failure::Timeout(self.timeout),
            (Some(end), true) if end == received.len() => return Failure::Timeout(self.timeout),
            (Some(_), false) if matches!(self.device.endpoint, Endpoint::RtuOverTcp(_)) => {
                "the converter hands back what it is sent; switch its echo off".into()
            }
            (Some(_), false) => "the adapter hands back what it sends; set `echo: true` under `serial`".into(),
            (None, true) => "the adapter does not hand back what it sends; take `echo: true` out".into(),
            _ => match frames(received).find(|(unit, answer)| !(echo && frame(*unit, answer) == request)) {
                Some((unit, answer)) if pdu::fits(pdu, answer) => {
                    let seen = self.deviations(pdu, unit, answer);
                    match self.heard.require_tolerated(seen, self.device, unit) {
                        Err(failure) => return failure,
                        Ok(()) => "there are several; do two units share an id?".into(),
                    }
                }
                Some((unit, _)) if unit != self.unit_id => format!("it comes from unit {unit}"),
                Some(_) => "it does not fit the request".into(),
                None if matches!((&self.device.endpoint, received), (Endpoint::RtuOverTcp(_), [_, _, _, _, 0, length, rest @ ..]) if usize::from(*length) == rest.len()) => {
                    "it has a Modbus TCP header; use `tcp` in place of `rtu_over_tcp`".into()
                }
                None => "no valid frame; check baud rate, parity, wiring and termination".into(),
            },
        };
        Failure::BadReply(problem)
    }
}

pub fn frame(unit: u8, pdu: &[u8]) -> Vec<u8> {
    let mut frame = [&[unit], pdu].concat();
    frame.extend(CRC.checksum(&frame).to_le_bytes());
    frame
}

fn end_of(request: &[u8], received: &[u8]) -> Option<usize> {
    received.windows(request.len()).position(|window| window == request).map(|start| start + request.len())
}

/// The unit id and PDU of every reply with a good CRC, wherever it begins.
fn frames(mut bytes: &[u8]) -> impl Iterator<Item = (u8, &[u8])> {
    std::iter::from_fn(move || {
        let (start, (unit, pdu)) = (0..bytes.len()).find_map(|start| Some((start, frame_at(&bytes[start..])?)))?;
        bytes = &bytes[start + pdu.len() + FRAMING..];
        Some((unit, pdu))
    })
}

fn frame_at(bytes: &[u8]) -> Option<(u8, &[u8])> {
    let pdu_length = pdu::length_of_reply(bytes.get(1..)?)?;
    let (body, crc) = bytes.get(..pdu_length + FRAMING)?.split_last_chunk::<2>()?;
    (CRC.checksum(body).to_le_bytes() == *crc).then(|| (body[0], &body[1..]))
}
