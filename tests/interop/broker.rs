//! The gateway on Mosquitto, in both versions of MQTT.

use std::fs;

use bessgate_sim::Kind;
use nix::sys::signal::Signal;
use serde_json::json;

use crate::mosquitto::Mosquitto;
use crate::support::program::bessgate;
use crate::support::{Device, Gateway, config, wait_until};

/// Each with its name in Mosquitto's log.
const VERSIONS: [(&str, &str); 2] = [("5", "(p5,"), ("3.1.1", "(p2,")];

fn start(broker: &Mosquitto, version: &str, device: &Device) -> Gateway {
    let config = config(broker.port(), "", &[device.controlled()]);
    Gateway::start_with(
        &config,
        bessgate().env("BESSGATE_MQTT__VERSION", version).env("BESSGATE_MQTT__CLIENT_ID", "gw"),
    )
}

#[test]
fn readings_commands_and_the_last_will_pass() {
    for (version, logged) in VERSIONS {
        let (broker, storaxe) = (Mosquitto::start(), Device::tcp(Kind::StoraXe));
        let client = broker.client();
        let mut gateway = start(&broker, version, &storaxe);
        broker.process.logs(&[" as gw ", logged]);
        client.apply("storaxe", json!({"power_w": -12_000}));
        client.until("storaxe/state", |state| state["power_w"] == -12_000);
        client.publish("storaxe/set/power_w", "7000", false);
        client.until("storaxe/state", |state| state["power_w"] == 7000);

        gateway.kill();
        client.until_latest("status", "offline");
        broker.client().until_latest("status", "offline");
    }
}

#[test]
fn after_a_restart_the_retained_topics_are_back_and_the_lease_has_held() {
    for (version, _) in VERSIONS {
        let (mut broker, storaxe) = (Mosquitto::start(), Device::tcp(Kind::StoraXe));
        let gateway = start(&broker, version, &storaxe);
        broker.client().apply("storaxe", json!({"power_w": 5000}));
        broker.process.kill();
        gateway.logs(&["MQTT broker", "cannot connect"]);

        broker.start_again();
        broker.client().next("storaxe/state", 2);
        let latecomer = broker.client();
        latecomer.until_latest("status", "online");
        latecomer.until_latest("storaxe/availability", "online");
        latecomer.until("storaxe/info", |info| info["profile"] == "ads-tec-storaxe");
        latecomer.until("storaxe/control", |control| control["state"] == "active" && control["power_w"] == 5000);
        assert_eq!(latecomer.messages().iter().filter(|message| message.retained).count(), 4);
        latecomer.apply("storaxe", json!({"action": "release"}));
    }
}

#[test]
fn a_frozen_broker_is_noticed_holds_up_no_keepalive_and_costs_no_reading() {
    let (mut broker, pcs) = (Mosquitto::start(), Device::tcp(Kind::Socomec));
    let client = broker.client();
    let device = pcs.entry("poll_interval: 200ms, control: {enabled: true}");
    let gateway = Gateway::start(&config(broker.port(), "state_dir: state", &[device]));
    client.apply("socomec", json!({"power_w": 25_000}));

    pcs.simulator.clear_log();
    broker.process.signal(Signal::SIGSTOP);
    gateway.logs(&["MQTT broker", "stopped answering"]);
    // Noticing takes 10 s or more, and a keepalive is due every second.
    assert!(pcs.simulator.writes().iter().filter(|write| write.address == 0x1108).count() >= 7);

    broker.process.signal(Signal::SIGCONT);
    wait_until("a second connection", || gateway.log().matches("connected to MQTT broker").count() == 2);
    let last = client.next("socomec/history", 1)["seq"].as_u64().unwrap();
    let live = client.until("socomec/state", |state| state["seq"].as_u64() > Some(last + 60));
    wait_until("every seq", || {
        let states = ["socomec/state", "socomec/history"].map(|topic| client.all(topic)).concat();
        (1..=live["seq"].as_u64().unwrap()).all(|seq| states.iter().any(|state| state["seq"] == seq))
    });
    broker.client().until_latest("status", "online");
    assert_eq!(pcs.simulator.power_w(), 25_000.0);
}

#[test]
fn a_refused_login_is_explained_and_polling_goes_on() {
    for (version, _) in VERSIONS {
        let (broker, pack) = (Mosquitto::with(&[("plant", "right")], ""), Device::tcp(Kind::NetSure));
        let (port, device) = (broker.port(), pack.entry("poll_interval: 100ms"));
        let mqtt = format!("url: 'mqtt://127.0.0.1:{port}', version: {version}, username: plant, password: hunter2");
        let mut gateway = Gateway::start(&format!("mqtt: {{{mqtt}}}\ndevices: [{device}]"));
        gateway.logs(&["refused the login", "mqtt.password"]);
        wait_until("more attempts", || broker.process.log().matches("not authorised").count() >= 3);
        wait_until("polls", || pack.simulator.request_count() > 5);
        assert_eq!(gateway.terminate(), Some(0));
        assert_eq!(gateway.log().matches("refused the login").count(), 1);
        assert!(!gateway.log().contains("hunter2"));
    }
}

#[test]
fn a_password_may_have_any_characters() {
    const PASSWORD: &str = r#" p@ss:/#? 'a' "b" \n $HOME {%zz} ü€🔋 "#;
    let (broker, folder) = (Mosquitto::with(&[("plant", PASSWORD)], ""), tempfile::tempdir().unwrap());
    let file = folder.path().join("password");
    fs::write(&file, format!("{PASSWORD}\n")).unwrap();
    let address = format!("127.0.0.1:{}", broker.port());
    let login = format!("url: 'mqtt://{address}', username: plant");
    let escaped: String = PASSWORD.bytes().map(|byte| format!("%{byte:02X}")).collect();
    for (mqtt, variable) in [
        (format!("{login}, password: '{}'", PASSWORD.replace('\'', "''")), ""),
        (format!("{login}, password_file: {file:?}, version: 3.1.1"), ""),
        (format!("url: 'mqtt://plant:{escaped}@{address}'"), ""),
        (login, PASSWORD),
    ] {
        let yaml = format!("mqtt: {{{mqtt}}}");
        let gateway = Gateway::start_with(&yaml, bessgate().env("BESSGATE_MQTT__PASSWORD", variable));
        gateway.logs(&["connected to MQTT broker"]);
    }
    assert_eq!(broker.process.log().matches("u'plant'").count(), 4);
}

#[test]
fn a_huge_retained_message_on_a_set_topic_is_rejected_and_costs_neither_connection_nor_memory() {
    const BYTES: usize = 30_000_000;
    for (version, _) in VERSIONS {
        let (broker, storaxe) = (Mosquitto::start(), Device::tcp(Kind::StoraXe));
        let client = broker.client();
        let mut command = br#"{"power_w": 9000}"#.to_vec();
        command.resize(BYTES, b' ');
        client.publish("storaxe/set", command, true);

        let gateway = start(&broker, version, &storaxe);
        let result = client.until("storaxe/result", |result| result["status"] == "rejected");
        assert!(result["reason"].to_string().contains(&BYTES.to_string()), "{result}");
        assert_eq!(storaxe.simulator.writes(), []);
        client.apply("storaxe", json!({"power_w": 1000}));
        assert_eq!(client.all("status"), ["online"]);
        assert!(gateway.peak_memory_kb() < BYTES as u64 / 2000, "{} kB", gateway.peak_memory_kb());
    }
}
