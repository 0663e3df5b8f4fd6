use bessgate_sim::{Condition, CurrentLimits, Fault, Kind, Options, Simulator, Space, Write};
use serde_json::json;

use super::{assert_last, mode, offered_points, point, reading, running, writes};
use crate::tests::rig::{Rig, pass};

const GENERIC: u16 = 0;
const LEAD_ACID: u16 = 3;

fn with_battery(battery_type: u16) -> Simulator {
    Simulator::with_options(Options { battery_type, running: true, ..Options::new(Kind::Socomec) })
}

#[tokio::test(start_paused = true)]
async fn the_batterys_current_limit_bounds_the_power_limits() {
    let socomec = running(Kind::Socomec, &[]);
    socomec.override_register(Space::Holding, 0x115C, 612);
    let rig = reading(&socomec, "detail_interval: off").await;
    // A limit of 0 is unknown.
    socomec.set_current_limits(CurrentLimits { charge_a: Some(10.0), discharge_a: Some(0.0) });
    pass(61).await;
    assert_last(&rig, "state", json!({"max_charge_power_w": 6120, "max_discharge_power_w": 100_000}));
}

#[tokio::test(start_paused = true)]
async fn the_first_state_shows_maintenance_and_disabled_remote_commands() {
    for (condition, warning) in
        [(Condition::Service, "maintenance_mode"), (Condition::RemoteCommandsDisabled, "remote_command_disabled")]
    {
        let rig = Rig::one(&running(Kind::Socomec, &[condition]), "").await;
        rig.next("dev/state").await;
        assert_last(&rig, "state", json!({"remote_control": false, "warnings": [warning]}));
    }
}

#[tokio::test(start_paused = true)]
async fn the_setpoint_follows_the_batterys_current_limit() {
    for keys in ["detail_interval: off", "options: {allow_overload: true}"] {
        let socomec = running(Kind::Socomec, &[]);
        socomec.override_register(Space::Holding, 0x115C, 625);
        let rig = Rig::controlling(&socomec, "", keys).await;
        rig.apply(json!({"power_w": 50_000})).await;
        socomec.set_current_limits(CurrentLimits { charge_a: None, discharge_a: Some(10.0) });
        pass(4).await;
        assert_last(&rig, "control", json!({"applied_power_w": 6250, "limited_by": "battery_current_limit"}));
    }
}

#[tokio::test(start_paused = true)]
async fn each_prohibition_stops_its_direction_under_its_own_name() {
    for (condition, cause, charge_w, discharge_w) in [
        (Condition::ChargePowerTooLow, "charge_power_too_low", 0, 25_000),
        (Condition::RestTime, "rest_time_request", 0, 0),
        (Condition::FullChargeRequest, "full_charge_request", -25_000, 0),
    ] {
        let rig = Rig::controlling(&running(Kind::Socomec, &[condition]), "", "").await;
        for (asked_w, given_w) in [(-25_000, charge_w), (25_000, discharge_w)] {
            rig.apply(json!({"power_w": asked_w})).await;
            assert_last(
                &rig,
                "control",
                json!({"applied_power_w": given_w, "limited_by": (given_w == 0).then_some(cause)}),
            );
        }
    }
}

#[tokio::test(start_paused = true)]
async fn maintenance_and_disabled_remote_commands_end_a_lease_and_name_themselves() {
    for (condition, cause) in [(Condition::Service, "maintenance"), (Condition::RemoteCommandsDisabled, "disabled")] {
        let socomec = running(Kind::Socomec, &[]);
        let rig = Rig::controlling(&socomec, "", "detail_interval: off").await;
        rig.apply(json!({"power_w": 25_000})).await;
        socomec.set_condition(condition, true);
        pass(4).await;
        assert_last(&rig, "control", json!({"state": "released", "reason": "local_control"}));
        rig.rejects(json!({"power_w": 25_000}), cause).await;
        socomec.set_condition(condition, false);
        assert_eq!(socomec.power_w(), 0.0);
    }
}

#[tokio::test(start_paused = true)]
async fn each_battery_type_has_only_its_own_points() {
    let generic = ["max_charge_current_a", "max_discharge_current_a", "charge_voltage_v", "min_discharge_voltage_v"];
    let samsung = ["charge_voltage_v", "disconnect_strings", "connection_strategy", "performance_mode"];
    for (battery_type, own) in [(GENERIC, generic.as_slice()), (5, &samsung), (1, &[]), (LEAD_ACID, &[])] {
        let socomec = with_battery(battery_type);
        let rig = Rig::controlling(&socomec, "allow: [disconnect_strings]", "").await;
        for name in generic.iter().chain(&samsung).filter(|name| !own.contains(name)) {
            rig.rejects(point(name, 1), &format!("battery type {battery_type}")).await;
        }
        assert_eq!(writes(&socomec), []);
        assert_eq!(offered_points(&rig), own);
    }
}

#[tokio::test(start_paused = true)]
async fn currents_and_voltages_stay_within_the_batterys_figures() {
    let socomec = with_battery(GENERIC);
    socomec.override_registers(Space::Holding, 0x1176, &[8000, 5000, 0, 1200, 0, 1500]);
    let rig = Rig::controlling(&socomec, "", "").await;
    for (name, most, too_much, bound) in [
        ("max_charge_current_a", 120, 120.1, "120 A"),
        ("max_discharge_current_a", 150, 6553.5, "150 A"),
        ("min_discharge_voltage_v", 500, 1.0, "500 V"),
        ("min_discharge_voltage_v", 800, 800.1, "800 V"),
        ("charge_voltage_v", 500, 499.9, "500 V"),
    ] {
        // A figure is no echo just because the same value has been written.
        rig.apply(point(name, most)).await;
        pass(12).await;
        rig.rejects(point(name, too_much), bound).await;
        rig.apply(point(name, 0)).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_figure_that_echoes_a_write_is_no_bound() {
    let options = Options { battery_type: GENERIC, remote_limits: true, ..Options::new(Kind::Socomec) };
    let socomec = Simulator::with_options(options);
    socomec.write_as_other_client(&Write::register(0x110B, 200));
    let rig = Rig::controlling(&socomec, "", "detail_interval: off").await;
    for (amperes, volts, wait) in [(50, 600, 3), (10, 650, 0), (100, 550, 70), (120, 500, 0)] {
        rig.apply(point("max_charge_current_a", amperes)).await;
        rig.apply(point("min_discharge_voltage_v", volts)).await;
        pass(wait).await;
    }
    rig.rejects(point("max_charge_current_a", 6553.5), "1000 A").await;
    rig.rejects(point("min_discharge_voltage_v", 1), "100 V").await;
}

#[tokio::test(start_paused = true)]
async fn the_connection_strategy_says_that_it_waits_for_a_switch_off() {
    let rig = Rig::controlling(&running(Kind::Socomec, &[]), "", "").await;
    let result = rig.command(point("connection_strategy", "lowest_voltage")).await;
    assert!(result["status"] == "applied" && result["reason"].as_str().unwrap().contains("switched off"), "{result}");
}

#[tokio::test(start_paused = true)]
async fn the_watchdog_alarm_is_not_reset_beside_another_or_unseen() {
    type Trouble = fn(&Simulator);
    let cases: [(Trouble, &str); 4] = [
        (|socomec| socomec.set_condition(Condition::EarthFuseFault, true), "0x1043"),
        (|socomec| socomec.trip_part(2), "0x1044"),
        (|socomec| socomec.inject(Fault::Unreadable { first: 0x1044, last: 0x1047 }), "cannot be read"),
        (|socomec| socomec.inject(Fault::Silent.at(0x1040)), "0x1040"),
    ];
    for (trouble, cause) in cases {
        let socomec = running(Kind::Socomec, &[]);
        let mut rig = Rig::controlling(&socomec, "reset_watchdog_alarm: true", "detail_interval: off").await;
        rig.crash();
        pass(120).await;
        rig.restart().await;
        pass(5).await;
        trouble(&socomec);
        rig.rejects(json!({"power_w": 25_000}), cause).await;
        assert_eq!(writes(&socomec), []);
    }
}

#[tokio::test(start_paused = true)]
async fn the_soh_procedure_starts_only_on_a_full_battery_and_is_renewed_on_any() {
    let socomec = with_battery(LEAD_ACID);
    socomec.set_soc(40.0);
    let rig = Rig::controlling(&socomec, "allow: [soh_calculation]", "").await;
    rig.rejects(mode("soh_calculation"), "40 %").await;
    assert_eq!(writes(&socomec), []);
    for soc_pct in [100.0, 40.0] {
        socomec.set_soc(soc_pct);
        pass(2).await;
        rig.apply(mode("soh_calculation")).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_sleeping_machine_is_not_woken_for_a_direction_that_its_soc_forbids() {
    for kind in [Kind::Socomec, Kind::StoraXe] {
        let machine = running(kind, &[]);
        machine.sleep();
        machine.set_soc(2.0);
        let rig = Rig::controlling(&machine, "min_soc_pct: 10", "").await;
        rig.rejects(json!({"power_w": 25_000}), "min_soc_pct").await;
        assert_eq!(writes(&machine), []);
        rig.apply(json!({"power_w": -25_000})).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_reset_says_that_it_cannot_clear_a_critical_alarm() {
    let socomec = running(Kind::Socomec, &[]);
    socomec.override_register(Space::Holding, 0x1150, 1 << 7 | 1 << 11);
    let result = Rig::controlling(&socomec, "", "").await.command(json!({"action": "reset_alarms"})).await;
    assert!(result["reason"].as_str().unwrap().contains("hardware reset"), "{result}");
}
