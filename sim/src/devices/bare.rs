//! The load on a battery that has no converter of its own.

use std::f64::consts::TAU;
use std::time::Duration;

use crate::plant::{Plant, Power};

const CYCLE_MINUTES: u64 = 20;
const CYCLE_PEAK_A: f64 = 12.0;

/// What flows, given which directions the battery's switches allow.
pub fn power(plant: &Plant, may_charge: bool, may_discharge: bool) -> Power {
    let minute = plant.now.as_secs() / 60 % CYCLE_MINUTES;
    let cycling_a = CYCLE_PEAK_A * (TAU * minute as f64 / CYCLE_MINUTES as f64).cos();
    let current_a = plant.current_a.unwrap_or((cycling_a * 10.0).round() / 10.0);
    let allowed = if current_a > 0.0 { may_discharge } else { may_charge };
    if allowed { plant.limit(Power::active(current_a * plant.dc_v())) } else { Power::ZERO }
}

pub fn next_step(plant: &Plant) -> Option<Duration> {
    plant.current_a.is_none().then(|| Duration::from_secs((plant.now.as_secs() / 60 + 1) * 60))
}

/// The current as the registers give it: positive when charging, unless wired the other way.
pub fn reported_current_a(plant: &Plant) -> f64 {
    if plant.options.reversed_current { plant.dc_a() } else { 0.0 - plant.dc_a() }
}

pub fn capacity_ah(plant: &Plant) -> f64 {
    plant.capacity_wh / (3.2 * plant.cells_in_series)
}
