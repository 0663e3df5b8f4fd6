//! The packets that differ between MQTT 5 and 3.1.1, written by rumqttc.

use std::fmt::Display;

use bytes::{Bytes, BytesMut};
use rumqttc::mqttbytes::{self as mqtt4, v4};
use rumqttc::v5::mqttbytes::{self as mqtt5, v5};

use super::error::Problem;
use crate::config::{MqttSettings, MqttVersion};

/// What the broker publishes when the connection ends without a DISCONNECT.
#[derive(Clone)]
pub struct Will {
    pub topic: String,
    pub payload: &'static str,
    pub qos: u8,
    pub retain: bool,
}

/// The parts of CONNECT that a broker may refuse, and that can be given up.
#[derive(Clone)]
pub struct Login {
    pub will: Option<Will>,
    /// In seconds.
    pub keep_alive: u16,
}

/// One filter of a SUBSCRIBE. MQTT 3.1.1 has neither of the two options.
pub struct Filter<'a> {
    pub path: &'a str,
    pub qos: u8,
    /// Without it, the retain flag marks only what the broker had stored before the subscription.
    pub retain_as_published: bool,
    pub send_stored: bool,
}

pub struct Publish<'a> {
    pub topic: &'a Bytes,
    pub payload: &'a Bytes,
    pub qos: u8,
    pub retain: bool,
    /// 0 at QoS 0.
    pub id: u16,
}

/// Asks for a clean session that ends with the connection, so that the broker keeps no command for later.
pub fn connect(
    settings: &MqttSettings,
    login: &Login,
    max_packet_size: Option<u32>,
    output: &mut BytesMut,
) -> Result<(), Problem> {
    let (will, keep_alive) = (login.will.as_ref(), login.keep_alive);
    let client_id = settings.client_id.clone();
    let username = settings.username.clone().unwrap_or_default();
    let password = settings.password.clone().map(|secret| secret.0).unwrap_or_default();
    for text in [&client_id, &username, &password] {
        check_length(text.as_bytes())?;
    }
    match settings.version {
        MqttVersion::V311 => {
            let last_will = will.map(|will| v4::LastWill::new(&will.topic, will.payload, qos4(will.qos), will.retain));
            let login = Some(v4::Login { username, password });
            let connect = v4::Connect { keep_alive, last_will, login, ..v4::Connect::new(client_id) };
            written(connect.write(output))
        }
        MqttVersion::V5 => {
            let will = will.map(|will| v5::LastWill::new(&will.topic, will.payload, qos5(will.qos), will.retain, None));
            // No Session Expiry Interval means 0.
            let properties =
                max_packet_size.map(|_| v5::ConnectProperties { max_packet_size, ..v5::ConnectProperties::new() });
            let connect = v5::Connect { keep_alive, client_id, clean_start: true, properties };
            written(connect.write(&will, &Some(v5::Login { username, password }), output))
        }
    }
}

pub fn subscribe(version: MqttVersion, id: u16, filters: &[Filter<'_>], output: &mut BytesMut) -> Result<(), Problem> {
    for filter in filters {
        check_length(filter.path.as_bytes())?;
    }
    match version {
        MqttVersion::V311 => {
            let filters = filters.iter().map(|filter| v4::SubscribeFilter::new(filter.path.into(), qos4(filter.qos)));
            written(v4::Subscribe { pkid: id, filters: filters.collect() }.write(output))
        }
        MqttVersion::V5 => {
            let filters = filters.iter().map(|filter| v5::Filter {
                preserve_retain: filter.retain_as_published,
                retain_forward_rule: if filter.send_stored {
                    v5::RetainForwardRule::OnEverySubscribe
                } else {
                    v5::RetainForwardRule::Never
                },
                ..v5::Filter::new(filter.path, qos5(filter.qos))
            });
            written(v5::Subscribe { pkid: id, filters: filters.collect(), properties: None }.write(output))
        }
    }
}

/// Only the MQTT 5 form is needed.
pub fn unsubscribe(id: u16, filters: Vec<String>, output: &mut BytesMut) -> Result<(), Problem> {
    written(v5::Unsubscribe { pkid: id, filters, properties: None }.write(output))
}

/// Writes nothing, and returns false, for a message that would be larger than `max_bytes` or than MQTT allows.
pub fn publish(version: MqttVersion, message: &Publish<'_>, max_bytes: usize, output: &mut BytesMut) -> bool {
    let &Publish { topic, payload, qos, retain, id: pkid } = message;
    if check_length(topic).is_err() {
        return false;
    }
    let payload = payload.clone();
    match version {
        MqttVersion::V311 => {
            let topic = String::from_utf8_lossy(topic).into_owned();
            let packet = v4::Publish { dup: false, qos: qos4(qos), retain, topic, pkid, payload };
            packet.size() <= max_bytes && packet.write(output).is_ok()
        }
        MqttVersion::V5 => {
            let topic = topic.clone();
            let packet = v5::Publish { dup: false, qos: qos5(qos), retain, topic, pkid, payload, properties: None };
            packet.size() <= max_bytes && packet.write(output).is_ok()
        }
    }
}

/// For pings, successful acknowledgements and DISCONNECT, whose 3.1.1 form is also valid under MQTT 5.
pub fn plain(packet: &v4::Packet, output: &mut BytesMut) -> Result<(), Problem> {
    written(packet.write(output, usize::MAX))
}

/// rumqttc would let the length of a longer string wrap.
fn check_length(text: &[u8]) -> Result<(), Problem> {
    u16::try_from(text.len()).map(drop).map_err(|_| Problem::Unencodable("a text of over 65535 bytes".into()))
}

fn written(result: Result<usize, impl Display>) -> Result<(), Problem> {
    result.map(drop).map_err(|error| Problem::Unencodable(error.to_string()))
}

fn qos4(level: u8) -> mqtt4::QoS {
    mqtt4::qos(level).unwrap_or(mqtt4::QoS::ExactlyOnce)
}

fn qos5(level: u8) -> mqtt5::QoS {
    mqtt5::qos(level).unwrap_or(mqtt5::QoS::ExactlyOnce)
}
