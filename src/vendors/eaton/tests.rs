use serde_json::{Value, json};

use crate::model::modbus::{Port, Space};
use crate::poll::tests::EATON;
use crate::poll::tests::bench::{Bench, assert_has};

/// Addresses, the words of the manual's example, the points there, and the value.
type Example = (&'static [u16], &'static [u16], &'static [&'static str], Value);

fn check(port: Port, group: &str, offset: u16, examples: &[Example]) {
    for (addresses, words, points, expected) in examples {
        assert_eq!(addresses.len(), points.len());
        for (address, point) in addresses.iter().zip(*points) {
            let mut bench = Bench::new(EATON, "");
            bench.input(8, &[0b11111]).put(port, Space::Input, address + offset, words).run(4.0);
            assert_has(&bench.detail(group), json!({*point: expected}));
        }
    }
}

#[test]
fn examples_of_the_system_summary() {
    let units = &[
        "units_connected",
        "units_grid_tied",
        "units_autonomous",
        "units_in_island",
        "units_starting",
        "units_in_bypass",
        "units_in_service",
        "units_offline",
        "units_in_pool",
    ];
    let releases = &["firmware_release", "ui_firmware_release", "plc_firmware_release"];
    let examples: &[Example] = &[
        (&[1], &[0x0514], &["map_version"], json!("1.3.00")),
        (&[2], &[0x07E7], &["year"], json!(2023)),
        (&[4], &[31], &["day"], json!(31)),
        (&[8, 9, 10, 11, 13, 14, 15, 16, 17], &[0x0005], units, json!(["pcs_1", "pcs_3"])),
        (&[12], &[0x0005], &["units_in_fault"], json!(["pcs_1_fault", "pcs_3_fault"])),
        (&[18], &[0x0003], &["in_control"], json!("remote")),
        (&[19], &[0x0001], &["control_method"], json!("remote")),
        (&[20], &[0x0004], &["alarm_severity"], json!(["major_alarm"])),
        (&[21], &[0x0489], &["alarm_sources"], json!(["pcs_1", "pcs_4", "xc_3", "xv"])),
        (&[22], &[0x0004], &["pool_mode"], json!("schedule")),
        (&[23], &[0x05A5], &["requested_power_w"], json!(-144_500)),
        (&[25], &[0x05A5], &["requested_reactive_power_var"], json!(144_500)),
        (&[24], &[0xFB5E], &["power_w"], json!(118_600)),
        (&[26], &[0xFB5E], &["reactive_power_var"], json!(-118_600)),
        (&[26], &[0x04A2], &["reactive_power_var"], json!(118_600)),
        (&[28], &[0x00A4], &["ramp_rate_w_per_s"], json!(16_400)),
        (&[30], &[0x005E], &["peak_shave_limit_w"], json!(94_000)),
        (&[31], &[0x0032], &["grid_export_limit_w"], json!(50_000)),
        (&[32], &[0x0040], &["grid_import_limit_w"], json!(64_000)),
        (&[33, 34], &[0x0096], &["charge_limit_w", "discharge_limit_w"], json!(150_000)),
        (&[35], &[0x0014], &["min_soc_pct"], json!(20)),
        (&[36], &[0x005A], &["max_soc_pct"], json!(90)),
        (&[39], &[0x0001], &["relay_active"], json!(true)),
        (&[40, 41, 42], &[0x0659], releases, json!(1625)),
    ];
    check(Port::Main, "system", 0, examples);
}

const POWERS: &[&str] = &["power_l1_w", "power_l2_w", "power_l3_w"];
const APPARENT: &[&str] = &["apparent_power_l1_va", "apparent_power_l2_va", "apparent_power_l3_va"];
const VOLTAGES: &[&str] = &["voltage_l1_v", "voltage_l2_v", "voltage_l3_v"];
const CURRENTS: &[&str] = &["current_l1_a", "current_l2_a", "current_l3_a"];
const FACTORS: &[&str] = &["power_factor_l1", "power_factor_l2", "power_factor_l3"];

#[test]
fn examples_of_the_grid_side() {
    let examples: &[Example] = &[
        (&[50, 51, 52], &[0x04E7], POWERS, json!(-125_500)),
        (&[53], &[0x0798], &["power_w"], json!(-194_400)),
        (&[54, 55, 56], &[0x0114], APPARENT, json!(27_600)),
        (&[57], &[0x01DC], &["apparent_power_va"], json!(47_600)),
        (&[58, 59, 60], &[0x08FE], VOLTAGES, json!(230.2)),
        (&[61, 62, 63], &[0x01F9], CURRENTS, json!(-50.5)),
        (&[64], &[0xFEFC], &["current_a"], json!(26)), // the manual miscalculates 30.5
        (&[65], &[0x13BC], &["frequency_hz"], json!(50.52)),
        (&[66, 67, 68], &[0x0390], FACTORS, json!(0.912)),
        (&[69], &[0x0382], &["power_factor"], json!(0.898)),
    ];
    check(Port::Main, "x11", 0, examples);
}

#[test]
fn examples_of_the_load_side() {
    let examples: &[Example] = &[
        (&[75, 76, 77], &[0x0500], POWERS, json!(128_000)),
        (&[78], &[0x0798], &["power_w"], json!(194_400)),
        (&[79, 80, 81], &[0x00FC], APPARENT, json!(25_200)),
        (&[82], &[0x0160], &["apparent_power_va"], json!(35_200)),
        (&[83, 84, 85], &[0x08FC], VOLTAGES, json!(230)),
        (&[86, 87, 88], &[0x0154], CURRENTS, json!(34)), // not 34.9
        (&[89], &[0x01A9], &["current_a"], json!(42.5)),
        (&[90], &[0x1388], &["frequency_hz"], json!(50)),
        (&[91, 92, 93], &[0x0358], FACTORS, json!(0.856)),
        (&[94], &[0x0382], &["power_factor"], json!(0.898)),
    ];
    check(Port::Main, "x13", 0, examples);
}

#[test]
fn examples_of_the_battery_bank() {
    let examples: &[Example] = &[
        (&[100], &[0xFCAE], &["power_w"], json!(85_000)),
        (&[101], &[0x0FD7], &["voltage_v"], json!(405.5)),
        (&[102], &[0xFFCA], &["current_a"], json!(5.4)),
        (&[103], &[0x0048], &["soc_pct"], json!(72)), // not 75
        (&[104, 105], &[0x00E1], &["max_charge_power_w", "max_discharge_power_w"], json!(22_500)),
        (&[106], &[0x09C4], &["capacity_wh"], json!(250_000)),
        (&[107, 108], &[0x05DC], &["energy_to_discharge_wh", "energy_to_charge_wh"], json!(150_000)),
        (&[109, 110], &[0x1068], &["cell_voltage_max_v", "cell_voltage_min_v"], json!(4.2)),
        (&[111, 112], &[0x0138], &["temperature_max_c", "temperature_min_c"], json!(31.2)), // not 31.5
        (&[113], &[0x0006], &["strings_configured"], json!(6)),
        (&[114], &[0x0004], &["strings_online"], json!(4)),
        (&[115], &[0x0040], &["cell_voltage_difference_v"], json!(0.064)),
        (&[116], &[0x002A], &["cell_voltage_difference_last_hour_v"], json!(0.042)),
        (&[117], &[0x0004], &["unit_with_highest_cell_difference"], json!(4)),
    ];
    check(Port::Main, "battery", 0, examples);
}

#[test]
fn examples_of_the_first_and_the_last_pcs() {
    let alarms = &["active_alarm_0", "active_alarm_1", "active_alarm_2", "active_alarm_3"];
    let examples: &[Example] = &[
        (&[120], &[0x0072], &["x11_power_w"], json!(-11_400)),
        (&[121], &[0x0120], &["x13_power_w"], json!(28_800)), // not 22.8 kW
        (&[122], &[0x1000], &["battery_voltage_v"], json!(409.6)),
        (&[123], &[0x02C1], &["battery_current_a"], json!(-70.5)),
        (&[124], &[0x0072], &["battery_power_w"], json!(-11_400)),
        (&[125], &[0x0048], &["soc_pct"], json!(72)),
        (&[126, 128], &[0x0002], &["strings_configured", "strings_available"], json!(2)),
        (&[127], &[0x0001], &["strings_connected"], json!(1)),
        (&[129, 130, 131, 132], &[0x03E7], alarms, json!("none")),
        (&[133], &[0x0514], &["controller_alarm"], json!("general_pcs_fault")),
    ];
    check(Port::Main, "pcs/1", 0, examples);
    check(Port::Main, "pcs/5", 80, examples);
}

#[test]
fn examples_of_the_meters_keep_their_signs() {
    let between = &["voltage_l1_l2_v", "voltage_l2_l3_v", "voltage_l3_l1_v"];
    let reactive = &["reactive_power_l1_var", "reactive_power_l2_var", "reactive_power_l3_var"];
    let examples: &[Example] = &[
        (&[1, 2, 3], &[0x0142], CURRENTS, json!(32.2)),
        (&[4, 5, 6], &[0x08EE], VOLTAGES, json!(228.6)),
        (&[7, 8, 9], &[0x0F73], between, json!(395.5)),
        (&[10], &[0x1405], &["frequency_hz"], json!(51.25)),
        (&[11, 12, 13], &[0xFC59], FACTORS, json!(-0.935)),
        (&[14], &[0x03DC], &["power_factor"], json!(0.988)),
        (&[15, 16, 17], &[0x01E7], POWERS, json!(48_700)),
        (&[18], &[0x0291], &["power_w"], json!(65_700)),
        (&[19, 20, 21], &[0x0114], APPARENT, json!(27_600)),
        (&[22], &[0x01DC], &["apparent_power_va"], json!(47_600)),
        (&[23, 24, 25], &[0x00F8], reactive, json!(24_800)),
        (&[26], &[0x011D], &["reactive_power_var"], json!(28_500)),
        (&[27], &[0x0002, 0x10FD], &["energy_imported_wh"], json!(135_421_000)),
    ];
    check(Port::Meter, "grid_meter", 0, examples);
    check(Port::Meter, "pv_meter", 50, examples);
    // Not 6560.0 kWh.
    check(Port::Meter, "grid_meter", 0, &[(&[29], &[0x0001, 0x0040], &["energy_exported_wh"], json!(65_600_000))]);
}

#[test]
fn the_state_is_one_read() {
    let mut bench = Bench::new(EATON, "");
    bench
        .input(1, &[1606])
        .input(8, &[3, 3])
        .input(19, &[1])
        .input(26, &[0xFB5E])
        .input(33, &[150, 20])
        .input(40, &[1625]);
    bench.input(53, &[-800_i16 as u16]).input(65, &[0x13BC]).input(78, &[30]);
    bench.input(100, &[0xFCAE, 0x0FD7, 0xFFCA, 0x0048, 0x00E1, 0x00E1, 0x09C4, 0, 0, 0x1068, 4100, 0x0138, 0xFFCE]);
    assert_eq!(bench.spans_of_poll(), [(1, 117)]);
    let expected = json!({
        "status": "discharging", "grid_state": "connected", "remote_control": true, "soc_pct": 72, "soh_pct": null,
        "power_w": 83_000, "reactive_power_var": -118_600, "frequency_hz": 50.52,
        "dc_power_w": 85_000, "dc_voltage_v": 405.5, "dc_current_a": 5.4,
        "max_charge_power_w": 22_500, "max_discharge_power_w": 20_000, "energy_charged_wh": null,
        "cell_voltage_min_v": 4.1, "cell_voltage_max_v": 4.2, "temperature_min_c": -5, "temperature_max_c": 31.2,
        "alarms": [], "warnings": [],
    });
    assert_has(&bench.state(), expected);
    let info = json!({"firmware": "1625", "map_version": "1.6.06", "capacity_wh": 250_000, "energy_source": null});
    assert_has(&bench.info(), info);
    assert!((1..=117).all(|address| bench.poller.registers().word(Space::Input, address).is_some()));
}

#[test]
fn status_and_grid_state_follow_the_units() {
    let cases = [
        ([(9, 3)].as_slice(), "idle", "connected"),
        (&[(9, 3), (53, 120), (78, 120)], "idle", "connected"),
        (&[(9, 3), (53, 120), (78, 20)], "charging", "connected"),
        (&[(11, 3), (78, 20)], "discharging", "island"),
        (&[(9, 1), (12, 2), (53, 100)], "charging", "connected"),
        (&[(12, 3)], "fault", "disconnected"),
        (&[(9, 3), (22, 8)], "fault", "connected"),
        (&[(13, 3)], "starting", "disconnected"),
        (&[(14, 3)], "standby", "connected"),
        (&[(16, 3)], "off", "disconnected"),
    ];
    for (words, status, grid_state) in cases {
        let mut bench = Bench::new(EATON, "");
        words.iter().for_each(|(address, word)| _ = bench.input(*address, &[*word]));
        assert_has(&bench.poll(), json!({"status": status, "grid_state": grid_state, "remote_control": false}));
    }
}

#[test]
fn only_a_connected_pcs_is_published_and_raises_alarms() {
    let mut bench = Bench::new(EATON, "");
    bench
        .input(8, &[0b101])
        .input(20, &[2])
        .input(129, &[999, 57, 57, 999, 0x0833])
        .input(169, &[999, 999, 999, 999, 7]);
    bench.run(5.0);
    assert_eq!(bench.groups("pcs"), ["pcs/1", "pcs/3"]);
    let warnings = ["medium_alarm", "pcs_1_general_ess_warning"];
    assert_has(&bench.state(), json!({"alarms": ["pcs_1_alarm_57", "pcs_3_controller_alarm_7"], "warnings": warnings}));

    // The zeros that were read for the second while it was away are no alarm 0.
    bench.input(8, &[0b011]).input(149, &[999; 4]);
    for _ in 0..15 {
        assert_has(&bench.poll(), json!({"alarms": ["pcs_1_alarm_57"]}));
    }
    assert_has(&bench.detail("pcs/2"), json!({"active_alarm_0": "none"}));
}
