//! SIGTERM and SIGKILL with setpoints in force. Addresses are those in the PDU.

use std::time::Duration;

use bessgate_sim::{Kind, Options, Simulator, Write};
use serde_json::json;

use crate::support::{Client, Device, Gateway, Site, wait_until};

const SOCOMEC_KEEPALIVE: u16 = 0x1108;

/// The Eaton, the StoraXe and the Socomec, each charging at 25 kW.
fn charging_inverters(site: &Site) -> (Gateway, [Device; 3]) {
    let inverters = [Kind::Eaton, Kind::StoraXe, Kind::Socomec].map(Device::tcp);
    let gateway = site.run(&inverters.each_ref().map(Device::controlled));
    for inverter in inverters.iter().rev() {
        site.client.apply(inverter.name(), json!({"power_w": -25_000}));
        assert_eq!(inverter.simulator.power_w(), -25_000.0, "{}", inverter.name());
    }
    (gateway, inverters)
}

/// A keepalive that was already due may precede the release, but none may follow its first write.
fn writes_after_keepalives(device: &Device, is_keepalive: impl FnMut(&Write) -> bool) -> Vec<Write> {
    device.simulator.writes().into_iter().skip_while(is_keepalive).collect()
}

#[test]
fn sigterm_releases_every_setpoint_and_says_offline() {
    let site = Site::new();
    let (mut gateway, inverters) = charging_inverters(&site);
    for inverter in &inverters {
        let state = format!("{}/state", inverter.name());
        site.client.until(&state, |state| state["power_w"] == -25_000 && state["status"] == "charging");
        inverter.simulator.clear_log();
    }

    assert_eq!(gateway.terminate(), Some(0));
    let [eaton, storaxe, socomec] = &inverters;
    assert_eq!(
        writes_after_keepalives(eaton, |write| *write == Write::registers(12, [0x7AB7])),
        [Write::registers(2, [0, 0]), Write::registers(12, [0])]
    );
    assert_eq!(
        writes_after_keepalives(storaxe, |write| *write == Write::register(132, 60)),
        [Write::register(31, 0), Write::register(32, 0), Write::register(132, 0)]
    );
    assert_eq!(
        writes_after_keepalives(socomec, |write| write.address == SOCOMEC_KEEPALIVE),
        [Write::registers(0x1102, [0, 0])]
    );

    site.client.until_latest("status", "offline");
    let latecomer = Client::connect(site.broker.port());
    latecomer.until_latest("status", "offline");
    for inverter in &inverters {
        assert_eq!((inverter.simulator.power_w(), inverter.simulator.breaches()), (0.0, vec![]));
        latecomer.until_latest(&format!("{}/availability", inverter.name()), "offline");
        latecomer.until(&format!("{}/control", inverter.name()), |control| control["state"] == "released");
        let events = site.client.all(&format!("{}/event", inverter.name()));
        assert!(events.iter().any(|event| event["kind"] == "lease_ended" && event["name"] == "shutdown"), "{events:?}");
    }
}

#[test]
fn sigterm_names_a_device_that_it_cannot_release_and_exits_1() {
    let site = Site::new();
    let (mut lost, reachable) = (Device::tcp(Kind::StoraXe), Device::tcp(Kind::Eaton));
    let mut gateway = site.run(&[lost.controlled(), reachable.controlled()]);
    site.client.apply("storaxe", json!({"power_w": 10_000}));
    site.client.apply("eaton", json!({"power_w": 10_000}));

    lost.unplug();
    assert_eq!(gateway.terminate(), Some(1));
    gateway.logs(&["storaxe: NOT RELEASED", &lost.addresses()[0].to_string()]);
    assert!(gateway.log().trim_end().ends_with("stopped without releasing: storaxe"));
    assert!(!reachable.simulator.under_remote_control());
    site.client.until_latest("status", "offline");
}

#[test]
fn after_sigkill_the_last_will_is_sent_and_the_devices_watchdog_stops_it() {
    let site = Site::new();
    let options = Options { running: true, watchdog: Some(Duration::from_secs(5)), ..Options::new(Kind::Socomec) };
    let pcs = Device::serve(Simulator::with_options(options));
    let mut gateway = site.run(&[pcs.controlled()]);
    site.client.apply("socomec", json!({"power_w": 25_000}));
    wait_until("a keepalive", || pcs.simulator.writes().iter().any(|write| write.address == SOCOMEC_KEEPALIVE));
    assert_eq!(pcs.simulator.power_w(), 25_000.0);

    gateway.kill();
    site.client.until_latest("status", "offline");
    wait_until("the watchdog", || pcs.simulator.watchdog_trips() == 1);
    assert_eq!(pcs.simulator.power_w(), 0.0);
}

#[test]
fn a_restart_after_sigkill_releases_what_is_left_before_any_keepalive() {
    let site = Site::new();
    let (mut gateway, inverters) = charging_inverters(&site);
    gateway.kill();
    site.client.until_latest("status", "offline");
    for inverter in &inverters {
        assert_eq!(inverter.simulator.power_w(), -25_000.0);
        inverter.simulator.clear_log();
    }

    gateway.start_again();
    wait_until("the releases", || inverters.iter().all(|inverter| !inverter.simulator.under_remote_control()));
    let [eaton, storaxe, socomec] = inverters.each_ref().map(|inverter| &inverter.simulator);
    assert_eq!(eaton.writes()[..2], [Write::registers(2, [0, 0]), Write::registers(12, [0])]);
    assert!(storaxe.writes().iter().flat_map(Write::words).all(|(_, value)| value == 0), "{:?}", storaxe.writes());
    assert_eq!(storaxe.writes().last(), Some(&Write::register(132, 0)));
    wait_until("a keepalive", || socomec.writes().len() >= 2);
    assert_eq!(socomec.writes()[0], Write::registers(0x1102, [0, 0]));
    assert_eq!(socomec.writes()[1].address, SOCOMEC_KEEPALIVE);
    assert_eq!([eaton, storaxe, socomec].map(Simulator::watchdog_trips), [0; 3]);
}
