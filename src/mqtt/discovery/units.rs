//! What the end of a name, such as `_wh`, tells Home Assistant.

use serde_json::{Value, json};

/// The suffix, the unit and the device class. The first that fits counts.
const UNITS: [(&str, &str, Option<&str>); 14] = [
    ("_w_per_s", "W/s", None),
    ("_w", "W", Some("power")),
    ("_var", "var", Some("reactive_power")),
    ("_va", "VA", Some("apparent_power")),
    ("_wh", "Wh", Some("energy_storage")),
    ("_varh", "varh", None),
    ("_ah", "Ah", None),
    ("_v", "V", Some("voltage")),
    ("_a", "A", Some("current")),
    ("_hz", "Hz", Some("frequency")),
    ("_c", "°C", Some("temperature")),
    ("_pct", "%", None),
    ("_s", "s", Some("duration")),
    ("_ohm", "Ω", None),
];

/// Energy under these names is a meter's reading; under any other, a content.
const COUNTED: [&str; 5] = ["charged", "discharged", "imported", "exported", "throughput"];

pub fn without_unit(name: &str) -> &str {
    UNITS.iter().find_map(|(suffix, ..)| name.strip_suffix(suffix)).unwrap_or(name)
}

/// The options of a sensor for the number of this name. A number without a unit may be a code, so it gets none.
pub fn measurement(name: &str, decimals: u8) -> Value {
    let Some(&(_, unit, class)) = UNITS.iter().find(|(suffix, ..)| name.ends_with(suffix)) else {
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
        _ => class,
    };
    let state_class = if is_counter { "total_increasing" } else { "measurement" };
    let mut options = json!({"unit_of_meas": unit, "stat_cla": state_class, "sug_dsp_prc": decimals});
    if let Some(class) = class {
        options["dev_cla"] = class.into();
    }
    options
}
