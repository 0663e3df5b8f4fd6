//! Devices that refuse addresses, have no value to give, or differ from their manual.

use bessgate_sim::{Fault, Kind, Options, Simulator, Space};
use serde_json::{Value, json};

use super::field::{EVERY_WAY, SERIAL, reach};
use super::rig::{Rig, pass};

fn refusals(simulator: &Simulator) -> usize {
    simulator.requests().iter().filter(|request| request.exception == Some(2)).count()
}

/// Low word first, as the BMS Mini has it.
fn set_float(bms: &Simulator, address: u16, value: f32) {
    bms.override_registers(Space::Input, address, &[value.to_bits() as u16, (value.to_bits() >> 16) as u16]);
}

#[tokio::test(start_paused = true)]
async fn a_refused_block_is_split_until_the_rest_reads_and_the_split_is_remembered() {
    // The first address is also where an RTU link reads to get in step.
    for (refused, lost, kept) in [(0x1008, "soc_pct", "dc_voltage_v"), (0x1000, "dc_voltage_v", "soc_pct")] {
        for way in EVERY_WAY {
            let netsure = Simulator::new(Kind::NetSure);
            netsure.set_current(0.0);
            netsure.inject(Fault::Unreadable { first: refused, last: refused });
            let rig = reach(&netsure, &format!("{way}, poll_interval: 2s")).await;
            pass(15).await;
            assert!(refusals(&netsure) >= 4 && !rig.all("dev/state").is_empty(), "{way}");
            pass(20).await;
            netsure.clear_log();
            let mark = rig.mark();
            pass(20).await;
            assert!(refusals(&netsure) <= 1, "{} at {way}", refusals(&netsure));
            assert_eq!(rig.since(mark, "dev/state").len(), 10);
            let truth = json!({"soc_pct": 55, "dc_voltage_v": 53.4});
            for state in rig.all("dev/state") {
                assert_eq!([&state[lost], &state[kept], &state["soh_pct"]], [&Value::Null, &truth[kept], &json!(97)]);
            }
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_device_that_refuses_the_holes_in_its_map_loses_no_value() {
    for kind in [Kind::BmsMini, Kind::Eaton] {
        let lenient = Rig::one(&Simulator::new(kind), "").await;
        let strict = Rig::one(&Simulator::with_options(Options { refuse_holes: true, ..Options::new(kind) }), "").await;
        pass(12).await;
        let known_keys = |rig: &Rig, topic: &str| {
            let payload = rig.last(topic);
            let known = payload.as_object().unwrap().iter().filter(|(_, value)| !value.is_null());
            known.map(|(key, _)| key.clone()).collect::<Vec<_>>()
        };
        for detail in lenient.since(0, "dev/detail") {
            assert_eq!(known_keys(&strict, &detail.topic), known_keys(&lenient, &detail.topic));
        }
    }
}

#[tokio::test(start_paused = true)]
async fn nan_infinity_and_markers_are_null() {
    let bms = Simulator::new(Kind::BmsMini);
    let rig = reach(&bms, SERIAL).await;
    for odd in [f32::NAN, f32::INFINITY, f32::NEG_INFINITY] {
        [0x2100, 0x2402, 0x2130, 0x202A].into_iter().for_each(|address| set_float(&bms, address, odd));
        assert_eq!(rig.next("dev/detail/cell/1").await["voltage_v"], Value::Null);
        pass(2).await;
        let state = rig.last("dev/state");
        for key in ["soc_pct", "dc_current_a", "dc_power_w", "power_w", "energy_charged_wh"] {
            assert_eq!(state.get(key), Some(&Value::Null), "{key} with {odd}");
        }
        assert!(state["dc_voltage_v"].is_number());
    }

    let netsure = Simulator::new(Kind::NetSure);
    let rig = reach(&netsure, SERIAL).await;
    rig.next("dev/state").await;
    netsure.override_registers(Space::Input, 0x1000, &[0xFFFF; 15]);
    let state = rig.next("dev/state").await;
    let numbers = state.as_object().unwrap().iter().filter(|(_, value)| value.is_number());
    assert_eq!(numbers.map(|(key, _)| key).collect::<Vec<_>>(), ["seq"]);
    assert_eq!([&state["status"], &state["alarms"]], [&json!("unknown"), &json!([])]);
}

#[tokio::test(start_paused = true)]
async fn a_counter_that_drops_is_null_until_it_recovers_or_has_restarted() {
    let bms = Simulator::new(Kind::BmsMini);
    set_float(&bms, 0x2130, 50_000.0);
    let rig = Rig::one(&bms, "poll_interval: 60s, detail_interval: off").await;
    let shown = async |energy_wh| {
        set_float(&bms, 0x2130, energy_wh);
        rig.next("dev/state").await["energy_charged_wh"].as_f64()
    };
    assert_eq!(shown(50_000.0).await, Some(50_000.0));
    assert_eq!(shown(0.0).await, None);
    assert_eq!(shown(49_000.0).await, None);
    assert_eq!(shown(50_010.0).await, Some(50_010.0));
    for minute in 0..14_u8 {
        assert_eq!(shown(10.0 + f32::from(minute)).await, None);
    }
    shown(30.0).await;
    shown(35.0).await;
    assert_eq!(shown(40.0).await, Some(40.0));
}

#[tokio::test(start_paused = true)]
async fn address_offset_moves_reads() {
    for way in EVERY_WAY {
        let netsure = Simulator::new(Kind::NetSure);
        netsure.override_registers(Space::Input, 0x0FFF, &[5312, 9505, 0, 650, 650, 0, 0, 0, 4200]);
        let state = reach(&netsure, &format!("{way}, address_offset: -1")).await.next("dev/state").await;
        assert_eq!(json!([state["dc_voltage_v"], state["dc_current_a"], state["soc_pct"]]), json!([53.12, 49.5, 42]));
    }
}

#[tokio::test(start_paused = true)]
async fn word_order_and_byte_order_turn_values_round() {
    // 53.25 is 0x4255_0000.
    let cases = [
        ("", [0x0000, 0x4255]),
        ("word_order: high_first", [0x4255, 0x0000]),
        ("byte_order: low_first", [0x0000, 0x5542]),
        ("word_order: high_first, byte_order: low_first", [0x5542, 0x0000]),
    ];
    for (keys, words) in cases {
        let bms = Simulator::new(Kind::BmsMini);
        bms.override_registers(Space::Input, 0x2104, &words);
        assert_eq!(Rig::one(&bms, keys).await.next("dev/state").await["dc_voltage_v"], 53.25, "{keys}");
    }
}
