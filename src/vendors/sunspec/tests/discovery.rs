use bessgate_sim::Fault;
use bessgate_sim::sunspec::{Product, Setup};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::json;

use super::{NO_NUMBER, common, device, model, put_map, setup, simulator, storage};
use crate::model::modbus::Failure;
use crate::poll::tests::bench::{Bench, EVERYTHING, TIMEOUT, ascii, assert_has};
use crate::tests::rig::{Rig, pass};

#[test]
fn the_marker_is_found_at_each_base_however_the_others_are_refused() {
    for base in [40_000, 0, 50_000] {
        for refusal in [None, Some(Failure::Exception(2)), Some(Failure::Exception(4)), Some(TIMEOUT)] {
            let mut bench = Bench::new("sunspec", "");
            put_map(&mut bench, base, &[model(64_001, 300, &[]), storage(), model(64_002, 0, &[]), common()]);
            for (other, refusal) in
                [40_000, 0, 50_000].into_iter().filter(|other| *other != base).zip(refusal.iter().cycle())
            {
                bench.fail(other..=other + 10, refusal.clone());
            }
            assert_has(&bench.poll(), json!({"soc_pct": 62.5}));
            assert_has(&bench.info(), json!({"manufacturer": "Acme Storage", "model": "AS-50"}));
        }
    }
}

#[test]
fn a_device_without_the_marker_is_told_from_one_that_is_absent() {
    let mut bench = Bench::new("sunspec", "");
    assert!(bench.try_poll().unwrap_err().to_string().contains("no SunSpec marker at 40000, 0 or 50000"));
    assert_eq!(bench.fail(EVERYTHING, TIMEOUT).try_poll(), Err(TIMEOUT));
}

#[test]
fn the_chain_may_end_without_its_marker() {
    for failure in [None, Some(Failure::Exception(2)), Some(TIMEOUT)] {
        let mut bench = Bench::new("sunspec", "");
        let end = put_map(&mut bench, 40_000, &[common(), storage()]);
        bench.holding(end, &[0, 0]).faults.extend(failure.map(|failure| (Default::default(), end..=end + 1, failure)));
        bench.run(300.0);
        assert!(bench.polls.len() > 280 && bench.polls.iter().all(|(_, outcome)| outcome.is_ok()));
        assert!(bench.reads().filter(|(_, _, read)| read.address == end).count() <= 8);
    }
}

#[test]
fn a_model_that_was_missing_during_the_start_up_of_the_device_is_found_later() {
    let mut bench = device(&[common(), storage(), model(702, 50, &[(2, &[5000]), (45, &[1])])]);
    bench.fail(40_079..=40_200, Failure::Exception(2)).poll();
    assert_has(&bench.info(), json!({"rated_power_w": null}));
    assert_has(&bench.heal().run(20.0).info(), json!({"rated_power_w": 50_000}));
}

#[test]
fn a_map_that_has_moved_gives_no_state_until_it_is_found_again() {
    let mut bench = device(&[common(), storage()]);
    bench.poll();
    put_map(&mut bench, 40_000, &[common(), model(64_001, 7, &[(2, &[1; 7])]), storage()]);
    assert!(bench.try_poll().is_err());
    assert_has(&bench.poll(), json!({"soc_pct": 62.5}));
}

#[test]
fn a_poll_reads_each_model_once_and_an_absent_device_costs_one_timeout() {
    let mut bench = device(&[common(), model(701, 153, &[]), storage()]);
    bench.poll();
    assert_eq!(bench.spans_of_poll(), [(40_070, 40_192), (40_225, 40_233)]);
    bench.fail(EVERYTHING, TIMEOUT).run(10.0).requests.clear();
    assert_eq!((bench.try_poll(), bench.requests.len()), (Err(TIMEOUT), 1));
}

#[test]
fn the_serial_number_is_read_again_on_request() {
    let mut bench = device(&[common(), storage()]);
    bench.poll();
    bench.holding(40_052, &ascii("SN-0043")).poll();
    assert_has(&bench.info(), json!({"serial_number": "SN-0042"}));
    bench.poller.check_serial_number();
    bench.poll();
    assert_has(&bench.info(), json!({"serial_number": "SN-0043"}));
}

#[test]
fn the_config_can_limit_the_length_of_reads() {
    let mut bench = Bench::new("sunspec", "max_registers_per_read: 10");
    put_map(&mut bench, 40_000, &[common(), model(103, 50, &[(14, &[4200, 1])]), storage()]);
    assert_has(&bench.poll(), json!({"power_w": 42_000}));
    assert_eq!(bench.reads().map(|(_, _, read)| read.count).max(), Some(10));
}

#[test]
fn a_model_that_is_refused_or_repeated_is_reported_once() {
    let mut bench = device(&[common(), storage(), model(702, 50, &[]), model(713, 7, &[(4, &[1])])]);
    bench.fail(40_081..=40_130, Failure::Exception(2)).run(30.0);
    assert_has(&bench.poll(), json!({"soc_pct": 62.5}));
    assert_eq!(bench.hints.len(), 2, "{:?}", bench.hints);
    assert!(bench.hints[0].contains("713 more than once") && bench.hints[1].contains("model 702 but refuses"));
    assert_eq!(bench.groups(""), ["common", "storage"]);
}

#[test]
fn a_solar_inverter_is_said_to_have_no_battery() {
    let inverter = model(103, 50, &[(14, &[4200, 0])]);
    let not_implemented = model(124, 24, &[(5, &[0]), (12, &[NO_NUMBER; 2]), (18, &[0]), (22, &[0])]);
    let zeros = model(124, 24, &[(2, &[0; 24])]);
    for storage in [Vec::new(), not_implemented, zeros] {
        let failure = device(&[common(), inverter.clone(), storage]).try_poll().unwrap_err();
        assert!(failure.to_string().contains("(Acme Storage AS-50) has no battery"), "{failure}");
    }
}

#[tokio::test(start_paused = true)]
async fn short_reads_and_changing_scale_factors_give_no_wrong_value() {
    for (product, longest_read, every) in [
        (Product::Storage, 125, 1),
        (Product::Storage, 40, 23),
        (Product::PercentOnly, 100, 11),
        (Product::Hybrid, 125, 9),
        (Product::Hybrid, 32, 29),
    ] {
        let sunspec = Setup { longest_read, rescale_every: Some(every), solar_inputs: 7, ..setup(product) };
        let simulator = simulator(sunspec);
        simulator.set_own_power(-2500.0);
        let rig = Rig::one(&simulator, "").await;
        pass(60).await;
        let states = rig.all("dev/state");
        assert!(states.len() >= 55, "{sunspec:?} gave {} states", states.len());
        assert!(states.iter().all(|state| state["power_w"] == -2500), "{sunspec:?}");
        assert_eq!(simulator.breaches(), []);
    }
}

#[tokio::test(start_paused = true)]
async fn lost_replies_delay_the_search_but_lose_no_model() {
    let simulator = simulator(Setup { base: 50_000, has_end_marker: false, ..Setup::default() });
    simulator.inject(Fault::ReplyLost.with_probability(0.2));
    let rig = Rig::one(&simulator, "").await;
    assert_has(&rig.next("dev/state").await, json!({"remote_control": true, "soc_pct": 55}));
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 150, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default()
    })]

    #[test]
    fn no_chain_of_models_upsets_the_reader(seed: u64) {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut models = vec![storage()];
        for _ in 0..random.usize(..12) {
            let id = random.choice([1, 101, 120, 124, 160, 701, 702, 704, 714, 802, 9]).unwrap();
            let length = random.u16(..500);
            let word = |_| [random.u16(..), random.u16(..4), 0xFFFF, NO_NUMBER][random.usize(..4)];
            models.push([vec![id, length], (0..length).map(word).collect()].concat());
        }
        models.push(vec![160, random.choice([0, 15_000, 0xFFFE, 0xFFFF]).unwrap()]);
        let mut bench = Bench::new("sunspec", "");
        put_map(&mut bench, 50_000, &models);
        bench.run(3.0);
        prop_assert!(bench.polls.len() >= 2 && bench.polls.iter().all(|(_, outcome)| outcome.is_ok()));
        prop_assert!(bench.reads().all(|(_, _, read)| (1..=125).contains(&read.count)));
    }
}
