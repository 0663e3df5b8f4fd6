use serde_json::json;

use crate::model::modbus::{Failure, Reply, Request};
use crate::poll::tests::NETSURE;
use crate::poll::tests::bench::{Bench, TIMEOUT, assert_has};

const MOSFETS_ON: u16 = 0x0C00;

fn pack() -> Bench {
    let mut bench = Bench::new(NETSURE, "");
    bench.input(0x1000, &[5343, 9505, 560, 300, 300, 0, 0, MOSFETS_ON, 1234, 1234, 0xFFFF, 1000, 0xFFFF, 0xFFFF, 123]);
    bench
}

#[test]
fn examples_of_the_table() {
    let mut bench = pack();
    assert_eq!(bench.spans_of_poll(), [(0x1000, 0x1009)]);
    let expected = json!({
        "status": "discharging", "soc_pct": 12.34, "soh_pct": 12.34, "dc_voltage_v": 53.43, "dc_current_a": 49.5,
        "dc_power_w": 2644.785, "power_w": 2644.785, "temperature_min_c": -10, "temperature_max_c": -10,
        "energy_discharged_wh": null, "grid_state": null, "remote_control": null,
    });
    assert_has(&bench.state(), expected);
    let details =
        json!({"remaining_capacity_ah": 56, "bms_temperature_c": -10, "energy_discharged_wh": 1000, "cycles": 123});
    assert_has(&bench.run(1.0).detail("pack"), details);
}

#[test]
fn the_flags_give_the_direction_when_exactly_one_is_set() {
    for (current, flags, amperes) in
        [(9505, 0x100, -49.5), (10495, 0x100, -49.5), (10495, 0x200, 49.5), (10495, 0x300, -49.5), (9505, 0xFFFF, 49.5)]
    {
        let mut bench = pack();
        let state = bench.input(0x1001, &[current]).input(0x1007, &[flags]).poll();
        let status = if amperes > 0.0 { "discharging" } else { "charging" };
        assert_has(&state, json!({"dc_current_a": amperes, "status": status}));
        assert_has(&bench.run(1.0).detail("pack"), json!({"current_a": amperes}));
    }
}

#[test]
fn no_value_is_null_and_clears_no_alarm() {
    let mut bench = pack();
    let flags = json!({
        "alarms": ["short_circuit_protection", "protections_bit_15", "temperature_sensor_disconnected"],
        "warnings": ["cell_overvoltage", "low_soc"],
    });
    assert_has(&bench.input(0x1005, &[0x0801, 0x8010, 0x0C02]).poll(), flags.clone());
    bench.input(0x1000, &[0xFFFF; 15]).run(11.0);
    assert_has(&bench.state(), flags);
    assert_has(
        &bench.state(),
        json!({"status": "unknown", "soc_pct": null, "power_w": null, "temperature_max_c": null}),
    );
    assert!(bench.detail("pack").as_object().unwrap().values().all(|value| value.is_null()));
    assert_eq!(bench.hints, [""; 0]);
    assert_has(&bench.input(0x1005, &[0, 0, 0]).poll(), json!({"alarms": [], "warnings": []}));
}

#[test]
fn a_pack_is_in_fault_only_when_a_protection_has_stopped_it() {
    for (current, protections, flags, status) in [
        (10000, 0, MOSFETS_ON, "idle"),
        (10000, 0, 0, "standby"),
        (10000, 2, 0x0400, "fault"),
        (10000, 0, MOSFETS_ON | 2, "idle"),
        (9505, 1, 0x0A00, "discharging"),
    ] {
        assert_has(
            &pack().input(0x1001, &[current]).input(0x1006, &[protections, flags]).poll(),
            json!({"status": status}),
        );
    }
}

#[test]
fn a_voltage_above_64_is_null_and_hints_once_at_the_address_offset() {
    let mut bench = pack();
    assert_has(&bench.input(0x1000, &[6400]).poll(), json!({"dc_voltage_v": 64}));
    assert_eq!(bench.hints.len(), 0);
    bench.input(0x1000, &[9505]).run(5.0);
    assert_has(&bench.state(), json!({"dc_voltage_v": null, "power_w": null}));
    assert!(matches!(bench.hints.as_slice(), [hint] if hint.contains("address_offset: -1")), "{:?}", bench.hints);
}

fn product_requests(bench: &Bench) -> usize {
    bench.requests.iter().filter(|(_, _, request)| *request == Request::ProductInformation).count()
}

#[test]
fn the_product_information_is_read_once_and_cut_by_length() {
    let manual = ([0x0A, 0x0A], [0x01, 0x0A, 0x0B, 0x02, 0x00], "10.10", "01.10.11.02.00");
    let starry = ([0x2A; 2], [0x2A; 5], "42.42", "42.42.42.42.42");
    for separator in [b"*".as_slice(), b"***"] {
        for (software, hardware, firmware, hardware_version) in [manual, starry] {
            let mut bench = pack();
            let fields: [&[u8]; 5] = [b"48LIB100", &software, &hardware, b"14875113011800400025\0\0\0\0\0     ", b""];
            bench.product = Ok(Reply::Bytes(fields.join(separator)));
            bench.run(120.0);
            let expected = json!({
                "model": "48LIB100", "firmware": firmware, "hardware_version": hardware_version,
                "serial_number": "14875113011800400025",
            });
            assert_has(&bench.info(), expected);
            assert_eq!((product_requests(&bench), bench.info_changes), (1, 1));
        }
    }
}

#[test]
fn a_pack_that_refuses_or_ignores_the_product_information_is_still_polled() {
    for (failure, tries) in [(Failure::Exception(1), 1), (TIMEOUT, 3)] {
        let mut bench = pack();
        bench.product = Err(failure);
        bench.run(3000.0);
        assert_eq!(product_requests(&bench), tries);
        assert_eq!(bench.polls.iter().filter(|(_, outcome)| outcome.is_ok()).count(), 3000);
        assert!(bench.poller.has_read_everything());
    }
}
