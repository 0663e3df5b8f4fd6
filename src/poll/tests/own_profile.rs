use std::sync::Arc;

use serde_json::{Value, json};

use super::NETSURE;
use super::bench::{Bench, ascii, assert_has, high_first, settings};
use crate::config::DeviceSettings;
use crate::model::modbus::{Port, Space};
use crate::profile::Profile;

#[test]
fn the_example_profile_gives_state_info_and_details() {
    let mut bench = Bench::new("./config/examples/my-battery.yaml", "");
    bench.input(1, &ascii("EX-0042")).input(9, &[0x0203, 500, 1000, 2]).input(201, &high_first(534.3));
    bench.input(101, &[2, 0, 0x0101, 0xFFFF, 0xB1E0, 7010, -285_i16 as u16, 555, 400, 500]);
    bench.input(1001, &[7010, 625, 0]).input(1101, &[7011, 380, 1]).run(2.0);
    let expected = json!({
        "status": "discharging", "remote_control": true, "soc_pct": 55.5, "power_w": 20_000, "dc_current_a": 28.5,
        "dc_power_w": 19_978.5, "max_charge_power_w": 40_000, "energy_charged_wh": 534_300, "energy_discharged_wh": null,
        "temperature_min_c": -2, "temperature_max_c": 22.5,
        "alarms": ["overvoltage", "rack_2_fuse_blown"], "warnings": ["fan_worn"],
    });
    assert_has(&bench.state(), expected);
    let info = json!({
        "profile": "my-battery", "manufacturer": "Example", "model": "Cabinet 50", "serial_number": "EX-0042",
        "firmware": "2.3", "rated_power_w": 50_000, "capacity_wh": 100_000, "energy_source": "device",
    });
    assert_has(&bench.info(), info);
    assert_eq!(bench.groups(""), ["system", "counters", "rack/1", "rack/2", "identity"]);
}

pub fn bench(yaml: &str) -> Bench {
    let profile = Profile::parse("own.yaml", yaml.as_bytes()).unwrap_or_else(|error| panic!("{error}"));
    let vendor = crate::vendors::configure(&profile, None).unwrap();
    Bench::of(Arc::new(DeviceSettings {
        vendor,
        word_order: profile.word_order,
        profile,
        ..(*settings(NETSURE, "")).clone()
    }))
}

fn one_point(function: u8, keys: &str) -> Bench {
    let table = format!("function: {function}, addresses: [0, 9], read: poll");
    bench(&format!("{{name: a, tables: [{{{table}, groups: {{g: [{{address: 0, name: p, {keys}}}]}}}}]}}"))
}

#[test]
fn every_type_decodes() {
    let cases: &[(&str, &[u16], Value)] = &[
        ("type: i16", &[0x8000], json!(-32768)),
        ("type: u32", &[0x0001, 0x0002], json!(65538)),
        ("type: u32, word_order: low_first", &[0x0001, 0x0002], json!(131_073)),
        ("type: u32, swap_bytes: true", &[0x0100, 0x0200], json!(65538)),
        ("type: i32, scale: 0.001", &[0xFFFF, 0xFFFF], json!(-0.001)),
        ("type: u64", &[0xFFFF; 4], json!(u64::MAX)),
        ("type: i64", &[0x8000, 0, 0, 1], json!(i64::MIN + 1)),
        ("type: f32", &[0x4255, 0xB852], json!(53.43)),
        ("type: f32, scale: 0.1", &[0x4040, 0], json!(0.3)),
        ("type: f32", &[0xFF80, 0], Value::Null),
        ("type: f32, no_value: [-1]", &[0xBF80, 0], Value::Null),
        ("type: f64", &[0x4009, 0x21FB, 0x5444, 0x2D18], json!(std::f64::consts::PI)),
        ("scale: 0.1, offset: -273.15", &[2982], json!(25.05)),
        ("scale: -0.1", &[0], json!(0)),
        ("type: i16, no_value: [0x8000]", &[0x8000], Value::Null),
        ("no_value: [-1]", &[0xFFFF], Value::Null),
        ("range: [0, 100]", &[101], Value::Null),
        ("type: high_byte, no_value: [0xFF]", &[0x01FF], json!(1)),
        ("type: low_byte, no_value: [0xFF]", &[0x01FF], Value::Null),
        ("mask: 0x0FF0", &[0xA12B], json!(0x12)),
        ("type: u32, bit: 16", &[1, 0], json!(true)),
        ("bit: 1, values: {0: open, 1: closed}", &[2], json!("closed")),
        ("type: i16, values: {-1: broken}", &[0xFFFF], json!("broken")),
        ("values: {0: off}", &[7], json!("unknown_7")),
        ("bits: {0: a, 15: z}", &[0x8005], json!(["a", "bit_2", "z"])),
        ("bits: {}, unnamed: e008", &[0x0005], json!(["e008", "e010"])),
        ("type: string, length: 3", &[0x2041, 0x0A22, 0x0058], json!("A\u{fffd}\"")),
        ("type: string, length: 2, swap_bytes: true", &[0x4241, 0x0043], json!("ABC")),
        ("type: string, length: 2", &[0xFFFF, 0xFFFF], Value::Null),
        ("type: version, format: x.xx", &[1205], json!("12.05")),
        ("type: version, format: w1.w0", &[3, 10], json!("10.3")),
        ("type: raw, length: 2", &[1, 0xFFFF], json!([1, 65535])),
    ];
    for (keys, words, expected) in cases {
        let mut bench = one_point(3, keys);
        bench.holding(0, words).poll();
        assert_eq!(bench.detail("g")["p"].to_string(), expected.to_string(), "{keys}");
    }
    let mut bench = one_point(1, "");
    bench.put(Port::Main, Space::Coil, 0, &[1]).poll();
    assert_eq!(bench.detail("g")["p"], true);
}

#[test]
fn power_and_status_are_derived_where_they_are_not_mapped() {
    let mut bench = bench(
        "name: a
tables:
  - function: 3
    addresses: [0, 65535]
    read: poll
    groups:
      g:
        - {address: 0, name: v, scale: 0.1}
        - {address: 124, name: a, type: i32}
        - {address: 126, name: code}
        - {address: 65535, name: door_open, bit: 0}
state: {dc_voltage_v: g.v, dc_current_a: g.a, alarms: [{point: g.code}], warnings: [{point: g.door_open}]}",
    );
    bench.holding(0, &[512]).holding(124, &[0xFFFF, 0xFFF6, 12]).words.insert((Port::Main, Space::Holding, 65535), 1);
    assert_eq!(bench.spans_of_poll(), [(0, 0), (124, 126), (65535, 65535)]);
    let expected = json!({"status": "charging", "power_w": -512, "dc_power_w": -512, "alarms": ["code_12"], "warnings": ["door_open"]});
    assert_has(&bench.state(), expected);
    let keys = ["status", "power_w", "dc_power_w", "dc_voltage_v", "dc_current_a", "alarms", "warnings"];
    assert_eq!(bench.poller.info().state_keys, keys);
}

#[test]
fn info_follows_a_polled_point_at_once_and_a_detail_when_it_is_read() {
    let mut bench = bench(
        "{name: a, info: {rated_power_w: g.rating_w, capacity_wh: h.capacity_wh}, tables: [
          {function: 4, addresses: [0, 0], read: poll, groups: {g: [{address: 0, name: rating_w}]}},
          {function: 4, addresses: [9, 9], groups: {h: [{address: 9, name: capacity_wh}]}}]}",
    );
    let put = |bench: &mut Bench, address, word| bench.words.insert((Port::Main, Space::Input, address), word);
    put(&mut bench, 0, 5000);
    put(&mut bench, 9, 7000);
    assert_has(&bench.run(1.0).info(), json!({"rated_power_w": 5000, "capacity_wh": 7000}));

    put(&mut bench, 0, 4000);
    put(&mut bench, 9, 6000);
    let one_poll = bench.settings.poll_interval.as_secs_f64();
    assert_has(&bench.run(one_poll).info(), json!({"rated_power_w": 4000, "capacity_wh": 7000}));
    assert_has(&bench.run(600.0).info(), json!({"capacity_wh": 6000}));
}
