//! `state` and `info`.

use bessgate_sim::{Kind, Options, Simulator, Space};
use serde_json::json;

use super::{OWN_POWER_W, SETTLE_S, assert_near, watching};
use crate::tests::rig::pass;

/// Keys that some makes have, with the simulators' value and the coarsest step among the makes.
const OPTIONAL_KEYS: [(&str, f64, f64); 6] = [
    ("soh_pct", 97.0, 0.0),
    ("frequency_hz", 50.02, 0.0),
    ("cell_voltage_min_v", 3.3255, 0.01),
    ("cell_voltage_max_v", 3.3495, 0.01),
    ("temperature_min_c", 22.0, 0.0),
    ("temperature_max_c", 27.0, 0.0),
];

fn promised_keys(kind: Kind) -> &'static [&'static str] {
    match kind {
        Kind::Victron => &["soh_pct", "cell_voltage_min_v", "cell_voltage_max_v"],
        Kind::Sma | Kind::Sungrow | Kind::SolarEdge | Kind::Sigenergy => &["soh_pct"],
        Kind::Pylontech => {
            &["soh_pct", "cell_voltage_min_v", "cell_voltage_max_v", "temperature_min_c", "temperature_max_c"]
        }
        _ => &[],
    }
}

/// A Victron's counters end at 6,553.5 kWh. The others start above that.
fn earlier_energy_wh(kind: Kind) -> f64 {
    if kind == Kind::Victron { 0.0 } else { 7e6 }
}

async fn check_state(options: Options) {
    let kind = options.kind;
    let is_48_v = kind == Kind::Victron || kind == Kind::Deye && !options.high_voltage;
    let volts = 3.3375 * if is_48_v { 16.0 } else { 128.0 };
    let earlier_wh = earlier_energy_wh(kind);
    let simulator = Simulator::with_options(options);
    let rig = watching(&simulator).await;
    for (solar_w, power_w, status) in [(1200.0, OWN_POWER_W, "discharging"), (3500.0, -1500.0, "charging")] {
        simulator.set_pv_power(solar_w);
        pass(SETTLE_S).await;
        let mut state = rig.next("dev/state").await;
        state["make"] = json!(kind.name());
        assert_eq!((&state["status"], &state["alarms"], &state["warnings"]), (&json!(status), &json!([]), &json!([])));
        // A Pylontech has no power register, so its power has the rounding of its voltage and current.
        let tolerance_w = if kind == Kind::Pylontech { 3.0 } else { 0.0 };
        assert_near(&state, "power_w", power_w, tolerance_w);
        assert_near(&state, "dc_power_w", power_w, tolerance_w);
        assert_near(&state, "soc_pct", 55.0, 0.2);
        assert_near(&state, "energy_charged_wh", earlier_wh + 812_000.0, 20.0);
        assert_near(&state, "energy_discharged_wh", earlier_wh + 774_000.0, 20.0);
        for key in ["max_charge_power_w", "max_discharge_power_w"] {
            let step_w = if matches!(kind, Kind::Sungrow | Kind::Deye) { volts } else { 6.0 };
            assert_near(&state, key, simulator.rated_power_w(), step_w);
        }
        if kind == Kind::Sigenergy {
            assert!(state["dc_voltage_v"].is_null() && state["dc_current_a"].is_null(), "{state}");
        } else {
            assert_near(&state, "dc_voltage_v", volts, 0.1);
            assert_near(&state, "dc_current_a", power_w / volts, 0.06);
        }
        for (key, value, step) in OPTIONAL_KEYS {
            if promised_keys(kind).contains(&key) || !state[key].is_null() {
                assert_near(&state, key, value, step);
            }
        }
    }
    assert_eq!((simulator.writes(), simulator.breaches()), (vec![], vec![]), "{kind:?}");
}

#[tokio::test(start_paused = true)]
async fn the_state_is_the_batterys_without_the_solar_power() {
    for kind in Kind::RESIDENTIAL {
        check_state(Options::new(kind)).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_current_whose_sign_no_source_settles_follows_the_power() {
    for kind in [Kind::Sma, Kind::Huawei, Kind::SolarEdge] {
        check_state(Options { reversed_current: true, ..Options::new(kind) }).await;
    }
}

#[tokio::test(start_paused = true)]
async fn variants_of_a_make_give_the_same_state() {
    check_state(Options { phases: 1, ..Options::new(Kind::Victron) }).await;
    check_state(Options { high_word_first: true, ..Options::new(Kind::Kostal) }).await;
    for old_firmware in [false, true] {
        check_state(Options { high_voltage: true, old_firmware, ..Options::new(Kind::Deye) }).await;
    }
    check_state(Options { old_firmware: true, ..Options::new(Kind::Sungrow) }).await;
}

#[tokio::test(start_paused = true)]
async fn info_names_the_device() {
    let cases = [
        (Kind::Victron, "Victron", "c0619ab12345", None, None),
        (Kind::Sma, "SMA", "1901234567", Some(5000.0), Some(10_000.0)),
        (Kind::Sungrow, "Sungrow", "A2231500123", Some(5000.0), Some(10_000.0)),
        (Kind::Huawei, "Huawei", "HV2150012345", Some(5000.0), Some(10_000.0)),
        (Kind::SolarEdge, "SolarEdge", "7E0412AB", Some(5000.0), Some(10_000.0)),
        (Kind::Kostal, "Kostal", "90523SBN0001X", Some(5000.0), Some(10_000.0)),
        (Kind::Deye, "Deye", "2305123456", Some(10_000.0), None),
        (Kind::Sigenergy, "Sigenergy", "CMU110A0123456", Some(5000.0), Some(10_000.0)),
        (Kind::Pylontech, "Pylontech", "PPTBH02212345678", None, None),
    ];
    for (kind, maker, serial_number, rated_power_w, capacity_wh) in cases {
        let info = watching(&Simulator::new(kind)).await.last("dev/info");
        assert!(info["manufacturer"].as_str().unwrap().starts_with(maker) && info["model"].is_string(), "{info}");
        assert_eq!((&info["profile"], &info["serial_number"]), (&json!(kind.profile()), &json!(serial_number)));
        assert_eq!(
            (info["rated_power_w"].as_f64(), info["capacity_wh"].as_f64()),
            (rated_power_w, capacity_wh),
            "{info}"
        );
    }
}

#[tokio::test(start_paused = true)]
async fn the_energy_counters_follow_the_device() {
    for kind in Kind::RESIDENTIAL {
        let simulator = Simulator::new(kind);
        simulator.set_pv_power(2000.0);
        let rig = watching(&simulator).await;
        let earlier_wh = earlier_energy_wh(kind);
        simulator.set_energy(earlier_wh + 815_000.0, earlier_wh + 776_000.0);
        pass(60).await;
        let state = rig.next("dev/state").await;
        assert_eq!(state["status"], "idle", "{kind:?}");
        assert_near(&state, "energy_charged_wh", earlier_wh + 815_000.0, 0.0);
        assert_near(&state, "energy_discharged_wh", earlier_wh + 776_000.0, 0.0);
    }
}

#[tokio::test(start_paused = true)]
async fn markers_for_no_value_are_null() {
    for kind in [Kind::Sma, Kind::Huawei, Kind::SolarEdge] {
        let simulator = Simulator::new(kind);
        let rig = watching(&simulator).await;
        simulator.set_running(false);
        pass(SETTLE_S).await;
        let state = rig.next("dev/state").await;
        for key in ["soc_pct", "soh_pct", "power_w", "dc_voltage_v", "dc_current_a", "energy_charged_wh"] {
            assert!(state[key].is_null(), "{key} of {kind:?} in {state}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn the_zeros_that_a_victron_gives_for_missing_values_are_null() {
    let simulator = Simulator::new(Kind::Victron);
    for address in [301, 302, 304, 1290, 1291] {
        simulator.override_register(Space::Holding, address, 0);
    }
    let state = watching(&simulator).await.next("dev/state").await;
    for key in ["energy_charged_wh", "energy_discharged_wh", "soh_pct", "cell_voltage_min_v", "cell_voltage_max_v"] {
        assert!(state[key].is_null(), "{key} in {state}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_device_that_has_stopped_is_not_idle() {
    for kind in Kind::RESIDENTIAL {
        let simulator = Simulator::new(kind);
        let rig = watching(&simulator).await;
        simulator.trip();
        pass(SETTLE_S).await;
        let state = rig.next("dev/state").await;
        assert!(state["status"] == "fault" && state["alarms"] != json!([]), "{kind:?}: {state}");
    }
    // The others say it with a code of 0, which a data logger also gives for a register that it lacks.
    for kind in [Kind::Sma, Kind::Sungrow, Kind::Sigenergy, Kind::Pylontech] {
        let simulator = Simulator::new(kind);
        let rig = watching(&simulator).await;
        simulator.set_running(false);
        pass(SETTLE_S).await;
        let state = rig.next("dev/state").await;
        assert!(["off", "standby"].contains(&state["status"].as_str().unwrap()), "{kind:?}: {state}");
        assert_eq!(state["alarms"], json!([]), "{kind:?}");
    }
}
