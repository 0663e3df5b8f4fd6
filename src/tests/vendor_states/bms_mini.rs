use bessgate_sim::{Condition, Kind, Simulator, Space, Write};
use serde_json::json;

use super::{assert_last, reading, running, writes};
use crate::tests::rig::{Rig, pass};

fn discharging(conditions: &[Condition]) -> Simulator {
    let bms = running(Kind::BmsMini, conditions);
    bms.set_current(10.0);
    bms
}

/// Low word first.
fn set_flag(bms: &Simulator, address: u16, bit: u32) {
    let flags = 1_u32 << bit;
    bms.override_registers(Space::Input, address, &[flags as u16, (flags >> 16) as u16]);
}

#[tokio::test(start_paused = true)]
async fn the_cells_are_null_from_the_first_poll_without_current_data() {
    for condition in [Condition::CellMonitorOffline, Condition::CellDataStale] {
        let bms = discharging(&[]);
        let rig = reading(&bms, "").await;
        rig.next("dev/state").await;
        bms.set_condition(condition, true);
        rig.next("dev/state").await;
        let cells = json!({"cell_voltage_min_v": null, "cell_voltage_max_v": null, "temperature_max_c": null});
        assert_last(&rig, "state", cells);
        assert_last(&rig, "state", json!({"dc_current_a": 10}));
        pass(11).await;
        assert_last(&rig, "detail/cell/5", json!({"voltage_v": null, "temperature_c": null, "soc_pct": null}));
        assert_last(&rig, "detail/battery", json!({"cell_voltage_average_v": null, "cell_voltage_min_cell": null}));
    }
}

#[tokio::test(start_paused = true)]
async fn the_current_is_null_under_each_error_of_its_measurement() {
    for (address, bit, status) in [
        (0x2007, 19, "fault"),
        (0x2007, 20, "fault"),
        (0x2007, 23, "fault"),
        (0x2007, 24, "fault"),
        (0x2009, 11, "starting"),
    ] {
        let bms = discharging(&[Condition::CurrentSensorFault]);
        bms.override_registers(Space::Input, 0x2007, &[0, 0]);
        set_flag(&bms, address, bit);
        let rig = reading(&bms, "").await;
        let expected = json!({"dc_current_a": null, "power_w": null, "dc_power_w": null, "temperature_max_c": 27});
        assert_last(&rig, "state", expected);
        assert_last(&rig, "state", json!({"status": status}));
        assert_last(&rig, "detail/inputs", json!({"primary_current_a": null}));
    }
}

#[tokio::test(start_paused = true)]
async fn the_temperatures_are_null_without_sound_sensors() {
    for bit in [27, 28] {
        let bms = discharging(&[]);
        set_flag(&bms, 0x2007, bit);
        let rig = reading(&bms, "").await;
        assert_last(&rig, "state", json!({"temperature_min_c": null, "temperature_max_c": null, "dc_current_a": 10}));
        assert!(rig.last("dev/state")["cell_voltage_min_v"].is_number());
    }
}

#[tokio::test(start_paused = true)]
async fn a_cells_own_flags_null_only_that_cell_and_the_extreme_that_it_holds() {
    let bms = discharging(&[Condition::CellWireBroken]);
    let rig = reading(&bms, "").await;
    assert_last(&rig, "detail/cell/1", json!({"voltage_v": null, "temperature_c": 27}));
    assert_last(&rig, "state", json!({"cell_voltage_min_v": null}));
    assert!(rig.last("dev/detail/cell/2")["voltage_v"].is_number());
    assert!(rig.last("dev/state")["cell_voltage_max_v"].is_number());

    let bms = discharging(&[Condition::TemperatureSensorFault]);
    bms.override_registers(Space::Input, 0x2007, &[0, 0]);
    let rig = reading(&bms, "").await;
    assert_last(&rig, "detail/cell/1", json!({"temperature_c": null}));
    assert_last(&rig, "detail/cell/16", json!({"temperature_c": 22}));
    assert_last(&rig, "state", json!({"temperature_min_c": 22, "temperature_max_c": null}));
}

#[tokio::test(start_paused = true)]
async fn a_fault_outranks_the_direction_of_flow() {
    // Overcurrent, a stuck contactor, a lost link to a forklift, and a full SD card.
    for (address, bit, status) in
        [(0x2007, 0, "fault"), (0x200E, 5, "fault"), (0x2007, 13, "discharging"), (0x200E, 3, "discharging")]
    {
        let bms = discharging(&[]);
        set_flag(&bms, address, bit);
        assert_last(&reading(&bms, "").await, "state", json!({"status": status, "dc_current_a": 10}));
    }
}

#[tokio::test(start_paused = true)]
async fn a_lock_out_is_lifted_only_if_this_config_could_have_written_it() {
    let lifted = vec![Write::register(0x5104, 2)];
    for (allow, expected, warnings) in
        [("", vec![], json!(["inhibit_discharging_forced"])), ("inhibit_discharging", lifted, json!([]))]
    {
        let bms = discharging(&[]);
        bms.write_as_other_client(&Write::register(0x5104, 1));
        let rig = Rig::controlling(&bms, &format!("allow: [{allow}]"), "").await;
        pass(20).await;
        assert_eq!(writes(&bms), expected);
        assert_last(&rig, "state", json!({"warnings": warnings}));
    }
}
