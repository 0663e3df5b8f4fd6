use bessgate_sim::sunspec::Product;
use serde_json::json;

use super::{NO_NUMBER, common, device, model, setup, signed, simulator, storage};
use crate::poll::tests::bench::{ascii, assert_has};
use crate::tests::rig::Rig;

/// Running and connected, and taking 12.34 kW.
fn ac(changes: &[(usize, &[u16])]) -> Vec<u16> {
    let usual: [(usize, &[u16]); 4] = [
        (2, &[2, 1, 3, 1, 0, 0, 0, 1, signed(-1234), NO_NUMBER, 150]),
        (17, &[0, 49_987, 0, 0, 1, 0, 0, 0, 2, 0]),
        (35, &[NO_NUMBER, 415]),
        (113, &[signed(-2), signed(-1), signed(-3), 1, signed(-3), 1, 1, 2, NO_NUMBER, signed(-1)]),
    ];
    model(701, 153, &[&usual, changes].concat())
}

/// Each port has its type, its power in watts and its two counters.
fn dc(ports: &[(u16, i16, [u16; 8])]) -> Vec<u16> {
    let total = signed(ports.iter().map(|port| port.1).sum());
    let fixed = [vec![0, 0, ports.len() as u16, NO_NUMBER, total], vec![0xFFFF; 8], vec![0, signed(-2), 0, 0, 0]];
    let port = |(kind, power_w, counters): &(u16, i16, [u16; 8])| {
        [&[*kind, 1][..], &[0; 8], &[NO_NUMBER, 5343, signed(*power_w)], counters, &[231, 1, 0, 0]].concat()
    };
    let data = [fixed.concat(), ports.iter().flat_map(port).collect()].concat();
    [vec![714, data.len() as u16], data].concat()
}

fn battery(changes: &[(usize, &[u16])]) -> Vec<u16> {
    let usual: [(usize, &[u16]); 8] = [
        (2, &[280, 2150, 1000, 1200]),
        (11, &[4150, 0xFFFF, 96, 0, 812, 3, 0]),
        (22, &[3]),
        (26, &[0, 0]),
        (34, &[7681, 0xFFFF, 0xFFFF, 3312, 1, 1, 3287]),
        (44, &[651, 700, 2000, 5000]),
        (52, &[0, 2, 2, NO_NUMBER, signed(-2), NO_NUMBER, 0]),
        (59, &[signed(-1), signed(-3), signed(-1), signed(-1), 1]),
    ];
    model(802, 62, &[&usual, changes].concat())
}

#[test]
fn the_models_of_the_700_series_give_the_state_and_info() {
    let ratings = model(702, 50, &[(2, &[5000]), (10, &[4000, 5000]), (35, &[3000]), (45, &[1])]);
    let mut bench = device(&[common(), ac(&[]), ratings, storage(), dc(&[(1, -11_970, [0, 0, 0, 7, 0, 0, 0, 9])])]);
    assert_has(
        &bench.poll(),
        json!({
            "status": "charging", "grid_state": "connected", "remote_control": null, "soc_pct": 62.5, "soh_pct": 98,
            "power_w": -12_340, "reactive_power_var": 1500, "frequency_hz": 49.987,
            "dc_power_w": -11_970, "dc_voltage_v": 53.43, "dc_current_a": null,
            "max_charge_power_w": 40_000, "max_discharge_power_w": 30_000,
            "energy_charged_wh": 13_107_200, "energy_discharged_wh": 6_553_600, "alarms": [], "warnings": [],
        }),
    );
    let info = bench.info();
    assert_has(
        &info,
        json!({
            "profile": "sunspec", "manufacturer": "Acme Storage", "model": "AS-50", "serial_number": "SN-0042",
            "firmware": "3.1", "rated_power_w": 50_000, "capacity_wh": 13_500, "energy_source": "device",
        }),
    );
    let keys = info["state_keys"].as_array().unwrap();
    assert!(keys.contains(&json!("soh_pct")) && !keys.contains(&json!("dc_current_a")));
    assert_eq!(bench.groups(""), ["common", "ac", "ratings", "storage", "dc", "dc_port/1"]);
    assert_has(
        &bench.detail("ac"),
        json!({"apparent_power_va": null, "cabinet_temperature_c": 41.5, "state": "running"}),
    );
    assert_has(&bench.detail("dc_port/1"), json!({"type": "ess", "voltage_v": 53.43, "temperature_c": null}));
    assert_eq!(bench.run(30.0).info_changes, 1);
}

#[test]
fn a_raw_reading_shows_the_addresses_of_the_device() {
    let mut bench = device(&[common(), storage()]);
    bench.poll();
    let soc = bench.details.iter().flat_map(|(_, detail)| &detail.points).find(|point| &*point.name == "soc_pct");
    assert_eq!(soc.map(|point| (point.address, point.words.clone())), Some((40_074, vec![625])));
}

#[test]
fn model_802_alone_is_a_bare_battery() {
    assert_has(
        &device(&[common(), battery(&[])]).poll(),
        json!({
            "status": "discharging", "grid_state": null, "remote_control": true, "soc_pct": 41.5, "soh_pct": 96,
            "power_w": 50_000, "dc_power_w": 50_000, "dc_voltage_v": 768.1, "dc_current_a": 65.1,
            "max_charge_power_w": 53_767, "max_discharge_power_w": 120_000, "energy_charged_wh": null,
            "cell_voltage_min_v": 3.287, "cell_voltage_max_v": 3.312,
        }),
    );
    let mut bench = device(&[common(), battery(&[(17, &[1]), (22, &[99]), (26, &[0, 0b110]), (63, &[NO_NUMBER])])]);
    assert_has(
        &bench.poll(),
        json!({
            "status": "fault", "remote_control": false, "power_w": 50_003.31,
            "alarms": ["battery_overtemperature_alarm"], "warnings": ["battery_overtemperature_warning"],
        }),
    );
    assert_has(&bench.info(), json!({"capacity_wh": 215_000, "rated_power_w": 120_000, "energy_source": null}));
}

#[test]
fn what_is_not_implemented_or_impossible_is_null() {
    for (offset, word) in [(10, NO_NUMBER), (116, NO_NUMBER), (116, 11), (116, signed(-11))] {
        let mut bench = device(&[common(), storage(), ac(&[(offset, &[word]), (6, &[0xFFFF; 2])])]);
        assert_has(&bench.poll(), json!({"power_w": null, "status": "unknown", "alarms": []}));
        assert_has(&bench.detail("ac"), json!({"power_w": null, "alarms": null}));
    }
    let overfull = model(713, 7, &[(2, &[1350, 800, 625, 980, 0, 1, 0])]);
    assert_has(&device(&[common(), overfull]).poll(), json!({"soc_pct": null, "soh_pct": null}));
    // This one ends before its scale factors.
    assert_has(&device(&[storage(), model(701, 20, &[(10, &[5])])]).poll(), json!({"power_w": null}));
}

#[test]
fn counters_that_hold_garbage_are_not_published() {
    let mut bench = device(&[common(), storage(), dc(&[(1, 0, [0x0712, 0, 0, 0, 0xFE00, 0xFFFF, 0xFFFF, 0xFFFF])])]);
    let no_counters = json!({"energy_charged_wh": null, "energy_discharged_wh": null});
    assert_has(&bench.poll(), no_counters.clone());
    assert_has(&bench.detail("dc_port/1"), no_counters);
    assert_has(&bench.info(), json!({"energy_source": null}));
}

#[test]
fn the_status_and_the_grid_follow_model_701() {
    for (words, mode, status, grid_state) in [
        ([1, 3, 0], 2, "charging", "island"),
        ([1, 3, 1], 2, "charging", "connected"),
        ([1, 7, 0], 2, "standby", "disconnected"),
        ([1, 2, 0], 1, "starting", "disconnected"),
        ([0, 0xFFFF, 0], 1, "off", "disconnected"),
        ([0, 6, 0], 1, "fault", "disconnected"),
    ] {
        let state = device(&[storage(), ac(&[(3, &words), (9, &[mode])])]).poll();
        assert_has(&state, json!({"status": status, "grid_state": grid_state}));
    }
}

#[test]
fn on_a_hybrid_the_power_is_that_of_the_battery() {
    let ports = [(0, 5000, [0; 8]), (1, -700, [0, 0, 0, 7, 0, 0, 0, 9]), (1, -300, [0, 0, 0, 1, 0, 0, 0, 1])];
    assert_has(
        &device(&[common(), ac(&[(10, &[390])]), storage(), dc(&ports)]).poll(),
        json!({"status": "charging", "power_w": -1000, "energy_charged_wh": 10, "energy_discharged_wh": 8}),
    );

    let inverter = model(101, 50, &[(14, &[3900, 0]), (22, &[signed(-9850), signed(-2)]), (38, &[4])]);
    let control = model(124, 24, &[(2, &[5000]), (8, &[7125]), (11, &[4]), (18, &[0]), (22, &[signed(-2)])]);
    let inputs = |modules: &[(&str, u16)]| {
        let module = |(name, power_w): &(&str, u16)| {
            [vec![1], ascii(&format!("{name:\0<16}")), vec![0xFFFF, 0xFFFF, *power_w], vec![0; 8]].concat()
        };
        let data =
            [vec![0, 0, 0, 0, 0, 0, modules.len() as u16, 0], modules.iter().flat_map(module).collect()].concat();
        [vec![160, data.len() as u16], data].concat()
    };
    let named = inputs(&[("MPPT 1", 5000), ("MPPT 2", 0), ("MPPT 3", 0), ("StCha 4", 1000), ("StDisCha 5", 0)]);
    let mut bench = device(&[inverter.clone(), named, control.clone()]);
    assert_has(&bench.poll(), json!({"power_w": -1000, "soc_pct": 71.25, "max_discharge_power_w": 5000}));
    assert_has(&bench.detail("inverter"), json!({"power_w": 3900, "power_factor": -0.985}));

    for sign_of_solar in [inputs(&[("", 5000)]), model(120, 26, &[(2, &[82])])] {
        let state = device(&[inverter.clone(), sign_of_solar, control.clone()]).poll();
        assert_has(&state, json!({"status": "charging", "power_w": null}));
    }
    assert_has(&device(&[inverter, control]).poll(), json!({"power_w": 3900}));
}

#[tokio::test(start_paused = true)]
async fn each_simulated_battery_is_read_over_rtu() {
    for product in [Product::Storage, Product::PercentOnly, Product::Hybrid] {
        let simulator = simulator(setup(product));
        simulator.set_own_power(4000.0);
        let config = "devices: [{name: dev, profile: sunspec, rtu_over_tcp: '127.0.0.1:4001'}]";
        let rig = Rig::start(config, &[("dev", &simulator)]).await;
        let expected = json!({"status": "discharging", "power_w": 4000, "energy_charged_wh": 135_421_000});
        assert_has(&rig.next("dev/state").await, expected);
        assert_has(&rig.last("dev/info"), json!({"rated_power_w": 10_000, "capacity_wh": 12_500}));

        simulator.trip();
        assert_has(&rig.next("dev/state").await, json!({"status": "fault", "alarms": ["overtemperature"]}));
        assert_eq!((simulator.breaches(), simulator.writes()), (Vec::new(), Vec::new()));
    }
}
