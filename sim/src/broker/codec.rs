//! Reads and writes both protocol versions as MQTT 5 packets, so that the rest of the broker knows only one.

use bytes::{BufMut, BytesMut};
use rumqttc::mqttbytes::{self as mqtt4, v4};
use rumqttc::v5::mqttbytes::v5::{self, Packet};
use rumqttc::v5::mqttbytes::{self as mqtt5, QoS};

pub const MAX_PACKET_BYTES: u32 = 16 << 20;

const CONNECT: u8 = 0x10;
const CONNACK: u8 = 0x20;
const DISCONNECT: u8 = 0xE0;
const DISCONNECT_WITH_WILL: u8 = 0x04;

/// The client has broken the protocol, and its connection is closed.
pub struct ProtocolError;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Version {
    V311,
    V5,
}

/// The next whole packet of the input, if there is one.
pub fn next_frame(input: &mut BytesMut) -> Result<Option<BytesMut>, ProtocolError> {
    match v5::check(input.iter(), Some(MAX_PACKET_BYTES)) {
        Ok(header) => Ok(Some(input.split_to(header.frame_length()))),
        Err(mqtt5::Error::InsufficientBytes(_)) => Ok(None),
        Err(_) => Err(ProtocolError),
    }
}

/// What follows the packet's type and length.
fn body(frame: &[u8]) -> &[u8] {
    let length_bytes = frame.iter().skip(1).take_while(|byte| **byte & 0x80 != 0).count() + 1;
    frame.get(1 + length_bytes..).unwrap_or_default()
}

impl Version {
    /// `None` for any other packet or version.
    pub fn of_connect(frame: &[u8]) -> Option<Self> {
        match (frame.first()?, body(frame).strip_prefix(b"\0\x04MQTT")?.first()?) {
            (&CONNECT, 4) => Some(Self::V311),
            (&CONNECT, 5) => Some(Self::V5),
            _ => None,
        }
    }

    pub fn read(self, mut frame: BytesMut) -> Result<Packet, ProtocolError> {
        // rumqttc refuses the short forms of MQTT 5's DISCONNECT, which are the usual ones.
        if frame.first() == Some(&DISCONNECT) {
            return Ok(Packet::Disconnect(v5::Disconnect::new(match body(&frame).first() {
                Some(&DISCONNECT_WITH_WILL) => v5::DisconnectReasonCode::DisconnectWithWillMessage,
                _ => v5::DisconnectReasonCode::NormalDisconnection,
            })));
        }
        match self {
            Self::V5 => Packet::read(&mut frame, None).ok(),
            Self::V311 => v4::Packet::read(&mut frame, usize::MAX).ok().and_then(upgrade),
        }
        .ok_or(ProtocolError)
    }

    pub fn write(self, packet: Packet, output: &mut BytesMut) {
        // Only a packet above 256 MB cannot be written, and none that large is read.
        match self {
            Self::V5 => drop(packet.write(output, None)),
            Self::V311 => drop(downgrade(packet).map(|packet| packet.write(output, usize::MAX))),
        }
    }

    /// Accepts a client, and tells it what this broker does not offer.
    pub fn write_connack(self, assigned_id: Option<&str>, output: &mut BytesMut) {
        const SESSION_ENDS_WITH_CONNECTION: [u8; 5] = [0x11, 0, 0, 0, 0];
        const NO_SHARED_SUBSCRIPTIONS: [u8; 2] = [0x2A, 0];
        const ASSIGNED_CLIENT_ID: u8 = 0x12;

        if self == Self::V311 {
            return output.put_slice(&[CONNACK, 2, 0, 0]);
        }
        let mut properties = [&SESSION_ENDS_WITH_CONNECTION[..], &NO_SHARED_SUBSCRIPTIONS].concat();
        if let Some(id) = assigned_id {
            properties.extend([ASSIGNED_CLIENT_ID, 0, id.len() as u8].into_iter().chain(id.bytes()));
        }
        let length = properties.len() as u8;
        output.put_slice(&[CONNACK, 3 + length, 0, 0, length]);
        output.put_slice(&properties);
    }
}

/// `None` for a packet that a client must not send here.
fn upgrade(packet: v4::Packet) -> Option<Packet> {
    let qos = |qos: mqtt4::QoS| mqtt5::qos(qos as u8).unwrap_or_default();
    Some(match packet {
        v4::Packet::Connect(v4::Connect { keep_alive, client_id, clean_session, last_will, .. }) => {
            let connect = v5::Connect { keep_alive, client_id, clean_start: clean_session, properties: None };
            let will = last_will.map(|old| v5::LastWill::new(old.topic, old.message, qos(old.qos), old.retain, None));
            Packet::Connect(connect, will, None)
        }
        v4::Packet::Publish(old) => {
            let new = v5::Publish::new(old.topic, qos(old.qos), old.payload, None);
            Packet::Publish(v5::Publish { retain: old.retain, pkid: old.pkid, ..new })
        }
        v4::Packet::PubAck(old) => Packet::PubAck(v5::PubAck::new(old.pkid, None)),
        v4::Packet::PubRel(old) => Packet::PubRel(v5::PubRel::new(old.pkid, None)),
        v4::Packet::Subscribe(v4::Subscribe { pkid, filters }) => {
            let filters = filters.into_iter().map(|old| v5::Filter::new(old.path, qos(old.qos))).collect();
            Packet::Subscribe(v5::Subscribe { pkid, filters, properties: None })
        }
        v4::Packet::Unsubscribe(v4::Unsubscribe { pkid, topics }) => {
            Packet::Unsubscribe(v5::Unsubscribe { pkid, filters: topics, properties: None })
        }
        v4::Packet::PingReq => Packet::PingReq(v5::PingReq),
        _ => return None,
    })
}

/// `None` for a packet that a 3.1.1 broker does not send.
fn downgrade(packet: Packet) -> Option<v4::Packet> {
    let qos = |qos: QoS| mqtt4::qos(qos as u8).unwrap_or(mqtt4::QoS::AtMostOnce);
    Some(match packet {
        Packet::Publish(new) => {
            let old = v4::Publish::from_bytes(String::from_utf8_lossy(&new.topic), qos(new.qos), new.payload);
            v4::Packet::Publish(v4::Publish { retain: new.retain, pkid: new.pkid, ..old })
        }
        Packet::PubAck(new) => v4::Packet::PubAck(v4::PubAck::new(new.pkid)),
        Packet::PubRec(new) => v4::Packet::PubRec(v4::PubRec::new(new.pkid)),
        Packet::PubComp(new) => v4::Packet::PubComp(v4::PubComp::new(new.pkid)),
        Packet::SubAck(new) => {
            let codes = new.return_codes.into_iter().map(|code| match code {
                v5::SubscribeReasonCode::Success(granted) => v4::SubscribeReasonCode::Success(qos(granted)),
                _ => v4::SubscribeReasonCode::Failure,
            });
            v4::Packet::SubAck(v4::SubAck::new(new.pkid, codes.collect()))
        }
        Packet::UnsubAck(new) => v4::Packet::UnsubAck(v4::UnsubAck::new(new.pkid)),
        Packet::PingResp(_) => v4::Packet::PingResp,
        _ => return None,
    })
}
