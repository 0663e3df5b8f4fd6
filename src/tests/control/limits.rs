//! Rule 7: fixed limits reject, moving limits clamp.

use bessgate_sim::{Fault, HmiLimits, Kind, Options, Simulator, Space, Write};
use serde_json::json;

use super::{INVERTERS, discharging, running, word, writes};
use crate::tests::rig::{Rig, pass};

fn clamp(rig: &Rig) -> (f64, String) {
    let control = rig.last("dev/control");
    (control["applied_power_w"].as_f64().unwrap(), control["limited_by"].as_str().unwrap_or("nothing").to_owned())
}

#[tokio::test(start_paused = true)]
async fn beyond_a_site_limit_is_rejected_and_the_lease_stays() {
    for kind in INVERTERS {
        let (rig, simulator) = discharging(kind, "max_charge_power_w: 30000, max_discharge_power_w: 40000").await;
        rig.rejects(json!({"power_w": -30_001}), "max_charge_power_w of 30000").await;
        rig.rejects(json!({"power_w": 40_001}), "max_discharge_power_w of 40000").await;
        assert_eq!(writes(&simulator), []);
        assert_eq!(simulator.power_w(), 25_000.0);
        let range = &rig.last("dev/info")["commands"]["power_w"];
        assert_eq!((&range["min"], &range["max"]), (&json!(-30_000), &json!(40_000)));
    }
}

#[tokio::test(start_paused = true)]
async fn beyond_the_vendors_range_is_rejected_and_nothing_wraps() {
    for (kind, most) in [(Kind::Eaton, 200_000), (Kind::StoraXe, 3_276_700), (Kind::Socomec, 100_000)] {
        let (rig, simulator) = discharging(kind, "").await;
        for key in ["power_w", "reactive_power_var"] {
            for value in [most + 1, -most - 1, 6_553_700] {
                rig.rejects(json!({key: value}), &format!("-{most} to {most}")).await;
            }
        }
        assert_eq!(writes(&simulator), []);
    }
}

#[tokio::test(start_paused = true)]
async fn rounding_never_crosses_a_limit() {
    let (rig, eaton) = discharging(Kind::Eaton, "max_charge_power_w: 10060").await;
    rig.apply(json!({"power_w": -10_060})).await;
    rig.apply(json!({"power_w": -9960.5})).await;
    rig.apply(json!({"power_w": 10_060})).await;
    assert_eq!(writes(&eaton), [Write::registers(2, [100, 0]), Write::registers(2, [word(-101), 0])]);

    // 20 kW of 100 kVA is 3276.8 steps.
    let (rig, socomec) = discharging(Kind::Socomec, "max_discharge_power_w: 20000000, max_charge_power_w: 20000").await;
    rig.apply(json!({"power_w": -20_000})).await;
    rig.apply(json!({"power_w": 20_000})).await;
    assert_eq!(writes(&socomec), [Write::registers(0x1102, [word(-3276), 0]), Write::registers(0x1102, [3277, 0])]);
}

#[tokio::test(start_paused = true)]
async fn watts_reach_each_device_within_one_step() {
    let mut random = fastrand::Rng::with_seed(7);
    for (kind, step) in [(Kind::Eaton, 100.0), (Kind::StoraXe, 100.0), (Kind::Socomec, 100_000.0 / 16384.0)] {
        let (rig, simulator) = discharging(kind, "").await;
        for _ in 0..200 {
            let watts = (random.f64() * 2.0 - 1.0) * 100_000.0;
            rig.apply(json!({"power_w": watts})).await;
            assert!((simulator.commanded_power_w() - watts).abs() <= step / 2.0 + 1e-6, "{kind:?} {watts}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn the_setpoint_follows_what_the_device_allows() {
    for kind in INVERTERS {
        let (rig, simulator) = discharging(kind, "").await;
        simulator.set_limits(12_500.0, 12_500.0);
        pass(2.5).await;
        assert_eq!(simulator.commanded_power_w(), 12_500.0, "{kind:?}");
        assert_eq!(clamp(&rig), (12_500.0, "device_discharge_limit".into()));
        assert_eq!(rig.last("dev/control")["power_w"], 25_000);

        rig.apply(json!({"power_w": -25_000})).await;
        assert_eq!(clamp(&rig), (-12_500.0, "device_charge_limit".into()));

        simulator.set_limits(100_000.0, 100_000.0);
        pass(2.5).await;
        assert_eq!(simulator.commanded_power_w(), -25_000.0);
        assert_eq!(clamp(&rig), (-25_000.0, "nothing".into()));
    }
}

#[tokio::test(start_paused = true)]
async fn the_soc_limits_stop_only_their_own_direction() {
    for kind in INVERTERS {
        let (rig, simulator) = discharging(kind, "min_soc_pct: 20, max_soc_pct: 90").await;
        simulator.set_soc(19.9);
        pass(2.5).await;
        assert_eq!(simulator.commanded_power_w(), 0.0, "{kind:?}");
        assert_eq!(clamp(&rig), (0.0, "min_soc".into()));
        rig.apply(json!({"power_w": -25_000})).await;
        assert_eq!(simulator.commanded_power_w(), -25_000.0);

        simulator.set_soc(90.4);
        pass(2.5).await;
        assert_eq!(clamp(&rig), (0.0, "max_soc".into()));
        simulator.set_soc(80.0);
        pass(7.5).await;
        assert_eq!(simulator.commanded_power_w(), -25_000.0);
    }
}

#[tokio::test(start_paused = true)]
async fn a_soc_that_sags_under_load_does_not_switch_the_power_on_and_off() {
    for (sag_pct, most_starts) in [(1.0, 1), (4.0, 2)] {
        let (rig, storaxe) = discharging(Kind::StoraXe, "min_soc_pct: 20").await;
        let mut starts = 0;
        let mut was_on = false;
        for _ in 0..600 {
            let is_on = storaxe.power_w() > 0.0;
            starts += u32::from(is_on && !std::mem::replace(&mut was_on, is_on));
            was_on = is_on;
            storaxe.set_soc(if is_on { 20.0 } else { 20.2 + sag_pct });
            pass(0.2).await;
        }
        assert_eq!((starts, clamp(&rig)), (most_starts, (0.0, "min_soc".into())), "a sag of {sag_pct}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_stopped_machine_is_not_started_for_a_direction_that_its_soc_forbids() {
    for kind in [Kind::StoraXe, Kind::Socomec] {
        let simulator = running(kind);
        simulator.set_soc(2.0);
        simulator.sleep();
        let rig = Rig::controlling(&simulator, "min_soc_pct: 10", "").await;
        rig.rejects(json!({"power_w": 25_000}), "min_soc_pct").await;
        assert_eq!(writes(&simulator), []);
        rig.apply(json!({"power_w": -25_000})).await;
        assert_eq!(simulator.power_w(), -25_000.0);
    }
}

#[tokio::test(start_paused = true)]
async fn a_setpoint_that_looks_like_kilowatts_is_applied_and_says_so() {
    let (rig, _storaxe) = discharging(Kind::StoraXe, "").await;
    let result = rig.command(json!({"power_w": -20})).await;
    assert_eq!(result["status"], "applied");
    assert!(result["reason"].as_str().unwrap().contains("for -20 kW send -20000"), "{result}");
    assert_eq!(rig.command(json!({"power_w": -2000})).await["reason"], json!(null));
}

#[tokio::test(start_paused = true)]
async fn an_unknown_soc_counts_as_at_the_limit() {
    let generic = Simulator::with_options(Options { battery_type: 0, running: true, ..Options::new(Kind::Socomec) });
    let rig = Rig::controlling(&generic, "min_soc_pct: 10", "").await;
    rig.apply(json!({"power_w": 25_000})).await;
    assert_eq!(clamp(&rig), (0.0, "soc_unknown".into()));
    rig.apply(json!({"power_w": -25_000})).await;
    assert_eq!(generic.commanded_power_w(), -25_000.0, "no upper limit is set");
}

#[tokio::test(start_paused = true)]
async fn a_stale_soc_counts_as_at_the_limit() {
    for kind in INVERTERS {
        let (rig, simulator) = discharging(kind, "min_soc_pct: 10").await;
        simulator.inject(Fault::Exception(4).on_reads());
        pass(7).await;
        assert_eq!(simulator.commanded_power_w(), 0.0, "{kind:?}");
        assert_eq!(clamp(&rig), (0.0, "soc_unknown".into()));
        simulator.clear_faults();
        pass(3).await;
        assert_eq!(simulator.commanded_power_w(), 25_000.0, "{kind:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn the_storaxes_fullest_cell_guards_charging() {
    let storaxe = running(Kind::StoraXe);
    storaxe.override_register(Space::Input, 127, 95);
    let rig = Rig::controlling(&storaxe, "max_soc_pct: 95", "").await;
    rig.apply(json!({"power_w": -25_000})).await;
    assert_eq!(clamp(&rig), (0.0, "max_soc".into()));
}

#[tokio::test(start_paused = true)]
async fn the_storaxes_reactive_limits_have_their_own_signs() {
    let storaxe = running(Kind::StoraXe);
    storaxe.override_registers(Space::Input, 15, &[300, 200]);
    let rig = Rig::controlling(&storaxe, "", "").await;
    for (asked, given) in [(50_000, 30_000.0), (-50_000, -20_000.0)] {
        rig.apply(json!({"reactive_power_var": asked})).await;
        assert_eq!(storaxe.commanded_reactive_power_var(), given);
    }
}

#[tokio::test(start_paused = true)]
async fn the_socomecs_reactive_power_gets_what_the_active_power_leaves() {
    let (rig, socomec) = discharging(Kind::Socomec, "").await;
    rig.apply(json!({"power_w": 60_000, "reactive_power_var": -100_000})).await;
    assert_eq!(writes(&socomec), [Write::registers(0x1102, [9830, word(-13107)])], "60 % and 80 % of 16384");
    assert_eq!(clamp(&rig).1, "device_reactive_limit");
}

#[tokio::test(start_paused = true)]
async fn the_socomecs_charge_voltage_stays_within_the_batterys() {
    let socomec = running(Kind::Socomec);
    socomec.override_register(Space::Holding, 0x1176, 8000);
    let rig = Rig::controlling(&socomec, "", "detail_interval: off").await;
    rig.rejects(json!({"action": "write", "point": "charge_voltage_v", "value": 800.1}), "800 V").await;
    rig.apply(json!({"action": "write", "point": "charge_voltage_v", "value": 800})).await;
}

#[tokio::test(start_paused = true)]
async fn the_eatons_hmi_limits_hold_under_manual_control() {
    let (rig, eaton) = discharging(Kind::Eaton, "").await;
    eaton.set_hmi_limits(HmiLimits { charge_kw: 15, discharge_kw: 20, min_soc_pct: 10, max_soc_pct: 90 });
    pass(2.5).await;
    assert_eq!(eaton.commanded_power_w(), 20_000.0);
    eaton.set_soc(9.0);
    pass(2.5).await;
    assert_eq!(clamp(&rig), (0.0, "min_soc".into()));
    rig.apply(json!({"power_w": -25_000})).await;
    assert_eq!(eaton.commanded_power_w(), -15_000.0);
}

#[tokio::test(start_paused = true)]
async fn the_eatons_power_factor_stays_above_a_fifth() {
    let (rig, eaton) = discharging(Kind::Eaton, "").await;
    // At a power factor of 0.2, Q is 4.899 times P.
    rig.apply(json!({"power_w": 10_000, "reactive_power_var": -60_000})).await;
    assert_eq!(clamp(&rig).1, "power_factor");
    rig.apply(json!({"reactive_power_var": 5000})).await;
    assert_eq!(writes(&eaton), [Write::registers(2, [word(-100), word(-489)]), Write::registers(2, [0, 0])]);
}
