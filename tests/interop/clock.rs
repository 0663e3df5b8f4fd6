//! The gateway's wall clock is set during an outage of the broker. libfaketime does that for one process.

use std::fs;
use std::path::PathBuf;
use std::time::SystemTime;

use bessgate_sim::Kind;
use serde_json::Value;

use crate::support::program::bessgate;
use crate::support::{Device, Gateway, Relay, Site, config, wait_until};

fn libfaketime() -> PathBuf {
    let mut found =
        fs::read_dir("/usr/lib").unwrap().map(|entry| entry.unwrap().path().join("faketime/libfaketimeMT.so.1"));
    found.find(|path| path.exists()).expect("libfaketime is not installed")
}

/// Starts three days behind, raises an alarm, and has the clock set ahead and then right before the broker is back.
fn is_dated_rightly_after_an_outage(more: &str, topic: &str) {
    let (site, pack, folder) = (Site::new(), Device::tcp(Kind::NetSure), tempfile::tempdir().unwrap());
    let mut relay = Relay::to(site.broker.port());
    relay.cut();
    let (draft, setting) = (folder.path().join("draft"), folder.path().join("clock"));
    let set_clock = |error: &str| fs::write(&draft, error).and_then(|()| fs::rename(&draft, &setting)).unwrap();
    set_clock("-3d");
    let began = SystemTime::now();
    let mut program = bessgate();
    program.env("LD_PRELOAD", libfaketime()).env("FAKETIME_TIMESTAMP_FILE", &setting);
    program.envs([
        ("FAKETIME_NO_CACHE", "1"),
        ("FAKETIME_DONT_FAKE_MONOTONIC", "1"),
        ("FAKETIME_FORCE_MONOTONIC_FIX", "0"),
    ]);
    let gateway = Gateway::start_with(&config(relay.port(), more, &[pack.entry("poll_interval: 100ms")]), &mut program);
    gateway.logs(&["netsure: online"]);
    pack.simulator.trip();
    gateway.logs(&["alarm raised"]);
    let logged_at = humantime::parse_rfc3339(gateway.log().split_once(' ').unwrap().0).unwrap();
    assert!(logged_at < began, "the clock is not behind");

    set_clock("+2d");
    pack.simulator.clear_alarm();
    gateway.logs(&["alarm cleared"]);
    // The event is dated just after that line is logged, and before the next poll.
    let polls = pack.simulator.requests().len();
    wait_until("further polls", || pack.simulator.requests().len() > polls + 2);
    set_clock("+0");
    relay.mend();

    site.client.until("netsure/event", |event| event["kind"] == "alarm_cleared");
    let time = |message: &Value| humantime::parse_rfc3339(message["time"].as_str().unwrap()).unwrap();
    let messages = site.client.all(topic);
    assert!(messages.len() >= 2);
    assert!(messages.iter().all(|message| (began..SystemTime::now()).contains(&time(message))), "{messages:?}");
}

#[test]
fn buffered_history_is_dated_by_the_corrected_clock() {
    is_dated_rightly_after_an_outage("state_dir: state", "netsure/history");
}

#[test]
fn events_that_wait_in_memory_are_dated_by_the_corrected_clock() {
    is_dated_rightly_after_an_outage("", "netsure/event");
}
