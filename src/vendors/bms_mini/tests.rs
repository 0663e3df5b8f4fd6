use serde_json::json;

use crate::model::modbus::Space;
use crate::poll::tests::BMS_MINI;
use crate::poll::tests::bench::{Bench, assert_has, high_first};

const CLOSED_AND_READY: [u16; 2] = [1 << 2 | 1 << 5, 1 << 7 | 1 << 8];
const MONITOR_HAS_DATA: u16 = 0b1111;

fn float(bench: &mut Bench, address: u16, value: f32) -> &mut Bench {
    let [high, low] = high_first(value);
    bench.input(address, &[low, high])
}

#[test]
fn floats_have_the_low_word_first_and_their_shortest_decimal() {
    let mut bench = Bench::new(BMS_MINI, "");
    let floats = [
        (0x2100, 87.3),
        (0x2104, 53.43),
        (0x210C, f32::NAN),
        (0x2118, -2.1),
        (0x211C, f32::INFINITY),
        (0x2120, 3.301),
        (0x2124, 3.342),
        (0x2130, 123_456.7),
        (0x2132, 99_000.0),
        (0x2402, 10.1),
    ];
    floats.into_iter().for_each(|(address, value)| _ = float(&mut bench, address, value));
    bench.input(0, &[0x0203, 0x3B01, 0x0001, 0x0204, 0x0003]).input(0x2007, &[1, 1, 1]).input(0x200E, &[0, 8]);
    bench.input(0x2011, &[MONITOR_HAS_DATA]).run(1.0);
    let expected = json!({
        "status": "fault", "soc_pct": 87.3, "soh_pct": null, "dc_voltage_v": 53.43, "dc_current_a": -10.1,
        "power_w": -539.643, "temperature_min_c": -2.1, "temperature_max_c": null, "cell_voltage_min_v": 3.301,
        "cell_voltage_max_v": 3.342, "energy_charged_wh": 123_456.7, "energy_discharged_wh": 99_000,
        "alarms": ["overcurrent", "short_circuit", "current_limit_error"], "warnings": ["low_soc"],
    });
    assert_has(&bench.state(), expected);
    let info = json!({"firmware": "1.59.1", "hardware_version": "2.3", "bootloader_version": "3.2.4", "energy_source": "device"});
    assert_has(&bench.info(), info);
}

#[test]
fn word_order_can_be_overridden() {
    let mut bench = Bench::new(BMS_MINI, "word_order: high_first");
    assert_has(
        &bench.input(0x2100, &high_first(87.3)).input(0x2007, &[0, 1]).poll(),
        json!({"soc_pct": 87.3, "alarms": ["overcurrent"]}),
    );
}

#[test]
fn no_request_touches_a_hole_or_splits_a_float() {
    let input = [
        0x0000..=0x0004,
        0x2000..=0x2004,
        0x2007..=0x200C,
        0x200E..=0x200F,
        0x2011..=0x20C9,
        0x20CD..=0x20CD,
        0x20F4..=0x20F4,
        0x2100..=0x2101,
        0x2103..=0x210F,
        0x2118..=0x2119,
        0x211B..=0x211D,
        0x211F..=0x2121,
        0x2123..=0x2125,
        0x2127..=0x2128,
        0x2130..=0x2135,
        0x2170..=0x2172,
        0x217B..=0x217E,
        0x21B8..=0x21BA,
        0x2400..=0x2403,
    ];
    let holding = [0x5100..=0x5104, 0x5107..=0x510A, 0x510E..=0x5115];
    let mut bench = Bench::new(BMS_MINI, "");
    bench.run(1.0);
    for (space, documented) in [(Space::Input, input.as_slice()), (Space::Holding, &holding)] {
        let reads = bench.reads().map(|(_, _, read)| read).filter(|read| read.space == space);
        let mut read: Vec<u16> = reads.flat_map(|read| read.address..read.address + read.count).collect();
        read.sort_unstable();
        assert_eq!(read, documented.iter().cloned().flatten().collect::<Vec<_>>());
    }
    for (_, _, read) in bench.reads() {
        assert!(read.count <= 125);
        assert!(!(0x202A..=0x20C9).contains(&read.address) || read.address % 2 == 0, "{read:?}");
    }
}

#[test]
fn only_present_cells_are_published() {
    let mut bench = Bench::new(BMS_MINI, "");
    bench.input(0x2016, &[0b100011, 0b100000]).input(0x2029, &[0b100001]).input(0x2014, &[1, 8]);
    bench.input(0x2011, &[MONITOR_HAS_DATA]);
    for (address, value) in [(0x202A, 3.301), (0x2052, 21.5), (0x2050, 3.32), (0x20A0, 88.0), (0x20C8, 0.0004)] {
        float(&mut bench, address, value);
    }
    bench.run(1.0);
    assert_eq!(bench.groups("cell/"), ["cell/1", "cell/20"]);
    let first = json!({"voltage_v": 3.301, "temperature_c": 21.5, "flags": ["sensor_present", "wires_connected"]});
    assert_has(&bench.detail("cell/1"), first);
    let last = json!({"voltage_v": 3.32, "temperature_c": null, "soc_pct": 88, "resistance_ohm": 0.0004});
    assert_has(&bench.detail("cell/20"), last);
    assert_has(&bench.detail("cell_monitor"), json!({"balancing_cells": ["cell_1", "cell_20"]}));
}

#[test]
fn status_follows_the_errors_the_signals_and_the_current() {
    for (errors, signals, amperes, status) in [
        (0, CLOSED_AND_READY, 0.05, "idle"),
        (0, CLOSED_AND_READY, -5.0, "discharging"),
        (0, [0, 0], 0.0, "standby"),
        (0, [1 << 11, 0], 0.0, "starting"),
        (1, [0, 0], 0.0, "fault"),
        (1 << 14, [0, 0], 0.0, "standby"),
        (1 << 13, CLOSED_AND_READY, 0.0, "idle"),
        (1 << 2, [1 << 5, 1 << 8], -5.0, "fault"),
    ] {
        let mut bench = Bench::new(BMS_MINI, "");
        let state = float(&mut bench, 0x2402, amperes).input(0x2007, &[errors]).input(0x2009, &signals).poll();
        assert_has(&state, json!({"status": status}));
    }
}

#[test]
fn flags_that_keep_contradicting_the_sign_name_the_option() {
    let discharging = |keys| {
        let mut bench = Bench::new(BMS_MINI, keys);
        float(&mut bench, 0x2402, 5.5).input(0x2009, &[1 << 6]);
        bench
    };
    let mut bench = discharging("");
    assert_eq!(bench.run(3.0).hints.len(), 0);
    bench.run(30.0);
    assert!(matches!(bench.hints.as_slice(), [hint] if hint.contains("invert_current: true")), "{:?}", bench.hints);

    let mut bench = discharging("options: {invert_current: true}");
    assert_eq!(bench.run(30.0).hints.len(), 0);
    assert_has(&bench.state(), json!({"status": "discharging", "dc_current_a": 5.5}));
    assert_has(&bench.detail("battery"), json!({"current_a": 5.5, "auxiliary_current_a": 0}));
}
