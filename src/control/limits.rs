//! Fixed limits reject a setpoint; moving limits clamp it.

use super::ControlSettings;
use crate::control::driver::{MovingLimits, Range};
use crate::model::command::{Power, Setpoint};
use crate::model::number::Number;
use crate::model::report::Bounds;

#[derive(Debug, Clone, Copy)]
pub struct Limits {
    pub range: Range,
    pub moving: MovingLimits,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Clamped {
    pub setpoint: Setpoint,
    pub limited_by: Option<&'static str>,
}

/// Why a setpoint is beyond the site's limits or the vendor's range. Each phase gets a third of each limit.
pub fn check_fixed(setpoint: &Setpoint, site: &ControlSettings, range: Option<&Range>) -> Result<(), String> {
    let parts = setpoint.parts().len() as f64;
    let each = if parts > 1.0 { ", of which each phase may take a third" } else { "" };
    for part in setpoint.parts() {
        let (active, reactive) = (part.active_w * parts, part.reactive_var * parts);
        let (verb, key, site_limit) = if active < 0.0 {
            ("charging", "max_charge_power_w", site.max_charge_power_w)
        } else {
            ("discharging", "max_discharge_power_w", site.max_discharge_power_w)
        };
        if let Some(limit) = site_limit.filter(|limit| active.abs() > *limit) {
            return Err(format!("{verb} that fast is beyond the site's {key} of {limit}{each}"));
        }
        let Some(range) = range else { continue };
        for (key, value, (low, high)) in
            [("power_w", active, range.active_w), ("reactive_power_var", reactive, range.reactive_var)]
        {
            if !(low..=high).contains(&value) {
                return Err(format!("{key} is beyond the device's range of {low} to {high}{each}"));
            }
        }
    }
    Ok(())
}

impl Limits {
    pub fn fixed_active_w(&self, site: &ControlSettings) -> (f64, f64) {
        let (low, high) = self.range.active_w;
        (
            site.max_charge_power_w.map_or(low, |most| low.max(-most)),
            site.max_discharge_power_w.map_or(high, |most| high.min(most)),
        )
    }

    /// What to write for a request that has passed [`check_fixed`].
    pub fn clamp(&self, request: &Setpoint, site: &ControlSettings, soc_is_stale: bool) -> Clamped {
        let parts = request.parts().len() as f64;
        let steps = match request {
            Setpoint::Total(_) => (self.range.active_step_w, self.range.reactive_step_var),
            Setpoint::PerPhase(_) => (1.0, 1.0),
        };
        let mut limited_by = None;
        let mut fit = |value: f64, step: f64, fixed: (f64, f64), (most, cause): (f64, &'static str)| {
            if value.abs() > most {
                limited_by.get_or_insert(cause);
            }
            let fixed = if value < 0.0 { -fixed.0 } else { fixed.1 };
            round_within(value, step, most.min(fixed / parts))
        };
        let setpoint = request.map(|part| {
            let (most, cause) = self.active_limit(part.active_w < 0.0, site, soc_is_stale);
            let active_w = fit(part.active_w, steps.0, self.fixed_active_w(site), (most / parts, cause));
            let limit = self.reactive_limit(part.reactive_var < 0.0, active_w, parts);
            Power { active_w, reactive_var: fit(part.reactive_var, steps.1, self.range.reactive_var, limit) }
        });
        Clamped { setpoint, limited_by }
    }

    fn active_limit(&self, charging: bool, site: &ControlSettings, soc_is_stale: bool) -> (f64, &'static str) {
        let moving = &self.moving;
        let (soc_limits, soc, soc_cause, device) = if charging {
            let device = (moving.max_charge_w, moving.charge_cause);
            ([site.max_soc_pct, moving.max_soc_pct], moving.highest_soc_pct, "max_soc", device)
        } else {
            let device = (moving.max_discharge_w, moving.discharge_cause);
            ([site.min_soc_pct, moving.min_soc_pct], moving.lowest_soc_pct, "min_soc", device)
        };
        for limit in soc_limits.into_iter().flatten() {
            match soc.filter(|_| !soc_is_stale) {
                None => return (0.0, "soc_unknown"),
                Some(soc) if if charging { soc >= limit } else { soc <= limit } => return (0.0, soc_cause),
                Some(_) => {}
            }
        }
        device
    }

    fn reactive_limit(&self, negative: bool, active_w: f64, parts: f64) -> (f64, &'static str) {
        let (low, high) = self.moving.reactive_var;
        let left_over = ((self.moving.max_apparent_va / parts).powi(2) - active_w.powi(2)).max(0.0).sqrt();
        let device = left_over.min(if negative { -low } else { high } / parts);
        let factor = self.moving.min_power_factor;
        let by_factor = if factor > 0.0 { active_w.abs() * (1.0 - factor * factor).sqrt() / factor } else { device };
        if by_factor < device { (by_factor, "power_factor") } else { (device, "device_reactive_limit") }
    }
}

/// The nearest multiple of `step` whose size is at most `most`.
fn round_within(value: f64, step: f64, most: f64) -> f64 {
    // A limit that is a whole number of steps must not lose one to floating point.
    let most_steps = (most.max(0.0) / step + 1e-9).floor();
    let steps = (value.abs() / step).round().min(most_steps);
    // Adding zero turns -0 into 0.
    steps.copysign(value) * step + 0.0
}

pub fn bounds((min, max): (f64, f64), step: f64) -> Bounds {
    Bounds { min: Number(min), max: Number(max), step: Number(step) }
}
