//! What a lease can hold, and within which limits.

use std::time::Duration;

use super::View;
use crate::model::command::Setpoint;
use crate::model::modbus::Write;
use crate::model::state::Quantity;

#[derive(Debug, Clone, PartialEq)]
pub enum Goal {
    Power(Setpoint),
    Mode(&'static Mode),
    Schedule(Schedule),
}

#[derive(Debug, PartialEq)]
pub struct Mode {
    pub name: &'static str,
    pub code: u16,
    pub hazardous: bool,
    /// The machine stays in it only on our word.
    pub leased: bool,
}

impl Mode {
    pub const fn new(name: &'static str, code: u16) -> Self {
        Self { name, code, hazardous: false, leased: false }
    }

    pub const fn hazardous(self) -> Self {
        Self { hazardous: true, ..self }
    }

    pub const fn leased(self) -> Self {
        Self { leased: true, ..self }
    }
}

/// A schedule that the device runs by itself, in the steps of its registers.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Schedule {
    pub mode: &'static str,
    pub mode_code: u16,
    pub max_charge_kw: u16,
    pub max_discharge_kw: u16,
    pub min_soc_pct: u16,
    pub max_soc_pct: u16,
    pub peak_shave_limit_kw: u16,
}

/// What the gateway holds on a device.
pub struct Held<'a> {
    pub goal: &'a Goal,
    /// The last writes of a setpoint.
    pub writes: &'a [Write],
    /// Since the device last took a keepalive, or the start.
    pub unattended_for: Duration,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Interruption {
    Stopped,
    GridLost,
    Completed,
}

/// The setpoints that the vendor allows, as (lowest, highest), and the steps of their registers.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Range {
    pub active_w: (f64, f64),
    pub reactive_var: (f64, f64),
    pub active_step_w: f64,
    pub reactive_step_var: f64,
}

impl Range {
    pub fn symmetric(most: f64, step: f64) -> Self {
        Self { active_w: (-most, most), reactive_var: (-most, most), active_step_w: step, reactive_step_var: step }
    }
}

/// What a device allows at the moment.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct MovingLimits {
    pub max_charge_w: f64,
    pub max_discharge_w: f64,
    /// Their names in `limited_by`.
    pub charge_cause: &'static str,
    pub discharge_cause: &'static str,
    pub reactive_var: (f64, f64),
    /// Active power has the first call on it.
    pub max_apparent_va: f64,
    /// Zero where there is none.
    pub min_power_factor: f64,
    pub min_soc_pct: Option<f64>,
    pub max_soc_pct: Option<f64>,
    /// What guards discharging, and what guards charging.
    pub lowest_soc_pct: Option<f64>,
    pub highest_soc_pct: Option<f64>,
}

impl MovingLimits {
    /// A power limit that the device fails to give counts as zero.
    pub fn from_state(view: &View) -> Self {
        Self {
            max_charge_w: view.state[Quantity::MaxChargePower].unwrap_or(0.0),
            max_discharge_w: view.state[Quantity::MaxDischargePower].unwrap_or(0.0),
            charge_cause: "device_charge_limit",
            discharge_cause: "device_discharge_limit",
            reactive_var: (f64::NEG_INFINITY, f64::INFINITY),
            max_apparent_va: f64::INFINITY,
            min_power_factor: 0.0,
            min_soc_pct: None,
            max_soc_pct: None,
            lowest_soc_pct: view.state[Quantity::Soc],
            highest_soc_pct: view.state[Quantity::Soc],
        }
    }

    pub fn lower_charge(&mut self, most_w: f64, cause: &'static str) {
        if most_w.max(0.0) < self.max_charge_w {
            (self.max_charge_w, self.charge_cause) = (most_w.max(0.0), cause);
        }
    }

    pub fn lower_discharge(&mut self, most_w: f64, cause: &'static str) {
        if most_w.max(0.0) < self.max_discharge_w {
            (self.max_discharge_w, self.discharge_cause) = (most_w.max(0.0), cause);
        }
    }
}
