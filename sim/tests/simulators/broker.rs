//! The embedded broker, byte for byte as the MQTT 3.1.1 and 5 specifications have it.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use bessgate_sim::{Broker, BrokerError};

const CLEAN: u8 = 0x02;
/// A retained will at QoS 0.
const WITH_WILL: u8 = CLEAN | 0x24;

struct Client(TcpStream);

fn text(text: &str) -> Vec<u8> {
    [&[0, text.len() as u8], text.as_bytes()].concat()
}

impl Client {
    fn connect(broker: &Broker, parts: &[&[u8]]) -> Self {
        let mut client = Self(TcpStream::connect(("127.0.0.1", broker.port())).unwrap());
        client.0.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
        client.send(0x10, &[&text("MQTT"), &parts.concat()]);
        let (kind, body) = client.next();
        assert_eq!((kind, &body[..2]), (0x20, &[0, 0][..]));
        client
    }

    fn v3(broker: &Broker, id: &str) -> Self {
        Self::connect(broker, &[&[4, CLEAN, 0, 0], &text(id)])
    }

    fn v5(broker: &Broker, id: &str) -> Self {
        Self::connect(broker, &[&[5, CLEAN, 0, 0, 0], &text(id)])
    }

    fn v5_with_will(broker: &Broker, id: &str, keep_alive_s: u8) -> Self {
        Self::connect(broker, &[&[5, WITH_WILL, 0, keep_alive_s, 0], &text(id), &[0], &text("will"), &text(id)])
    }

    fn send(&mut self, kind: u8, parts: &[&[u8]]) {
        let body = parts.concat();
        self.0.write_all(&[&[kind, body.len() as u8], &body[..]].concat()).unwrap();
    }

    fn next(&mut self) -> (u8, Vec<u8>) {
        let mut header = [0; 2];
        self.0.read_exact(&mut header).unwrap();
        let mut body = vec![0; header[1].into()];
        self.0.read_exact(&mut body).unwrap();
        (header[0], body)
    }

    #[track_caller]
    fn gets(&mut self, kind: u8, parts: &[&[u8]]) {
        assert_eq!(self.next(), (kind, parts.concat()));
    }

    /// The broker has then handled all that was sent before, and had nothing else to send.
    #[track_caller]
    fn pings(&mut self) {
        self.send(0xC0, &[]);
        self.gets(0xD0, &[]);
    }

    #[track_caller]
    fn is_closed(&mut self) {
        assert_eq!(self.0.read(&mut [0]).unwrap(), 0);
    }
}

#[test]
fn each_qos_is_acknowledged_and_crosses_between_the_versions_once() {
    let broker = Broker::start(0).unwrap();
    let (mut old, mut new) = (Client::v3(&broker, ""), Client::v5(&broker, ""));
    new.send(0x32, &[&text("a/b"), &[0, 1, 0], b"unheard"]);
    new.gets(0x40, &[&[0, 1, 0x10, 0]]);
    old.send(0x82, &[&[0, 1], &text("a/+"), &[2], &text("a/#"), &[0], &text("a/#/b"), &[0]]);
    old.gets(0x90, &[&[0, 1, 1, 0, 0x80]]);

    new.send(0x30, &[&text("a/b"), &[0], b"zero"]);
    old.gets(0x30, &[&text("a/b"), b"zero"]);
    for first_then_repeat in [0x34, 0x3C] {
        new.send(first_then_repeat, &[&text("a/b"), &[0, 7, 0], b"two"]);
        new.gets(0x50, &[&[0, 7]]);
    }
    new.send(0x62, &[&[0, 7]]);
    new.gets(0x70, &[&[0, 7]]);
    old.gets(0x32, &[&text("a/b"), &[0, 1], b"two"]);

    old.send(0xA2, &[&[0, 2], &text("a/+"), &text("a/#")]);
    old.gets(0xB0, &[&[0, 2]]);
    old.send(0x32, &[&text("a/b"), &[0, 3], b"unheard"]);
    old.gets(0x40, &[&[0, 3]]);
    old.pings();
}

#[test]
fn retained_messages_follow_the_subscription_options() {
    let broker = Broker::start(0).unwrap();
    let (mut sender, mut receiver) = (Client::v3(&broker, "sender"), Client::v5(&broker, "receiver"));
    for (topic, payload) in [("a", "old"), ("a", "new"), ("b", "cleared"), ("b", "")] {
        sender.send(0x31, &[&text(topic), payload.as_bytes()]);
    }
    sender.pings();
    // With the subscription identifier 9.
    receiver.send(0x82, &[&[0, 1, 2, 0x0B, 9], &text("#"), &[0]]);
    receiver.gets(0x90, &[&[0, 1, 0, 0]]);
    receiver.gets(0x31, &[&text("a"), &[2, 0x0B, 9], b"new"]);
    sender.send(0x31, &[&text("a"), b"live"]);
    receiver.gets(0x30, &[&text("a"), &[2, 0x0B, 9], b"live"]);

    // No Local, Retain As Published, and retained messages only for a new subscription.
    receiver.send(0x82, &[&[0, 2, 0], &text("#"), &[0x1C]]);
    receiver.gets(0x90, &[&[0, 2, 0, 0]]);
    receiver.send(0x30, &[&text("a"), &[0], b"own"]);
    receiver.pings();
    sender.send(0x31, &[&text("a"), b"flagged"]);
    receiver.gets(0x31, &[&text("a"), &[0], b"flagged"]);
}

#[test]
fn a_will_is_sent_on_a_loss_a_silence_or_a_takeover_but_not_after_a_goodbye() {
    let broker = Broker::start(0).unwrap();
    let mut watcher = Client::v3(&broker, "watcher");
    watcher.send(0x82, &[&[0, 1], &text("will"), &[0]]);
    watcher.gets(0x90, &[&[0, 1, 0]]);

    let mut polite = Client::v5_with_will(&broker, "polite", 0);
    polite.send(0xE0, &[]);
    polite.is_closed();
    drop(Client::v5_with_will(&broker, "lost", 0));
    watcher.gets(0x30, &[&text("will"), b"lost"]);
    let _silent = Client::v5_with_will(&broker, "silent", 1);
    watcher.gets(0x30, &[&text("will"), b"silent"]);

    let (mut first, mut second) = (Client::v5_with_will(&broker, "twin", 0), Client::v5(&broker, "twin"));
    watcher.gets(0x30, &[&text("will"), b"twin"]);
    let (kind, body) = first.next();
    assert_eq!((kind, body[0]), (0xE0, 0x8E));
    first.is_closed();
    second.pings();
}

#[test]
fn a_client_gets_no_more_at_once_than_its_receive_maximum() {
    let broker = Broker::start(0).unwrap();
    let mut client = Client::connect(&broker, &[&[5, CLEAN, 0, 0, 3, 0x21, 0, 1], &text("careful")]);
    let mut sender = Client::v3(&broker, "sender");
    client.send(0x82, &[&[0, 1, 0], &text("a"), &[1]]);
    client.gets(0x90, &[&[0, 1, 0, 1]]);
    for id in [1, 2] {
        sender.send(0x32, &[&text("a"), &[0, id], &[id]]);
        sender.gets(0x40, &[&[0, id]]);
    }
    client.gets(0x32, &[&text("a"), &[0, 1, 0, 1]]);
    client.pings();
    client.send(0x40, &[&[0, 1]]);
    client.gets(0x32, &[&text("a"), &[0, 2, 0, 2]]);
}

#[test]
fn a_bad_packet_closes_only_its_own_connection() {
    let broker = Broker::start(0).unwrap();
    assert!(matches!(Broker::start(broker.port()), Err(BrokerError::PortTaken(_))));
    let mut bystander = Client::v5(&broker, "bystander");
    for (kind, body) in [(0x30, text("a/#")), (0x30, vec![0, 9, b'a']), (0x82, vec![0, 1]), (0x00, vec![])] {
        let mut client = Client::v3(&broker, "bad");
        client.send(kind, &[&body]);
        client.is_closed();
    }
    bystander.pings();
}
