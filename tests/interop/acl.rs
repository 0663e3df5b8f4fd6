//! The example ACL, as it is shipped.

use bessgate_sim::Kind;
use serde_json::{Value, json};

use crate::mosquitto::Mosquitto;
use crate::support::program::bessgate;
use crate::support::{Client, Device, Gateway, Relay, config, wait_until};

const USERS: [(&str, &str); 3] = [("gateway", "g"), ("controller", "c"), ("viewer", "v")];

fn broker() -> Mosquitto {
    Mosquitto::with(&USERS, concat!("acl_file ", env!("CARGO_MANIFEST_DIR"), "/config/examples/mosquitto.acl"))
}

fn log_in(broker: &Mosquitto, filter: &str) -> [Client; 3] {
    USERS.map(|(name, password)| {
        let mut options = Client::options(broker.port());
        options.set_credentials(name, password);
        Client::connect_with(options, filter)
    })
}

fn start(port: u16, device: &Device) -> Gateway {
    let config = config(port, "state_dir: state", &[device.controlled()]);
    let login = [("BESSGATE_MQTT__USERNAME", USERS[0].0), ("BESSGATE_MQTT__PASSWORD", USERS[0].1)];
    Gateway::start_with(&config, bessgate().envs(login))
}

#[test]
fn only_the_controller_can_send_a_command() {
    let (broker, storaxe) = (broker(), Device::tcp(Kind::StoraXe));
    let [as_gateway, controller, viewer] = log_in(&broker, "#");
    let _gateway = start(broker.port(), &storaxe);
    controller.until_latest("storaxe/availability", "online");

    for other in [&as_gateway, &viewer, &broker.client()] {
        other.publish("storaxe/set", r#"{"power_w": 9000}"#, false);
        other.publish("storaxe/set/power_w", "9000", false);
    }
    controller.apply("storaxe", json!({"action": "release"}));
    assert_eq!(controller.all("storaxe/result").iter().filter(|result| result["id"].is_null()).count(), 0);
    assert_eq!(storaxe.simulator.writes(), []);

    controller.apply("storaxe", json!({"power_w": 1000}));
    controller.publish("storaxe/set/power_w", "2000", false);
    viewer.until("storaxe/state", |state| state["power_w"] == 2000);
}

#[test]
fn the_gateway_can_publish_all_its_topics_and_nobody_else_can() {
    let (broker, storaxe) = (broker(), Device::tcp(Kind::StoraXe));
    let [_, controller, viewer] = log_in(&broker, "#");
    let mut relay = Relay::to(broker.port());
    let gateway = start(relay.port(), &storaxe);
    for other in [&controller, &viewer] {
        other.publish("storaxe/state", "forged", false);
    }
    controller.apply("storaxe", json!({"power_w": 1000, "ttl_s": 1}));

    relay.cut();
    viewer.until_latest("status", "offline");
    wait_until("a buffered reading", || gateway.folder().join("state/buffer.db").exists());
    relay.mend();
    for leaf in
        ["availability", "info", "state", "detail/grid", "detail/rack/1", "event", "history", "control", "result"]
    {
        viewer.until(&format!("storaxe/{leaf}"), |_| true);
    }
    assert!(!viewer.all("storaxe/state").contains(&"forged".into()));
    assert!(!gateway.log().contains("ACL"), "nothing was refused");
}

#[test]
fn the_gateway_announces_its_devices_and_sweeps_an_old_one() {
    let [current, old] =
        ["storaxe", "old"].map(|name| format!("/homeassistant/device/bessgate_bessgate/{name}/config"));
    let (broker, storaxe) = (broker(), Device::tcp(Kind::StoraXe));
    let [as_gateway, controller, viewer] = log_in(&broker, "/homeassistant/#");
    as_gateway.publish(&old, "{}", true);
    for other in [&controller, &viewer] {
        other.publish(&current, "forged", false);
    }
    controller.publish("/homeassistant/status", "online", false);
    as_gateway.until_latest("/homeassistant/status", "online");

    let _gateway = start(broker.port(), &storaxe);
    for client in [controller, viewer] {
        client.until(&current, Value::is_object);
        client.until_latest(&old, "");
        assert!(!client.all(&current).contains(&"forged".into()));
    }
}
