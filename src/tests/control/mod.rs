//! Commands and the control rules of `docs/control.md`, asserted on what the simulators received.
//!
//! Addresses are those in the PDU: for the StoraXe, one less than the manual's.

mod actions;
mod closed_loop;
mod commands;
mod failed_writes;
mod identity;
mod in_doubt;
mod interruptions;
mod leases;
mod limits;
mod own_profile;
mod releases;
mod sequences;
mod slow_links;
mod stale_commands;

use bessgate_sim::{Behaviour, Kind, Options, Simulator, Write};
use serde_json::{Value, json};

use super::rig::{Rig, pass};

const INVERTERS: [Kind; 3] = [Kind::Eaton, Kind::StoraXe, Kind::Socomec];
const SOCOMEC_KEEPALIVE: u16 = 0x1108;

/// The writes since the last call, less the Socomec's keepalive. No vendor's rule may have been broken.
#[track_caller]
fn writes(simulator: &Simulator) -> Vec<Write> {
    let writes = simulator.writes().into_iter().filter(|write| write.address != SOCOMEC_KEEPALIVE).collect();
    simulator.clear_log();
    assert_eq!(simulator.breaches(), []);
    writes
}

fn word(value: i16) -> u16 {
    value.cast_unsigned()
}

fn stopped(kind: Kind) -> Simulator {
    Simulator::with_options(Options { running: false, ..Options::new(kind) })
}

fn running(kind: Kind) -> Simulator {
    Simulator::with_options(Options { running: true, ..Options::new(kind) })
}

/// A running inverter that discharges at 25 kW, which is a whole number of steps on all three.
async fn discharging(kind: Kind, control: &str) -> (Rig, Simulator) {
    let simulator = running(kind);
    let rig = Rig::controlling(&simulator, control, "").await;
    rig.apply(json!({"power_w": 25_000})).await;
    assert_eq!(simulator.power_w(), 25_000.0);
    simulator.clear_log();
    (rig, simulator)
}

fn behaving(kind: Kind, behaviour: Behaviour) -> Simulator {
    let simulator = running(kind);
    simulator.set_behaviour(behaviour);
    simulator
}

/// Sends `count` commands to `dev`, `interval_s` apart, and waits for none of them.
async fn stream(rig: &Rig, count: u32, interval_s: f64, command: impl Fn(u32) -> Value) {
    for index in 0..count {
        rig.publish("dev/set", command(index)).await;
        pass(interval_s).await;
    }
}

/// Why each lease of `dev` has ended so far.
fn lease_ends(rig: &Rig) -> Vec<String> {
    let events = rig.all("dev/event").into_iter().filter(|event| event["kind"] == "lease_ended");
    events.map(|event| event["name"].as_str().unwrap().to_owned()).collect()
}

fn release_of(kind: Kind) -> Vec<Write> {
    match kind {
        Kind::Eaton => vec![Write::registers(2, [0, 0]), Write::registers(12, [0])],
        Kind::StoraXe => vec![Write::register(31, 0), Write::register(32, 0), Write::register(132, 0)],
        _ => vec![Write::registers(0x1102, [0, 0])],
    }
}

fn is_keepalive(write: &Write) -> bool {
    *write == Write::registers(12, [0x7AB7]) || *write == Write::register(132, 60) || write.address == SOCOMEC_KEEPALIVE
}

#[track_caller]
fn writes_but_keepalives(simulator: &Simulator) -> Vec<Write> {
    writes(simulator).into_iter().filter(|write| !is_keepalive(write)).collect()
}
