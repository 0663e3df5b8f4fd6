//! `bessgate set`

use std::process::Command;

use bessgate_sim::Kind;
use serde_json::{Value, json};

use crate::program::{bessgate, finish};
use crate::support::{Device, Process, ReservedPort, Site};

fn set(port: u16, args: &str) -> Command {
    let mut command = bessgate();
    command.args(["set", "--mqtt-url", &format!("mqtt://127.0.0.1:{port}")]).args(args.split(' '));
    command
}

/// A gateway that says it is online, and leaves the answers to the test.
fn pretend_online(site: &Site) {
    site.client.publish("pcs/availability", "online", true);
    site.client.publish("status", "online", true);
}

#[test]
fn it_waits_through_a_start_shows_the_clamp_and_exits_by_the_result() {
    let (site, pcs) = (Site::new(), Device::tcp(Kind::Socomec));
    pcs.simulator.set_limits(50_000.0, 50_000.0);
    let gateway = site.run(&[pcs.controlled()]);
    site.client.apply("socomec", json!({"action": "release"}));
    let run = finish(&mut set(site.broker.port(), "socomec --charge 80kW --for 10m"));
    assert!(run.status == Some(0) && run.stderr.starts_with("socomec: accepted"), "{run:?}");
    assert!(run.stdout.starts_with("socomec: applied") && run.stdout.contains("limited to -50.0 kW"), "{run:?}");
    assert_eq!(pcs.simulator.power_w(), -50_000.0);

    let run = finish(&mut set(site.broker.port(), "socomec --discharge 2MW"));
    assert!(run.status == Some(1) && run.stderr.starts_with("error: socomec: rejected: "), "{run:?}");

    let config = gateway.folder().join("config.yaml");
    let run = finish(bessgate().args(["set", "socomec", "--release", "--json", "--config"]).arg(config));
    let result: Value = serde_json::from_str(&run.stdout).unwrap();
    assert_eq!((&result["status"], &result["control"]["state"]), (&json!("applied"), &json!("released")));
    assert_eq!(pcs.simulator.power_w(), 0.0);
}

#[test]
fn each_flag_sends_its_command_and_only_its_own_result_counts() {
    let site = Site::new();
    pretend_online(&site);
    for (args, expected) in [
        ("--discharge 1.5kW --reactive -2kvar", json!({"power_w": 1500, "reactive_power_var": -2000})),
        ("--power -300W --for 90s", json!({"power_w": -300, "ttl_s": 90})),
        ("--renew --for 1h", json!({"action": "renew", "ttl_s": 3600})),
        ("--reset-alarms", json!({"action": "reset_alarms"})),
        ("--mode standby", json!({"action": "set_mode", "mode": "standby"})),
        ("--write inhibit_charging=true", json!({"action": "write", "point": "inhibit_charging", "value": true})),
        (r#"--raw {"phase_power_w":[1,2,3]}"#, json!({"phase_power_w": [1, 2, 3]})),
    ] {
        site.client.forget();
        let mut process = Process::spawn(&mut set(site.broker.port(), &format!("pcs {args}")));
        let mut sent = site.client.until("pcs/set", |_| true);
        let id = sent.as_object_mut().unwrap().remove("id").unwrap();
        assert_eq!(sent, expected);
        site.client.publish("pcs/result", json!({"id": "another", "status": "applied"}).to_string(), false);
        site.client.publish(
            "pcs/result",
            json!({"id": id, "status": "failed", "reason": "\x1b[2J"}).to_string(),
            false,
        );
        assert_eq!(process.exit_status(), Some(1));
        assert_eq!(process.log(), "error: pcs: failed: \\u{1b}[2J\n");
    }
}

#[test]
fn nothing_is_sent_to_a_gateway_or_a_device_that_is_not_there() {
    let site = Site::new();
    let port = site.broker.port();
    let fails = |args, advice| {
        let run = finish(&mut set(port, args));
        assert!(run.status == Some(1) && run.stderr.contains(advice), "{run:?}");
    };
    pretend_online(&site);
    std::thread::scope(|scope| {
        scope.spawn(|| fails("pcs --release --prefix other", "no gateway is known as `other`"));
        fails("pcs1 --release", "did you mean `pcs`");
    });
    site.client.publish("status", "offline", true);
    fails("pcs --release", "is offline");
    site.client.publish("end", "end", false);
    site.client.until_latest("end", "end");
    assert!(!site.client.messages().iter().any(|message| message.topic.ends_with("/set")));
}

#[test]
fn without_a_result_it_says_that_the_outcome_is_unknown() {
    let site = Site::new();
    pretend_online(&site);
    let run = finish(&mut set(site.broker.port(), "pcs --release --timeout 100ms"));
    assert!(run.status == Some(1) && run.stderr.contains("may have run"), "{run:?}");
    let mut process = Process::spawn(&mut set(site.broker.port(), "pcs --renew"));
    site.client.until("pcs/set", |command| command["action"] == "renew");
    site.client.publish("status", "offline", true);
    assert_eq!(process.exit_status(), Some(1));
    process.logs(&["went offline", "may have run"]);
}

#[test]
fn a_doubtful_command_is_a_usage_error() {
    let closed = ReservedPort::any();
    for args in [
        "pcs",
        "pcs --for 5m",
        "pcs --charge 20",
        "pcs --charge -20kW",
        "pcs --charge 20kWh",
        "pcs --charge 1kW --discharge 1kW",
        "pcs --charge 1kW --for 10",
        "pcs --charge 1kW --for 2d",
        "pcs --reactive 5kW",
        "pcs --release --reactive 1kvar",
        "pcs --release --for 1m",
        "pcs --write point",
        r#"pcs --raw {"power_kw":5}"#,
        "pcs/set --release",
        "pcs --release --prefix a/#",
    ] {
        let run = finish(&mut set(closed.port(), args));
        assert_eq!(run.status, Some(2), "{args}: {run:?}");
    }
    assert_eq!(finish(&mut set(closed.port(), "pcs --release")).status, Some(1));
}
