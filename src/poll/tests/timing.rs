use std::time::Duration;

use serde_json::json;

use super::bench::{Bench, EVERYTHING, TIMEOUT, assert_has, gaps, high_first};
use super::{BMS_MINI, EATON, NETSURE};
use crate::model::modbus::{Failure, Read, Reply, Request, Space};
use crate::poll::Lane;
use crate::vendors::socomec::tests::pcs;

fn poll_times(bench: &Bench) -> Vec<f64> {
    bench.reads().filter(|(_, lane, _)| *lane == Lane::State).map(|(time, _, _)| (time * 1e3).round() / 1e3).collect()
}

fn refused() -> Failure {
    Failure::Connect("refused".into())
}

#[test]
fn polls_keep_their_phase_and_a_stall_brings_no_burst() {
    let mut bench = Bench::new(NETSURE, "");
    bench.latency = Duration::from_millis(70);
    bench.run(2.5);
    bench.now += Duration::from_secs(5);
    bench.run(2.0);
    assert_eq!(poll_times(&bench), [0.0, 1.0, 2.0, 7.5, 8.0, 9.0]);
}

#[test]
fn the_vendors_minimum_is_reached_but_never_passed() {
    let mut bench = pcs("poll_interval: 20ms, detail_interval: off");
    bench.latency = Duration::from_micros(200);
    bench.run(1.0).polls.clear();
    assert!((490..=500).contains(&bench.run(10.0).polls.len()), "{}", bench.polls.len());

    let mut bench = Bench::new(EATON, "poll_interval: 10s, detail_interval: off");
    bench.poll();
    bench.poller.poll_soon(bench.now);
    assert_eq!(bench.poller.next_state().0 - bench.now, Duration::from_millis(500));
    assert_eq!(poll_times(bench.run(15.0)), [0.0, 0.502, 10.0]);
}

#[test]
fn a_poll_asked_for_during_one_follows_it_at_once() {
    let mut bench = Bench::new(BMS_MINI, "poll_interval: 10s, detail_interval: off");
    bench.step();
    bench.poller.poll_soon(bench.now);
    assert_eq!(bench.run(1.0).polls.len(), 2);
}

#[test]
fn a_dead_device_backs_off_to_eight_seconds() {
    let mut bench = Bench::new(NETSURE, "");
    bench.latency = Duration::ZERO;
    bench.fail(EVERYTHING, refused()).run(30.0);
    assert_eq!(gaps(&poll_times(&bench)), [1.0, 1.0, 2.0, 4.0, 8.0, 8.0]);
    bench.heal().requests.clear();
    assert_eq!(gaps(&poll_times(bench.run(5.0))), [1.0, 1.0]);

    let mut bench = Bench::new(NETSURE, "poll_interval: 5m");
    bench.latency = Duration::ZERO;
    assert_eq!(gaps(&poll_times(bench.fail(EVERYTHING, refused()).run(40.0))), [8.0; 4]);
}

#[test]
fn hurried_it_polls_every_second_also_when_the_device_is_dead() {
    let mut bench = Bench::new(NETSURE, "poll_interval: 1m");
    bench.run(0.5);
    bench.poller.set_hurried(true, bench.now);
    bench.run(3.0).fail(EVERYTHING, refused()).run(7.0);
    assert_eq!(poll_times(&bench).len(), 11);

    bench.poller.set_hurried(false, bench.now);
    bench.run(20.5).heal().requests.clear();
    bench.poller.set_hurried(true, bench.now);
    assert_eq!(bench.poller.next_state().0, bench.now);
    bench.poller.set_hurried(false, bench.now);
    assert_eq!(gaps(&poll_times(bench.run(130.0))), [60.0, 60.0]);
}

#[test]
fn a_failed_request_fails_the_poll_and_none_of_it_survives() {
    let mut bench = Bench::new(BMS_MINI, "");
    let [high, low] = high_first(50.0);
    bench.input(0x2100, &[low, high]).poll();
    bench.input(0x2100, &[0, 0]).fail(0x2402..=0x2402, Failure::Exception(11));
    assert_eq!(bench.try_poll(), Err(Failure::Exception(11)));
    assert_has(&bench.state(), json!({"soc_pct": 50}));
    assert_eq!(bench.poller.registers().word(Space::Input, 0x2100), None);
}

#[test]
fn no_detail_is_read_while_the_state_fails() {
    let mut bench = pcs("");
    assert_eq!(bench.poller.next_detail(), None);
    bench.poll();
    bench.fail(0x1150..=0x1150, TIMEOUT).try_poll().unwrap_err();
    bench.requests.clear();
    assert_eq!(bench.run(60.0).spans(Lane::Detail), []);
}

#[test]
fn a_reply_that_does_not_fit_brings_no_value() {
    let mut bench = Bench::new(NETSURE, "");
    let other = Request::Read(Read::new(Space::Input, 0x1001, 15));
    assert_eq!(bench.poller.on_reply(Lane::State, &other, &Ok(Reply::Words(vec![0; 15])), bench.now).poll, None);
    let (_, request) = bench.poller.next_state();
    let progress = bench.poller.on_reply(Lane::State, &request, &Ok(Reply::Words(vec![0; 14])), bench.now);
    assert!(matches!(progress.poll, Some(Err(Failure::BadReply(_)))));
}
