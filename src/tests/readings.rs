//! What the simulators hold, as it appears in `state`, `info`, `availability` and `event`.

use bessgate_sim::{Fault, Kind, Options, Simulator, Space};
use serde_json::{Value, json};

use super::field::{EVERY_WAY, reach};
use super::rig::{Rig, pass};

fn assert_near(state: &Value, key: &str, expected: f64, tolerance: f64) {
    let near = state[key].as_f64().is_some_and(|shown| (shown - expected).abs() <= tolerance);
    assert!(near, "{key} should be {expected} in {state}");
}

/// Sets it working at about this power, positive for discharge.
async fn work(rig: &Rig, simulator: &Simulator, power_w: f64) -> Value {
    match simulator.kind() {
        Kind::BmsMini | Kind::NetSure => simulator.set_current(power_w / 53.0),
        _ => rig.apply(json!({"power_w": power_w, "reactive_power_var": power_w / 2.0})).await,
    }
    pass(2).await;
    rig.next("dev/state").await
}

#[tokio::test(start_paused = true)]
async fn state_has_each_devices_values_with_their_sign_and_unit() {
    // The simulators' cells have 3.3 V + 8 mV for each per cent, or 3.2 V + 2.5 mV in a bare battery.
    let cases = [
        (Kind::Eaton, 110.0, 3.74),
        (Kind::StoraXe, 204.0, 3.74),
        (Kind::Socomec, 176.0, 3.74),
        (Kind::BmsMini, 16.0, 3.3375),
        (Kind::NetSure, 16.0, 3.3375),
    ];
    for (kind, cells, cell_v) in cases {
        let (simulator, is_bare) = (Simulator::new(kind), cells == 16.0);
        simulator.set_limits(60_000.0, 60_000.0);
        simulator.set_energy(70_000_000.0, 68_000_000.0);
        let rig = Rig::one(&simulator, &format!("control: {{enabled: {}}}", !is_bare)).await;
        pass(5).await;
        for (sign, status) in [(1.0, "discharging"), (-1.0, "charging")] {
            let asked = sign * if is_bare { 2000.0 } else { 40_000.0 };
            let state = work(&rig, &simulator, asked).await;
            let (power, volts) = (simulator.power_w(), cells * cell_v);
            assert!((power / asked - 1.0).abs() < 0.02, "{kind:?} works at {power} W");
            assert_eq!(state["status"], status);
            assert_near(&state, "power_w", power, if is_bare { 5.0 } else { 100.0 });
            assert_near(&state, "dc_power_w", power, power.abs() * 0.04);
            assert_near(&state, "dc_voltage_v", volts, volts * 0.002);
            assert_near(&state, "dc_current_a", power / volts, (power / volts).abs() * 0.04);
            assert_near(&state, "soc_pct", simulator.soc_pct(), 1.0);
            assert_near(&state, "temperature_min_c", 23.5, 1.5);
            assert_near(&state, "temperature_max_c", 25.5, 1.5);
            assert_eq!((&state["alarms"], &state["warnings"]), (&json!([]), &json!([])), "{kind:?}");
            if !is_bare {
                assert_near(&state, "reactive_power_var", simulator.reactive_power_var(), 100.0);
                assert_near(&state, "frequency_hz", 50.02, 0.05);
                assert_near(&state, "max_charge_power_w", 60_000.0, 100.0);
                assert_near(&state, "max_discharge_power_w", 60_000.0, 100.0);
                assert_eq!((&state["grid_state"], &state["remote_control"]), (&json!("connected"), &json!(true)));
            }
            if kind != Kind::Eaton {
                assert_near(&state, "soh_pct", 97.0, 0.0);
            }
            if matches!(kind, Kind::Eaton | Kind::StoraXe | Kind::BmsMini) {
                assert_near(&state, "cell_voltage_min_v", cell_v - 0.012, 0.003);
                assert_near(&state, "cell_voltage_max_v", cell_v + 0.012, 0.003);
            }
            if matches!(kind, Kind::StoraXe | Kind::Socomec | Kind::BmsMini) {
                assert_near(&state, "energy_charged_wh", 70_000_000.0, 1000.0);
                assert_near(&state, "energy_discharged_wh", 68_000_000.0, 1000.0);
            } else {
                assert!(state["energy_charged_wh"].is_null() && state["energy_discharged_wh"].is_null());
            }
        }
        assert_eq!(simulator.breaches(), []);
    }
}

#[tokio::test(start_paused = true)]
async fn info_says_what_each_device_is() {
    let cases = [
        (Kind::Eaton, json!({"manufacturer": "Eaton", "capacity_wh": 150_000, "map_version": "1.6.06"})),
        (Kind::StoraXe, json!({"manufacturer": "ads-tec", "interface_version": 14})),
        (Kind::Socomec, json!({"manufacturer": "Socomec", "rated_power_w": 100_000, "capacity_wh": 125_000})),
        (Kind::BmsMini, json!({"model": "BMS Mini", "rated_power_w": null})),
        (Kind::NetSure, json!({"model": "48LIB100", "serial_number": "14875113011800400025"})),
    ];
    for (kind, expected) in cases {
        let rig = Rig::one(&Simulator::new(kind), "").await;
        pass(3).await;
        let info = rig.since(0, "dev/info").pop().unwrap();
        assert!(info.retain && info.payload["profile"] == kind.profile() && info.payload["firmware"].is_string());
        for (key, value) in expected.as_object().unwrap() {
            assert_eq!(&info.payload[key], value, "{key} of {kind:?}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_failed_poll_publishes_nothing_and_the_third_in_a_row_is_offline() {
    for way in EVERY_WAY {
        let netsure = Simulator::new(Kind::NetSure);
        let rig = reach(&netsure, way).await;
        pass(2.5).await;
        for fault in [Fault::Silent, Fault::Exception(11)] {
            for (failures, expected) in [(2, &["dev/state"][..]), (3, &["offline", "online", "dev/state"])] {
                let mark = rig.mark();
                netsure.inject(fault.times(failures));
                rig.next("dev/state").await;
                assert_eq!(netsure.pending_faults(), 0);
                let messages = rig.since(mark, "dev/");
                let news = messages.iter().map(|message| message.payload.as_str().unwrap_or(&message.topic));
                let news: Vec<_> = news.filter(|topic| !topic.starts_with("dev/detail")).collect();
                assert_eq!(news, expected, "{failures} of {fault:?} at {way}");
                pass(2.5).await;
            }
        }
        let states = rig.all("dev/state");
        assert!(states.iter().zip(1..).all(|(state, seq)| state["seq"] == seq));
    }
}

#[tokio::test(start_paused = true)]
async fn a_poll_that_fails_halfway_publishes_nothing() {
    let bms = Simulator::new(Kind::BmsMini);
    bms.inject(Fault::Exception(11).at(0x2402));
    let rig = Rig::one(&bms, "").await;
    pass(20).await;
    assert!(bms.requests().iter().any(|request| request.executed));
    assert!(rig.all("dev/state").is_empty() && rig.since(0, "dev/detail").is_empty());
}

#[tokio::test(start_paused = true)]
async fn alarms_and_warnings_of_every_table_raise_and_clear_and_outlast_a_failed_read() {
    use Kind::{BmsMini, Eaton, NetSure, Socomec, StoraXe};
    let cases = [
        (Eaton, 20, 1 << 3, "alarm", "critical_alarm"),
        (Eaton, 153, 0x0898, "warning", "pcs_2_general_battery_warning"),
        (BmsMini, 0x200E, 1 << 5, "alarm", "stuck_contactor"),
        (NetSure, 0x1005, 1 << 6, "warning", "cell_overtemperature"),
        (StoraXe, 236, 1 << 9, "alarm", "water_sensor"),
        (StoraXe, 1220, 1 << 1, "alarm", "rack_3_overvoltage"),
        (StoraXe, 60_071, 1 << 3, "alarm", "power_unit_2_inverter_overtemperature"),
        (Socomec, 0x1040, 1 << 7, "alarm", "ac_contactor_fault"),
        (Socomec, 0x1030, 1 << 3, "warning", "low_efficiency"),
        (Socomec, 0x3044, 1 << 5, "alarm", "module_2_fan_fault"),
    ];
    for (kind, address, bits, class, name) in cases {
        let simulator = Simulator::with_options(Options { modules: 2, ..Options::new(kind) });
        let space = if kind == Socomec { Space::Holding } else { Space::Input };
        let rig = Rig::one(&simulator, "detail_interval: 30s, poll_interval: 10s").await;
        pass(5).await;
        let events = || rig.all("dev/event").iter().map(|event| json!([event["kind"], event["name"]])).collect();
        let (raised, cleared) = (json!([format!("{class}_raised"), name]), json!([format!("{class}_cleared"), name]));

        simulator.override_register(space, address, bits);
        pass(45).await;
        assert_eq!(rig.last("dev/state")[format!("{class}s")], json!([name]));

        simulator.clear_overrides();
        for fault in [Fault::Exception(4).at(address), Fault::Silent.into()] {
            simulator.inject(fault);
            pass(45).await;
        }
        assert_eq!(Value::Array(events()), json!([raised]));

        simulator.clear_faults();
        pass(25).await;
        assert_eq!(Value::Array(events()), json!([raised, cleared]));
    }
}
