//! Pools: one state and one lease for several devices.

use bessgate_sim::{Fault, Kind, Options, Simulator};
use serde_json::{Value, json};

use super::rig::{Rig, pass};

const NAMES: [&str; 3] = ["a", "b", "c"];

fn member(kind: Kind, soc_pct: f64) -> Simulator {
    Simulator::with_options(Options { running: true, soc_pct, ..Options::new(kind) })
}

fn config(members: &[Simulator], member_control: &str, control: &str) -> String {
    let entry = |(index, member): (usize, &Simulator)| {
        format!(
            "{{name: {}, profile: {}, tcp: 127.0.0.{}, detail_interval: off, capacity_wh: {}, \
             control: {{enabled: true, {member_control}}}}}",
            NAMES[index],
            member.kind().profile(),
            index + 1,
            member.rated_power_w() * 1.25,
        )
    };
    let (devices, names) = (members.iter().enumerate().map(entry).collect::<Vec<_>>(), &NAMES[..members.len()]);
    format!(
        "devices: [{}]\npools: [{{name: dev, members: {names:?}, control: {{enabled: true, {control}}}}}]",
        devices.join(", ")
    )
}

async fn pool_of(members: &[Simulator], member_control: &str, control: &str) -> Rig {
    let named: Vec<_> = NAMES.into_iter().zip(members).collect();
    let rig = Rig::start(&config(members, member_control, control), &named).await;
    pass(5).await;
    rig
}

/// A StoraXe of 200 kW and a Socomec of 100 kW, with capacities in the same ratio.
async fn two(control: &str) -> (Rig, [Simulator; 2]) {
    let members = [member(Kind::StoraXe, 50.0), member(Kind::Socomec, 50.0)];
    (pool_of(&members, "min_soc_pct: 10", control).await, members)
}

#[track_caller]
fn assert_powers(members: &[Simulator], expected_kw: &[f64]) {
    let powers: Vec<f64> = members.iter().map(|member| member.power_w() / 1000.0).collect();
    assert!(powers.iter().zip(expected_kw).all(|(kw, expected)| (kw - expected).abs() < 2.0), "{powers:?} kW");
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

#[tokio::test(start_paused = true)]
async fn the_state_adds_up_weights_and_names_its_members() {
    let members = [member(Kind::StoraXe, 80.0), member(Kind::Socomec, 20.0)];
    members[1].set_warning(true);
    let rig = pool_of(&members, "", "").await;
    let [a, b, pool] = ["a/state", "b/state", "dev/state"].map(|topic| rig.last(topic));
    assert_eq!(number(&pool["soc_pct"]), (number(&a["soc_pct"]) * 2.0 + 20.0) / 3.0);
    assert_eq!((&pool["max_discharge_power_w"], &pool["dc_voltage_v"]), (&json!(300_000), &json!(null)));
    assert_eq!(pool["cell_voltage_max_v"], a["cell_voltage_max_v"]);
    assert_eq!(pool["warnings"], json!([format!("b_{}", b["warnings"][0].as_str().unwrap())]));
    let info = rig.last("dev/info");
    assert_eq!((&info["members"], &info["capacity_wh"]), (&json!(["a", "b"]), &json!(375_000)));
}

#[tokio::test(start_paused = true)]
async fn a_missing_member_is_a_warning_and_moves_no_counter() {
    let members = [member(Kind::StoraXe, 50.0), member(Kind::StoraXe, 50.0)];
    members[1].inject(Fault::Silent);
    let rig = pool_of(&members, "", "").await;
    let counter = || rig.last("dev/state")["energy_charged_wh"].clone();
    assert_eq!((counter(), &rig.last("dev/state")["warnings"]), (json!(null), &json!(["b_missing"])));
    members[1].clear_faults();
    pass(20).await;
    let whole = counter();
    assert_eq!(number(&whole), 2.0 * number(&rig.last("a/state")["energy_charged_wh"]));

    members[1].inject(Fault::Silent);
    pass(10).await;
    assert_eq!((counter(), &rig.last("dev/state")["max_charge_power_w"]), (whole, &json!(200_000)));
    members[0].inject(Fault::Silent);
    rig.until("dev/availability", |availability| availability == "offline").await;
}

#[tokio::test(start_paused = true)]
async fn a_setpoint_is_split_held_and_released_as_one_lease() {
    let (rig, members) = two("max_discharge_power_w: 150000").await;
    rig.rejects(json!({"power_w": 150_001}), "max_discharge_power_w").await;
    rig.apply(json!({"power_w": -90_000, "reactive_power_var": 30_000, "ttl_s": 100})).await;
    assert_powers(&members, &[-60.0, -30.0]);
    pass(95).await;
    assert!((members.iter().map(Simulator::reactive_power_var).sum::<f64>() - 30_000.0).abs() < 100.0);
    assert!((number(&rig.last("dev/control")["applied_power_w"]) + 90_000.0).abs() < 100.0);
    assert!(rig.all("a/result").is_empty(), "the pool's commands are its own");

    assert_eq!(rig.released().await, "expired");
    assert!(members.iter().all(|member| !member.under_remote_control() && member.breaches().is_empty()));
    rig.apply(json!({"power_w": 9000})).await;
    rig.apply(json!({"action": "release"})).await;
    assert!(members.iter().all(|member| !member.under_remote_control()));
}

#[tokio::test(start_paused = true)]
async fn the_socs_converge() {
    let members = [member(Kind::StoraXe, 80.0), member(Kind::Socomec, 60.0)];
    let rig = pool_of(&members, "", "").await;
    rig.apply(json!({"power_w": 150_000})).await;
    pass(600).await;
    assert!(
        members[0].soc_pct() - members[1].soc_pct() < 12.0,
        "{} and {}",
        members[0].soc_pct(),
        members[1].soc_pct()
    );
}

#[tokio::test(start_paused = true)]
async fn the_others_take_over_and_a_tripped_member_rejoins_only_with_a_new_command() {
    let (rig, members) = two("").await;
    rig.apply(json!({"power_w": 90_000})).await;
    members[1].set_soc(9.0);
    pass(2).await;
    assert_powers(&members, &[90.0, 0.0]);
    members[1].set_soc(50.0);
    pass(10).await;
    assert_powers(&members, &[60.0, 30.0]);

    members[0].trip();
    pass(2).await;
    assert_powers(&members, &[0.0, 90.0]);
    members[0].clear_alarm();
    members[0].set_running(true);
    rig.apply(json!({"action": "renew"})).await;
    pass(30).await;
    assert_powers(&members, &[0.0, 90.0]);
    rig.apply(json!({"power_w": 90_000})).await;
    assert!(members[0].power_w() > 55_000.0);

    members.iter().for_each(Simulator::trip);
    assert_eq!(rig.released().await, "fault");
    rig.rejects(json!({"power_w": 1000}), "fault").await;
    rig.apply(json!({"action": "reset_alarms"})).await;
    pass(5).await;
    assert_eq!(rig.last("dev/state")["alarms"], json!([]));
}

#[tokio::test(start_paused = true)]
async fn a_lost_member_counts_against_the_limit_until_it_is_known_to_be_released() {
    let (rig, members) = two("max_discharge_power_w: 100000").await;
    rig.apply(json!({"power_w": 90_000})).await;
    members[1].inject(Fault::Silent);
    // One poll interval, and the timeouts of a keepalive and of that poll.
    pass(3.2).await;
    assert_powers(&members, &[70.0, 30.0]);
    pass(20).await;
    assert_eq!(rig.last("dev/control")["limited_by"], "unreleased_member");
    members[1].clear_faults();
    pass(15).await;
    assert_powers(&members, &[90.0, 0.0]);
}

#[tokio::test(start_paused = true)]
async fn a_held_member_takes_no_setpoint_of_its_own_but_can_be_released() {
    let (rig, members) = two("").await;
    rig.apply(json!({"power_w": 90_000})).await;
    let result = rig.command_to("b", json!({"power_w": 1000})).await;
    assert!(result["status"] == "rejected" && result["reason"].as_str().unwrap().contains("pool dev"));
    assert_eq!(rig.command_to("b", json!({"action": "release"})).await["status"], "applied");
    pass(30).await;
    assert_powers(&members, &[90.0, 0.0]);
    assert_eq!(rig.command_to("b", json!({"power_w": 1000})).await["status"], "applied");
}

#[tokio::test(start_paused = true)]
async fn the_pools_own_soc_limit_stops_it() {
    let (rig, members) = two("min_soc_pct: 40").await;
    rig.apply(json!({"power_w": 90_000})).await;
    members[0].set_soc(30.0);
    pass(3).await;
    assert_powers(&members, &[0.0, 0.0]);
    assert_eq!(rig.last("dev/control")["limited_by"], "min_soc");
}

#[tokio::test(start_paused = true)]
async fn a_reload_or_a_stop_releases_the_members() {
    let (mut rig, members) = two("").await;
    rig.apply(json!({"power_w": 90_000})).await;
    rig.reload(&config(&members, "min_soc_pct: 10", "")).await;
    pass(40).await;
    assert_powers(&members, &[60.0, 30.0]);
    rig.reload(&config(&members, "min_soc_pct: 10", "grace: 1s")).await;
    pass(4).await;
    assert_eq!(rig.last("dev/event")["name"], "reconfigured");
    assert_powers(&members, &[0.0, 0.0]);

    rig.apply(json!({"power_w": 90_000})).await;
    assert!(rig.stop().await.is_empty());
    assert_powers(&members, &[0.0, 0.0]);
    assert_eq!(rig.last("dev/control")["state"], "released");
}
