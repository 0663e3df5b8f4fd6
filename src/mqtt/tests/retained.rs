//! Retained commands that a bridge repeats, and a retained `status` that is overwritten.

use bessgate_sim::Broker;

use super::*;
use crate::mqtt::retained_commands::{Origin, RetainedCommands};
use crate::mqtt::wire::Incoming;

const SET: &str = "plant/bess/pcs/set";

fn repeated(payload: &'static str) -> Inbound {
    Inbound::Repeated { device: "pcs".into(), field: None, payload: payload.into() }
}

/// Returns once the broker has answered all that the gateway had asked of it before.
async fn round_trip(gateway: &mut Gateway, client: &mut Client) {
    for id in ["first", "second"] {
        gateway.device.result(id);
        summaries_up_to(client, &format!("result {id}")).await;
    }
}

#[tokio::test]
async fn a_retained_command_that_comes_again_is_a_repeat() {
    for (version, is_stored) in VERSIONS.into_iter().flat_map(|version| [(version, true), (version, false)]) {
        let broker = Broker::start(0).unwrap();
        let settings = MqttSettings { version, ..settings(broker.port()) };
        let mut client = subscriber(&settings, "plant/bess/pcs/result").await;
        if is_stored {
            client.publish(SET, "a", true).await.unwrap();
        }
        let mut gateway = Gateway::connected(&settings, None).await;
        if !is_stored {
            client.publish(SET, "a", true).await.unwrap();
        }
        assert_eq!(gateway.next().await, command(None, "a", is_stored));
        let unflagged = if version == MqttVersion::V5 { command(None, "b", false) } else { repeated("b") };
        for (payload, retain, expected) in [
            ("a", true, repeated("a")),
            ("release", false, command(None, "release", false)),
            ("release", false, command(None, "release", false)),
            ("a", true, repeated("a")),
            ("b", true, command(None, "b", false)),
            ("b", true, repeated("b")),
            ("b", false, unflagged),
            ("", true, command(None, "", false)),
            ("b", true, command(None, "b", false)),
        ] {
            round_trip(&mut gateway, &mut client).await;
            client.publish(SET, payload, retain).await.unwrap();
            assert_eq!(gateway.next().await, expected, "{version:?}, stored: {is_stored}");
        }
    }
}

#[test]
fn a_stored_command_that_comes_late_is_not_taken_for_a_new_one() {
    let flagged = |topic: &str| Incoming {
        topic: topic.into(),
        payload: Some("1".into()),
        payload_bytes: 1,
        retained: true,
        qos: 1,
        id: 1,
    };
    let mut commands = RetainedCommands::default();
    assert_eq!(commands.classify(&flagged("a/set"), false), Origin::Stored);
    assert_eq!(commands.classify(&flagged("b/set"), true), Origin::Stored);
    (0..10).for_each(|_| commands.count_second());
    assert_eq!(commands.classify(&flagged("c/set"), true), Origin::New);

    // The broker has restarted without its retained messages, and its bridge brings one again.
    commands.connect();
    (0..10).for_each(|_| commands.count_second());
    assert_eq!(commands.classify(&flagged("c/set"), true), Origin::Repeated);
}

#[tokio::test]
async fn the_late_will_of_an_earlier_connection_is_overwritten() {
    for version in VERSIONS {
        let broker = Broker::start(0).unwrap();
        let settings = MqttSettings { version, ..settings(broker.port()) };
        let mut client = subscriber(&settings, "plant/bess/status").await;
        let old = Gateway::connected(&MqttSettings { client_id: "old".into(), ..settings.clone() }, None).await;
        let new = Gateway::connected(&settings, None).await;
        assert_eq!([next_summary(&mut client).await, next_summary(&mut client).await], ["status online"; 2]);
        old.task.abort();
        assert_eq!(summaries_up_to(&mut client, "status online").await, ["status offline", "status online"]);
        new.stop().await;
        assert_eq!(next_summary(&mut subscriber(&settings, "plant/bess/status").await).await, "status offline");
    }
}
