//! Setpoints, and the way back to the device's own control.

use std::sync::{Arc, Mutex};

use bessgate_sim::{Kind, Simulator};
use serde_json::json;

use super::{
    OWN_POWER_W, SETTLE_S, assert_near, assert_runs_itself, charging, controllable, controlling, holding, release,
    set_power,
};
use crate::tests::rig::{Rig, pass};

/// The registers that decide how the device runs by itself.
fn owners_settings(simulator: &Simulator) -> Vec<u16> {
    let addresses: &[u16] = match simulator.kind() {
        Kind::Victron => &[38, 39, 2902],
        Kind::Sungrow => &[13049, 13050],
        Kind::Huawei => &[47075, 47076, 47077, 47078, 47087, 47100],
        Kind::SolarEdge => &[0xE004, 0xE005, 0xE00A, 0xE00E, 0xE00F, 0xE010, 0xE011],
        Kind::Kostal => &[1038, 1039, 1040, 1041],
        Kind::Deye => &[1100, 1109],
        Kind::Sigenergy => &[40029, 40032, 40033, 40034, 40035],
        _ => &[40151, 40152],
    };
    addresses.iter().map(|address| holding(simulator, *address)).collect()
}

#[tokio::test(start_paused = true)]
async fn the_battery_follows_setpoints_and_the_release_puts_the_settings_back() {
    for kind in controllable() {
        let simulator = Simulator::new(kind);
        let before = owners_settings(&simulator);
        let rig = controlling(&simulator, "").await;
        for power_w in [2400.0, -3000.0, 0.0, -900.0, 1500.0] {
            set_power(&rig, &simulator, power_w).await;
            assert_near(&rig.last("dev/state"), "power_w", power_w, 0.0);
            assert_eq!(rig.last("dev/control")["state"], "active", "{kind:?}");
        }
        release(&rig, &simulator).await;
        assert_eq!(owners_settings(&simulator), before, "{kind:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn no_write_on_the_way_to_a_setpoint_commands_more_than_was_asked() {
    for kind in controllable() {
        let simulator = Simulator::new(kind);
        let rig = controlling(&simulator, "").await;
        let commanded = Arc::new(Mutex::new(Vec::new()));
        let (log, device) = (Arc::clone(&commanded), simulator.clone());
        simulator.on_write(move |_| log.lock().unwrap().push(device.commanded_power_w()));
        // A Victron starts from the setpoints that it has written itself, rounded for each phase.
        let mut previous_w = if kind == Kind::Victron { OWN_POWER_W + 1.0 } else { 0.0 };
        for power_w in [-3000.0, 2400.0, -300.0, 600.0, 0.0] {
            set_power(&rig, &simulator, power_w).await;
            let allowed = previous_w.min(power_w).min(0.0)..=previous_w.max(power_w).max(0.0);
            let seen = std::mem::take(&mut *commanded.lock().unwrap());
            assert!(!seen.is_empty() && seen.iter().all(|w| allowed.contains(w)), "{kind:?} to {power_w} W: {seen:?}");
            previous_w = power_w;
        }
        release(&rig, &simulator).await;
        assert!(commanded.lock().unwrap().iter().all(|w| w.abs() <= 10.0), "{kind:?}: {commanded:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_long_lease_never_times_out_and_spares_the_flash_memory() {
    for kind in controllable() {
        let (rig, simulator) = charging(kind).await;
        rig.apply(json!({"power_w": -3000, "ttl_s": 200})).await;
        pass(190).await;
        assert_eq!((simulator.power_w(), simulator.watchdog_trips()), (-3000.0, 0), "{kind:?}");
        assert_eq!(rig.last("dev/control")["state"], "active", "{kind:?}");
        pass(50).await;
        assert_eq!(rig.last("dev/control")["state"], "released", "{kind:?}");
        assert_runs_itself(&simulator);
    }
}

#[tokio::test(start_paused = true)]
async fn an_soc_limit_holds_the_battery_idle() {
    for kind in controllable() {
        let simulator = Simulator::new(kind);
        let rig = controlling(&simulator, "max_soc_pct: 80").await;
        set_power(&rig, &simulator, -3000.0).await;
        simulator.set_soc(81.0);
        pass(SETTLE_S).await;
        assert_eq!((simulator.power_w(), &rig.last("dev/control")["state"]), (0.0, &json!("active")), "{kind:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_setpoint_above_the_batterys_limit_is_clamped_to_it() {
    for kind in controllable() {
        let simulator = Simulator::new(kind);
        let rig = controlling(&simulator, "").await;
        let rated_w = simulator.rated_power_w();
        // A Deye's setpoint cannot be more than its rating.
        rig.apply(json!({"power_w": if kind == Kind::Deye { -rated_w } else { -rated_w - 1000.0 }})).await;
        pass(SETTLE_S).await;
        assert!((-rated_w..-0.9 * rated_w).contains(&simulator.commanded_power_w()), "{}", rig.last("dev/control"));
        assert_eq!(simulator.breaches(), [], "{kind:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_trip_ends_the_lease() {
    for kind in controllable() {
        let (rig, simulator) = charging(kind).await;
        simulator.trip();
        pass(45).await;
        assert_eq!(rig.last("dev/control")["state"], "released", "{kind:?}");
        rig.rejects(json!({"power_w": 1000}), "fault").await;
        simulator.clear_alarm();
        assert_runs_itself(&simulator);
    }
}

#[tokio::test(start_paused = true)]
async fn a_shutdown_hands_control_back() {
    for kind in controllable() {
        let (mut rig, simulator) = charging(kind).await;
        assert_eq!(rig.stop().await, [], "{kind:?}");
        assert!(!simulator.under_remote_control(), "{kind:?}");
        pass(40).await;
        assert_runs_itself(&simulator);
    }
}

#[tokio::test(start_paused = true)]
async fn without_control_enabled_a_setpoint_writes_nothing() {
    for kind in Kind::RESIDENTIAL {
        let simulator = Simulator::new(kind);
        let rig = Rig::one(&simulator, "").await;
        pass(SETTLE_S).await;
        assert_eq!(rig.command(json!({"power_w": 1000})).await["status"], "rejected", "{kind:?}");
        assert_eq!(simulator.writes(), [], "{kind:?}");
    }
}
