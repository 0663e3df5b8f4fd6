//! The broker's end of an MQTT 5 connection, played packet by packet. Bytes are as in the MQTT 5 standard, chapter 3.

use bytes::BytesMut;
use rumqttc::v5::mqttbytes::Error;
use rumqttc::v5::mqttbytes::v5::{Packet, Publish};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

use super::{settings, soon, summary};
use crate::config::MqttSettings;

pub async fn listen() -> (TcpListener, MqttSettings) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let settings = settings(listener.local_addr().unwrap().port());
    (listener, settings)
}

pub struct Peer {
    stream: TcpStream,
    input: BytesMut,
}

impl Peer {
    /// With the CONNECT packet.
    pub async fn accept(listener: &TcpListener) -> (Self, Packet) {
        let (stream, _) = soon(listener.accept()).await.unwrap();
        stream.set_nodelay(true).unwrap();
        let mut peer = Self { stream, input: BytesMut::new() };
        let connect = peer.read().await;
        (peer, connect)
    }

    /// Accepts the login with these CONNACK properties, grants the subscriptions and takes `status`.
    pub async fn online(listener: &TcpListener, properties: &[u8]) -> Self {
        let (mut peer, _) = Self::accept(listener).await;
        peer.welcome(properties, [1, 1, 0]).await;
        peer.take("status online").await;
        peer
    }

    /// Returns the SUBSCRIBE packet.
    pub async fn welcome(&mut self, properties: &[u8], subscription_codes: [u8; 3]) -> Packet {
        let length = u8::try_from(properties.len()).unwrap();
        self.write(&[&[0x20, 3 + length, 0, 0, length], properties].concat()).await;
        let subscribe = self.read().await;
        self.answer_subscription(1, &subscription_codes).await;
        subscribe
    }

    pub async fn write(&mut self, bytes: &[u8]) {
        // If the gateway has hung up, the next read shows it.
        let _ = soon(self.stream.write_all(bytes)).await;
    }

    pub async fn read(&mut self) -> Packet {
        self.try_read().await.expect("the gateway hung up")
    }

    pub async fn try_read(&mut self) -> Option<Packet> {
        loop {
            match Packet::read(&mut self.input, None) {
                Err(Error::InsufficientBytes(_)) => {
                    soon(self.stream.read_buf(&mut self.input)).await.ok().filter(|count| *count > 0)?;
                }
                packet => return packet.ok(),
            }
        }
    }

    pub async fn answer_subscription(&mut self, id: u16, codes: &[u8]) {
        let [high, low] = id.to_be_bytes();
        self.write(&[&[0x90, 3 + u8::try_from(codes.len()).unwrap(), high, low, 0], codes].concat()).await;
    }

    /// The next packet but for pings and subscriptions, which it answers.
    pub async fn read_past_pings(&mut self) -> Packet {
        loop {
            match self.read().await {
                Packet::PingReq(_) => self.write(&[0xD0, 0]).await,
                Packet::Subscribe(it) => self.answer_subscription(it.pkid, &vec![1; it.filters.len()]).await,
                packet => return packet,
            }
        }
    }

    /// The next packet must be this message.
    pub async fn expect(&mut self, wanted: &str) -> Publish {
        let Packet::Publish(publish) = self.read_past_pings().await else { panic!("no PUBLISH for {wanted}") };
        assert_eq!(summary(&publish.topic, &publish.payload), wanted);
        publish
    }

    pub async fn acknowledge(&mut self, publish: &Publish, reason: u8) {
        let [high, low] = publish.pkid.to_be_bytes();
        self.write(&[0x40, 3, high, low, reason]).await;
    }

    pub async fn take(&mut self, wanted: &str) {
        let publish = self.expect(wanted).await;
        self.acknowledge(&publish, 0).await;
    }
}

/// A PUBLISH at QoS 0 up to its payload. Its properties are only their length.
pub fn publish_head(topic: &[u8], property_bytes: usize, payload_bytes: usize) -> Vec<u8> {
    let head = [&u16::try_from(topic.len()).unwrap().to_be_bytes(), topic, &variable(property_bytes)].concat();
    [vec![0x30], variable(head.len() + property_bytes + payload_bytes), head].concat()
}

fn variable(value: usize) -> Vec<u8> {
    match u8::try_from(value) {
        Ok(last @ ..0x80) => vec![last],
        _ => [vec![value as u8 | 0x80], variable(value >> 7)].concat(),
    }
}
