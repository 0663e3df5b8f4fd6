//! Each device in the unusual states that its manual allows: service modes, extra limits, failed sensors, old versions.
//!
//! Addresses are those in the PDU: for the StoraXe, one less than the manual's.

mod bms_mini;
mod eaton;
mod netsure;
mod socomec;
mod storaxe;

use bessgate_sim::{Condition, Kind, Options, Simulator, Write};
use serde_json::{Value, json};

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

fn mode(name: &str) -> Value {
    json!({"action": "set_mode", "mode": name})
}

fn point(name: &str, value: impl Into<Value>) -> Value {
    json!({"action": "write", "point": name, "value": value.into()})
}

/// The writes since the last call, without the Socomec's keepalive. No rule of the manual may have been broken.
#[track_caller]
fn writes(simulator: &Simulator) -> Vec<Write> {
    let writes = simulator.writes().into_iter().filter(|write| write.address != 0x1108).collect();
    simulator.clear_log();
    assert_eq!(simulator.breaches(), []);
    writes
}

fn offered_points(rig: &Rig) -> Vec<String> {
    let points = &rig.last("dev/info")["commands"]["points"];
    points.as_array().unwrap().iter().map(|point| point["name"].as_str().unwrap().to_owned()).collect()
}
