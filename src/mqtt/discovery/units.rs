//! What the end of a name, such as `_wh`, tells Home Assistant.

use serde_json::{Value, json};

use crate::model::unit::split_unit;

const DEVICE_CLASSES: [(&str, &str); 9] = [
    ("W", "power"),
    ("var", "reactive_power"),
    ("VA", "apparent_power"),
    ("Wh", "energy_storage"),
    ("V", "voltage"),
    ("A", "current"),
    ("Hz", "frequency"),
    ("°C", "temperature"),
    ("s", "duration"),
];

/// Energy under these names is a meter's reading; under any other, a content.
const COUNTED: [&str; 5] = ["charged", "discharged", "imported", "exported", "throughput"];

pub fn without_unit(name: &str) -> &str {
    split_unit(name).map_or(name, |(stem, _)| stem)
}

/// The options of a sensor for the number of this name. A number without a unit may be a code, so it gets none.
pub fn measurement(name: &str, decimals: u8) -> Value {
    let Some((_, unit)) = split_unit(name) else {
        return if name.contains("power_factor") {
            json!({"dev_cla": "power_factor", "stat_cla": "measurement", "sug_dsp_prc": decimals})
        } else {
            json!({})
        };
    };
    let is_counter = matches!(unit, "Wh" | "varh" | "Ah") && name.split('_').any(|word| COUNTED.contains(&word));
    let class = match (unit, name) {
        ("Wh", _) if is_counter => Some("energy"),
        (_, "humidity_pct") => Some("humidity"),
        _ => DEVICE_CLASSES.iter().find(|(measured, _)| *measured == unit).map(|(_, class)| *class),
    };
    let state_class = if is_counter { "total_increasing" } else { "measurement" };
    let mut options = json!({"unit_of_meas": unit, "stat_cla": state_class, "sug_dsp_prc": decimals});
    if let Some(class) = class {
        options["dev_cla"] = class.into();
    }
    options
}
