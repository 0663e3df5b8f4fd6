//! Modbus TCP framing.

use std::time::Duration;

use tokio::time::Instant;

use super::codec::{LONGEST_PDU, MBAP_HEADER, Transport, length_field};
use super::connection::{Connection, Heard};
use super::pdu;
use crate::config::DeviceSettings;
use crate::model::deviation::{Deviation, Deviations};
use crate::model::modbus::Failure;

/// A reply to one of this many earlier requests is late or repeated.
const RECENT_TRANSACTIONS: u64 = 1024;
const NOT_MODBUS_TCP: &str =
    "it is not Modbus TCP's answer to this request; a plain serial converter needs `rtu_over_tcp`";

/// After a bad reply the connection must be dropped: nothing shows where its next frame begins.
pub struct MbapTransport<'a> {
    pub connection: &'a mut Connection,
    pub device: &'a DeviceSettings,
    pub unit_id: u8,
    pub timeout: Duration,
    pub heard: &'a mut Heard,
}

struct Frame {
    transaction: u16,
    unit_id: u8,
    has_wrong_length: bool,
    pdu: Vec<u8>,
}

impl Transport for MbapTransport<'_> {
    async fn transact(&mut self, request: &[u8]) -> Result<Vec<u8>, Failure> {
        if self.tolerates(Deviation::TransactionId) || self.tolerates(Deviation::Length) {
            self.discard_waiting_bytes().await?;
        }
        let deadline = Instant::now() + self.timeout;
        self.connection.received.clear();
        self.connection.transactions += 1;
        let header = [self.transaction().to_be_bytes(), [0, 0], length_field(request)];
        let frame = [header.as_flattened(), &[self.unit_id], request].concat();
        self.connection.send(self.device, &frame, deadline).await?;
        // Freed now, it serves the next link's request, and is still in the cache.
        drop(frame);

        let mut skipped_a_fitting_reply = false;
        while Instant::now() < deadline && self.connection.receive(self.device, deadline).await? {
            while let Some(frame) = self.take_frame()? {
                if !self.answers_another_request(&frame, request) {
                    return self.accept(frame, request);
                }
                skipped_a_fitting_reply |= pdu::fits(request, &frame.pdu);
                self.note_stray(&frame);
            }
        }
        // A device whose transaction id is always 1 seems to repeat its first reply.
        if !std::mem::replace(&mut self.connection.has_timed_out, true) && skipped_a_fitting_reply {
            let needed = self.device.tolerate.union([Deviation::TransactionId].into_iter().collect());
            self.heard.needed = Some(needed).filter(|needed| *needed != self.device.tolerate);
        }
        Err(if self.connection.received.is_empty() {
            Failure::Timeout(self.timeout)
        } else {
            Failure::BadReply("it stops short".into())
        })
    }
}

impl MbapTransport<'_> {
    fn tolerates(&self, deviation: Deviation) -> bool {
        self.device.tolerate.contains(deviation)
    }

    fn transaction(&self) -> u16 {
        self.connection.transactions as u16
    }

    /// Nothing that has come before the request is sent can be its reply.
    async fn discard_waiting_bytes(&mut self) -> Result<(), Failure> {
        let (mut quiet_at, give_up) = (Instant::now(), Instant::now() + self.timeout);
        while self.connection.receive(self.device, quiet_at).await? && Instant::now() < give_up {
            // That may have been the true reply to the last request, from which the device's gap counts.
            quiet_at = Instant::now() + self.device.pacing.request_gap;
        }
        while let Ok(Some(frame)) = self.take_frame() {
            self.note_stray(&frame);
        }
        Ok(())
    }

    fn note_stray(&mut self, frame: &Frame) {
        let sender = if self.tolerates(Deviation::UnitId) { self.unit_id } else { frame.unit_id };
        self.heard.note_stray(sender, &frame.pdu);
    }

    /// `None` until a whole frame has come. Its end follows from its function where possible, as headers can be wrong.
    fn take_frame(&mut self) -> Result<Option<Frame>, Failure> {
        let takes_any_echo = self.tolerates(Deviation::WriteEcho) && !self.tolerates(Deviation::Length);
        let received = &mut self.connection.received;
        if received.get(2..4).is_some_and(|protocol| protocol != [0, 0]) {
            return Err(Failure::BadReply(NOT_MODBUS_TCP.into()));
        }
        let Some((header, rest @ [function, _, ..])) = received.split_first_chunk::<MBAP_HEADER>() else {
            return Ok(None);
        };
        let declared = usize::from(u16::from_be_bytes([header[4], header[5]])).saturating_sub(1);
        let implied = pdu::length_of_reply(rest).filter(|_| !(takes_any_echo && matches!(function, 5 | 6 | 16)));
        let length = implied.unwrap_or(declared);
        if !(2..=LONGEST_PDU).contains(&length) {
            return Err(Failure::BadReply(NOT_MODBUS_TCP.into()));
        }
        let Some(pdu) = rest.get(..length).map(<[u8]>::to_vec) else { return Ok(None) };
        let transaction = u16::from_be_bytes([header[0], header[1]]);
        let frame = Frame { transaction, unit_id: header[6], has_wrong_length: length != declared, pdu };
        received.drain(..MBAP_HEADER + length);
        Ok(Some(frame))
    }

    fn answers_another_request(&self, frame: &Frame, request: &[u8]) -> bool {
        if self.tolerates(Deviation::TransactionId) {
            return !pdu::fits(request, &frame.pdu);
        }
        let age = u64::from(self.transaction().wrapping_sub(frame.transaction));
        (1..self.connection.transactions.min(RECENT_TRANSACTIONS)).contains(&age)
    }

    fn accept(&mut self, frame: Frame, request: &[u8]) -> Result<Vec<u8>, Failure> {
        let corrected_echo = pdu::corrected_echo(request, &frame.pdu);
        let checks = [
            (Deviation::UnitId, frame.unit_id != self.unit_id),
            (Deviation::TransactionId, frame.transaction != self.transaction()),
            (Deviation::Length, frame.has_wrong_length),
            (Deviation::WriteEcho, corrected_echo.is_some()),
        ];
        let seen: Deviations = checks.into_iter().filter_map(|(kind, is_seen)| is_seen.then_some(kind)).collect();
        self.heard.require_tolerated(seen, self.device, frame.unit_id)?;
        if self.tolerates(Deviation::TransactionId) {
            self.heard.answer = Some(frame.pdu.clone());
        }
        Ok(corrected_echo.map_or(frame.pdu, <[u8]>::to_vec))
    }
}
