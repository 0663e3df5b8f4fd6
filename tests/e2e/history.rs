//! What a `state_dir` keeps through an outage of the broker and a crash.

use std::collections::BTreeSet;
use std::fs;
use std::time::Duration;

use bessgate_sim::Kind;
use serde_json::json;
use tokio::time::Instant;

use crate::support::{Device, Gateway, Relay, Site, config, wait_until};

const STATE_DIR: &str = "state_dir: state";

/// A gateway that polls a NetSure ten times a second, and has just lost the broker.
struct Outage {
    gateway: Gateway,
    site: Site,
    relay: Relay,
    pack: Device,
}

impl Outage {
    fn begin() -> Self {
        let (site, pack) = (Site::new(), Device::tcp(Kind::NetSure));
        let relay = Relay::to(site.broker.port());
        let gateway = Gateway::start(&config(relay.port(), STATE_DIR, &[pack.entry("poll_interval: 100ms")]));
        site.client.next("netsure/state", 3);
        relay.cut();
        Self { gateway, site, relay, pack }
    }

    /// Each poll is one read of the main table, and gives one `seq`.
    fn polls_until(&self, time: Instant) -> u64 {
        let requests = self.pack.simulator.requests();
        requests.iter().filter(|request| request.address == 0x1000 && request.at <= time).count() as u64
    }

    fn lasts(&self, polls: u64) {
        let end = self.polls_until(Instant::now()) + polls;
        wait_until("further polls", || self.polls_until(Instant::now()) >= end);
    }

    fn delivers_every_seq_up_to(&self, last: u64) {
        wait_until(&format!("every seq up to {last}"), || {
            let states = ["netsure/state", "netsure/history"].map(|topic| self.site.client.all(topic)).concat();
            let delivered: BTreeSet<u64> = states.iter().map(|state| state["seq"].as_u64().unwrap()).collect();
            (1..=last).all(|seq| delivered.contains(&seq))
        });
    }
}

#[test]
fn every_state_and_event_arrives_across_an_outage_of_the_broker() {
    let mut outage = Outage::begin();
    let buffer = outage.gateway.folder().join("state/buffer.db");
    outage.pack.simulator.trip();
    outage.lasts(5);
    outage.pack.simulator.clear_alarm();
    outage.lasts(5);
    wait_until("the buffer", || buffer.exists());

    outage.relay.mend();
    let live = outage.site.client.next("netsure/state", 5);
    outage.delivers_every_seq_up_to(live["seq"].as_u64().unwrap());
    for kind in ["alarm_raised", "alarm_cleared"] {
        let is_wanted = |event: &serde_json::Value| event["kind"] == kind && event["name"] == "overcurrent_protection";
        outage.site.client.until("netsure/event", is_wanted);
    }
    outage.site.client.until("netsure/history", |state| state["alarms"] == json!(["overcurrent_protection"]));
    wait_until("the buffer to be removed", || !buffer.exists());
}

#[test]
fn sigkill_in_an_outage_loses_only_the_last_moment() {
    let mut outage = Outage::begin();
    outage.lasts(45);
    // One second is promised; as much again is for a loaded disk.
    let safe = outage.polls_until(Instant::now() - Duration::from_secs(2));
    outage.gateway.kill();

    // Without the device, the next run has no `seq` of its own.
    outage.pack.unplug();
    outage.relay.mend();
    outage.gateway.start_again();
    outage.delivers_every_seq_up_to(safe);
}

#[test]
fn sigterm_in_an_outage_loses_nothing() {
    let mut outage = Outage::begin();
    outage.lasts(5);
    // The last read may still be under way.
    let read = outage.polls_until(Instant::now()) - 1;
    assert_eq!(outage.gateway.terminate(), Some(0));

    outage.pack.unplug();
    outage.relay.mend();
    outage.gateway.start_again();
    outage.delivers_every_seq_up_to(read);
}

#[test]
fn damaged_files_cost_no_control() {
    let (site, storaxe, state) = (Site::new(), Device::tcp(Kind::StoraXe), tempfile::tempdir().unwrap());
    for file in ["buffer.db", "energy.db"] {
        fs::write(state.path().join(file), "no database ".repeat(1000)).unwrap();
    }
    let state_dir = format!("state_dir: {:?}", state.path());
    let mut gateway = Gateway::start(&config(site.broker.port(), &state_dir, &[storaxe.controlled()]));
    site.client.apply("storaxe", json!({"power_w": 10_000}));
    assert_eq!(storaxe.simulator.power_w(), 10_000.0);
    gateway.logs(&["its history is lost", "buffer.db.damaged"]);
    assert_eq!(gateway.terminate(), Some(0));
    assert!(!storaxe.simulator.under_remote_control());
}

#[test]
fn a_second_instance_on_a_state_dir_refuses_and_disturbs_nothing() {
    let (site, storaxe, state) = (Site::new(), Device::tcp(Kind::StoraXe), tempfile::tempdir().unwrap());
    let config = config(site.broker.port(), &format!("state_dir: {:?}", state.path()), &[storaxe.controlled()]);
    let _first = Gateway::start(&config);
    site.client.apply("storaxe", json!({"power_w": 10_000}));

    let mut second = Gateway::start(&config);
    assert_eq!(second.exit_status(), Some(1));
    second.logs(&[state.path().to_str().unwrap(), "another bessgate is using it"]);
    site.client.next("storaxe/state", 1);
    assert_eq!((storaxe.simulator.power_w(), storaxe.simulator.connection_count()), (10_000.0, 1));
    assert_eq!(site.client.all("status"), ["online"]);
}
