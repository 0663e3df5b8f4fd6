use bessgate_sim::{Condition, Fault, GridLimits, Kind, Simulator, Space, Write};
use serde_json::json;

use super::{assert_last, mode, reading, running, writes};
use crate::model::modbus::Port;
use crate::tests::connections::Log;
use crate::tests::rig::{Rig, pass};

/// A site with 20 kW of load, of which 4 kW is on X13, and no PV.
fn site(export_kw: u16, import_kw: u16, conditions: &[Condition]) -> Simulator {
    let eaton = running(Kind::Eaton, conditions);
    eaton.set_grid_limits(GridLimits { export_kw, import_kw, ..GridLimits::default() });
    eaton.set_backup_load(4000.0);
    eaton.set_site_load(16_000.0);
    eaton.set_pv_power(0.0);
    eaton
}

/// The discharge setpoints written since the last call, in kW.
fn discharges_kw(eaton: &Simulator) -> Vec<i16> {
    writes(eaton).iter().filter_map(|write| write.value_at(2)).map(|word| -word.cast_signed() / 10).collect()
}

#[tokio::test(start_paused = true)]
async fn another_map_version_an_offline_unit_and_service_are_warnings() {
    for (conditions, warnings) in [
        ([].as_slice(), json!([])),
        (&[Condition::OldMap], json!(["other_map_version"])),
        (&[Condition::UnitOffline, Condition::Service], json!(["service_mode", "pcs_3_offline"])),
    ] {
        assert_last(&reading(&running(Kind::Eaton, conditions), "").await, "state", json!({"warnings": warnings}));
    }
}

#[tokio::test(start_paused = true)]
async fn either_sign_of_service_ends_remote_control() {
    for (register, value) in [(18, 2), (22, 1)] {
        let eaton = running(Kind::Eaton, &[]);
        eaton.override_register(Space::Input, register, value);
        assert_last(&reading(&eaton, "").await, "state", json!({"remote_control": false}));
    }
}

#[tokio::test(start_paused = true)]
async fn the_cells_are_null_while_no_string_is_online() {
    let eaton = running(Kind::Eaton, &[]);
    eaton.set_running(false);
    let expected = json!({"cell_voltage_min_v": null, "temperature_max_c": null, "soc_pct": 55});
    assert_last(&reading(&eaton, "").await, "state", expected);
}

#[tokio::test(start_paused = true)]
async fn discharge_follows_the_sites_load_within_the_export_limit() {
    for details in ["", "detail_interval: off", "poll_interval: 500ms"] {
        let eaton = site(0, 300, &[]);
        let rig = Rig::controlling(&eaton, "", details).await;
        pass(3).await;
        rig.apply(json!({"power_w": 100_000})).await;
        pass(30).await;
        assert_eq!(discharges_kw(&eaton), [20], "{details}");
        assert_last(&rig, "control", json!({"applied_power_w": 20_000, "limited_by": "grid_export_limit"}));

        for (load_w, pv_w, export_kw, expected_kw) in [(46e3, 0.0, 0, 50), (46e3, 60e3, 0, 0), (46e3, 60e3, 50, 40)] {
            eaton.set_site_load(load_w);
            eaton.set_pv_power(pv_w);
            eaton.set_grid_limits(GridLimits { export_kw, ..GridLimits::default() });
            pass(5).await;
            assert_eq!(eaton.power_w(), f64::from(expected_kw) * 1e3, "{details}");
            pass(20).await;
            assert_eq!(discharges_kw(&eaton), [expected_kw], "{details}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn without_a_working_meter_the_export_is_judged_at_x11() {
    for conditions in [[Condition::NoGridMeter].as_slice(), &[Condition::GridMeterFrozen], &[]] {
        let eaton = site(10, 300, conditions);
        let rig = Rig::controlling(&eaton, "", "").await;
        if conditions.is_empty() {
            rig.refuse_port(Port::Meter, true);
            eaton.inject(Fault::HalfOpen);
        }
        pass(15).await;
        rig.apply(json!({"power_w": 100_000})).await;
        pass(60).await;
        assert!(discharges_kw(&eaton).iter().all(|kw| *kw <= 30), "{conditions:?}");
        assert_last(&rig, "control", json!({"applied_power_w": 14_000, "limited_by": "grid_export_limit"}));
    }
}

#[tokio::test(start_paused = true)]
async fn charging_leaves_the_backed_up_loads_their_share_of_the_import_limit() {
    let (log, eaton) = (Log::default(), site(250, 64, &[]));
    let _capture = log.capture();
    let rig = Rig::controlling(&eaton, "", "").await;
    rig.apply(json!({"power_w": -140_000})).await;
    assert_last(&rig, "control", json!({"applied_power_w": -60_000, "limited_by": "grid_import_limit"}));
    eaton.set_backup_load(70_000.0);
    pass(2.5).await;
    assert_eq!(eaton.commanded_power_w(), 0.0);
    assert_eq!(log.take().iter().filter(|entry| entry.contains("ignore_import_limit: true")).count(), 1);
}

#[tokio::test(start_paused = true)]
async fn an_option_turns_each_grid_limit_off() {
    for (option, discharge_w, charge_w) in [("ignore_export_limit", 100e3, 0.0), ("ignore_import_limit", 20e3, -100e3)]
    {
        let eaton = site(0, 0, &[]);
        let rig = Rig::controlling(&eaton, "", &format!("options: {{{option}: true}}")).await;
        pass(3).await;
        for (asked_w, given_w) in [(100_000, discharge_w), (-100_000, charge_w)] {
            rig.apply(json!({"power_w": asked_w})).await;
            assert_eq!(eaton.commanded_power_w(), given_w, "{option}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_unit_in_backup_is_not_asked_to_tie_or_to_start() {
    for frequency in [0, 5000] {
        let eaton = running(Kind::Eaton, &[]);
        eaton.set_grid(false);
        eaton.override_register(Space::Input, 65, frequency);
        let rig = Rig::controlling(&eaton, "", "").await;
        for name in ["grid_tied", "startup"] {
            rig.rejects(mode(name), "no grid").await;
        }
        assert_eq!(writes(&eaton), []);
    }
}

#[tokio::test(start_paused = true)]
async fn service_ends_a_lease_or_a_schedule_and_no_command_is_taken() {
    for command in [json!({"power_w": 10_000}), json!({"action": "schedule", "mode": "self_consumption"})] {
        let eaton = running(Kind::Eaton, &[]);
        let rig = Rig::controlling(&eaton, "", "").await;
        rig.apply(command.clone()).await;
        eaton.set_condition(Condition::Service, true);
        assert_eq!(rig.released().await, "local_control");
        eaton.clear_log();
        rig.rejects(command, "service").await;
        pass(30).await;
        eaton.set_condition(Condition::Service, false);
        pass(30).await;
        assert_eq!(writes(&eaton), []);
    }
}

#[tokio::test(start_paused = true)]
async fn a_unit_that_is_not_tied_gets_its_power_once_it_is() {
    let eaton = running(Kind::Eaton, &[Condition::NotTied]);
    Rig::controlling(&eaton, "", "").await.apply(json!({"power_w": -28_800, "reactive_power_var": 10_200})).await;
    let take_control = Write::registers(1, [0x0064, 0, 0, 1800, 1200, 0, 0, 0, 0, 0, 0, 0x7AB7]);
    assert_eq!(writes(&eaton), [Write::registers(33, [2]), take_control, Write::registers(2, [0x0120, 0x0066])]);
}

#[tokio::test(start_paused = true)]
async fn a_peak_threshold_that_timer0_cannot_hold_is_rejected_where_it_counts() {
    let eaton = running(Kind::Eaton, &[]);
    eaton.set_grid_limits(GridLimits { peak_shave_kw: 350, ..GridLimits::default() });
    let rig = Rig::controlling(&eaton, "", "").await;
    rig.rejects(json!({"action": "schedule", "mode": "peak_shaving"}), "350 kW").await;
    assert_eq!(writes(&eaton), []);
    rig.apply(json!({"action": "schedule", "mode": "peak_shaving", "peak_shave_limit_w": 150_000})).await;
    rig.apply(json!({"action": "schedule", "mode": "self_consumption"})).await;
}
