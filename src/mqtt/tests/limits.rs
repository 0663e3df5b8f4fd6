//! A broker that refuses things, or sets limits.

use rumqttc::v5::mqttbytes::QoS;
use rumqttc::v5::mqttbytes::v5::Packet;

use super::peer::{Peer, listen};
use super::picky::{Picky, Verdict};
use super::*;
use crate::config::{Secret, TlsSettings};
use crate::mqtt::check_tls;
use crate::mqtt::wire::{Dialer, PING_INTERVAL};

#[tokio::test]
async fn the_session_is_clean_and_any_password_goes_through_as_it_is() {
    let password = "p@ss:/%40 #?&ü\"\n";
    let (listener, settings) = listen().await;
    let settings = MqttSettings { username: Some("a@b".into()), password: Some(Secret(password.into())), ..settings };
    let _gateway = Gateway::start(&settings, None);
    let (mut broker, Packet::Connect(connect, Some(will), Some(login))) = Peer::accept(&listener).await else {
        panic!("no will, or no login");
    };
    assert_eq!((connect.clean_start, connect.properties), (true, None));
    assert_eq!((will.topic, will.message, will.retain), ("plant/bess/status".into(), "offline".into(), true));
    assert_eq!((login.username.as_str(), login.password.as_str()), ("a@b", password));

    let Packet::Subscribe(subscribe) = broker.welcome(&[], [1, 1, 0]).await else { panic!("no SUBSCRIBE") };
    let filters: Vec<_> = subscribe.filters.iter().map(|it| (it.path.as_str(), it.qos, it.preserve_retain)).collect();
    let commands = ["plant/bess/+/set", "plant/bess/+/set/+"].map(|path| (path, QoS::AtLeastOnce, false));
    assert_eq!(filters[..2], commands);
}

#[tokio::test]
async fn each_refusal_says_what_to_try_and_is_tried_again() {
    let (listener, settings) = listen().await;
    let settings = MqttSettings { username: Some("me".into()), password: Some(Secret("hunter2".into())), ..settings };
    let mut gateway = Gateway::start(&settings, None);
    let bad_password = [0x20, 3, 0, 0x86, 0].as_slice();
    let only_3_1_1 = [0x20, 2, 0, 1].as_slice();
    for (connack, advice) in [(bad_password, "mqtt.password"), (only_3_1_1, "mqtt.version")] {
        Peer::accept(&listener).await.0.write(connack).await;
        gateway.fails_with(advice).await;
        assert!(!gateway.outbox.stats().last_error.unwrap().contains("hunter2"));
    }

    let (mut broker, _) = Peer::accept(&listener).await;
    broker.welcome(&[], [1, 1, 0x87]).await;
    assert_eq!(gateway.next().await, Inbound::Connected);
    broker.take("status online").await;
    let session_taken_over = [0xE0, 1, 0x8E];
    broker.write(&session_taken_over).await;
    gateway.fails_with("its own mqtt.client_id").await;
}

#[tokio::test]
async fn the_reason_string_and_the_server_reference_are_reported() {
    let (listener, settings) = listen().await;
    let gateway = Gateway::start(&settings, None);
    let properties = [&[21, 0x1F, 0, 8][..], b"no\nroom!", &[0x1C, 0, 7], b"b2:1883"].concat();
    let said = r#""no\nroom!", and it refers to the server "b2:1883""#;
    Peer::accept(&listener).await.0.write(&[&[0x20, 24, 0, 0x9C][..], &properties].concat()).await;
    gateway.fails_with(&format!("refused the login (use another server: {said})")).await;
    Peer::online(&listener, &[]).await.write(&[&[0xE0, 23, 0x9D][..], &properties].concat()).await;
    gateway.fails_with(&format!("ended the session (server moved: {said})")).await;
}

#[tokio::test]
async fn under_3_1_1_a_shorter_keep_alive_is_tried_when_the_login_is_refused() {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    let (listener, settings) = listen().await;
    let settings = MqttSettings { version: MqttVersion::V311, ..settings };
    let (client, _broker) = tokio::join!(Client::connect(&settings), async {
        loop {
            let (mut stream, _) = listener.accept().await.unwrap();
            let mut connect = [0; 12];
            stream.read_exact(&mut connect).await.unwrap();
            let is_within_max_keepalive = u16::from_be_bytes([connect[10], connect[11]]) <= 30;
            stream.write_all(&[0x20, 2, 0, if is_within_max_keepalive { 0 } else { 2 }]).await.unwrap();
            if is_within_max_keepalive {
                return stream;
            }
        }
    });
    assert!(client.is_ok());
}

#[tokio::test]
async fn a_login_that_may_not_subscribe_publishes_and_counts_as_no_broker_for_leases() {
    let (listener, settings) = listen().await;
    let mut gateway = Gateway::start(&settings, None);
    let (mut broker, _) = Peer::accept(&listener).await;
    broker.welcome(&[], [0x87; 3]).await;
    broker.take("status online").await;
    gateway.device.state(1);
    broker.take("state 1").await;
    assert!(gateway.inbound.is_empty());
}

#[tokio::test]
async fn without_wildcards_each_device_gets_its_own_subscriptions() {
    let wildcards_unavailable = [0x28, 0].as_slice();
    for properties in [wildcards_unavailable, &[]] {
        let by_acl = |filter: &str| if filter.contains('+') { Verdict::Answer(0x87) } else { Verdict::Take };
        let broker = Picky::start(properties, |_| Verdict::Take, by_acl).await;
        let mut gateway = Gateway::start(&broker.settings, None);
        gateway.outbox.configured_device(&device_settings("control: {enabled: true}"));
        assert_eq!(gateway.next().await, Inbound::Connected);
        let leaves = ["", "/power_w", "/reactive_power_var", "/ttl_s", "/mode", "/action"];
        until(|| leaves.iter().all(|leaf| broker.log().filters.contains(&format!("plant/bess/pcs/set{leaf}")))).await;
    }
}

#[tokio::test]
async fn a_missing_tls_file_does_not_stop_the_start_and_is_looked_for_at_each_connection() {
    let (_listener, settings) = listen().await;
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("ca.pem");
    let tls = Some(TlsSettings { ca_file: Some(path.clone()), client_identity: None });
    let gateway = Gateway::start(&MqttSettings { tls, ..settings }, None);
    gateway.fails_with("No such file").await;
    std::fs::write(&path, "text").unwrap();
    gateway.fails_with("expected a certificate").await;
}

#[tokio::test]
async fn no_more_than_the_receive_maximum_is_unacknowledged() {
    let (listener, settings) = listen().await;
    let mut gateway = Gateway::start(&settings, None);
    let receive_maximum_2_and_keep_alive_1 = [0x21, 0, 2, 0x13, 0, 1];
    let mut broker = Peer::online(&listener, &receive_maximum_2_and_keep_alive_1).await;
    ["a", "b", "c"].into_iter().for_each(|id| gateway.device.result(id));
    let first = broker.expect("result a").await;
    broker.expect("result b").await;
    assert!(matches!(broker.read().await, Packet::PingReq(_)));
    broker.acknowledge(&first, 0).await;
    broker.expect("result c").await;
}

#[tokio::test]
async fn pings_follow_the_server_keep_alive() {
    let (listener, settings) = listen().await;
    let dialer = Dialer::new(&settings, None, 10).unwrap();
    let (connection, mut broker) = tokio::join!(dialer.connect(), async {
        let (mut broker, _) = Peer::accept(&listener).await;
        let connack_with_keep_alive_1 = [0x20, 6, 0, 0, 3, 0x13, 0, 1];
        broker.write(&connack_with_keep_alive_1).await;
        broker
    });
    let mut connection = connection.unwrap();
    connection.keep_alive(tokio::time::Instant::now() + Duration::from_secs(1), PING_INTERVAL).unwrap();
    connection.flush().await.unwrap();
    drop(connection);
    assert!(matches!(broker.read().await, Packet::PingReq(_)));
}

#[tokio::test]
async fn a_message_that_is_too_large_or_refused_is_counted_and_holds_up_no_other() {
    let (listener, settings) = listen().await;
    let mut gateway = Gateway::start(&settings, None);
    let maximum_packet_size_256 = [0x27, 0, 0, 1, 0];
    let mut broker = Peer::online(&listener, &maximum_packet_size_256).await;
    gateway.device.state(1);
    gateway.device.result("a");
    let refused = broker.expect("result a").await;
    broker.acknowledge(&refused, 0x87).await;
    until(|| gateway.outbox.stats().dropped.results == 1).await;
    assert_eq!(gateway.outbox.stats().dropped.states, 1);
    assert!(gateway.outbox.stats().connected);
}

#[tokio::test]
async fn a_broker_without_retain_and_qos_1_is_asked_for_neither() {
    let (listener, settings) = listen().await;
    let _gateway = Gateway::start(&settings, None);
    for not_supported in [0x9A, 0x9B] {
        Peer::accept(&listener).await.0.write(&[0x20, 3, 0, not_supported, 0]).await;
    }
    let (mut broker, Packet::Connect(_, Some(will), _)) = Peer::accept(&listener).await else { panic!("no will") };
    assert_eq!((will.qos, will.retain), (QoS::AtMostOnce, false));
    broker.welcome(&[0x24, 0, 0x25, 0], [0, 0, 0]).await;
    let status = broker.expect("status online").await;
    assert_eq!((status.qos, status.retain), (QoS::AtMostOnce, false));
}

#[test]
fn a_bad_tls_file_is_named_and_not_quoted() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("ca.pem");
    let tls = TlsSettings { ca_file: Some(path.clone()), client_identity: None };
    let error = || check_tls(&MqttSettings { tls: Some(tls.clone()), ..settings(1) }).unwrap_err().to_string();
    assert!(error().starts_with(&format!("mqtt.tls.ca_file: {}: No such file", path.display())), "{}", error());
    std::fs::write(&path, "-----BEGIN secret").unwrap();
    assert!(error().contains("expected a certificate") && !error().contains("secret"), "{}", error());
}
