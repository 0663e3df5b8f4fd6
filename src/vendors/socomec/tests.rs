use serde_json::json;

use crate::model::modbus::Space;
use crate::poll::Lane;
use crate::poll::tests::SOCOMEC;
use crate::poll::tests::bench::{Bench, EVERYTHING, TIMEOUT, ascii, assert_has};

const RUNNING: u16 = 0b1100_0000_0011_0011;

/// 66 kVA in two modules, on a Samsung battery.
pub fn pcs(keys: &str) -> Bench {
    let mut bench = Bench::new(SOCOMEC, keys);
    bench
        .holding(0x1000, &[0x2022, 660, 2])
        .holding(0x1170, &[5])
        .holding(0x1174, &[912])
        .holding(0x1095, &[1, 2, 0, 0, 0, 7]);
    bench.holding(
        0x1150,
        &[RUNNING | 1 << 9, 0, 0, 0, 1, 400, 290, 0xFF38, 15, 0, 990, 499, 701, 0xFEE7, 55, 98, 0, 24],
    );
    bench.holding(0x1169, &[8192]);
    bench
}

#[test]
fn the_first_state_has_its_limits_and_later_ones_are_one_request() {
    let mut bench = pcs("");
    bench.holding(0x1003, &ascii("P250123")).holding(0x10FC, &[105]);
    assert_eq!(bench.spans_of_poll(), [(0x1170, 0x117C), (0x1000, 0x1007), (0x1020, 0x1023), (0x1150, 0x1169)]);
    let expected = json!({
        "status": "charging", "grid_state": "connected", "remote_control": true, "soc_pct": 55, "soh_pct": 98,
        "power_w": -20_000, "reactive_power_var": 1500, "frequency_hz": 49.9, "dc_voltage_v": 701, "dc_current_a": -28.1,
        "dc_power_w": -19_698.1, "max_charge_power_w": 33_000, "max_discharge_power_w": 33_000,
        "energy_charged_wh": null, "temperature_max_c": 24, "cell_voltage_min_v": null,
    });
    assert_has(&bench.state(), expected);
    let info = json!({"rated_power_w": 66_000, "capacity_wh": 91_200, "serial_number": "P250123", "battery_type": "samsung_lithium"});
    assert_has(&bench.info(), info);

    assert_eq!(bench.spans_of_poll(), [(0x1150, 0x1169)]);
    assert_has(&bench.state(), json!({"energy_charged_wh": 65_538_000, "energy_discharged_wh": 7000}));
    assert_has(&bench.info(), json!({"firmware": "1.05"}));
    assert_eq!(bench.run(60.0).info_changes, 2);
}

#[test]
fn limits_are_zero_where_the_status_forbids_the_direction() {
    let limits = |status, capability| {
        let state = pcs("").holding(0x1150, &[status]).holding(0x1169, &[capability]).poll();
        (state["max_charge_power_w"].as_u64(), state["max_discharge_power_w"].as_u64())
    };
    assert_eq!(limits(1 << 14, 16384), (Some(66_000), Some(0)));
    assert_eq!(limits(1 << 15, 16383), (Some(0), Some(65_995)));
    assert_eq!(limits(1 << 15, 0xFFFF), (Some(0), None));
}

#[test]
fn status_follows_the_state_machine() {
    for (word, status, grid_state) in [
        (0, "off", "disconnected"),
        (0x0001, "starting", "disconnected"),
        (0x0011, "standby", "disconnected"),
        (0x0013, "starting", "disconnected"),
        (0x0133, "idle", "connected"),
        (0x1433, "discharging", "connected"),
        (0x0041, "standby", "disconnected"),
        (0x1080, "fault", "disconnected"),
    ] {
        let expected = json!({"status": status, "grid_state": grid_state, "remote_control": true});
        assert_has(&pcs("").holding(0x1150, &[word]).poll(), expected);
    }
    assert_has(
        &pcs("").holding(0x1153, &[1 << 12]).poll(),
        json!({"remote_control": false, "warnings": ["local_mode"]}),
    );
}

#[test]
fn a_generic_battery_has_no_soc() {
    let mut bench = pcs("");
    assert_has(&bench.holding(0x1170, &[0]).poll(), json!({"soc_pct": null, "soh_pct": null, "power_w": -20_000}));
    assert_has(&bench.detail("supervision"), json!({"soc_pct": null}));
    assert_has(&bench.info(), json!({"capacity_wh": null}));
    let keys = bench.poller.info().state_keys;
    assert!(
        !keys.contains(&"soc_pct") && keys.contains(&"max_charge_power_w") && keys.contains(&"dc_power_w"),
        "{keys:?}"
    );
}

#[test]
fn no_request_crosses_a_table_and_only_existing_modules_are_read() {
    let mut tables = vec![
        0x0360..=0x0363,
        0x1000..=0x101B,
        0x1020..=0x1023,
        0x1030..=0x1033,
        0x1040..=0x1043,
        0x1050..=0x106F,
        0x1090..=0x10AF,
        0x10E0..=0x10FF,
        0x1100..=0x111F,
        0x1150..=0x116F,
        0x1170..=0x117F,
    ];
    for m in [0x1000, 0x2000, 0x3000] {
        let unit = [(0x24, 0x27), (0x34, 0x37), (0x44, 0x47), (0x70, 0x8F), (0xB0, 0xCF)];
        tables.extend(unit.map(|(first, last)| m + first..=m + last));
    }
    let mut bench = pcs("");
    bench.run(30.0);
    let table_of =
        |(first, last)| tables.iter().position(|table| table.contains(&first) && table.contains(&last)).unwrap();
    let spans = [bench.spans(Lane::State), bench.spans(Lane::Detail)].concat();
    assert_eq!(spans.into_iter().map(table_of).collect::<std::collections::HashSet<_>>().len(), tables.len());
    assert_eq!(bench.groups("module/"), ["module/1", "module/2"]);
}

#[test]
fn the_battery_specific_area_is_raw_and_on_request() {
    let mut bench = pcs("detail_interval: off, group_intervals: {battery_specific: 5s}");
    bench.holding(0x1AC5, &[0xBEEF]).run(1.0);
    assert_eq!(bench.groups(""), ["battery_specific"]);
    assert_eq!(bench.detail("battery_specific")["words"][117], 0xBEEF);
}

#[test]
fn the_clock_and_the_setpoints_of_the_manual() {
    let mut bench = pcs("");
    bench.holding(0x0360, &[0x2D07, 0x1F17, 0x0C03, 0xAA19]).holding(0x1102, &[16384, -16384_i16 as u16]).run(1.0);
    let clock =
        json!({"minute": 45, "second": 7, "day": 31, "hour": 23, "month": 12, "weekday": "wednesday", "year": 2025});
    assert_has(&bench.detail("clock"), clock);
    assert_has(&bench.detail("control"), json!({"power_pct": 100, "reactive_power_pct": -100}));
}

#[test]
fn alarms_of_all_tables_are_listed_once_and_lost_texts_go_by_code() {
    let mut bench = pcs("");
    bench
        .holding(0x1152, &[0b101])
        .holding(0x1040, &[1 << 2, 1 << 7 | 1])
        .holding(0x3044, &[1 << 5 | 1])
        .holding(0x4044, &[2]);
    bench.holding(0x1030, &[0b11]).run(2.0);
    let alarms = ["watchdog", "battery_communication_fault", "a002", "a016", "module_2_fan_fault"];
    assert_has(
        &bench.state(),
        json!({"alarms": alarms, "warnings": ["ambient_overtemperature"], "status": "charging"}),
    );
}

#[test]
fn the_identity_is_read_again_after_an_outage_and_outlives_a_lost_reply() {
    let mut bench = pcs("");
    bench.run(2.0).fail(0x1000..=0x101B, TIMEOUT).run(30.0);
    assert_has(&bench.state(), json!({"max_charge_power_w": 33_000}));

    bench.fail(EVERYTHING, TIMEOUT).run(20.0);
    assert_eq!(bench.poller.registers().word(Space::Holding, 0x1001), None);
    assert_has(&bench.info(), json!({"rated_power_w": 66_000}));
    bench.heal().holding(0x1001, &[1000]);
    assert_has(&bench.poll(), json!({"max_charge_power_w": 50_000, "energy_charged_wh": null}));
    assert_has(&bench.poll(), json!({"energy_charged_wh": 65_538_000}));
}
