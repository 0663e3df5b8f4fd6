//! Simple control from a profile of one's own. The StoraXe simulator stands in for a device that has no driver.

use bessgate_sim::{Fault, Kind, Simulator, Write};
use serde_json::json;
use tempfile::TempDir;

use super::{word, writes};
use crate::tests::rig::{Rig, pass};

const PROFILE: &str = "
name: own
address_base: 1
tables:
  - function: 4
    addresses: [2, 126]
    read: poll
    groups:
      system:
        - {address: 2, name: power_w, type: i16, scale: 100}
        - {address: 15, name: max_discharge_power_w, scale: 100}
        - {address: 126, name: soc_pct}
state:
  power_w: system.power_w
  max_discharge_power_w: system.max_discharge_power_w
  soc_pct: system.soc_pct
control:
  start: [{address: 242, value: 1}]
  power_w: {address: 32, type: i16, scale: 100, range: [-50000, 60000]}
  keepalive: {address: 133, value: 30, interval: 5s}
  release: [{address: 133, value: 0}]
  reset_alarms: [{address: 242, value: 9}]
";

async fn start(device: &Simulator) -> Rig {
    start_with(device, PROFILE).await
}

async fn start_with(device: &Simulator, profile: &str) -> Rig {
    let folder = TempDir::new().unwrap();
    let path = folder.path().join("own.yaml");
    std::fs::write(&path, profile).unwrap();
    let config = format!(
        "devices: [{{name: dev, profile: {path:?}, tcp: 127.0.0.1, control: {{enabled: true, min_soc_pct: 10}}}}]"
    );
    Rig::start(&config, &[("dev", device)]).await
}

fn writes_at_any_pace(device: &Simulator) -> Vec<Write> {
    // This profile does not know the StoraXe's pace.
    device.clear_breaches();
    writes(device)
}

#[tokio::test(start_paused = true)]
async fn a_setpoint_of_zero_starts_no_machine_that_may_be_stopped() {
    let device = Simulator::new(Kind::StoraXe);
    let rig = start(&device).await;
    pass(20).await;
    writes_at_any_pace(&device);

    rig.apply(json!({"power_w": 0})).await;
    pass(3).await;
    assert_eq!(writes_at_any_pace(&device), [Write::register(31, 0)]);

    rig.apply(json!({"power_w": 5000})).await;
    assert_eq!(writes_at_any_pace(&device), [Write::register(241, 1), Write::register(31, 50)]);

    rig.apply(json!({"power_w": 0})).await;
    pass(6).await;
    assert_eq!(writes_at_any_pace(&device), [Write::register(31, 0), Write::register(132, 30)], "the lease goes on");
}

#[tokio::test(start_paused = true)]
async fn it_gets_leases_and_limits_like_the_built_in_ones() {
    let device = Simulator::new(Kind::StoraXe);
    let rig = start(&device).await;
    let writes = || writes_at_any_pace(&device);
    let release = [Write::register(31, 0), Write::register(132, 0)];
    pass(20).await;
    assert_eq!(writes(), release, "whatever may have been left is released");

    rig.rejects(json!({"power_w": -50_100}), "-50000 to 60000").await;
    rig.rejects(json!({"reactive_power_var": 100}), "0 to 0").await;
    rig.apply(json!({"power_w": -12_000})).await;
    pass(11).await;
    let keepalive = || Write::register(132, 30);
    assert_eq!(writes(), [Write::register(241, 1), Write::register(31, word(-120)), keepalive(), keepalive()]);

    device.set_limits(200_000.0, 20_000.0);
    pass(1).await;
    rig.apply(json!({"power_w": 60_000, "ttl_s": 3})).await;
    device.set_soc(9.0);
    assert_eq!(rig.released().await, "expired");
    assert_eq!(writes(), [&[Write::register(31, 200), Write::register(31, 0)][..], &release].concat());

    rig.apply(json!({"action": "reset_alarms"})).await;
    assert_eq!(writes().last(), Some(&Write::register(241, 9)));
}

#[tokio::test(start_paused = true)]
async fn lost_replies_to_reads_cause_no_write() {
    let device = Simulator::new(Kind::StoraXe);
    let _rig = start(&device).await;
    pass(20).await;
    writes_at_any_pace(&device);

    device.inject(Fault::ReplyLost.on_reads().with_probability(0.3));
    pass(120).await;
    assert_eq!(writes_at_any_pace(&device), []);
}

#[tokio::test(start_paused = true)]
async fn a_rewrite_interval_repeats_the_latest_setpoint_until_the_lease_ends() {
    let device = Simulator::new(Kind::StoraXe);
    let profile = PROFILE.replace("60000]}", "60000], rewrite_interval: 2s}").replace("  keepalive:", "  # keepalive:");
    let rig = start_with(&device, &profile).await;
    rig.apply(json!({"power_w": 5000})).await;
    writes_at_any_pace(&device);

    pass(6.5).await;
    assert_eq!(writes_at_any_pace(&device), vec![Write::register(31, 50); 3]);
    rig.apply(json!({"power_w": 7000})).await;
    pass(4).await;
    assert_eq!(writes_at_any_pace(&device), vec![Write::register(31, 70); 3]);

    rig.apply(json!({"action": "release"})).await;
    pass(30).await;
    assert_eq!(writes_at_any_pace(&device), [Write::register(31, 0), Write::register(132, 0)]);
}
