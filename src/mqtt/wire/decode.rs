//! From the broker's bytes to packets that are the same under both protocol versions.
//!
//! PUBLISH comes from other clients, so it is taken apart as it streams in: neither its size nor its topic nor its
//! properties can then cost memory or the connection. Reason codes are read here too, since brokers send some that
//! rumqttc refuses in that place, such as Mosquitto's "packet too large" in a PUBACK.

use std::fmt::Display;

use bytes::{Buf, Bytes, BytesMut};
use rumqttc::v5::mqttbytes::v5::ConnAckProperties;

use super::error::Problem;
use super::reason::Reason;
use crate::config::MqttVersion;

const CONNACK: u8 = 2;
const PUBLISH: u8 = 3;
const PUBACK: u8 = 4;
const PUBREC: u8 = 5;
const PUBREL: u8 = 6;
const PUBCOMP: u8 = 7;
const SUBACK: u8 = 9;
const UNSUBACK: u8 = 11;
const PINGRESP: u8 = 13;
const DISCONNECT: u8 = 14;
/// Of packets other than PUBLISH: room for a reason string of the greatest length.
const MAX_CONTROL_BYTES: usize = 128 * 1024;

#[derive(Debug, PartialEq)]
pub enum Packet {
    Accepted(Limits),
    /// An answer for each filter: the QoS that is granted, or a failure.
    Subscribed {
        id: u16,
        answers: Vec<Reason>,
    },
    Unsubscribed,
    Message(Incoming),
    /// The final answer to a message of ours.
    Acknowledged {
        id: u16,
        reason: Reason,
    },
    /// PUBREC and PUBREL, the middle steps of QoS 2.
    Received(u16),
    Released(u16),
    /// Counted from 1.
    Pong(u64),
}

/// What the broker announces as it accepts the login.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Limits {
    pub unacknowledged: u16,
    pub packet_bytes: usize,
    pub qos: u8,
    pub retain: bool,
    pub wildcards: bool,
    pub keep_alive: Option<u16>,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            unacknowledged: u16::MAX,
            packet_bytes: 268_435_455,
            qos: 2,
            retain: true,
            wildcards: true,
            keep_alive: None,
        }
    }
}

#[derive(Debug, PartialEq)]
pub struct Incoming {
    pub topic: String,
    /// `None` if it was too large to keep.
    pub payload: Option<Bytes>,
    pub payload_bytes: usize,
    pub retained: bool,
    pub qos: u8,
    pub id: u16,
}

/// A PUBLISH whose head has been read.
struct Partial {
    message: Incoming,
    /// Its properties, and its payload unless that is kept.
    skip: usize,
    keep: bool,
}

pub struct Decoder {
    version: MqttVersion,
    partial: Option<Partial>,
    pongs: u64,
}

impl Decoder {
    pub fn new(version: MqttVersion) -> Self {
        Self { version, partial: None, pongs: 0 }
    }

    /// Takes the next packet off `input`, if all of it has come. `max_payload` says how much to keep, by topic.
    pub fn next(
        &mut self,
        input: &mut BytesMut,
        max_payload: impl Fn(&str) -> usize,
    ) -> Result<Option<Packet>, Problem> {
        if self.partial.is_none() {
            let Some((&first, mut body)) = input.split_first() else { return Ok(None) };
            let Some(length) = variable_integer(&mut body)? else { return Ok(None) };
            let header = input.len() - body.len();
            if first >> 4 != PUBLISH {
                if length > MAX_CONTROL_BYTES {
                    return Err(malformed(format_args!("a control packet of {length} bytes")));
                }
                if body.len() < length {
                    return Ok(None);
                }
                input.advance(header);
                return self.control_packet(first >> 4, input.split_to(length).freeze()).map(Some);
            }
            let complete = body.len() >= length;
            let mut rest = body.get(..length).unwrap_or(body);
            let before = rest.len();
            let Some((mut message, properties)) = self.publish_head(first, &mut rest)? else {
                return if complete { Err(malformed("a PUBLISH shorter than its head")) } else { Ok(None) };
            };
            let head = before - rest.len();
            message.payload_bytes =
                length.checked_sub(head + properties).ok_or_else(|| malformed("properties beyond their packet"))?;
            let keep = message.payload_bytes <= max_payload(&message.topic);
            let skip = properties + if keep { 0 } else { message.payload_bytes };
            input.advance(header + head);
            self.partial = Some(Partial { message, skip, keep });
        }
        Ok(self.publish_tail(input).map(Packet::Message))
    }

    /// The message without its payload, and the length of its properties.
    fn publish_head(&self, flags: u8, body: &mut &[u8]) -> Result<Option<(Incoming, usize)>, Problem> {
        let qos = (flags >> 1) & 3;
        let topic = body.try_get_u16().ok().and_then(|length| body.split_off(..usize::from(length)));
        let id = if qos == 0 { Some(0) } else { body.try_get_u16().ok() };
        let (Some(topic), Some(id)) = (topic, id) else { return Ok(None) };
        let properties = if self.version == MqttVersion::V5 { variable_integer(body)? } else { Some(0) };
        let topic = String::from_utf8_lossy(topic).into_owned();
        let message = Incoming { topic, payload: None, payload_bytes: 0, retained: flags & 1 == 1, qos, id };
        Ok(properties.map(|properties| (message, properties)))
    }

    fn publish_tail(&mut self, input: &mut BytesMut) -> Option<Incoming> {
        let partial = self.partial.as_mut()?;
        let skipped = partial.skip.min(input.len());
        input.advance(skipped);
        partial.skip -= skipped;
        if partial.skip > 0 {
            return None;
        }
        if partial.keep {
            // A copy, so that a payload that is held on to does not pin the whole input buffer.
            partial.message.payload = Some(Bytes::copy_from_slice(input.get(..partial.message.payload_bytes)?));
            input.advance(partial.message.payload_bytes);
        }
        self.partial.take().map(|partial| partial.message)
    }

    fn control_packet(&mut self, kind: u8, mut body: Bytes) -> Result<Packet, Problem> {
        let body = &mut body;
        let too_short = |_| malformed("a packet that is too short");
        Ok(match kind {
            CONNACK => {
                let [_flags, code] = body.try_get_u16().map_err(too_short)?.to_be_bytes();
                let properties = self.properties(body)?;
                match code {
                    0 => Packet::Accepted(properties.as_ref().map(limits).unwrap_or_default()),
                    _ => return Err(Problem::Refused(reason(connack_code(code), properties.as_ref()))),
                }
            }
            SUBACK => {
                let id = body.try_get_u16().map_err(too_short)?;
                let properties = self.properties(body)?;
                Packet::Subscribed { id, answers: body.iter().map(|code| reason(*code, properties.as_ref())).collect() }
            }
            PUBACK | PUBREC | PUBREL | PUBCOMP => {
                let id = body.try_get_u16().map_err(too_short)?;
                match (kind, self.optional_reason(body)) {
                    (PUBREC, reason) if !reason.is_failure() => Packet::Received(id),
                    (PUBREL, _) => Packet::Released(id),
                    (PUBCOMP, _) => Packet::Acknowledged { id, reason: Reason::default() },
                    (_, reason) => Packet::Acknowledged { id, reason },
                }
            }
            UNSUBACK => Packet::Unsubscribed,
            PINGRESP => {
                self.pongs += 1;
                Packet::Pong(self.pongs)
            }
            DISCONNECT => return Err(Problem::Disconnected(self.optional_reason(body))),
            _ => return Err(malformed("a packet that answers nothing")),
        })
    }

    /// A packet may end before its code, or before its properties.
    fn optional_reason(&self, body: &mut Bytes) -> Reason {
        let code = body.try_get_u8().unwrap_or(0);
        reason(code, self.properties(body).ok().flatten().as_ref())
    }

    /// The properties of CONNACK include those of every other packet that is read here.
    fn properties(&self, body: &mut Bytes) -> Result<Option<ConnAckProperties>, Problem> {
        if self.version == MqttVersion::V311 || body.is_empty() {
            return Ok(None);
        }
        ConnAckProperties::read(body).map_err(malformed)
    }
}

/// MQTT 5, 1.5.5. `None` until all of it has come.
fn variable_integer(bytes: &mut &[u8]) -> Result<Option<usize>, Problem> {
    let mut value = 0;
    for shift in [0, 7, 14, 21] {
        let Ok(byte) = bytes.try_get_u8() else { return Ok(None) };
        value |= usize::from(byte & 0x7F) << shift;
        if byte < 0x80 {
            return Ok(Some(value));
        }
    }
    Err(malformed("a length of over four bytes"))
}

/// Translates the codes of MQTT 3.1.1, which a broker without MQTT 5 also uses to refuse that version.
fn connack_code(code: u8) -> u8 {
    match code {
        1 => Reason::UNSUPPORTED_VERSION,
        2 => Reason::BAD_CLIENT_ID,
        3 => Reason::UNAVAILABLE,
        4 => Reason::BAD_LOGIN,
        5 => Reason::NOT_AUTHORIZED,
        _ => code,
    }
}

fn reason(code: u8, properties: Option<&ConnAckProperties>) -> Reason {
    let text = properties.and_then(|properties| properties.reason_string.clone());
    Reason { code, text, server: properties.and_then(|properties| properties.server_reference.clone()) }
}

fn limits(announced: &ConnAckProperties) -> Limits {
    let most = Limits::default();
    Limits {
        unacknowledged: announced.receive_max.unwrap_or(most.unacknowledged).max(1),
        packet_bytes: announced.max_packet_size.map_or(most.packet_bytes, |size| most.packet_bytes.min(size as usize)),
        qos: announced.max_qos.unwrap_or(most.qos),
        retain: announced.retain_available != Some(0),
        wildcards: announced.wildcard_subscription_available != Some(0),
        keep_alive: announced.server_keep_alive.filter(|seconds| *seconds > 0),
    }
}

fn malformed(what: impl Display) -> Problem {
    Problem::Malformed(what.to_string())
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    /// The packets up to the first error, and whether there was one.
    fn decode(version: MqttVersion, bytes: &[u8], piece: usize) -> (Vec<Packet>, bool) {
        let (mut decoder, mut input, mut packets) = (Decoder::new(version), BytesMut::new(), Vec::new());
        for piece in bytes.chunks(piece) {
            input.extend_from_slice(piece);
            while let Some(packet) = decoder.next(&mut input, |_| 4).transpose() {
                let Ok(packet) = packet else { return (packets, true) };
                packets.push(packet);
            }
        }
        (packets, false)
    }

    /// Right in its length, and with small bytes, so that it gets deep into the parsers.
    fn frame() -> impl Strategy<Value = Vec<u8>> {
        let body = vec(prop_oneof![4 => Just(0), 4 => 0..43_u8, 1 => any::<u8>()], 0..16);
        (prop_oneof![0x20..0x40_u8, any::<u8>()], body)
            .prop_map(|(first, body)| [vec![first, body.len() as u8], body].concat())
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            cases: 3000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default()
        })]

        #[test]
        fn any_bytes_decode_the_same_however_they_are_split(
            frames in vec(prop_oneof![4 => frame(), 1 => vec(any::<u8>(), 0..8)], 1..4),
            piece in 1..5_usize,
        ) {
            for version in [MqttVersion::V5, MqttVersion::V311] {
                let bytes = frames.concat();
                prop_assert_eq!(decode(version, &bytes, piece), decode(version, &bytes, usize::MAX));
            }
        }
    }
}
