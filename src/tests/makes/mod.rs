//! The built-in profiles of the residential makes. Their simulators are written from other sources than the profiles.
//!
//! By itself each simulated battery gives 800 W: the house takes 2 kW, and the solar panels give 1.2 kW.

mod leases;
mod leftovers;
mod particulars;
mod readings;
mod timeouts;

use bessgate_sim::{Kind, Simulator, Space};
use serde_json::{Value, json};

use super::rig::{Rig, pass};

const OWN_POWER_W: f64 = 800.0;
/// Long enough for the slowest make to be read, or to follow a setpoint.
const SETTLE_S: u32 = 10;

fn controllable() -> impl Iterator<Item = Kind> {
    Kind::RESIDENTIAL.into_iter().filter(|kind| *kind != Kind::Pylontech)
}

fn with_timeout() -> impl Iterator<Item = Kind> {
    controllable().filter(|kind| *kind != Kind::Sigenergy)
}

async fn watching(simulator: &Simulator) -> Rig {
    let rig = Rig::one(simulator, "").await;
    pass(SETTLE_S).await;
    rig
}

/// Control is enabled, with the consent that a Sigenergy needs. `control` is further keys under `control`.
async fn controlling(simulator: &Simulator, control: &str) -> Rig {
    let consent = if simulator.kind() == Kind::Sigenergy { "allow: [no_device_timeout], " } else { "" };
    let rig = Rig::controlling(simulator, &format!("{consent}{control}"), "").await;
    pass(SETTLE_S).await;
    rig
}

/// A device that charges at 3 kW under a lease.
async fn charging(kind: Kind) -> (Rig, Simulator) {
    let simulator = Simulator::new(kind);
    let rig = controlling(&simulator, "").await;
    set_power(&rig, &simulator, -3000.0).await;
    (rig, simulator)
}

async fn set_power(rig: &Rig, simulator: &Simulator, power_w: f64) {
    let result = rig.command(json!({"power_w": power_w})).await;
    assert_eq!(result["status"], "applied", "{simulator:?} at {power_w} W: {result}");
    pass(SETTLE_S).await;
    assert_eq!(simulator.power_w(), power_w, "{simulator:?} with {}", rig.last("dev/control"));
}

async fn release(rig: &Rig, simulator: &Simulator) {
    let result = rig.command(json!({"action": "release"})).await;
    assert_eq!(result["status"], "applied", "{simulator:?}: {result}");
    assert!(!simulator.under_remote_control(), "{simulator:?}");
    // A Kostal takes over only after its timeout.
    pass(40).await;
    assert_runs_itself(simulator);
}

#[track_caller]
fn assert_runs_itself(simulator: &Simulator) {
    assert_eq!((simulator.under_remote_control(), simulator.power_w()), (false, OWN_POWER_W), "{simulator:?}");
    assert_eq!(simulator.breaches(), [], "{simulator:?}");
}

#[track_caller]
fn assert_near(state: &Value, key: &str, expected: f64, tolerance: f64) {
    let near = state[key].as_f64().is_some_and(|shown| (shown - expected).abs() <= tolerance);
    assert!(near, "{key} should be {expected} in {state}");
}

fn holding(simulator: &Simulator, address: u16) -> u16 {
    simulator.register(Space::Holding, address).unwrap()
}
