use serde_json::json;

use super::bench::{Bench, EVERYTHING, TIMEOUT, assert_has, gaps};
use super::{BMS_MINI, EATON, STORAXE};
use crate::model::modbus::{Failure, Port, Space};
use crate::poll::Lane;
use crate::vendors::socomec::tests::pcs;

#[test]
fn groups_within_the_state_poll_cost_no_request() {
    let mut bench = Bench::new(EATON, "detail_interval: off, group_intervals: {x11: 1s, battery: 5s}");
    bench.run(20.0);
    assert_eq!(bench.spans(Lane::Detail), []);
    assert_eq!((bench.published("x11").len(), gaps(&bench.published("battery"))), (20, vec![5.0; 3]));
    assert_eq!(bench.groups(""), ["x11", "battery"]);
}

#[test]
fn a_detail_has_the_manuals_address_and_the_raw_words() {
    let mut bench = Bench::new(STORAXE, "");
    bench.input(36, &[0xFFFF, 0xFFFE]).poll();
    let point =
        bench.details.iter().flat_map(|(_, detail)| &detail.points).find(|point| &*point.name == "power_l1_w").unwrap();
    assert_eq!(
        (point.space, point.address, &point.words, &point.value),
        (Space::Input, 36, &vec![0xFFFF, 0xFFFE], &json!(-2))
    );
}

#[test]
fn a_fast_meter_neither_starves_the_rest_nor_is_starved() {
    let mut bench = Bench::new(EATON, "group_intervals: {grid_meter: 1s}");
    bench.input(8, &[0b11111]).run(100.0);
    assert_eq!(bench.polls.len(), 100);
    assert!(bench.published("grid_meter").len() >= 80, "{}", bench.published("grid_meter").len());
    for (group, longest) in [("grid_meter", 3.1), ("pv_meter", 20.1), ("pcs/5", 20.1)] {
        let gaps = gaps(&bench.published(group));
        assert!(gaps.len() >= 6 && gaps.iter().all(|gap| *gap < longest), "{group}: {gaps:?}");
    }
}

#[test]
fn a_detail_goes_ahead_only_after_a_whole_poll_without_a_turn() {
    let mut bench = Bench::new(EATON, "poll_interval: 500ms");
    bench.input(8, &[1]).run(5.0);
    let lanes: String =
        bench.requests.iter().map(|(_, lane, _)| if *lane == Lane::State { 'S' } else { 'd' }).collect();
    assert_eq!(lanes, "SSdSSdSSdS");

    let mut bench = Bench::new(BMS_MINI, "");
    for _ in 0..500 {
        assert!(!bench.step().poller.detail_is_starving());
    }
}

#[test]
fn a_silent_port_backs_off_and_is_found_again() {
    let mut bench = Bench::new(EATON, "");
    bench.faults.push((Port::Meter, EVERYTHING, TIMEOUT));
    bench.run(100.0).requests.clear();
    bench.run(600.0);
    assert!(bench.spans(Lane::Detail).len() <= 20, "{}", bench.spans(Lane::Detail).len());
    assert!(bench.polls.iter().all(|(_, outcome)| outcome.is_ok()));
    assert_eq!(bench.published("grid_meter"), [0.0; 0]);
    assert!(!bench.heal().run(62.0).published("grid_meter").is_empty());

    let mut bench = Bench::new(EATON, "group_intervals: {grid_meter: 1s}");
    bench.faults.push((Port::Meter, EVERYTHING, TIMEOUT));
    assert!(!bench.run(600.0).heal().run(15.0).published("grid_meter").is_empty());
}

#[test]
fn one_failing_table_leaves_the_rest_of_its_group() {
    let mut bench = pcs("");
    bench.holding(0x2077, &[100]).fail(0x2024..=0x2027, Failure::Exception(4)).run(2.0);
    assert_has(&bench.detail("module/1"), json!({"states_1": null, "power_w": 10_000}));
}

#[test]
fn with_details_off_only_what_the_state_and_info_need_is_read() {
    let mut bench = pcs("detail_interval: off");
    bench.holding(0x1040, &[2]).run(150.0);
    let (battery, states, counters, versions) =
        ((0x1170, 0x117C), (0x1020, 0x1023), (0x1090, 0x109A), (0x10E0, 0x10FF));
    let round = [battery, states, counters];
    assert_eq!(bench.spans(Lane::Detail), [&round[..], &[versions], &round, &round].concat());
    assert_eq!(bench.groups(""), [""; 0]);
    assert_has(&bench.state(), json!({"energy_discharged_wh": 7000, "alarms": []}));
}

#[test]
fn a_slow_key_carries_its_reading_until_its_table_stops_answering() {
    for keys in ["detail_interval: off", "detail_interval: 1h", "detail_interval: 10s"] {
        let mut bench = pcs(keys);
        bench.run(2.0).holding(0x109A, &[8]);
        assert_has(&bench.run(62.0).state(), json!({"energy_discharged_wh": 8000}));
        bench.fail(0x1090..=0x10AF, TIMEOUT);
        assert_has(&bench.run(62.0).state(), json!({"energy_discharged_wh": null, "soc_pct": 55}));
        assert_has(&bench.heal().run(62.0).state(), json!({"energy_discharged_wh": 8000}));
    }
}

#[test]
fn everything_is_read_at_once_after_the_first_state() {
    let mut bench = pcs("detail_interval: 1h");
    bench.fail(0x0360..=0x0363, Failure::Exception(4));
    while !bench.poller.has_read_everything() {
        assert!(bench.step().time() < 1.0);
    }
    let mut groups = bench.groups("");
    groups.sort_unstable();
    let expected = "alarms battery control identifiers measurements module/1 module/2 modules settings states statistics \
                    supervision warnings";
    assert_eq!(groups.join(" "), expected);
}
