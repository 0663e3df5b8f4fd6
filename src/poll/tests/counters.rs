//! Lifetime counters that wrap or jump.

use super::SOCOMEC;
use super::bench::Bench;
use crate::config::DeviceSettings;
use crate::vendors::compile_profile;
use crate::yaml::Source;

/// A device of 3.6 kW, so 1 Wh a second, with its counter at address 1.
fn meter(point: &str) -> Bench {
    let text = format!(
        "{{name: meter, state: {{energy_charged_wh: main.charged_wh}}, info: {{rated_power_w: main.rating_w}}, tables: [{{\
         function: 4, addresses: [0, 2], read: poll, groups: {{main: [{{address: 0, name: rating_w}}, \
         {{address: 1, name: charged_wh, {point}}}]}}}}]}}"
    );
    let profile = compile_profile(&Source::new("meter.yaml", &text)).unwrap_or_else(|error| panic!("{error}"));
    let settings = super::bench::settings("config/examples/my-battery.yaml", "");
    let mut bench = Bench::of(DeviceSettings { profile, ..(*settings).clone() }.into());
    bench.input(0, &[3600]);
    bench
}

/// What is published at each of the next polls, for these words.
fn shown<const N: usize>(bench: &mut Bench, words: [u16; N]) -> [Option<f64>; N] {
    words.map(|word| bench.input(1, &[word]).poll()["energy_charged_wh"].as_f64())
}

#[test]
fn a_narrow_counter_keeps_counting_when_it_wraps() {
    let cases = [
        ("type: u16", [65_534, 65_535, 1, 2], [65_534.0, 65_535.0, 65_537.0, 65_538.0]),
        ("scale: 100", [65_534, 65_535, 1, 2], [6_553_400.0, 6_553_500.0, 6_553_700.0, 6_553_800.0]),
        ("scale: 0.1", [65_534, 65_535, 1, 2], [6553.4, 6553.5, 6553.7, 6553.8]),
        ("type: i16", [0x7FFE, 0x7FFF, 0x8000, 0x8001], [32_766.0, 32_767.0, 32_768.0, 32_769.0]),
        ("mask: 0x0FFF", [0xAFFE, 0xAFFF, 0xA001, 0xA002], [4094.0, 4095.0, 4097.0, 4098.0]),
    ];
    for (point, words, expected) in cases {
        assert_eq!(shown(&mut meter(point), words), expected.map(Some), "{point}");
    }
    let mut wide = meter("type: u32");
    wide.input(1, &[0xFFFF, 0xFFFE]).poll();
    assert_eq!(wide.input(1, &[0, 3]).poll()["energy_charged_wh"], 4_294_967_299_u64);
}

#[test]
fn it_wraps_again_and_again() {
    let mut bench = meter("type: u16");
    for total in (1..200_000_u32).step_by(500) {
        assert_eq!(shown(&mut bench, [total as u16]), [Some(total.into())]);
    }
}

#[test]
fn a_fall_is_no_wrap() {
    let around = |low| shown(&mut meter("type: u16"), [30_000, 30_000, low, 30_001]);
    for low in [0, 5, 29_999] {
        assert_eq!(around(low), [Some(30_000.0), Some(30_000.0), None, Some(30_001.0)]);
    }
    // So near the end, one low reading passes for the wrap. The counter then waits for the true one.
    let near_the_end = shown(&mut meter("type: u16"), [65_000, 5, 65_001, 65_535, 6]);
    assert_eq!(near_the_end, [Some(65_000.0), Some(65_541.0), None, None, Some(65_542.0)]);
}

#[test]
fn a_later_run_goes_on_from_the_saved_total() {
    let mut first = meter("type: u16");
    shown(&mut first, [65_535, 100]);
    let mut before_second_wrap = meter("type: u16");
    for total in (65_001..130_500_u32).step_by(500) {
        shown(&mut before_second_wrap, [total as u16]);
    }
    for (earlier, point, word, expected) in [
        (&first, "type: u16", 300, 65_836.0),
        (&before_second_wrap, "type: u16", 20, 131_092.0),
        (&first, "scale: 10", 300, 3000.0),
    ] {
        let mut later = meter(point);
        later.poller.resume_counters(earlier.poller.wrapped_counters(), later.now);
        assert_eq!(shown(&mut later, [word]), [Some(expected)], "{point}");
    }
}

#[test]
fn a_jump_is_withheld_until_further_readings_confirm_it() {
    let mut bench = meter("scale: 10");
    assert_eq!(shown(&mut bench, [100, 9000, 101]), [Some(1000.0), None, Some(1010.0)]);
    assert_eq!(shown(&mut bench, [9000; 10]), [None; 10]);
    assert_eq!(shown(&mut bench, [9000, 9001])[1], Some(90_010.0));
}

#[test]
fn what_the_rated_power_explains_is_published_at_once() {
    let mut bench = meter("scale: 10");
    shown(&mut bench, [100]);
    bench.fail(0..=2, super::bench::TIMEOUT).run(7200.0).heal();
    assert_eq!(shown(&mut bench, [820]), [Some(8200.0)]);
}

#[test]
fn one_wild_reading_of_a_slow_table_does_not_confirm_itself() {
    let mut bench = Bench::new(SOCOMEC, "detail_interval: off");
    bench.holding(0x1095, &[0, 500]).run(30.0);
    assert_eq!(bench.state()["energy_charged_wh"], 500_000);
    bench.holding(0x1095, &[7, 500]).run(40.0).holding(0x1095, &[0, 501]);
    let published: Vec<_> = (0..70).filter_map(|_| bench.poll()["energy_charged_wh"].as_u64()).collect();
    assert!(!published.is_empty() && published.iter().all(|wh| *wh == 501_000), "{published:?}");
}
