//! Fixed limits reject a setpoint; moving limits clamp it.

use super::ControlSettings;
use crate::control::driver::{MovingLimits, Range};
use crate::model::command::{Power, Setpoint};
use crate::model::number::Number;
use crate::model::report::Bounds;

#[derive(Debug, Clone, Copy)]
pub struct Limits {
    /// What may be asked for.
    pub range: Range,
    /// What may be written. It differs where the site corrects the sign or the scale of the setpoint.
    pub device_range: Range,
    pub moving: MovingLimits,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Direction {
    Charge,
    Discharge,
}

impl Direction {
    pub const BOTH: [Self; 2] = [Self::Charge, Self::Discharge];

    fn of(active_w: f64) -> Self {
        if active_w < 0.0 { Self::Charge } else { Self::Discharge }
    }

    pub fn is_asked_by(self, setpoint: &Setpoint) -> bool {
        setpoint.parts().iter().any(|part| part.active_w != 0.0 && Self::of(part.active_w) == self)
    }

    pub const fn soc_cause(self) -> &'static str {
        match self {
            Self::Charge => "max_soc",
            Self::Discharge => "min_soc",
        }
    }
}

/// Whether `new` is zero, or has less active power than `held`, or the same with less reactive power.
pub fn is_reduction(held: &Setpoint, new: &Setpoint) -> bool {
    let is_within = |held: f64, new: f64| new * held >= 0.0 && new.abs() <= held.abs();
    let reduces = |(held, new): (&Power, &Power)| {
        is_within(held.active_w, new.active_w)
            && (new.active_w != held.active_w || is_within(held.reactive_var, new.reactive_var))
    };
    new.is_zero() || held != new && held.parts().iter().zip(new.parts()).all(reduces)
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
    pub fn new(device_range: Range, moving: MovingLimits, site: &ControlSettings) -> Self {
        let (factor, (low, high)) = (site.setpoint_factor(), device_range.active_w);
        let (one, other) = (low / factor, high / factor);
        let active_w = (one.min(other).max(low), one.max(other).min(high));
        let range = Range { active_w, active_step_w: device_range.active_step_w / factor.abs(), ..device_range };
        Self { range, device_range, moving }
    }

    pub fn fixed_active_w(&self, site: &ControlSettings) -> (f64, f64) {
        let (low, high) = self.range.active_w;
        (
            site.max_charge_power_w.map_or(low, |most| low.max(-most)),
            site.max_discharge_power_w.map_or(high, |most| high.min(most)),
        )
    }

    /// What to write for a request that has passed [`check_fixed`]. `closed` has the SoC guard of each [`Direction`].
    pub fn clamp(&self, request: &Setpoint, site: &ControlSettings, soc_is_stale: bool, closed: [bool; 2]) -> Clamped {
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
            let direction = Direction::of(part.active_w);
            let (most, cause) = self.active_limit(direction, site, soc_is_stale, closed[direction as usize]);
            let active_w = fit(part.active_w, steps.0, self.fixed_active_w(site), (most / parts, cause));
            let limit = self.reactive_limit(part.reactive_var < 0.0, active_w, parts);
            Power { active_w, reactive_var: fit(part.reactive_var, steps.1, self.range.reactive_var, limit) }
        });
        Clamped { setpoint, limited_by }
    }

    /// The tighter of the site's SoC limit and the device's own.
    fn soc_limit_pct(&self, direction: Direction, site: &ControlSettings) -> Option<f64> {
        match direction {
            Direction::Charge => site.max_soc_pct.into_iter().chain(self.moving.max_soc_pct).reduce(f64::min),
            Direction::Discharge => site.min_soc_pct.into_iter().chain(self.moving.min_soc_pct).reduce(f64::max),
        }
    }

    /// `None` without a limit, and while the SoC is unknown.
    pub fn soc_headroom_pct(&self, direction: Direction, site: &ControlSettings) -> Option<f64> {
        let limit = self.soc_limit_pct(direction, site)?;
        match direction {
            Direction::Charge => Some(limit - self.moving.highest_soc_pct?),
            Direction::Discharge => Some(self.moving.lowest_soc_pct? - limit),
        }
    }

    fn active_limit(
        &self,
        direction: Direction,
        site: &ControlSettings,
        is_stale: bool,
        is_closed: bool,
    ) -> (f64, &'static str) {
        match (self.soc_headroom_pct(direction, site).filter(|_| !is_stale), direction) {
            (None, _) if self.soc_limit_pct(direction, site).is_some() => (0.0, "soc_unknown"),
            (Some(headroom), _) if headroom <= 0.0 || is_closed => (0.0, direction.soc_cause()),
            (_, Direction::Charge) => (self.moving.max_charge_w, self.moving.charge_cause),
            (_, Direction::Discharge) => (self.moving.max_discharge_w, self.moving.discharge_cause),
        }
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
