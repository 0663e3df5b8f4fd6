//! Model 124: a limit on charging and one on discharging, in percent of `WChaMax`.
//!
//! A negative limit forces the opposite direction, so limits of p and −p leave the battery exactly one power.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use sunspec::models::model124::{ChaGriSet, StorCtlMod};

use super::interface::{Interface, NOT_DISABLED, NOT_ENABLED, REVERSION_TIME_S, TIMER_NOT_SET, confirm, write, writes};
use crate::control::driver::Step;
use crate::model::modbus::Write;
use crate::profile::Registers;
use crate::vendors::sunspec::catalog::StorageControl as Control;
use crate::vendors::sunspec::model::Model;

pub struct RateLimits<'a> {
    model: Model<'a, Control>,
    /// Of one count, in percent.
    resolution: f64,
    has_allowed_grid_charging: Arc<AtomicBool>,
}

impl<'a> RateLimits<'a> {
    pub fn find(registers: &'a Registers, has_allowed_grid_charging: &Arc<AtomicBool>) -> Option<Self> {
        let model = Model::<Control>::find(registers)?;
        model.get(Control::STOR_CTL_MOD).filter(|mode| mode.bits() != u16::MAX)?;
        model.number(Control::OUT_W_RTE).and(model.number(Control::IN_W_RTE))?;
        let resolution = model.resolution(Control::OUT_W_RTE)?;
        Some(Self { model, resolution, has_allowed_grid_charging: Arc::clone(has_allowed_grid_charging) })
    }

    fn reference_w(&self) -> Option<f64> {
        self.model.number(Control::W_CHA_MAX).filter(|watts| *watts > 0.0)
    }

    /// Both in one request, since a device drops a write that leaves no power between the limits.
    fn limits(&self, discharge: i16, charge: i16) -> Write {
        let address = self.model.address() + Control::OUT_W_RTE.offset;
        Write::Registers { address, values: vec![discharge.cast_unsigned(), charge.cast_unsigned()] }
    }

    fn charge_source(&self, source: ChaGriSet) -> Write {
        write(&self.model, Control::CHA_GRI_SET, Some(source))
    }

    fn note_grid_charging(&self, is_allowed_by_us: bool) -> Step {
        let flag = Arc::clone(&self.has_allowed_grid_charging);
        Step::then(move |_| {
            flag.store(is_allowed_by_us, Ordering::Relaxed);
            Ok(Vec::new())
        })
    }
}

impl Interface for RateLimits<'_> {
    fn addresses_battery(&self) -> bool {
        true
    }

    fn step_w(&self) -> Option<f64> {
        Some((self.resolution * self.reference_w()? * 1e7).round() / 1e9)
    }

    fn most_w(&self) -> Option<f64> {
        Some(self.reference_w()?.min(self.step_w()? * f64::from(i16::MAX)))
    }

    fn setpoint(&self, power_w: f64) -> Option<Write> {
        let counts = match power_w {
            0.0 => 0,
            _ if power_w.abs() > self.most_w()? + 1e-6 => return None,
            _ => (power_w / self.step_w()?).round() as i16,
        };
        Some(self.limits(counts, counts.saturating_neg()))
    }

    fn timer(&self) -> Option<Write> {
        self.model.number(Control::IN_OUT_W_RTE_RVRT_TMS)?;
        Some(write(&self.model, Control::IN_OUT_W_RTE_RVRT_TMS, Some(REVERSION_TIME_S)))
    }

    fn enable(&self) -> Write {
        write(&self.model, Control::STOR_CTL_MOD, StorCtlMod::all())
    }

    fn is_enabled(&self) -> bool {
        self.model.get(Control::STOR_CTL_MOD).is_some_and(|mode| mode.intersects(StorCtlMod::all()))
    }

    fn is_in_force(&self) -> bool {
        self.model.shows(&self.enable())
    }

    fn shows(&self, write: &Write) -> bool {
        self.model.shows(write)
    }

    fn start(&self, setpoint: Step, needs_timer: bool) -> Vec<Step> {
        let mut steps = writes(self.timer());
        if needs_timer {
            steps.extend(confirm(self.timer().into_iter().collect(), TIMER_NOT_SET));
        }
        if self.model.shows(&self.charge_source(ChaGriSet::Pv)) {
            steps.extend([self.note_grid_charging(true), Step::Write(self.charge_source(ChaGriSet::Grid))]);
        }
        steps.extend([setpoint, Step::Write(self.enable())]);
        steps.extend(confirm(vec![self.enable()], NOT_ENABLED));
        steps
    }

    /// The limits go back to 100 %, as another controller or the device itself may enable them without setting them.
    fn release(&self) -> Vec<Step> {
        let disable = write(&self.model, Control::STOR_CTL_MOD, StorCtlMod::empty());
        let all = (100.0 / self.resolution).round() as i16;
        let mut steps = writes([self.limits(0, 0), disable.clone(), self.limits(all, all)]);
        if self.has_allowed_grid_charging.load(Ordering::Relaxed) {
            steps.extend([Step::Write(self.charge_source(ChaGriSet::Pv)), self.note_grid_charging(false)]);
        }
        steps.extend(confirm(vec![disable], NOT_DISABLED));
        steps
    }
}
