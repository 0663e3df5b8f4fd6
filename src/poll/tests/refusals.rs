use serde_json::json;

use super::bench::{Bench, EVERYTHING, TIMEOUT, assert_has};
use super::{BMS_MINI, EATON, NETSURE, SOCOMEC, STORAXE};
use crate::model::modbus::{Failure, Space};
use crate::poll::Lane;
use crate::vendors::socomec::tests::pcs;

const REFUSED: Failure = Failure::ILLEGAL_ADDRESS;

fn pack() -> Bench {
    let mut bench = Bench::new(NETSURE, "");
    bench.input(0x1000, &[5343]).input(0x1008, &[1234, 9900, 0, 1000, 0, 0, 123]);
    bench
}

#[test]
fn refused_gaps_are_dropped_and_the_split_is_remembered() {
    let mut bench = Bench::new(EATON, "detail_interval: off");
    bench.input(65, &[5002]).input(103, &[72]).fail(43..=49, REFUSED);
    assert_has(&bench.poll(), json!({"frequency_hz": 50.02, "soc_pct": 72}));
    let spans = bench.spans_of_poll();
    assert!(spans.len() <= 3 && spans[0] == (1, 42) && spans[1].0 == 50, "{spans:?}");
    for _ in 0..100 {
        assert_eq!(bench.spans_of_poll(), spans);
    }
    assert_eq!(bench.hints, [""; 0]);
}

#[test]
fn a_refused_point_is_null_and_costs_as_few_requests_as_can_be() {
    let mut bench = Bench::new(EATON, "");
    bench.input(101, &[4055]).input(103, &[72]).fail(102..=102, REFUSED);
    assert_has(&bench.poll(), json!({"dc_voltage_v": 405.5, "dc_current_a": null, "soc_pct": 72}));
    assert_eq!(bench.poller.registers().word(Space::Input, 102), None);
    let current =
        bench.details.iter().flat_map(|(_, detail)| &detail.points).find(|point| point.address == 102).unwrap();
    assert!(current.value.is_null() && current.words.is_empty());
    assert_eq!(bench.spans_of_poll(), [(1, 101), (103, 117)]);

    bench.run(700.0);
    assert!(matches!(bench.hints.as_slice(), [hint] if hint.contains("102 (0x0066)")), "{:?}", bench.hints);
    assert_eq!(bench.spans(Lane::State).iter().filter(|span| **span == (102, 102)).count(), 2);
    bench.heal().input(102, &[0xFFCA]).run(302.0);
    assert_has(&bench.state(), json!({"dc_current_a": 5.4}));
    assert_eq!(bench.spans_of_poll(), [(1, 117)]);
}

#[test]
fn each_refused_point_is_tried_again() {
    let mut bench = pack();
    bench.fail(0x1002..=0x1002, REFUSED).fail(0x1008..=0x1008, REFUSED).poll();
    bench.heal().fail(0x1002..=0x1002, REFUSED);
    assert_has(&bench.run(290.0).state(), json!({"soc_pct": null}));
    assert_has(&bench.run(20.0).state(), json!({"soc_pct": 12.34}));
}

#[test]
fn refused_points_are_tried_again_after_an_outage() {
    let mut bench = pack();
    assert_has(&bench.fail(0x1008..=0x1008, REFUSED).poll(), json!({"soc_pct": null}));
    bench.heal().fail(EVERYTHING, TIMEOUT).run(10.0).heal();
    assert_has(&bench.poll(), json!({"soc_pct": 12.34}));
}

#[test]
fn a_split_never_cuts_a_float() {
    let mut bench = Bench::new(BMS_MINI, "");
    bench.fail(0x2107..=0x2107, REFUSED).fail(0x2061..=0x2061, REFUSED).run(30.0);
    for (first, last) in [bench.spans(Lane::State), bench.spans(Lane::Detail)].concat() {
        let is_float = |address| (0x202A..=0x20C9).contains(&address) || (0x2104..=0x210F).contains(&address);
        assert!((!is_float(first) || first % 2 == 0) && (!is_float(last) || last % 2 == 1), "{first:#x} to {last:#x}");
    }
    assert_has(&bench.detail("battery"), json!({"voltage_v": 0, "resistance_ohm": null, "effective_capacity_ah": 0}));
}

#[test]
fn a_poll_that_reads_nothing_fails_and_the_device_is_found_again_whenever_it_recovers() {
    for profile in [EATON, BMS_MINI, NETSURE, STORAXE, SOCOMEC] {
        for refusals in (1..20).chain((20..400).step_by(17)) {
            let mut bench = Bench::new(profile, "detail_interval: off");
            bench.poll();
            let whole = bench.spans_of_poll();
            bench.fail(EVERYTHING, REFUSED).polls.clear();
            (0..refusals).for_each(|_| _ = bench.step());
            assert!(bench.polls.iter().all(|(_, outcome)| *outcome == Err(REFUSED)));
            assert!(refusals < 20 || !bench.polls.is_empty());
            bench.heal().run(15.0).poll();
            assert_eq!(bench.spans_of_poll(), whole, "{profile} after {refusals} refusals");
        }
    }
}

#[test]
fn a_refused_identity_table_costs_only_its_values() {
    let mut bench = pcs("");
    assert_has(&bench.fail(0x1000..=0x101B, REFUSED).poll(), json!({"power_w": -20_000, "max_charge_power_w": null}));
    assert_has(&bench.heal().run(15.0).state(), json!({"max_charge_power_w": 33_000}));
}

#[test]
fn a_wholly_refused_detail_table_is_rarely_asked_for() {
    let mut bench = pcs("");
    bench.fail(0x1050..=0x106F, REFUSED).run(100.0).requests.clear();
    let tries =
        bench.run(600.0).spans(Lane::Detail).iter().filter(|(first, _)| (0x1050..=0x106F).contains(first)).count();
    assert!((1..=30).contains(&tries), "{tries}");
    assert_eq!(bench.published("measurements"), [0.0; 0]);
}

#[test]
fn probes_differ_in_length_and_avoid_what_is_refused() {
    for profile in [EATON, BMS_MINI, NETSURE, STORAXE, SOCOMEC] {
        let bench = Bench::new(profile, "");
        let (probes, served) = (bench.poller.probes(), bench.settings.profile.plan.blocks.clone());
        assert_eq!(probes.iter().map(|read| read.count).collect::<Vec<_>>(), [1, 2, 3]);
        for probe in &probes {
            assert_eq!(probe.space, probes[0].space);
            let spans = || served.iter().filter(|block| block.read.overlaps(probe)).flat_map(|block| &block.spans);
            assert!(spans().any(|span| span.first == probe.address));
            assert!(spans().any(|span| span.last == probe.address + probe.count - 1));
        }
    }
    let mut bench = pack();
    bench.fail(0x1000..=0x1001, REFUSED).poll();
    assert_eq!(bench.poller.probes().iter().map(|read| read.address).collect::<Vec<_>>(), [0x1002; 3]);
}
