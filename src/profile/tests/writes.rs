use std::time::Duration;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::model::modbus::{Order, Read, Space, Write};
use crate::profile::control::{Keepalive, Setting};
use crate::profile::{Profile, Target, WritablePoint};

fn point(profile: &str, name: &str) -> WritablePoint {
    crate::vendors::builtin_profile(profile).unwrap().writable.iter().find(|point| point.name == name).unwrap().clone()
}

fn write(point: &WritablePoint, word: &str) -> Option<Write> {
    point.target.write(point.values.iter().find(|(known, _)| known == word)?.1, Order::HighFirst)
}

fn register(address: u16, value: u16) -> Write {
    Write::Register { address, value }
}

#[test]
fn the_eatons_examples_go_by_function_16_and_are_not_read_back() {
    for (name, value, address, word) in
        [("max_input_power_w", 180_000.0, 4, 0x0708), ("ramp_rate_w_per_s", 160_000.0, 5, 0x0640)]
    {
        let target = point("eaton-xstorage-compact", name).target;
        assert_eq!(target.write(value, Order::HighFirst), Some(Write::Registers { address, values: vec![word] }));
        assert_eq!(target.read_back(), None);
    }
}

#[test]
fn the_storaxes_points_lie_one_below_their_register() {
    let storaxe = |name| point("ads-tec-storaxe", name);
    assert_eq!(write(&storaxe("gpio_a3"), "true"), Some(register(245, 0x0008)));
    assert_eq!(write(&storaxe("gpio_a2"), "false"), Some(register(245, 0x0001)));
    assert!(storaxe("gpio_a4").hazardous && storaxe("gpio_a4").since == Some(14));
    assert_eq!(storaxe("cos_phi").target.write(0.95, Order::HighFirst), Some(register(33, 95)));
    assert_eq!(storaxe("cos_phi").release, Some(1.0));
    assert_eq!(write(&storaxe("phase_mode"), "inductive"), Some(Write::Coil { address: 34, on: true }));
    assert_eq!(storaxe("phase_mode").target.read_back(), Some(Read::new(Space::DiscreteInput, 34, 1)));
}

#[test]
fn every_bms_mini_signal_is_a_hazardous_lease() {
    let signals = &crate::vendors::builtin_profile("movicom-bms-mini").unwrap().writable;
    let addresses = (0x5100..=0x5104).chain(0x5107..=0x510A).chain(0x510E..=0x5115);
    assert_eq!(signals.len(), addresses.clone().count());
    for (signal, address) in signals.iter().zip(addresses) {
        assert_eq!(
            ["false", "true", "physical"].map(|word| write(signal, word).unwrap()),
            [0, 1, 2].map(|value| register(address, value))
        );
        assert_eq!(signal.target.read_back(), Some(Read::new(Space::Holding, address, 1)));
        assert!(signal.hazardous && signal.release == Some(2.0));
        assert_eq!(signal.harmless_values, if address == 0x5103 { vec![1.0] } else { vec![] });
    }
}

#[test]
fn the_socomecs_points() {
    let socomec = |name| point("socomec-sunsys-pcs2", name);
    assert_eq!(socomec("charge_voltage_v").target.write(750.4, Order::HighFirst), Some(register(0x110D, 7504)));
    assert_eq!(write(&socomec("connection_strategy"), "string_5"), Some(register(0x1110, 15)));
    assert_eq!(socomec("performance_mode").bit, Some(15));
    assert!(socomec("disconnect_strings").hazardous);
}

#[test]
fn the_example_profile_has_simple_control() {
    let profile =
        Profile::parse("my-battery.yaml", include_bytes!("../../../config/examples/my-battery.yaml")).unwrap();
    let control = profile.control.as_ref().unwrap();
    let writes =
        |list: &[Setting]| list.iter().map(|setting| setting.write(Order::HighFirst).unwrap()).collect::<Vec<_>>();
    assert_eq!(writes(&control.device_timeout.as_ref().unwrap().set), [register(4, 30)]);
    assert_eq!(writes(&control.start), [register(0, 1)]);
    let discharge = Write::Registers { address: 1, values: vec![0xFFFF, 0xB1E0] };
    assert_eq!(control.power.target.write(20_000.0, Order::HighFirst), Some(discharge));
    assert_eq!(control.power.target.read_back(), Some(Read::new(Space::Holding, 1, 2)));
    let Some(Keepalive { interval, register: Some((target, None)), rewrites_setpoint: false }) = &control.keepalive
    else {
        panic!("no counting keepalive");
    };
    assert_eq!((*interval, target.write_words(vec![7])), (Duration::from_secs(5), Some(register(3, 7))));
    assert_eq!(writes(&control.release), [register(0, 0), register(4, 0)]);
    assert_eq!(writes(&control.reset_alarms), [register(5, 1)]);
}

fn target(keys: &str) -> Target {
    let yaml = format!(
        "name: a\ntables: [{{function: 3, addresses: [0, 0], read: poll, groups: {{g: [{{address: 0, name: p}}]}}}}]\n\
         writable: [{{address: 0, name: p, range: [0, 0], {keys}}}]"
    );
    Profile::parse("own.yaml", yaml.as_bytes()).unwrap().writable[0].target.clone()
}

#[test]
fn nothing_wraps() {
    for (keys, value) in [
        ("type: i16, scale: 100", 3_276_750.0),
        ("type: i16, scale: -100", 3_276_850.0),
        ("type: u16", -0.5),
        ("type: u64", 2e19),
        ("type: i64", 1e300),
        ("type: f32", 1e39),
        ("type: i32", f64::NAN),
        ("type: f64", f64::INFINITY),
        ("function: 5", 2.0),
    ] {
        assert_eq!(target(keys).write(value, Order::HighFirst), None, "{keys}");
    }
    assert_eq!(target("type: i16, scale: -100").write(3_276_800.0, Order::HighFirst), Some(register(0, 0x8000)));
    assert_eq!(target("type: i32").decode(&[1], Order::HighFirst), None);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn watts_survive_encoding_within_one_step(
        (kind, bits) in prop::sample::select(vec![("i16", 16), ("u16", 16), ("i32", 32), ("u32", 32), ("i64", 48), ("f32", 32), ("f64", 32)]),
        scale in prop::sample::select(vec![1.0, -1.0, 0.1, 10.0, -100.0, 1000.0, 6.103515625]),
        share in -0.999..0.999_f64,
        low_first: bool,
        swap_bytes: bool,
    ) {
        let half = 2_f64.powi(bits - 1);
        let raw_offset = if kind.starts_with('u') { -half } else { 0.0 };
        let target = target(&format!("type: {kind}, scale: {scale}, raw_offset: {raw_offset}, swap_bytes: {swap_bytes}, function: 16"));
        let (watts, order) = (share * half * scale, if low_first { Order::LowFirst } else { Order::HighFirst });
        let Some(Write::Registers { values, .. }) = target.write(watts, order) else { panic!("no write of {watts}") };
        let tolerance = if target.step() == 0.0 { watts.abs() * 2e-7 } else { target.step() * 0.6 };
        prop_assert!((target.decode(&values, order).unwrap() - watts).abs() <= tolerance);
    }
}
