//! Rules 3 and 4 on a link that loses writes, or delivers them late.

use bessgate_sim::{Behaviour, Fault, Kind, Options, Space, Write};
use serde_json::json;

use super::{INVERTERS, discharging, lease_ends, running, writes};
use crate::tests::rig::{Rig, pass, seconds};

#[tokio::test(start_paused = true)]
async fn a_setpoint_that_arrives_after_the_release_is_released_too() {
    for kind in [Kind::StoraXe, Kind::Socomec] {
        for delay_s in [7.5, 300.0] {
            let (rig, simulator) = discharging(kind, "").await;
            let address = if kind == Kind::StoraXe { 31 } else { 0x1102 };
            simulator.inject(Fault::DeliveredLate(seconds(delay_s)).at(address).times(1));
            rig.publish("dev/set/power_w", 50_000).await;
            pass(0.5).await;
            rig.apply(json!({"action": "release"})).await;
            simulator.wait_until(|simulator| simulator.power_w() == 50_000.0).await;
            pass(1.5).await;
            assert_eq!(simulator.power_w(), 0.0, "{kind:?} after {delay_s} s");
            assert_eq!(rig.released().await, "leftover");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_late_start_of_an_eaton_that_is_seldom_polled_is_released() {
    let eaton = running(Kind::Eaton);
    let rig = Rig::controlling(&eaton, "", "poll_interval: 5m").await;
    eaton.inject(Fault::DeliveredLate(seconds(40)).on_nth_write(2));
    rig.apply(json!({"power_w": 50_000, "ttl_s": 10})).await;
    rig.released().await;
    eaton.wait_until(|eaton| eaton.power_w() == 50_000.0).await;
    pass(3).await;
    assert!(!eaton.under_remote_control());
}

#[tokio::test(start_paused = true)]
async fn a_setpoint_that_arrives_after_a_later_one_is_written_over() {
    for (kind, address) in [(Kind::Eaton, 2), (Kind::StoraXe, 31), (Kind::Socomec, 0x1102)] {
        let (rig, simulator) = discharging(kind, "").await;
        simulator.inject(Fault::DeliveredLate(seconds(30)).at(address).times(1));
        rig.apply(json!({"power_w": 75_000})).await;
        rig.apply(json!({"power_w": -25_000})).await;
        simulator.wait_until(|simulator| simulator.power_w() == 75_000.0).await;
        pass(3).await;
        assert_eq!((simulator.power_w(), lease_ends(&rig)), (-25_000.0, vec![]), "{kind:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_release_looks_at_the_device_and_so_does_the_gateway_unasked() {
    let leftovers = [
        (Kind::Eaton, Write::registers(1, [0x64, 1000, 0, 1800, 1200, 0, 0, 0, 0, 0, 0, 0x7AB7])),
        (Kind::StoraXe, Write::register(31, 1000)),
        (Kind::Socomec, Write::register(0x1102, 4096)),
        (Kind::BmsMini, Write::register(0x5103, 1)),
    ];
    for (kind, leftover) in leftovers {
        let (rig, simulator) = Rig::with(kind, "").await;
        simulator.write_as_other_client(&leftover);
        rig.apply(json!({"action": "release"})).await;
        assert!(!simulator.under_remote_control(), "{kind:?}");

        simulator.write_as_other_client(&leftover);
        pass(8).await;
        assert!(!simulator.under_remote_control(), "{kind:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn lost_replies_to_reads_cause_no_write() {
    for kind in INVERTERS.into_iter().chain([Kind::BmsMini]) {
        let (_rig, simulator) = Rig::with(kind, "").await;
        simulator.inject(Fault::ReplyLost.on_reads().with_probability(0.3));
        pass(60).await;
        assert_eq!(writes(&simulator), [], "{kind:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_stop_is_written_whatever_blocks_other_setpoints() {
    for stop in [("dev/set", r#"{"power_w": 0}"#), ("dev/set/power_w", "0")] {
        let (rig, storaxe) = discharging(Kind::StoraXe, "").await;
        rig.apply(json!({"power_w": 100_000, "reactive_power_var": 1000})).await;
        // Register 154: partial control, and a cause that does block.
        storaxe.override_register(Space::Input, 153, 1 << 15 | 1 << 4);
        pass(2).await;
        rig.rejects(json!({"power_w": 50_000}), "154").await;
        assert_eq!(rig.send(stop.0, stop.1).await["status"], "applied");
        assert_eq!(storaxe.commanded_power_w(), 0.0);
    }
}

#[tokio::test(start_paused = true)]
async fn a_stop_that_cannot_be_a_setpoint_ends_the_lease() {
    let (rig, eaton) = Rig::with(Kind::Eaton, "allow: [island]").await;
    rig.apply(json!({"action": "set_mode", "mode": "island"})).await;
    rig.until("dev/state", |state| state["grid_state"] == "island").await;
    rig.apply(json!({"power_w": 0})).await;
    assert_eq!(lease_ends(&rig), ["replaced"]);
    assert_ne!(eaton.register(Space::Holding, 1).filter(|_| eaton.under_remote_control()), Some(0x00AF));
}

#[tokio::test(start_paused = true)]
async fn a_stop_is_written_while_the_polls_fail() {
    for kind in INVERTERS {
        let (rig, simulator) = discharging(kind, "").await;
        simulator.inject(Fault::Exception(4).on_reads());
        pass(10).await;
        rig.apply(json!({"power_w": 0})).await;
        assert_eq!(simulator.power_w(), 0.0, "{kind:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_release_that_is_owed_outlives_a_reload() {
    let entry = |address: &str, control: bool| {
        format!("{{name: dev, profile: movicom-bms-mini, tcp: '{address}', control: {{enabled: {control}}}}}")
    };
    let reloads = [entry("127.0.0.1", false), entry("127.0.0.1:1502", false), String::new()];
    for after in reloads {
        let bms = running(Kind::BmsMini);
        let mut rig = Rig::start(&format!("devices: [{}]", entry("127.0.0.1", true)), &[("dev", &bms)]).await;
        rig.apply(json!({"action": "write", "point": "inhibit_charging", "value": true})).await;
        bms.inject(Fault::Silent);
        rig.reload(&format!("devices: [{after}]")).await;
        pass(60).await;
        rig.reload(&format!("devices: [{}]", after.replace("}}", "}, poll_interval: 2s}"))).await;
        pass(60).await;
        bms.clear_faults();
        pass(15).await;
        assert_eq!(bms.register(Space::Holding, 0x5103), Some(2), "{after}");
        assert!(after.is_empty() || rig.last("dev/control")["state"] == "disabled");

        bms.write_as_other_client(&Write::register(0x5103, 1));
        bms.clear_log();
        pass(30).await;
        assert_eq!(writes(&bms), [], "control is off now");
        assert!(rig.stop().await.is_empty());
    }
}

#[tokio::test(start_paused = true)]
async fn a_procedure_is_stopped_before_its_registers_show_it() {
    let socomec = bessgate_sim::Simulator::with_options(Options {
        running: true,
        battery_type: 3,
        ..Options::new(Kind::Socomec)
    });
    socomec.set_behaviour(Behaviour { read_back_lag: seconds(0.8), ..Behaviour::default() });
    let rig = Rig::controlling(&socomec, "allow: [equalization]", "").await;
    rig.apply(json!({"action": "set_mode", "mode": "equalization"})).await;
    rig.apply(json!({"action": "release"})).await;
    assert!(!socomec.under_remote_control());
}

#[tokio::test(start_paused = true)]
async fn a_write_that_breaks_the_connection_each_time_is_tried_only_a_few_times() {
    let (rig, bms) = Rig::with(Kind::BmsMini, "").await;
    bms.set_behaviour(Behaviour { reply_delay: seconds(0.001), ..Behaviour::default() });
    bms.inject(Fault::WrongEcho.on_writes());
    let result = rig.command(json!({"action": "write", "point": "inhibit_charging", "value": true})).await;
    // Three attempts, which the link tries twice each, and the beginning of the release.
    assert_eq!((&result["status"], bms.writes().len() <= 8), (&json!("failed"), true), "{}", bms.writes().len());
}

#[tokio::test(start_paused = true)]
async fn a_stop_waits_for_a_write_that_the_device_has_only_accepted() {
    let (mut rig, bms) = Rig::with(Kind::BmsMini, "").await;
    bms.inject(Fault::Acknowledged(seconds(0.6)).on_writes().times(1));
    rig.publish("dev/set", json!({"action": "write", "point": "inhibit_charging", "value": true})).await;
    pass(0.05).await;
    assert!(rig.stop().await.is_empty());
    pass(2).await;
    assert!(!bms.under_remote_control());
}

#[tokio::test(start_paused = true)]
async fn a_release_that_must_wait_for_the_register_map_goes_out_once_that_is_known() {
    let (mut rig, sunspec) = Rig::with(Kind::SunSpec, "").await;
    rig.apply(json!({"power_w": 1000})).await;
    sunspec.inject(Fault::Silent);
    rig.reload("devices: [{name: dev, profile: sunspec, tcp: 127.0.0.1}]").await;
    pass(10).await;
    sunspec.clear_faults();
    pass(10).await;
    assert!(!sunspec.under_remote_control());
}

#[tokio::test(start_paused = true)]
async fn a_phase_setpoint_that_outlasts_a_crash_and_manual_mode_is_released() {
    for local_s in [3.0, 4.3, 7.7, 16.4] {
        let (mut rig, storaxe) = Rig::with(Kind::StoraXe, "").await;
        rig.apply(json!({"phase_power_w": [0, 1000, 0]})).await;
        rig.crash();
        storaxe.set_local(true);
        pass(2).await;
        rig.restart().await;
        pass(local_s).await;
        storaxe.set_local(false);
        pass(10).await;
        assert!(!storaxe.under_remote_control(), "{local_s}");
    }
}
