//! Readings that no battery system can give. They are the sign of a wrong profile, unit or address offset.

use super::values::Values;
use crate::model::state::{Quantity, State};

/// Zero is a dead grid, and an island may run a few hertz fast.
const FREQUENCY_HZ: (f64, f64) = (0.0, 75.0);
/// A BMS may overshoot a little.
const SOC_PCT: (f64, f64) = (-5.0, 105.0);
/// Where the profile's `range` hides the value, a byte of 255 may be the device's way to say "unknown".
const HIDDEN_SOC_PCT: (f64, f64) = (-5.0, 255.0);

/// With `behind_range`, an SoC counts even if it is outside the profile's `range`, and so is null in the state.
pub fn impossible_reading(
    state: &State,
    values: &Values<'_>,
    rated_w: Option<f64>,
    behind_range: bool,
) -> Option<String> {
    let hidden_soc = (behind_range && state[Quantity::Soc].is_none()).then(|| unranged_soc(values)).flatten();
    let checks = [
        ("a frequency", state[Quantity::Frequency], FREQUENCY_HZ, "Hz"),
        ("an SoC", state[Quantity::Soc], SOC_PCT, "%"),
        ("an SoC", hidden_soc, HIDDEN_SOC_PCT, "%"),
        ("a rated power", rated_w, (0.0, values.normalizer.greatest_rating_w()), "W"),
    ];
    checks.into_iter().find_map(|(name, value, (least, greatest), unit)| {
        value.filter(|value| !(least..=greatest).contains(value)).map(|value| format!("{name} of {value} {unit}"))
    })
}

fn unranged_soc(values: &Values<'_>) -> Option<f64> {
    let plan = values.plan();
    let (_, points) = plan.mapping.quantities.iter().find(|(quantity, _)| *quantity == Quantity::Soc)?;
    let point = &plan.points[*points.first()?];
    // The usual markers for "no value": all ones, and the ends of the signed range.
    let is_marker = |word: &u16| matches!(word, 0xFFFF | 0x7FFF | 0x8000);
    let words = values.registers.words(point.place)?;
    let value = point.unranged_number(values.registers.bits(point, 0)?).filter(|_| !words.iter().any(is_marker))?;
    values.normalizer.correct(point, 0, value, values.registers)
}
