//! Modbus TCP framing.

use std::time::Duration;

use tokio::time::Instant;

use super::codec::{LONGEST_PDU, MBAP_HEADER, Transport, length_field};
use super::connection::{Connection, Heard};
use crate::config::DeviceSettings;
use crate::model::modbus::Failure;

/// A reply to one of this many earlier requests is late or repeated. Any other is a sign of a stream out of step.
const RECENT_TRANSACTIONS: u16 = 1024;

/// After a bad reply the connection must be dropped: nothing shows where its next frame begins.
pub struct MbapTransport<'a> {
    pub connection: &'a mut Connection,
    pub device: &'a DeviceSettings,
    pub unit_id: u8,
    pub timeout: Duration,
    pub heard: &'a mut Heard,
}

impl Transport for MbapTransport<'_> {
    async fn transact(&mut self, pdu: &[u8]) -> Result<Vec<u8>, Failure> {
        let Self { connection, device, unit_id, timeout, heard } = self;
        let deadline = Instant::now() + *timeout;
        let transaction = connection.next_transaction;
        connection.next_transaction = transaction.wrapping_add(1);
        let request = [&transaction.to_be_bytes()[..], &[0, 0], &length_field(pdu), &[*unit_id], pdu].concat();
        connection.received.clear();
        connection.send(device, &request, deadline).await?;

        while Instant::now() < deadline && connection.receive(device, deadline).await? {
            while let Some((header, rest)) = connection.received.split_first_chunk::<MBAP_HEADER>() {
                let age = transaction.wrapping_sub(u16::from_be_bytes([header[0], header[1]]));
                let length = usize::from(u16::from_be_bytes([header[4], header[5]])).saturating_sub(1);
                if age > RECENT_TRANSACTIONS || header[2..4] != [0, 0] || !(2..=LONGEST_PDU).contains(&length) {
                    return Err(Failure::BadReply(
                        "it is not Modbus TCP's answer to this request; a plain serial converter needs `rtu_over_tcp`"
                            .into(),
                    ));
                }
                let Some(answer) = rest.get(..length) else { break };
                match (age, header[6]) {
                    (0, unit) if unit == *unit_id => return Ok(answer.to_vec()),
                    (0, unit) => return Err(Failure::BadReply(format!("it comes from unit {unit}"))),
                    (_, unit) => heard.note_stray(unit, answer),
                }
                connection.received.drain(..MBAP_HEADER + length);
            }
        }
        Err(if connection.received.is_empty() {
            Failure::Timeout(*timeout)
        } else {
            Failure::BadReply("it stops short".into())
        })
    }
}
