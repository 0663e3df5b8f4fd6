//! Numbers that load, but that look as if they were meant in another unit.

use crate::control::ControlSettings;
use crate::profile::plan::{Formula, InfoKey};
use crate::profile::{Build, Profile};

/// The endings of names that state a unit. Each kind starts with the gateway's own, and each ending has its size in that.
const UNITS: &[&[(&str, f64)]] = &[
    &[("w", 1.0), ("kw", 1e3), ("mw", 1e6)],
    &[("var", 1.0), ("kvar", 1e3), ("mvar", 1e6)],
    &[("wh", 1.0), ("kwh", 1e3), ("mwh", 1e6)],
    &[("v", 1.0), ("mv", 1e-3), ("kv", 1e3)],
    &[("a", 1.0), ("ma", 1e-3), ("ka", 1e3)],
    &[("hz", 1.0), ("mhz", 1e-3)],
    &[("pct", 1.0), ("percent", 1.0), ("permille", 0.1), ("fraction", 100.0), ("ratio", 100.0)],
    &[("va", 1.0), ("kva", 1e3)],
    &[("ah", 1.0), ("mah", 1e-3)],
    &[("c", 1.0)],
    &[("k", 1.0)],
    &[("f", 1.0)],
];

/// No battery that is worth a gateway is limited to less. Above it, the device's own range must decide.
const LEAST_LIKELY_POWER_W: f64 = 100.0;
const LARGEST_SMALL_BATTERY_W: f64 = 20_000.0;

pub fn control_warnings(control: &ControlSettings, profile: &Profile) -> Vec<String> {
    let runs_a_house = profile.control.as_ref().is_some_and(|control| control.runs_itself);
    let is_small = runs_a_house || setpoint_range_w(profile).is_some_and(|most| most <= LARGEST_SMALL_BATTERY_W);
    let least = if is_small { LEAST_LIKELY_POWER_W } else { 1000.0 };
    let mut warnings = Vec::new();
    for (key, limit) in
        [("max_charge_power_w", control.max_charge_power_w), ("max_discharge_power_w", control.max_discharge_power_w)]
    {
        warnings.extend(limit.filter(|limit| *limit > 0.0 && *limit < least).map(|limit| {
            format!("control.{key} is {limit} watts; if you meant {limit} kW, write {}", (limit * 1e3).round())
        }));
    }
    let fractions = [
        ("min_soc_pct", control.min_soc_pct.filter(|soc| *soc > 0.0 && *soc < 1.0)),
        ("max_soc_pct", control.max_soc_pct.filter(|soc| *soc <= 1.0)),
    ];
    for (key, soc) in fractions {
        warnings.extend(soc.map(|soc| {
            let meant = (soc * 1e4).round() / 100.0;
            format!("control.{key} is {soc} percent, on a scale from 0 to 100; if you meant {meant} %, write {meant}")
        }));
    }
    warnings
}

pub fn profile_warnings(profile: &Profile) -> Vec<String> {
    let (plan, mapping) = (&profile.plan, &profile.plan.mapping);
    let state = mapping
        .quantities
        .iter()
        .flat_map(|(quantity, points)| points.iter().map(|point| ("state", quantity.key(), *point)));
    let info = mapping.info.iter().filter_map(|(key, point)| match key {
        InfoKey::RatedPower => Some(("info", "rated_power_w", *point)),
        InfoKey::Capacity => Some(("info", "capacity_wh", *point)),
        _ => None,
    });
    let formulas = mapping.formulas.iter().filter(|(_, formula)| !matches!(formula, Formula::TimesVoltage(_)));
    let formulas = formulas
        .flat_map(|(quantity, formula)| formula.points().into_iter().map(|point| ("state", quantity.key(), point)));
    let mismatches = state.chain(formulas).chain(info).filter_map(|(section, key, point)| {
        let name = &plan.points[point].name;
        Some(format!("{section}.{key} takes the point `{name}`, {}", mismatch(key, name)?))
    });
    let narrow_range = setpoint_range_w(profile).filter(|most| *most <= 500.0).map(|most| {
        format!("control.power_w.range ends at {most} watts; for a device that counts in kW, give the range in watts and set `scale: 1000`")
    });
    mismatches.chain(narrow_range).collect()
}

fn setpoint_range_w(profile: &Profile) -> Option<f64> {
    // A range in percent has none without the device's rating.
    let ((least, greatest), _) = profile.control.as_ref()?.power.range_and_step(Build::default())?;
    Some(greatest.max(-least))
}

/// The gateway's own ending for the unit of a name, and how many of those the unit is.
fn unit_of(name: &str) -> Option<(&'static str, f64)> {
    let (_, ending) = name.rsplit_once('_')?;
    UNITS.iter().find_map(|kind| Some((kind[0].0, kind.iter().find(|(unit, _)| *unit == ending)?.1)))
}

fn mismatch(key: &str, point: &str) -> Option<String> {
    let ((wanted, _), (given, size)) = (unit_of(key)?, unit_of(point)?);
    // A rating in VA is the usual stand-in for one in W.
    if wanted != given && (key, given) != ("rated_power_w", "va") {
        Some(format!(
            "whose name ends in another unit; no value is converted, so choose a point that is in `_{wanted}`"
        ))
    } else {
        (size != 1.0).then(|| {
            format!("but no value is converted; if the point is in the unit of its name, multiply its `scale` by {size}, and end its name in `_{given}`")
        })
    }
}
