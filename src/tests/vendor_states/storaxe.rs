use bessgate_sim::{Condition, CurrentLimits, Kind, Options, Simulator, Space, Write};
use serde_json::json;

use super::{assert_last, mode, offered_points, point, reading, running, writes};
use crate::tests::connections::Log;
use crate::tests::rig::{Rig, pass};

fn of_version(interface_version: u16) -> Simulator {
    Simulator::with_options(Options { interface_version, ..Options::new(Kind::StoraXe) })
}

#[tokio::test(start_paused = true)]
async fn a_current_limit_of_zero_in_either_form_is_a_power_limit_of_zero() {
    for (address, words, charge_w, discharge_w) in
        [(101, 1, 0, 200_000), (92, 2, 0, 200_000), (111, 1, 200_000, 0), (94, 2, 200_000, 0)]
    {
        let storaxe = running(Kind::StoraXe, &[]);
        storaxe.override_registers(Space::Input, address, &[0, 0][..words]);
        let expected = json!({"max_charge_power_w": charge_w, "max_discharge_power_w": discharge_w});
        assert_last(&reading(&storaxe, "").await, "state", expected);
    }
    let storaxe = of_version(13);
    storaxe.set_current_limits(CurrentLimits { charge_a: Some(0.0), discharge_a: None });
    assert_last(&reading(&storaxe, "").await, "state", json!({"max_charge_power_w": 0}));
}

#[tokio::test(start_paused = true)]
async fn an_old_version_in_register_202_overrides_the_option() {
    let rig = reading(&of_version(12), "options: {interface_version: 17}").await;
    assert_last(&rig, "state", json!({"power_w": 0, "max_charge_power_w": 200_000, "temperature_max_c": null}));
    assert_eq!(rig.last("dev/detail/grid").get("power_float_w"), None);
    assert_eq!(rig.last("dev/detail/battery").get("soc_max_pct"), None);
}

#[tokio::test(start_paused = true)]
async fn undefined_phase_registers_are_null() {
    for (conditions, power) in [([].as_slice(), json!(0)), (&[Condition::NoPhaseControl], json!(null))] {
        let rig = reading(&running(Kind::StoraXe, conditions), "").await;
        for group in ["detail/grid", "detail/control"] {
            assert_last(&rig, group, json!({"power_l1_w": power, "reactive_power_l3_var": power, "power_w": 0}));
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_failed_rack_leaves_a_running_system_under_control() {
    let (rig, storaxe) = Rig::with(Kind::StoraXe, "").await;
    rig.apply(json!({"power_w": 50_000})).await;
    storaxe.trip_part(2);
    pass(5).await;
    assert_eq!(storaxe.register(Space::Input, 153), Some(1 << 15));
    for power_w in [20_000, 0] {
        rig.apply(json!({"power_w": power_w})).await;
        assert_eq!(storaxe.power_w(), f64::from(power_w));
    }
    rig.apply(json!({"action": "release"})).await;
    rig.apply(json!({"power_w": -20_000})).await;

    storaxe.set_running(false);
    rig.released().await;
    rig.rejects(json!({"power_w": 20_000}), "154").await;
}

#[tokio::test(start_paused = true)]
async fn a_current_limit_of_zero_stops_its_direction() {
    let (rig, storaxe) = Rig::with(Kind::StoraXe, "").await;
    rig.apply(json!({"power_w": -50_000})).await;
    storaxe.set_current_limits(CurrentLimits { charge_a: Some(0.0), discharge_a: None });
    pass(2.5).await;
    assert_last(&rig, "control", json!({"applied_power_w": 0, "limited_by": "battery_current_limit"}));
    rig.apply(json!({"power_w": 50_000})).await;
    assert_eq!(storaxe.power_w(), 50_000.0);
}

#[tokio::test(start_paused = true)]
async fn undefined_phase_registers_are_left_alone_and_block_nothing() {
    let storaxe = running(Kind::StoraXe, &[Condition::NoPhaseControl]);
    let rig = Rig::controlling(&storaxe, "", "").await;
    rig.rejects(json!({"phase_power_w": [1000, 1000, 1000]}), "36 to 47").await;
    rig.apply(json!({"power_w": 5000})).await;
    rig.apply(json!({"action": "release"})).await;
    pass(60).await;
    let expected = [(132, 60), (31, 50), (32, 0), (31, 0), (32, 0), (132, 0)];
    assert_eq!(writes(&storaxe), expected.map(|(address, value)| Write::register(address, value)));
}

#[tokio::test(start_paused = true)]
async fn undefined_phase_registers_that_look_like_powers_are_zeroed_only_once() {
    let storaxe = running(Kind::StoraXe, &[]);
    storaxe.override_registers(Space::Holding, 35, &[0xFFFF; 12]);
    let rig = Rig::controlling(&storaxe, "", "").await;
    pass(60).await;
    assert_eq!(writes(&storaxe), [Write::registers(35, [0; 6]), Write::registers(41, [0; 6]), Write::register(132, 0)]);
    rig.apply(json!({"power_w": 5000})).await;
    rig.apply(json!({"action": "release"})).await;
    assert!(writes(&storaxe).iter().all(|write| write.function == 6));
}

#[tokio::test(start_paused = true)]
async fn only_the_form_of_a_leftover_is_zeroed() {
    let cases = [
        ("integer", Write::registers(47, [0x4479, 0xC000]), vec![Write::registers(47, [0, 0])]),
        ("float", Write::register(31, 50), vec![Write::register(31, 0)]),
        ("integer", Write::register(132, 600), vec![]),
    ];
    for (format, leftover, zeros) in cases {
        let storaxe = running(Kind::StoraXe, &[]);
        storaxe.write_as_other_client(&leftover);
        let _rig = Rig::controlling(&storaxe, "", &format!("options: {{setpoint_format: {format}}}")).await;
        pass(20).await;
        assert_eq!(writes(&storaxe), [zeros, vec![Write::register(132, 0)]].concat());
    }
}

#[tokio::test(start_paused = true)]
async fn the_installers_cos_phi_stays_and_returns_after_a_lease() {
    let storaxe = running(Kind::StoraXe, &[]);
    storaxe.write_as_other_client(&Write::register(33, 95));
    let rig = Rig::controlling(&storaxe, "", "").await;
    pass(20).await;
    assert_eq!(writes(&storaxe), []);
    assert_last(&rig, "state", json!({"warnings": []}));

    rig.apply(point("cos_phi", 0.9)).await;
    rig.apply(point("cos_phi", 0.8)).await;
    rig.apply(json!({"action": "release"})).await;
    rig.apply(point("cos_phi", 1)).await;
    pass(20).await;
    assert_eq!(writes(&storaxe), [90, 80, 95, 100].map(|value| Write::register(33, value)));
}

#[tokio::test(start_paused = true)]
async fn a_point_of_a_later_version_is_neither_offered_nor_written() {
    let storaxe = of_version(12);
    let rig = Rig::controlling(&storaxe, "allow: [gpio_a2]", "options: {interface_version: 17}").await;
    for (name, version) in [("gpio_a2", 14), ("time_to_off_s", 17), ("data_exchange", 13)] {
        rig.rejects(point(name, 1), &format!("needs interface version {version}")).await;
    }
    assert_eq!(writes(&storaxe), []);
    assert_eq!(offered_points(&rig), ["cos_phi", "phase_mode", "idle_timer_standby_s"]);
}

#[tokio::test(start_paused = true)]
async fn a_version_without_the_watchdog_takes_a_setpoint_only_if_allowed() {
    let storaxe = of_version(12);
    storaxe.override_register(Space::Input, 201, 9);
    storaxe.override_register(Space::Holding, 132, 0xBEEF);
    Rig::controlling(&storaxe, "", "").await.rejects(json!({"power_w": 5000}), "no watchdog").await;
    assert_eq!(writes(&storaxe), []);
}

#[tokio::test(start_paused = true)]
async fn a_refused_mode_fails_whenever_it_is_sent_and_spoils_no_later_request() {
    let storaxe = running(Kind::StoraXe, &[Condition::FewStates]);
    let rig = Rig::controlling(&storaxe, "allow: [sleep]", "").await;
    for delay in [0.0, 0.3, 0.6, 0.9] {
        pass(delay).await;
        let result = rig.command(mode("sleep")).await;
        assert!(result["status"] == "failed" && result["reason"].as_str().unwrap().contains("13"), "{result}");
        rig.apply(mode("auto")).await;
    }
    rig.command(mode("sleep")).await;
    storaxe.set_running(false);
    pass(2.5).await;
    rig.apply(json!({"power_w": 5000})).await;
}

#[tokio::test(start_paused = true)]
async fn reactive_power_follows_a_limit_that_falls_during_a_ramp() {
    let storaxe = running(Kind::StoraXe, &[Condition::Ramping]);
    let rig = Rig::controlling(&storaxe, "", "").await;
    rig.apply(json!({"power_w": 192_000, "reactive_power_var": 190_000})).await;
    pass(30).await;
    // 192 kW of 200 kVA leave 56 kvar.
    let expected =
        json!({"state": "active", "applied_reactive_power_var": 56_000, "limited_by": "device_reactive_limit"});
    assert_last(&rig, "control", expected);

    storaxe.override_register(Space::Input, 12, 1 << 2);
    assert_eq!(rig.released().await, "setpoint_lost", "no limit has moved");
}

#[tokio::test(start_paused = true)]
async fn a_timer_that_allow_does_not_name_is_written_with_a_warning() {
    let log = Log::default();
    let _capture = log.capture();
    let storaxe = running(Kind::StoraXe, &[]);
    let rig = Rig::controlling(&storaxe, "allow: [time_to_off_s]", "options: {interface_version: 17}").await;
    for (name, value, warns) in
        [("idle_timer_standby_s", 300, true), ("idle_timer_standby_s", 0, false), ("time_to_off_s", 300, false)]
    {
        let result = rig.command(point(name, value)).await;
        assert_eq!(result["status"], "applied");
        assert_eq!(result["reason"].as_str().is_some_and(|reason| reason.contains("backup power")), warns, "{result}");
        assert_eq!(log.take().iter().any(|entry| entry.contains("backup power")), warns);
    }
}
