//! The StoraXe's moving limits, and whether one of them explains a refused setpoint.

use std::collections::VecDeque;
use std::time::Duration;

use tokio::time::Instant;

use super::options::SetpointFormat;
use super::registers::{
    MAX_CHARGE_CURRENT, MAX_DISCHARGE_CURRENT, input_float, is_zero_current_limit, predates, register,
};
use super::setpoints::{STEP_W, Setpoints};
use crate::control::driver::{MovingLimits, View};
use crate::model::command::Power;

const MAX_CHARGE_POWER: u16 = register(14);
const MAX_DISCHARGE_POWER: u16 = register(15);
/// The integer and the float form.
const MAX_INDUCTIVE: [u16; 2] = [register(16), register(60)];
const MAX_CAPACITIVE: [u16; 2] = [register(17), register(62)];
const HIGHEST_SOC: u16 = register(128);

// Register 13
const ACTIVE_POWER_REFUSED: u16 = 1 << 1;
const REACTIVE_POWER_REFUSED: u16 = 1 << 2;

/// Enough to follow a limit, and for register 13 to clear afterwards.
const FOLLOW_TIME: Duration = Duration::from_secs(5);

pub fn moving_limits(setpoints: &Setpoints, view: &View) -> MovingLimits {
    let order = setpoints.word_order;
    let limit = |[integer, float]: [u16; 2]| match setpoints.format {
        SetpointFormat::Integer => view.input(integer).map_or(0.0, |counts| f64::from(counts) * STEP_W),
        SetpointFormat::Float => input_float(view.polled, float, order).unwrap_or(0.0).max(0.0),
    };
    let (inductive, capacitive) = (limit(MAX_INDUCTIVE), limit(MAX_CAPACITIVE));
    let cause = |power, current, usual| {
        let is_cause = view.input(power) != Some(0) && is_zero_current_limit(view.polled, current, order);
        if is_cause { "battery_current_limit" } else { usual }
    };
    let limits = MovingLimits::from_state(view);
    MovingLimits {
        charge_cause: cause(MAX_CHARGE_POWER, MAX_CHARGE_CURRENT, limits.charge_cause),
        discharge_cause: cause(MAX_DISCHARGE_POWER, MAX_DISCHARGE_CURRENT, limits.discharge_cause),
        // On the device, capacitive is negative.
        reactive_var: if setpoints.reactive_sign > 0.0 { (-capacitive, inductive) } else { (-inductive, capacitive) },
        // The state's SoC is the emptiest cell's.
        highest_soc_pct: limits.lowest_soc_pct.and_then(|lowest| {
            let highest = if predates(13, view.polled) { Some(0) } else { view.input(HIGHEST_SOC) };
            highest.filter(|soc| *soc <= 100).map(|highest| f64::from(highest).max(lowest))
        }),
        ..limits
    }
}

#[derive(Default)]
pub struct RecentLimits(VecDeque<(Instant, MovingLimits)>);

impl RecentLimits {
    pub fn add(&mut self, limits: MovingLimits, now: Instant) {
        self.0.retain(|(at, _)| now <= *at + FOLLOW_TIME);
        self.0.push_back((now, limits));
    }

    /// Whether register 13 shows a refusal that is more than a limit which has just moved below the request.
    pub fn is_refused(&self, request_errors: u16, request: Power) -> bool {
        let active =
            |limits: &MovingLimits| if request.active_w < 0.0 { limits.max_charge_w } else { limits.max_discharge_w };
        let reactive = |limits: &MovingLimits| {
            if request.reactive_var < 0.0 { -limits.reactive_var.0 } else { limits.reactive_var.1 }
        };
        request_errors & ACTIVE_POWER_REFUSED != 0 && !self.has_moved_below(request.active_w.abs(), active)
            || request_errors & REACTIVE_POWER_REFUSED != 0
                && !self.has_moved_below(request.reactive_var.abs(), reactive)
    }

    fn has_moved_below(&self, request: f64, limit: impl Fn(&MovingLimits) -> f64) -> bool {
        let values = || self.0.iter().map(|(_, limits)| limit(limits));
        let lowest = values().fold(f64::INFINITY, f64::min);
        lowest < request && values().any(|value| value > lowest)
    }
}
