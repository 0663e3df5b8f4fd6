//! What sets one make apart from the others.

use bessgate_sim::{Behaviour, Kind, Options, Simulator, Write};
use serde_json::json;

use super::{SETTLE_S, assert_near, charging, controlling, holding, release, set_power};
use crate::tests::rig::{Rig, pass, seconds};

#[tokio::test(start_paused = true)]
async fn a_victron_shares_the_setpoint_between_the_phases_that_it_has() {
    for (phases, setpoints) in [(3, [1000, 1000, 1000]), (2, [1500, 1500, 0]), (1, [3000, 0, 0])] {
        let simulator = Simulator::with_options(Options { phases, ..Options::new(Kind::Victron) });
        let rig = controlling(&simulator, "").await;
        set_power(&rig, &simulator, -3000.0).await;
        assert_eq!([37, 40, 41].map(|address| holding(&simulator, address)), setpoints);
        release(&rig, &simulator).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_victron_keeps_its_lease_while_the_battery_feeds_the_ac_output() {
    let (rig, simulator) = charging(Kind::Victron).await;
    simulator.set_backup_load(5000.0);
    pass(60).await;
    assert_near(&rig.last("dev/state"), "power_w", 2000.0, 0.0);
    assert_eq!(rig.last("dev/control")["state"], "active");
}

#[tokio::test(start_paused = true)]
async fn a_victron_needs_the_inverters_unit_but_not_the_batterys() {
    let simulator = Simulator::new(Kind::Victron);
    let rig = Rig::controlling(&simulator, "", "unit_ids: {battery: 224}").await;
    pass(SETTLE_S).await;
    assert_near(&rig.last("dev/state"), "soc_pct", 55.0, 0.0);
    set_power(&rig, &simulator, -3000.0).await;

    let simulator = Simulator::new(Kind::Victron);
    let rig = Rig::controlling(&simulator, "", "unit_ids: {inverter: 246}").await;
    pass(SETTLE_S).await;
    assert_near(&rig.last("dev/state"), "soc_pct", 55.0, 0.0);
    rig.rejects(json!({"power_w": -3000}), "unit_ids").await;
    assert_eq!(simulator.writes(), []);
}

#[tokio::test(start_paused = true)]
async fn a_setting_at_the_device_that_forbids_control_is_named() {
    for (kind, words) in [(Kind::Victron, "Dynamic ESS"), (Kind::Kostal, "external battery control")] {
        let simulator = Simulator::new(kind);
        simulator.set_local(true);
        let rig = controlling(&simulator, "").await;
        rig.rejects(json!({"power_w": -3000}), words).await;
        assert_eq!(simulator.writes(), [], "{kind:?}");

        simulator.set_local(false);
        pass(SETTLE_S).await;
        set_power(&rig, &simulator, -3000.0).await;
    }
}

#[tokio::test(start_paused = true)]
async fn an_sma_has_its_flash_memory_written_for_the_first_lease_only() {
    let (rig, simulator) = charging(Kind::Sma).await;
    release(&rig, &simulator).await;
    simulator.clear_log();
    set_power(&rig, &simulator, 2000.0).await;
    assert!(simulator.writes().iter().all(|write| write.address < 41193), "{:?}", simulator.writes());
}

#[tokio::test(start_paused = true)]
async fn a_sungrow_does_not_run_the_command_that_a_timeout_left_in_its_registers() {
    let simulator = Simulator::new(Kind::Sungrow);
    simulator.write_as_other_client(&Write::registers(13049, [3, 0xBB, 5000]));
    pass(30).await;
    let rig = controlling(&simulator, "").await;
    let device = simulator.clone();
    simulator.on_write(move |write| assert!(device.commanded_power_w() <= 0.0, "{write:?}"));
    set_power(&rig, &simulator, -1000.0).await;
}

#[tokio::test(start_paused = true)]
async fn a_solaredge_keeps_its_lease_until_solar_power_turns_the_discharge_into_charging() {
    let simulator = Simulator::new(Kind::SolarEdge);
    let rig = controlling(&simulator, "").await;
    set_power(&rig, &simulator, 3000.0).await;
    simulator.set_pv_power(4500.0);
    pass(60).await;
    assert_near(&rig.last("dev/state"), "power_w", 500.0, 0.0);
    assert_eq!(rig.last("dev/control")["state"], "active");
    simulator.set_pv_power(7000.0);
    assert_eq!(rig.released().await, "wrong_direction");
}

#[tokio::test(start_paused = true)]
async fn setpoints_follow_a_kostals_word_order_and_a_deyes_rating() {
    let kostal = Options { high_word_first: true, ..Options::new(Kind::Kostal) };
    let deye = Options { high_voltage: true, rated_power_w: Some(50e3), ..Options::new(Kind::Deye) };
    for simulator in [kostal, deye].map(Simulator::with_options) {
        let rig = controlling(&simulator, "").await;
        set_power(&rig, &simulator, -3000.0).await;
        set_power(&rig, &simulator, 2450.0).await;
        release(&rig, &simulator).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_sigenergy_gets_the_owners_own_limits_back() {
    let simulator = Simulator::new(Kind::Sigenergy);
    simulator.write_as_other_client(&Write::registers(40032, [0, 4100, 0, 4200]));
    let rig = controlling(&simulator, "").await;
    set_power(&rig, &simulator, -3000.0).await;
    set_power(&rig, &simulator, 500.0).await;
    release(&rig, &simulator).await;
    assert_eq!([40033, 40035].map(|address| holding(&simulator, address)), [4100, 4200]);
}

#[tokio::test(start_paused = true)]
async fn a_huawei_that_restarts_between_the_writes_of_a_zero_does_not_run_at_its_default_power() {
    let (rig, simulator) = charging(Kind::Huawei).await;
    set_power(&rig, &simulator, 3000.0).await;
    simulator.clear_log();
    rig.publish("dev/set/power_w", 0).await;
    simulator.wait_until(|simulator| !simulator.writes().is_empty()).await;
    pass(0.01).await;
    simulator.reboot();
    tokio::time::advance(seconds(7)).await;
    for _ in 0..100 {
        pass(0.05).await;
        assert_eq!(simulator.commanded_power_w(), 0.0);
    }
}

#[tokio::test(start_paused = true)]
async fn a_victron_is_handed_back_even_before_its_registers_show_the_start() {
    let simulator = Simulator::new(Kind::Victron);
    simulator.set_behaviour(Behaviour { read_back_lag: seconds(0.7), ..Behaviour::default() });
    let mut rig = controlling(&simulator, "").await;
    rig.apply(json!({"power_w": 1000})).await;
    assert!(rig.stop().await.is_empty() && !simulator.under_remote_control());
}
