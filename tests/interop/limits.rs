//! Mosquitto with the limits and the missing features that its config offers.

use std::process::Command;

use bessgate_sim::Kind;
use serde_json::{Value, json};

use crate::mosquitto::Mosquitto;
use crate::run;
use crate::support::program::bessgate;
use crate::support::{Client, Device, Gateway, Relay, ReservedPort, config, wait_until};

const VERSIONS: [&str; 2] = ["5", "3.1.1"];

fn start(port: u16, mqtt: &str, more: &str, device: &Device) -> Gateway {
    let device = device.controlled();
    Gateway::start(&format!("mqtt: {{url: 'mqtt://127.0.0.1:{port}', {mqtt}}}\n{more}\ndevices: [{device}]"))
}

/// Runs `bessgate set`, which must succeed.
fn set(port: u16, version: &str, arguments: &str) {
    let mut command: Command = bessgate();
    command.args(["set", "storaxe", "--mqtt-url", &format!("mqtt://127.0.0.1:{port}")]).args(arguments.split(' '));
    run(command.env("BESSGATE_MQTT__VERSION", version));
}

#[test]
fn under_a_size_limit_discovery_arrives_entity_by_entity() {
    for (limit, version) in
        ["message_size_limit 4096", "max_packet_size 4096"].iter().flat_map(|l| VERSIONS.map(|v| (l, v)))
    {
        let (broker, storaxe) = (Mosquitto::with(&[], limit), Device::tcp(Kind::StoraXe));
        let (client, home_assistant) =
            (broker.client(), Client::connect_with(Client::options(broker.port()), "/homeassistant/#"));
        let _gateway = start(broker.port(), &format!("version: {version}"), "", &storaxe);
        for entity in ["sensor/bessgate_bessgate-storaxe/soc", "number/bessgate_bessgate-storaxe/power_setpoint"] {
            home_assistant.until(&format!("/homeassistant/{entity}/config"), Value::is_object);
        }
        client.apply("storaxe", json!({"power_w": 1000}));
    }
}

#[test]
fn without_retain_or_with_a_lower_qos_readings_and_commands_pass() {
    let limits = ["retain_available false", "max_qos 1", "max_keepalive 10"];
    for (limit, version) in limits.iter().flat_map(|limit| VERSIONS.map(|version| (limit, version))) {
        let (broker, storaxe) = (Mosquitto::with(&[], limit), Device::tcp(Kind::StoraXe));
        let client = broker.client();
        let gateway = start(broker.port(), &format!("version: {version}, qos: 2"), "", &storaxe);
        client.next("storaxe/state", 3);
        set(broker.port(), version, "--discharge 3kW");
        assert_eq!(storaxe.simulator.power_w(), 3000.0, "{limit}, {version}");
        assert!(!gateway.log().contains("client_id"), "{limit}, {version}");
    }
}

#[test]
fn a_broker_with_only_qos_0_gets_readings_and_commands() {
    for version in VERSIONS {
        let (port, storaxe) = (ReservedPort::any(), Device::tcp(Kind::StoraXe));
        let broker = Mosquitto::with(&[], &format!("listener {} 127.0.0.1\nmax_qos 0", port.port()));
        let client = broker.client();
        let _gateway = start(port.port(), &format!("version: {version}"), "", &storaxe);
        client.next("storaxe/state", 2);
        set(port.port(), version, "--discharge 3kW");
    }
}

#[test]
fn history_waits_for_a_subscriber() {
    let (broker, storaxe) = (Mosquitto::start(), Device::tcp(Kind::StoraXe));
    let mut relay = Relay::to(broker.port());
    relay.cut();
    let gateway = start(relay.port(), "", "state_dir: state", &storaxe);
    let file = gateway.folder().join("state/buffer.db");
    wait_until("a buffered reading", || file.exists());
    relay.mend();
    gateway.logs(&["nobody subscribes to bessgate/storaxe/"]);

    broker.client().until("storaxe/history", |state| state["seq"] == 1);
    wait_until("the buffer to be removed", || !file.exists());
}

#[test]
fn a_retained_command_that_a_bridge_repeats_starts_no_lease() {
    for version in VERSIONS {
        let (central, storaxe) = (Mosquitto::start(), Device::tcp(Kind::StoraXe));
        let mut relay = Relay::to(central.port());
        let bridge = format!(
            "connection central\naddress 127.0.0.1:{}\nrestart_timeout 1\ntopic bessgate/+/set in 1",
            relay.port()
        );
        let site = Mosquitto::with(&[], &bridge);
        let client = site.client();
        let _gateway = start(site.port(), &format!("version: {version}"), "", &storaxe);
        client.apply("storaxe", json!({"action": "release"}));
        central.client().publish("storaxe/set", r#"{"power_w": 9000, "id": "old"}"#, true);
        client.until("storaxe/result", |result| result["id"] == "old" && result["status"] == "applied");
        client.apply("storaxe", json!({"action": "release"}));

        relay.cut();
        central.process.logs(&[".central closed its connection"]);
        relay.mend();
        client.until("storaxe/result", |result| result["id"] == "old" && result["status"] == "rejected");
        assert_eq!(storaxe.simulator.power_w(), 0.0);

        client.forget();
        client.publish("storaxe/set", r#"{"power_w": 9000, "id": "old"}"#, false);
        let without_the_flag = if version == "5" { "applied" } else { "rejected" };
        client.until("storaxe/result", |result| result["status"] == without_the_flag);
    }
}

#[test]
fn readings_and_commands_pass_over_websocket() {
    let (port, storaxe) = (ReservedPort::any(), Device::tcp(Kind::StoraXe));
    let broker =
        Mosquitto::with(&[], &format!("listener {} 127.0.0.1\nprotocol websockets\nsocket_domain ipv4", port.port()));
    let over_websocket = |port| config(port, "", &[storaxe.controlled()]).replace("mqtt://", "ws://");
    for version in VERSIONS {
        let client = broker.client();
        let mut gateway =
            Gateway::start_with(&over_websocket(port.port()), bessgate().env("BESSGATE_MQTT__VERSION", version));
        client.apply("storaxe", json!({"power_w": 4000}));
        client.until("storaxe/state", |state| state["power_w"] == 4000);
        assert_eq!(gateway.terminate(), Some(0));
        client.until_latest("status", "offline");
        assert_eq!(gateway.log().matches("MQTT broker").count(), 1, "one connection, and no error");
    }
    Gateway::start(&over_websocket(broker.port())).logs(&["does not accept a WebSocket", "mqtt.url"]);
}

#[test]
fn home_assistant_gets_a_new_reading_after_its_birth_message() {
    let (broker, storaxe) = (Mosquitto::start(), Device::tcp(Kind::StoraXe));
    let client = broker.client();
    let device = storaxe.entry("poll_interval: 5m, publish_interval: 10m");
    let _gateway = Gateway::start(&config(broker.port(), "home_assistant: {prefix: custom}", &[device]));
    // The second state follows the first announcement.
    client.until("storaxe/state", |state| state["seq"] == 2);
    client.publish("/homeassistant/status", "online", false);
    client.until("storaxe/state", |state| state["seq"] == 3);
}
