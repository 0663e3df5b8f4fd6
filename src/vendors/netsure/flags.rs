//! Finds the nearest of the table's flags for any alarm or warning, by the words in its name.

use crate::model::state::{State, Status};

/// Section 5.3: "front-end sample error", the table's only flag for a fault of the BMS itself.
const GENERAL_FAULT: u16 = 1 << 0;
const TEMPERATURE_SENSOR: u16 = 1 << 1;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Flags {
    pub warning: u16,
    pub protection: u16,
    pub fault: u16,
}

impl Flags {
    /// What has no flag of its own severity raises the general fault, so that nothing is hidden.
    pub fn of(state: &State) -> Self {
        let mut all = Self::default();
        for name in &state.alarms {
            match nearest(name) {
                Self { protection: 0, fault: 0, warning } => {
                    all.warning |= warning;
                    all.fault |= GENERAL_FAULT;
                }
                Self { protection, fault, .. } => {
                    all.protection |= protection;
                    all.fault |= fault;
                }
            }
        }
        for name in &state.warnings {
            let Self { warning, fault, .. } = nearest(name);
            all.warning |= warning;
            all.fault |= if warning | fault == 0 { GENERAL_FAULT } else { fault };
        }
        if state.status == Status::Fault && all.protection | all.fault == 0 {
            all.fault = GENERAL_FAULT;
        }
        all
    }
}

/// The flags that the name has as a warning (section 5.1), as a protection (5.2) and as a fault (5.3).
fn nearest(name: &str) -> Flags {
    let has = |starts: &[&str]| name.split('_').any(|word| starts.iter().any(|start| word.starts_with(start)));
    let (is_high, is_low) = (has(&["over", "high"]), has(&["under", "low"]));
    let is_temperature = has(&["temp", "overtemp", "undertemp", "overheat"]);
    let is_voltage = name.contains("volt") && !has(&["grid", "mains", "pv", "ac"]);
    // A name without a direction has the flags of both.
    let by_direction = |charge: u16, discharge: u16| match (has(&["charg"]), has(&["discharg"])) {
        (true, false) => 1 << charge,
        (false, true) => 1 << discharge,
        _ => 1 << charge | 1 << discharge,
    };
    let low = u16::from(is_low);
    let (warning, protection) = if is_temperature && has(&["sensor", "probe"]) {
        return Flags { fault: TEMPERATURE_SENSOR, ..Flags::default() };
    } else if name.contains("short_circuit") {
        (0, 1 << 4)
    } else if (is_voltage && has(&["diff", "deviation"])) || has(&["imbalance", "unbalance"]) {
        (1 << 12, 0)
    } else if is_high == is_low {
        (0, 0)
    } else if is_voltage {
        let bit = low + if has(&["pack", "battery", "string", "total", "dc"]) && !has(&["cell"]) { 2 } else { 0 };
        (1 << bit, 1 << bit)
    } else if is_temperature && has(&["env", "ambient"]) {
        (1 << (8 + low), 0)
    } else if is_temperature && has(&["pcb", "board", "bms", "mos", "contactor", "internal"]) {
        (1 << if is_low { 9 } else { 10 }, 0)
    } else if is_temperature {
        (1 << (6 + low), by_direction(6 + low, 8 + low))
    } else if name.contains("current") && is_high {
        (by_direction(4, 5), 1 << 5)
    } else {
        (u16::from(has(&["soc"]) && is_low) << 11, 0)
    };
    Flags { warning, protection, fault: 0 }
}
