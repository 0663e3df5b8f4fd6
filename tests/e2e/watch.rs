//! `bessgate watch`

use std::process::Command;

use bessgate_sim::Kind;
use serde_json::json;

use crate::program::{bessgate, finish};
use crate::support::{Device, Process, Relay, Site, wait_until};

fn watch(port: u16, args: &[&str]) -> Command {
    let mut command = bessgate();
    command.args(["watch", "--mqtt-url", &format!("mqtt://127.0.0.1:{port}")]).args(args);
    command
}

#[test]
fn it_shows_the_running_gateway_and_says_when_that_is_gone() {
    let (site, plant, mut bms) = (Site::new(), Device::tcp(Kind::StoraXe), Device::tcp(Kind::BmsMini));
    bms.unplug();
    let mut gateway = site.run(&[plant.controlled(), bms.entry("")]);
    site.client.apply("storaxe", json!({"power_w": -20_000, "ttl_s": 600}));
    site.client.until("storaxe/state", |state| state["power_w"] == -20_000);

    let run = finish(&mut watch(site.broker.port(), &["--once"]));
    let rows: Vec<Vec<_>> = run.stdout.lines().map(|line| line.split_whitespace().collect()).collect();
    assert_eq!(rows[1], ["bms-mini", "OFFLINE", "-", "-", "-", "disabled"], "{run:?}");
    assert_eq!([&rows[2][..2], &rows[2][4..6]], [["storaxe", "charging"], ["-20.0", "kW"]], "{run:?}");
    assert!(run.status == Some(0) && rows[2].last() == Some(&"left"), "{run:?}");

    let mut lines = Process::spawn(&mut watch(site.broker.port(), &["--json"]));
    lines.logs(&[r#""device":"storaxe","condition":"live""#, r#""power_w":-20000"#]);
    gateway.kill();
    lines.logs(&[r#"{"gateway":"offline"}"#]);
    lines.logs(&[r#"{"device":"storaxe","condition":"unknown","state":null,"control":null}"#]);
    assert_eq!(lines.terminate(), Some(0));
    let run = finish(&mut watch(site.broker.port(), &["--once"]));
    assert!(run.status == Some(1) && run.stderr.contains("is offline"), "{run:?}");
}

#[test]
fn it_marks_stale_values_escapes_the_brokers_text_and_outlasts_the_broker() {
    let site = Site::new();
    let mut relay = Relay::to(site.broker.port());
    site.client.publish("pcs/availability", "online", true);
    site.client.publish("status", "online", true);
    let [table, lines] = [&[][..], &["--json"]].map(|args| Process::spawn(&mut watch(relay.port(), args)));
    table.logs(&["pcs", "waiting"]);
    lines.logs(&["pcs", "waiting"]);
    let state = json!({"status": "fault", "soc_pct": 50, "alarms": ["a\x1b[2J\u{9b}b"]});
    site.client.publish("pcs/state", state.to_string(), false);
    table.logs(&["pcs", "STALE", "50.0 %"]);
    table.logs(&["pcs: alarms: a\\u{1b}[2J\\u{9b}b"]);
    lines.logs(&[r#""condition":"stale""#]);
    assert!(!(table.log() + &lines.log()).contains(['\x1b', '\u{9b}']));

    relay.cut();
    table.logs(&["the broker is lost"]);
    lines.logs(&[r#"{"gateway":"unknown"}"#]);
    relay.mend();
    wait_until("the gateway to be seen again", || lines.log().matches(r#"{"gateway":"online"}"#).count() == 2);
}
