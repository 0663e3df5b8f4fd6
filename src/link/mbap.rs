//! Modbus TCP framing.

use std::time::Duration;

use tokio::time::Instant;

use super::codec::{Carrier, LONGEST_PDU, MBAP_HEADER, length_field};
use super::connection::Connection;
use crate::config::DeviceSettings;
use crate::model::modbus::Failure;

/// After any failure here the connection must be dropped: its stream may be out of step.
pub struct MbapCarrier<'a> {
    pub connection: &'a mut Connection,
    pub device: &'a DeviceSettings,
    pub patience: Duration,
}

impl Carrier for MbapCarrier<'_> {
    async fn carry(&mut self, pdu: &[u8]) -> Result<Vec<u8>, Failure> {
        let Self { connection, device, patience } = self;
        let deadline = Instant::now() + *patience;
        let [high, low] = connection.next_transaction.to_be_bytes();
        connection.next_transaction = connection.next_transaction.wrapping_add(1);
        let start = [high, low, 0, 0];
        connection.received.clear();
        connection.send(device, &[&start[..], &length_field(pdu), &[device.unit_id], pdu].concat(), deadline).await?;

        while connection.receive(device, deadline).await? {
            let Some((header, rest)) = connection.received.split_first_chunk::<MBAP_HEADER>() else { continue };
            let length = usize::from(u16::from_be_bytes([header[4], header[5]])).saturating_sub(1);
            if header[..4] != start || !(2..=LONGEST_PDU).contains(&length) {
                return Err(Failure::BadReply(
                    "it is not Modbus TCP's answer to this request; a plain serial converter needs `rtu_over_tcp`"
                        .into(),
                ));
            }
            if header[6] != device.unit_id {
                return Err(Failure::BadReply(format!("it comes from unit {}", header[6])));
            }
            if let Some(answer) = rest.get(..length) {
                return Ok(answer.to_vec());
            }
        }
        Err(if connection.received.is_empty() {
            Failure::Timeout(*patience)
        } else {
            Failure::BadReply("it stops short".into())
        })
    }
}
