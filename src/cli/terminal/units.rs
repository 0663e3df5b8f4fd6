//! Values with their units.

use std::time::Duration;

use serde_json::Value;

use crate::model::unit::split_unit;

pub const UNKNOWN: &str = "-";

/// With all its digits, and the unit that ends its key.
pub fn exact(key: &str, value: &Value) -> String {
    match (value, split_unit(key)) {
        (Value::Null, _) => UNKNOWN.into(),
        (Value::Number(number), Some((_, unit))) => format!("{number} {unit}"),
        (Value::String(text), _) => text.clone(),
        (Value::Bool(on), _) => if *on { "yes" } else { "no" }.into(),
        (Value::Array(items), _) if items.is_empty() => "none".into(),
        (Value::Array(items), _) => items.iter().map(|item| exact(key, item)).collect::<Vec<_>>().join(", "),
        (other, _) => other.to_string(),
    }
}

/// `-20.0 kW`, but `640 W`.
pub fn power(amount: f64, unit: &str) -> String {
    // Adding zero takes the sign off -0.
    match amount.round() + 0.0 {
        whole if whole.abs() < 1000.0 => format!("{whole} {unit}"),
        _ => format!("{:.1} k{unit}", amount / 1000.0),
    }
}

/// To the nearest second, and in two units at most.
pub fn span(duration: Duration) -> String {
    match duration.as_secs_f64().round() as u64 {
        seconds @ ..60 => format!("{seconds}s"),
        seconds @ ..3600 => format!("{}m{:02}s", seconds / 60, seconds % 60),
        seconds => format!("{}h{:02}m", seconds / 3600, seconds % 3600 / 60),
    }
}
