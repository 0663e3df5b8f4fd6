use serde_json::json;

use crate::model::modbus::{Port, Space};
use crate::poll::Lane;
use crate::poll::tests::STORAXE;
use crate::poll::tests::bench::{Bench, TIMEOUT, ascii, assert_has, gaps, high_first};

fn system(version: u16, keys: &str) -> Bench {
    let mut bench = Bench::new(STORAXE, keys);
    bench.input(1, &[2]).input(201, &[4, version]);
    bench.input(93, &high_first(300.0)).input(95, &high_first(300.0)).input(102, &[3000]).input(112, &[3000]);
    bench
}

#[test]
fn before_version_14_the_integers_count_and_later_registers_do_not_exist() {
    let mut bench = system(13, "");
    bench
        .input(2, &[0xFF88, 0xFFF6])
        .input(6, &[5001])
        .input(14, &[500, 600])
        .input(52, &[0x4479; 18])
        .input(154, &[3]);
    bench
        .input(115, &[0, 85, 0, 90])
        .input(121, &[7504, 0xFF60])
        .input(126, &[41, 97, 45])
        .input(138, &[3601, 3655, 7, 1]);
    bench.run(2.0);
    let expected = json!({
        "status": "charging", "grid_state": "connected", "remote_control": null, "soc_pct": 41, "soh_pct": 97,
        "power_w": -12_000, "reactive_power_var": -1000, "frequency_hz": 50.01, "dc_voltage_v": 750.4, "dc_current_a": -16,
        "dc_power_w": -12_006.4, "max_charge_power_w": 50_000, "max_discharge_power_w": 60_000,
        "energy_charged_wh": 90_000, "energy_discharged_wh": 85_000, "cell_voltage_min_v": 3.601,
        "cell_voltage_max_v": 3.655, "temperature_max_c": null,
    });
    assert_has(&bench.state(), expected);
    assert_eq!(bench.detail("grid").get("power_float_w"), None);
    assert_eq!(bench.poller.registers().word(Space::Input, 153), None);
    assert_eq!(bench.groups("rack"), ["rack/1"]);
    assert!(bench.reads().all(|(_, _, read)| read.address < 59_999));
    assert!(!bench.poller.info().state_keys.contains(&"temperature_max_c"));
}

#[test]
fn the_first_state_already_takes_the_floats() {
    let mut bench = system(14, "");
    bench.input(2, &[10]).input(52, &[0x4479, 0xC000]).input(56, &high_first(7e6)).input(89, &high_first(1.3));
    bench.input(54, &high_first(f32::NAN));
    assert_eq!(bench.spans_of_poll(), [(0, 71), (88, 159), (200, 238)]);
    let expected =
        json!({"power_w": 999, "reactive_power_var": null, "max_charge_power_w": 7_000_000, "dc_current_a": 1.3});
    assert_has(&bench.state(), expected);
    let for_control = (13..=17).chain(60..=63).chain([128, 154, 201, 202]).chain(219..=239);
    assert!(
        for_control.into_iter().all(|register| bench.poller.registers().word(Space::Input, register - 1).is_some())
    );
}

#[test]
fn other_examples_and_markers() {
    let mut bench = system(14, "");
    bench
        .input(14, &[0xFFFF])
        .input(113, &[0, 175])
        .input(119, &[0xFFFF])
        .input(130, &[999, 0xFFFB])
        .input(500, &[455, 0xFFF6]);
    bench.input(203, &ascii("SX12345678")).input(208, &ascii("DVK-1")).input(214, &[2, 0, 4]);
    bench.holding(133, &[60]).holding(246, &[0x0008]).put(Port::Main, Space::DiscreteInput, 35, &[1]).run(1.0);
    assert_has(&bench.detail("grid"), json!({"max_charge_power_w": 6_553_500}));
    let battery = json!({
        "energy_throughput_wh": 175_000, "estimated_soc_pct": null, "system_temperature_1_c": null,
        "system_temperature_2_c": -5, "toggle_bit": false,
    });
    assert_has(&bench.detail("battery"), battery);
    let control = json!({"watchdog_s": 60, "gpio_a2": "unchanged", "gpio_a3": "set", "phase_mode": "inductive"});
    assert_has(&bench.detail("control"), control);
    assert_eq!(bench.groups("environment"), ["environment/0"]);
    assert_has(&bench.detail("environment/0"), json!({"humidity_pct": 45.5, "temperature_c": -1}));
    assert_has(&bench.info(), json!({"serial_number": "SX12345678", "item_number": "DVK-1", "firmware": "2.0.4"}));
}

#[test]
fn options_give_later_points_and_the_other_sign() {
    let mut bench = system(14, "");
    assert_eq!(bench.run(1.0).detail("grid").get("island_frequency_setpoint_hz"), None);
    let mut bench = system(14, "options: {interface_version: 17, invert_reactive_power: true}");
    bench.input(3, &[5]).input(54, &high_first(500.0)).input(70, &[50_020]).holding(31, &[9, 0, 5]).run(1.0);
    assert_has(&bench.state(), json!({"reactive_power_var": -500}));
    assert_has(&bench.detail("grid"), json!({"island_frequency_setpoint_hz": 50.02, "reactive_power_var": -500}));
    assert_has(&bench.detail("control"), json!({"time_to_off_s": 9, "reactive_power_var": -500}));
}

#[test]
fn status_and_remote_control() {
    let cases = [
        (0, "off"),
        (1, "starting"),
        (2, "starting"),
        (3, "idle"),
        (10, "standby"),
        (22, "standby"),
        (30, "fault"),
        (7, "unknown"),
    ];
    for (code, status) in cases {
        assert_has(&system(14, "").input(201, &[code]).poll(), json!({"status": status}));
    }
    for (blockers, remote_control) in [(0, true), (1, false), (2, false), (0x8000, true)] {
        assert_has(&system(14, "").input(154, &[blockers]).poll(), json!({"remote_control": remote_control}));
    }
}

#[test]
fn alarms_come_from_the_system_the_racks_and_the_power_units() {
    let mut bench = system(14, "");
    bench.input(140, &[1, 2]).input(227, &[4]).input(230, &[0x8000]).input(232, &[1 << 8]).input(238, &[8]);
    bench
        .input(222, &[0xBEEF; 5])
        .input(1221, &[1])
        .input(1025, &[2])
        .input(60001, &[2, 1])
        .input(60024, &[1])
        .run(2.0);
    let expected = json!({
        "status": "idle",
        "alarms": ["watchdog_timeout", "error_in_rack_3", "rack_3_overcurrent", "power_unit_1_inverter_fuse"],
        "warnings": ["watchdog_disabled", "rack_1_overvoltage_derating"],
    });
    assert_has(&bench.state(), expected.clone());

    bench.fail(1000..=65535, TIMEOUT).input(1221, &[0]).run(30.0);
    assert_has(&bench.state(), json!({"alarms": expected["alarms"]}));
    bench.heal().run(61.0);
    assert_has(
        &bench.state(),
        json!({"alarms": ["watchdog_timeout", "error_in_rack_3", "power_unit_1_inverter_fuse"]}),
    );
}

#[test]
fn a_stuck_toggle_bit_is_a_warning_until_it_flips() {
    let mut bench = system(14, "");
    for poll in 0..20 {
        assert_has(&bench.input(133, &[poll % 2]).poll(), json!({"warnings": []}));
    }
    assert_has(&bench.run(10.0).poll(), json!({"status": "idle", "warnings": ["toggle_bit_stuck"]}));
    assert_has(&bench.input(133, &[0]).poll(), json!({"warnings": []}));
}

#[test]
fn only_racks_and_power_units_that_exist_are_read() {
    let mut bench = system(14, "");
    bench
        .input(140, &[1, 2])
        .input(60001, &[2, 0])
        .input(60020, &[25, 20])
        .input(60051, &[0, 1])
        .input(60070, &[31, 22]);
    bench.input(60101, &[77; 25]).run(2.0).input(140, &[0, 2]).run(20.0);
    assert_eq!(bench.groups("rack"), ["rack/1", "rack/2", "rack/3"]);
    assert!(bench.published("rack/3").len() > 1);
    assert_eq!(bench.groups("power_unit"), ["power_unit/1", "power_unit/2"]);
    assert!(bench.spans(Lane::Detail).iter().all(|(first, _)| matches!(first, ..1299 | 59_999..60_099)));
    assert_has(&bench.state(), json!({"temperature_min_c": 20, "temperature_max_c": 31}));

    bench.fail(60_050..=60_099, TIMEOUT).run(12.0);
    assert_has(&bench.state(), json!({"temperature_min_c": null, "temperature_max_c": null}));

    let mut bench = system(14, "options: {racks: 1, power_units: 2}");
    bench.input(141, &[5]).run(1.0);
    assert_eq!(
        (bench.groups("rack"), bench.groups("power_unit")),
        (vec!["rack/1"], vec!["power_unit/1", "power_unit/2"])
    );
}

#[test]
fn with_128_racks_the_state_comes_every_second_and_the_racks_are_spread() {
    let mut bench = system(14, "");
    bench.input(141, &[128]).input(13_701, &[7504]).input(60_001, &[128]).run(60.0);
    assert_eq!(bench.polls.len(), 60);
    assert_has(&bench.detail("rack/128"), json!({"voltage_v": 750.4}));
    for rack in 1..=128 {
        assert!(gaps(&bench.published(&format!("rack/{rack}"))).iter().all(|gap| *gap < 10.1));
    }
    for second in 10..60 {
        let in_second = bench.reads().filter(|(time, lane, _)| *lane == Lane::Detail && *time as u32 == second).count();
        assert!((8..=24).contains(&in_second), "{in_second} in second {second}");
    }
}

#[test]
fn no_input_register_is_read_twice_within_a_second() {
    let mut bench = system(14, "detail_interval: 1s");
    bench.input(141, &[4]).input(60_001, &[4]).run(20.0);
    let reads: Vec<_> = bench.reads().filter(|(_, _, read)| read.space == Space::Input).collect();
    for (index, (time, _, read)) in reads.iter().enumerate() {
        let previous = reads[..index].iter().rev().find(|(_, _, other)| other.overlaps(read));
        assert!(previous.is_none_or(|(before, _, _)| time - before >= 1.0), "{read:?} at {time}");
    }
    assert_eq!(bench.published("grid").len(), 20);
}

#[test]
fn a_lifetime_counter_is_null_while_it_is_zero_or_has_fallen() {
    let mut bench = system(14, "detail_interval: off");
    let mut charged =
        |kilowatt_hours, wait| bench.input(117, &[0, kilowatt_hours]).run(wait).poll()["energy_charged_wh"].as_u64();
    assert_eq!(charged(0, 0.0), None);
    assert_eq!(charged(900, 0.0), Some(900_000));
    assert_eq!(charged(0, 3600.0), None);
    assert_eq!(charged(901, 0.0), Some(901_000));
    assert_eq!(charged(3, 0.0), None);
    assert_eq!(charged(4, 60.0), None);
    assert_eq!(charged(901, 0.0), Some(901_000));

    // A new controller: low for long, and counting.
    assert_eq!(charged(2, 3600.0), None);
    assert_eq!(charged(3, 0.0), Some(3000));
}
