//! Values that depend on more than one point, and tables of further units.

use serde_json::{Value, json};

use super::bench::{Bench, TIMEOUT, assert_has, high_first};
use super::own_profile::bench;
use crate::model::modbus::Failure;

fn polled(points: &str, rest: &str) -> Bench {
    bench(&format!(
        "{{name: a, tables: [{{function: 4, addresses: [0, 20], read: poll, groups: {{g: [{points}]}}}}], {rest}}}"
    ))
}

#[test]
fn a_sign_comes_from_another_point() {
    let cases = [
        ("bit: 1", "g.direction", [(0b10, -1200), (0b01, 1200)]),
        ("scale: 1", "g.direction", [(5, -1200), (0, 1200)]),
        ("values: {0: out, 1: into}", "g.direction", [(1, -1200), (0, 1200)]),
        ("values: {1: into, 2: out}", "{point: g.direction, is: [into]}", [(1, -1200), (2, 1200)]),
        ("bits: {3: out}", "{point: g.direction, is_not: [out]}", [(1, -1200), (9, 1200)]),
        ("type: i16", "{point: g.direction, below: 0}", [(0xFFFE, -1200), (0, 1200)]),
    ];
    for (keys, condition, expectations) in cases {
        let points = format!(
            "{{address: 0, name: power_w, type: i16, scale: 10, negative_if: {condition}}},
             {{address: 1, name: direction, no_value: [999], {keys}}}"
        );
        let mut bench = polled(&points, "state: {power_w: g.power_w}");
        for (direction, watts) in expectations {
            for raw in [120, -120_i16 as u16] {
                assert_eq!(bench.input(0, &[raw, direction]).poll()["power_w"], watts, "{keys}");
            }
            assert_eq!(bench.run(11.0).detail("g")["power_w"], watts, "{keys}");
            assert_eq!(bench.input(0, &[0]).poll()["power_w"].to_string(), "0");
        }
        assert_eq!(bench.input(0, &[120, 999]).poll()["power_w"], Value::Null, "no guess without the direction");
    }
}

#[test]
fn each_part_has_its_own_sign() {
    let points = "{address: 0, name: current_a, negative_if: g.charging}, {address: 1, name: charging, bit: 0}";
    let mut bench = polled(points, "repeat: {g: {count: 2, stride: 2}}");
    bench.input(0, &[5, 0, 6, 1]).run(1.0);
    assert_eq!([&bench.detail("g/1")["current_a"], &bench.detail("g/2")["current_a"]], [5, -6]);
}

#[test]
fn a_variant_or_an_exponent_scales_a_number() {
    let points = "{address: 0, name: kind},
        {address: 1, name: voltage_v, scale: 0.01,
         scale_by: [{when: {point: g.kind, is: [5, 0x500]}, factor: 1}, {when: {point: g.kind, range: [6, 8]}, factor: 10}]},
        {address: 2, name: exponent, type: i16},
        {address: 3, name: soc_pct, exponent_from: g.exponent}";
    let mut bench = polled(points, "state: {dc_voltage_v: g.voltage_v, soc_pct: g.soc_pct}");
    assert_has(&bench.input(0, &[0x500, 5343, 0xFFFF, 553]).poll(), json!({"dc_voltage_v": 53.43, "soc_pct": 55.3}));
    assert_has(&bench.input(0, &[7, 5343, 1, 5]).poll(), json!({"dc_voltage_v": 534.3, "soc_pct": 50}));
    assert_has(&bench.input(0, &[9, 5343, 0x8000, 5]).poll(), json!({"dc_voltage_v": null, "soc_pct": null}));
}

#[test]
fn keys_of_the_state_come_from_several_points() {
    let points =
        "{address: 0, name: charge_w, scale: 0.1, no_value: [0xFFFF]}, {address: 1, name: discharge_w, scale: 0.1},
        {address: 2, name: voltage_v, scale: 0.1}, {address: 3, name: limit_a, type: i16},
        {address: 4, name: new_a, no_value: [0xFFFF]}, {address: 5, name: old_a, no_value: [0xFFFF]}";
    let state = "state: {power_w: {charge: g.charge_w, discharge: g.discharge_w}, dc_voltage_v: g.voltage_v,
        max_discharge_power_w: {current: g.limit_a}, dc_current_a: {first_nonzero: [g.new_a, g.old_a]}}";
    let mut bench = polled(points, state);
    let expected = json!({"power_w": -1200.2, "status": "charging", "max_discharge_power_w": 1563, "dc_current_a": 3});
    assert_has(&bench.input(0, &[12_003, 1, 521, -30_i16 as u16, 3, 4]).poll(), expected);
    assert_eq!(bench.input(0, &[0xFFFF]).poll()["power_w"], Value::Null);
    for (words, current) in
        [([0, 4], json!(4)), ([0xFFFF, 4], json!(4)), ([0, 0xFFFF], json!(0)), ([0xFFFF; 2], Value::Null)]
    {
        assert_eq!(bench.input(4, &words).poll()["dc_current_a"], current);
    }
    assert!(bench.info()["state_keys"].as_array().unwrap().contains(&json!("max_discharge_power_w")));
}

#[test]
fn a_register_chooses_the_word_order() {
    let points = "{address: 0, name: high_first, bit: 0}, {address: 1, name: power_w, type: f32}";
    let mut bench = polled(points, "word_order: low_first, swap_words_if: g.high_first, state: {power_w: g.power_w}");
    let [high, low] = high_first(1234.5);
    assert_eq!(bench.input(0, &[0, low, high]).poll()["power_w"], 1234.5);
    assert_eq!(bench.input(0, &[1, high, low]).poll()["power_w"], 1234.5);
}

#[test]
fn the_state_goes_on_without_an_optional_unit() {
    let mut bench = bench(
        "{name: a, units: {battery: 225}, tables: [
          {function: 4, addresses: [0, 0], read: poll, groups: {g: [{address: 0, name: power_w}]}},
          {function: 4, addresses: [0, 1], read: poll, unit: battery, optional: true, groups: {b: [{address: 1, name: fault, bit: 0}]}}],
          state: {power_w: g.power_w, status: {point: b.fault, values: {'true': fault}, if_unknown: running}}}",
    );
    assert_eq!(bench.input(0, &[900, 1]).poll()["status"], "fault");
    assert_eq!(bench.reads().map(|(_, _, read)| read.unit).collect::<Vec<_>>(), [None, Some(225)]);
    assert_has(&bench.fail(1..=1, Failure::Exception(11)).poll(), json!({"status": "discharging", "power_w": 900}));
}

#[test]
fn a_silent_unit_of_a_start_table_holds_back_no_state_and_is_named_once() {
    let mut bench = bench(
        "{name: a, units: {inverter: 1}, state: {power_w: g.power_w}, tables: [
          {function: 4, addresses: [0, 0], read: poll, groups: {g: [{address: 0, name: power_w}]}},
          {function: 4, addresses: [5, 5], read: start, unit: inverter, optional: true, groups: {b: [{address: 5, name: serial}]}}]}",
    );
    assert_eq!(bench.input(0, &[900]).fail(5..=5, TIMEOUT).poll()["power_w"], 900);
    bench.run(300.0);
    assert!(matches!(&bench.hints[..], [hint] if hint.contains("`unit_ids: {inverter: ID}`")), "{:?}", bench.hints);
    assert!(bench.polls.iter().all(|(_, outcome)| outcome.is_ok()));
}
