//! A broker that is absent, restarts, stalls or dies.

use std::collections::BTreeSet;

use bessgate_sim::Broker;

use super::proxy::{Proxy, Route};
use super::*;

#[tokio::test]
async fn an_absent_broker_is_named_with_what_to_check() {
    // Bound but not listening: the port is refused, and no other test can take it.
    let socket = tokio::net::TcpSocket::new_v4().unwrap();
    socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
    let address = socket.local_addr().unwrap();
    let gateway = Gateway::start(&settings(address.port()), None);
    gateway.fails_with(&format!("MQTT broker {address}: cannot connect")).await;
    gateway.fails_with("is the broker running, and is mqtt.url right?").await;
    gateway.stop().await;
}

#[tokio::test]
async fn without_a_buffer_only_results_events_and_the_latest_retained_values_wait() {
    let broker = Broker::start(0).unwrap();
    let mut client = subscriber(&settings(broker.port()), "plant/#").await;
    let proxy = Proxy::start(Route::Cut).await;
    let mut gateway = Gateway::start(&settings(proxy.port), None);
    gateway.device.state(1);
    gateway.fails_with("closed the connection").await;
    gateway.device.control("first");
    gateway.device.state(2);
    gateway.device.event("overheat");
    gateway.device.control("second");
    gateway.device.result("7");

    proxy.set(Route::To(broker.port()));
    let seen = summaries_up_to(&mut client, "status online").await;
    assert_eq!(seen, ["event overheat", "control second", "result 7", "status online"]);
    let stats = gateway.outbox.stats();
    assert_eq!((stats.connected, stats.last_error, stats.dropped.states), (true, None, 2));
}

#[tokio::test]
async fn a_restarted_broker_gets_the_retained_topics_and_the_subscriptions_again() {
    let first = Broker::start(0).unwrap();
    let proxy = Proxy::start(Route::To(first.port())).await;
    let mut client = subscriber(&settings(first.port()), "#").await;
    let mut gateway = Gateway::connected(&settings(proxy.port), None).await;
    gateway.outbox.publish_retained("elsewhere/config", "kept");
    gateway.device.report(Report::Availability { online: true });
    summaries_up_to(&mut client, "availability online").await;

    proxy.set(Route::Cut);
    drop(first);
    assert_eq!(gateway.next().await, Inbound::Disconnected);
    let second = Broker::start(0).unwrap();
    let mut client = subscriber(&settings(second.port()), "#").await;
    proxy.set(Route::To(second.port()));
    assert_eq!(gateway.next().await, Inbound::Connected);
    let seen = summaries_up_to(&mut client, "status online").await;
    assert_eq!(seen, ["config kept", "availability online", "status online"]);
    client.publish("plant/bess/pcs/set", "{}", false).await.unwrap();
    assert!(matches!(gateway.next().await, Inbound::Command { .. }));
}

#[tokio::test]
async fn the_will_says_offline_for_a_gateway_that_dies() {
    for version in VERSIONS {
        let broker = Broker::start(0).unwrap();
        let settings = MqttSettings { version, ..settings(broker.port()) };
        let mut client = subscriber(&settings, "plant/bess/status").await;
        let gateway = Gateway::connected(&settings, None).await;
        assert_eq!(next_summary(&mut client).await, "status online");
        gateway.task.abort();
        assert_eq!(next_summary(&mut client).await, "status offline");
        assert_eq!(next_summary(&mut subscriber(&settings, "plant/bess/status").await).await, "status offline");
    }
}

#[tokio::test]
async fn every_seq_and_event_arrives_across_a_stall_and_none_passes_for_live() {
    let (directory, store) = store();
    let broker = Broker::start(0).unwrap();
    let mut client = subscriber(&settings(broker.port()), "plant/bess/pcs/#").await;
    let proxy = Proxy::start(Route::To(broker.port())).await;
    let mut gateway = Gateway::connected(&settings(proxy.port), Some(store.buffer())).await;
    gateway.device.state(0);
    assert_eq!(next_summary(&mut client).await, "state 0");
    assert!(!directory.path().join("buffer.db").exists(), "nothing is written while the broker is there");

    proxy.set(Route::Stalled);
    let mut missing = BTreeSet::new();
    let mut polls = tokio::time::interval(Duration::from_millis(50));
    let mut buffered_while_connected = false;
    for seq in 1..1200 {
        gateway.device.state(seq);
        gateway.device.event(&seq.to_string());
        missing.extend([format!("history {seq}"), format!("event {seq}")]);
        polls.tick().await;
        if !gateway.inbound.is_empty() {
            break;
        }
        let stats = gateway.outbox.stats();
        // All but the last second's.
        buffered_while_connected |= stats.connected && seq > 40 && stats.buffer.unwrap().messages >= 2 * (seq - 20);
    }
    assert!(buffered_while_connected, "a crash during the stall would lose what is unacknowledged");
    assert_eq!(gateway.inbound.try_recv(), Ok(Inbound::Disconnected));
    gateway.fails_with("stopped answering").await;

    proxy.set(Route::To(broker.port()));
    while !missing.is_empty() {
        let seen = next_summary(&mut client).await;
        assert!(!seen.starts_with("state"), "{seen}");
        missing.remove(&seen);
    }
    until(|| !directory.path().join("buffer.db").exists()).await;
}

#[tokio::test]
async fn what_is_unacknowledged_at_shutdown_is_replayed_by_the_next_run_behind_live_data() {
    let (directory, store) = store();
    let (listener, settings) = peer::listen().await;
    let mut gateway = Gateway::start(&settings, Some(store.buffer()));
    let _deaf_broker = peer::Peer::online(&listener, &[]).await;
    (1..=3).for_each(|seq| gateway.device.state(seq));
    gateway.stop().await;
    store.close().await;

    let store = Store::open(directory.path(), 1 << 20).unwrap();
    let mut gateway = Gateway::start(&settings, Some(store.buffer()));
    let receive_maximum_2 = [0x21, 0, 2];
    let mut broker = peer::Peer::online(&listener, &receive_maximum_2).await;
    let unacknowledged = broker.expect("history 1").await;
    gateway.device.state(100);
    broker.take("state 100").await;
    broker.acknowledge(&unacknowledged, 0).await;
    broker.expect("history 2").await;

    drop(broker);
    let mut broker = peer::Peer::online(&listener, &receive_maximum_2).await;
    broker.take("history 2").await;
    broker.take("history 3").await;
    until(|| store.buffer().stats().messages == 0).await;
}
