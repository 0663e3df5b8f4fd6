//! Each device in the unusual states that its manual allows: service modes, extra limits, failed sensors, old versions.
//!
//! Addresses are those in the PDU: for the StoraXe, one less than the manual's.

mod bms_mini;
mod eaton;
mod netsure;
mod socomec;
mod storaxe;

use bessgate_sim::{Condition, Kind, Options, Simulator};
use serde_json::Value;

use super::rig::{Rig, pass};

fn running(kind: Kind, conditions: &[Condition]) -> Simulator {
    let simulator = Simulator::with_options(Options { running: true, ..Options::new(kind) });
    conditions.iter().for_each(|condition| simulator.set_condition(*condition, true));
    simulator
}

/// A gateway without control, after it has read every table once.
async fn reading(simulator: &Simulator, more: &str) -> Rig {
    let rig = Rig::one(simulator, more).await;
    pass(12).await;
    rig
}

#[track_caller]
fn assert_last(rig: &Rig, topic: &str, expected: Value) {
    let actual = rig.last(&format!("dev/{topic}"));
    for (key, value) in expected.as_object().unwrap() {
        assert_eq!(actual.get(key), Some(value), "{key} in {actual}");
    }
}
