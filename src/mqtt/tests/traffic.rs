//! Messages both ways through a broker that works.

use bessgate_sim::{Broker, BrokerError};
use serde_json::json;

use super::*;
use crate::model::modbus::Space;
use crate::model::report::{Detail, DetailMessage, PointValue};

#[test]
fn each_report_has_its_topic_and_retain_flag() {
    let outbox = Outbox::new(&settings(1), None);
    let mut device = Device::new(&outbox);
    let point =
        PointValue { name: "soc_pct".into(), value: json!(5), space: Space::Holding, address: 1, words: vec![] };
    device.report(Report::Availability { online: true });
    device.report(Report::Info(&Info::default()));
    device.state(1);
    let detail = Detail { group: "rack/3".into(), points: vec![point] };
    device.report(Report::Detail(DetailMessage { time: TIME, detail: &detail }));
    device.event("overheat");
    device.control("expired");
    device.result("7");
    let messages = outbox.take_all();
    let flags: Vec<_> = messages.iter().map(|message| (message.topic.as_str(), message.retain)).collect();
    let expected = [
        ("plant/bess/pcs/availability", true),
        ("plant/bess/pcs/info", true),
        ("plant/bess/pcs/state", false),
        ("plant/bess/pcs/detail/rack/3", false),
        ("plant/bess/pcs/event", false),
        ("plant/bess/pcs/control", true),
        ("plant/bess/pcs/result", false),
    ];
    assert_eq!(flags, expected);
    assert_eq!(messages[0].payload, "online");
    assert_eq!(messages[3].payload, r#"{"time":"1970-01-01T00:00:00.000Z","soc_pct":5}"#);

    device.report(Report::Removed);
    let cleared = ["availability", "info", "control"].map(|leaf| Message {
        topic: format!("plant/bess/pcs/{leaf}"),
        payload: Bytes::new(),
        retain: true,
    });
    assert_eq!(outbox.take_all(), cleared);
}

#[tokio::test]
async fn messages_arrive_in_the_order_reported_and_shutdown_flushes_them() {
    for version in VERSIONS {
        let broker = Broker::start(0).unwrap();
        let settings = MqttSettings { version, ..settings(broker.port()) };
        let mut client = subscriber(&settings, "plant/#").await;
        let mut gateway = Gateway::connected(&settings, None).await;
        let mut expected = vec!["status online".to_owned()];
        for turn in 0..50 {
            gateway.device.control(&turn.to_string());
            gateway.device.result(&turn.to_string());
            expected.extend([format!("control {turn}"), format!("result {turn}")]);
        }
        expected.push("status offline".into());
        gateway.stop().await;
        assert_eq!(summaries_up_to(&mut client, "status offline").await, expected);

        let status = next(&mut subscriber(&settings, "plant/bess/status").await).await;
        assert_eq!((status.payload, status.retain), ("offline".into(), true));
    }
}

#[tokio::test]
async fn the_first_state_is_live_and_the_rest_follow_at_every_qos() {
    for (version, qos) in VERSIONS.into_iter().flat_map(|version| [0, 1, 2].map(|qos| (version, qos))) {
        let broker = Broker::start(0).unwrap();
        let settings = MqttSettings { version, qos, ..settings(broker.port()) };
        let mut client = subscriber(&settings, "plant/bess/pcs/state").await;
        let mut gateway = Gateway::start(&settings, None);
        for seq in 1..=3 {
            gateway.device.state(seq);
            assert_eq!(next_summary(&mut client).await, format!("state {seq}"), "{version:?} at QoS {qos}");
        }
    }
}

#[tokio::test]
async fn only_a_command_that_the_broker_had_stored_counts_as_retained() {
    for version in VERSIONS {
        let broker = Broker::start(0).unwrap();
        let settings = MqttSettings { version, ..settings(broker.port()) };
        let mut client = Client::connect(&settings).await.unwrap();
        client.publish("plant/bess/pcs/set", "old", true).await.unwrap();
        let mut gateway = Gateway::start(&settings, None);
        let first = [gateway.next().await, gateway.next().await];
        assert!(first.contains(&Inbound::Connected) && first.contains(&command(None, "old", true)), "{first:?}");

        client.publish("plant/bess/pcs/set/power_w", "-5000", true).await.unwrap();
        assert_eq!(gateway.next().await, command(Some("power_w"), "-5000", false), "{version:?}");
    }
}

#[tokio::test]
async fn a_command_over_4_kib_is_oversized_and_the_connection_lasts() {
    for version in VERSIONS {
        let broker = Broker::start(0).unwrap();
        let settings = MqttSettings { version, ..settings(broker.port()) };
        let mut client = Client::connect(&settings).await.unwrap();
        let mut gateway = Gateway::connected(&settings, None).await;
        for bytes in [4097, 3_000_000] {
            client.publish("plant/bess/pcs/set", vec![b' '; bytes], false).await.unwrap();
            assert_eq!(gateway.next().await, Inbound::Oversized { device: "pcs".into(), bytes });
        }
        client.publish("plant/bess/pcs/set", vec![b' '; 4096], false).await.unwrap();
        assert_eq!(gateway.next().await, command(None, vec![b' '; 4096], false));
    }
}

#[tokio::test]
async fn neither_size_nor_properties_nor_topic_of_a_message_cost_the_connection() {
    let (listener, settings) = peer::listen().await;
    let mut gateway = Gateway::start(&settings, None);
    let mut broker = peer::Peer::online(&listener, &[]).await;
    assert_eq!(gateway.next().await, Inbound::Connected);

    let junk = vec![0xFF; 1_000_000];
    broker.write(&peer::publish_head(b"discovery/huge", 0, 268 * junk.len())).await;
    for _ in 0..268 {
        broker.write(&junk).await;
    }
    broker.write(&[&peer::publish_head(b"plant/bess/pcs/set", junk.len(), 2)[..], &junk, b"{}"].concat()).await;
    assert_eq!(gateway.next().await, command(None, "{}", false));

    broker.write(&peer::publish_head(b"plant/bess/\xFF\xC3/set", 0, 0)).await;
    assert!(matches!(gateway.next().await, Inbound::Command { device, .. } if device == "\u{FFFD}\u{FFFD}"));
}

#[tokio::test]
async fn a_flood_of_commands_leaves_room_for_other_tasks_and_for_states() {
    const FLOOD: usize = 20_000;
    let (listener, settings) = peer::listen().await;
    let mut gateway = Gateway::start(&settings, None);
    let mut broker = peer::Peer::online(&listener, &[]).await;
    assert_eq!(gateway.next().await, Inbound::Connected);
    let commands = peer::publish_head(b"plant/bess/pcs/set", 0, 0).repeat(FLOOD);
    let flood = tokio::spawn(async move {
        broker.write(&commands).await;
        broker
    });

    gateway.next().await;
    let published = gateway.outbox.stats().published;
    gateway.device.state(1);
    for count in 1..FLOOD {
        assert!(gateway.inbound.len() <= 32, "the session keeps the thread for too long");
        assert_eq!(gateway.next().await, command(None, "", false));
        if count == FLOOD / 10 {
            assert_eq!(gateway.outbox.stats().published, published + 1);
        }
    }
    flood.await.unwrap().expect("state 1").await;
}

#[test]
fn the_embedded_broker_says_when_its_port_is_taken() {
    let first = Broker::start(0).unwrap();
    assert!(matches!(Broker::start(first.port()), Err(BrokerError::PortTaken(port)) if port == first.port()));
}
