//! The driver of a device whose control its profile declares.

use std::sync::Arc;

use tokio::time::Instant;

use super::device::{Device, lasting, merged, unmet};
use crate::control::driver::{
    Driver, Goal, Held, Interruption, Inverter, KeepaliveSchedule, MovingLimits, Range, Sequence, Step, View,
};
use crate::model::modbus::{Read, Write};
use crate::model::state::{Quantity, Status};
use crate::profile::{Profile, SetpointRegister};

pub struct Generic(Option<Device>);

impl Generic {
    pub fn new(profile: &Arc<Profile>) -> Self {
        Self(Device::new(profile))
    }
}

impl Driver for Generic {
    fn inverter(&self) -> Option<&dyn Inverter> {
        self.0.as_ref().map(|device| device as &dyn Inverter)
    }

    fn observe(&mut self, view: &View, _now: Instant) {
        self.0.iter().for_each(|device| device.observe(view));
    }

    fn why_not_remote(&self, view: &View) -> Option<String> {
        unmet(&self.0.as_ref()?.control.requires, view)
    }

    fn reset_alarms(&self) -> Option<Sequence> {
        let device = self.0.as_ref().filter(|device| !device.control.reset_alarms.is_empty())?;
        Some(Sequence { steps: device.reset_alarms(), release_first: true })
    }
}

impl Inverter for Device {
    fn range(&self, view: &View) -> Option<Range> {
        let of = |register: &SetpointRegister| {
            let (range, step) = register.range_and_step(self.build(register, view))?;
            Some((range, if step > 0.0 { step } else { 1.0 }))
        };
        let (active_w, active_step_w) = of(&self.control.power)?;
        let (reactive_var, reactive_step_var) =
            self.control.reactive_power.as_ref().map_or(Some(((0.0, 0.0), 1.0)), of)?;
        Some(Range { active_w, reactive_var, active_step_w, reactive_step_var })
    }

    fn moving_limits(&self, view: &View) -> MovingLimits {
        let reported = MovingLimits::from_state(view);
        let limit = |quantity, reported| {
            let is_left_to_device = self.control.keeps_own_limits && view.state[quantity].is_none();
            if self.profile.plan.mapping.has(quantity) && !is_left_to_device { reported } else { f64::INFINITY }
        };
        MovingLimits {
            max_charge_w: limit(Quantity::MaxChargePower, reported.max_charge_w),
            max_discharge_w: limit(Quantity::MaxDischargePower, reported.max_discharge_w),
            ..reported
        }
    }

    fn shared_power_w(&self, _view: &View) -> f64 {
        if self.control.shares_terminals { f64::INFINITY } else { 0.0 }
    }

    fn missing_timeout(&self, view: &View) -> Option<String> {
        let timeout = self.control.device_timeout.as_ref()?;
        match timeout.after {
            None => Some("the device has no timeout of its own".into()),
            Some(_) => unmet(&timeout.requires, view),
        }
    }

    /// In doubt it is not, since a setpoint of zero would then send the `start` writes.
    fn is_running(&self, view: &View) -> bool {
        match view.state.status {
            _ if self.control.runs_itself => may_run(view),
            Status::Idle if self.profile.plan.mapping.status.is_some() => true,
            Status::Idle | Status::Unknown => self.control.start_settings().next().is_none(),
            _ => may_run(view),
        }
    }

    fn refusal(&self, _goal: &Goal, view: &View) -> Option<String> {
        let is_stopped = self.control.runs_itself && !may_run(view);
        let stopped = || "the device does not run, and cannot be started over Modbus".into();
        unmet(&self.control.requires, view).or_else(|| is_stopped.then(stopped))
    }

    fn start(&self, _goal: &Goal, view: &View) -> Vec<Step> {
        let mut start = self.take_control();
        if !may_run(view) {
            start.extend([Step::wait("the device to run", Step::START_LIMIT, may_run), self.setpoint()]);
        }
        start
    }

    fn setpoint(&self) -> Step {
        self.setpoint_step()
    }

    fn release(&self, goal: Option<&Goal>) -> Vec<Step> {
        self.hand_back(goal.is_none())
    }

    fn interruption(&self, _goal: &Goal, view: &View) -> Option<Interruption> {
        (!may_run(view)).then_some(Interruption::Stopped)
    }

    fn read_back(&self) -> Vec<Read> {
        merged(self.power_reads().chain(self.external_reads()))
    }

    fn holds(&self, held: &Held, view: &View) -> bool {
        !self.has_timed_out(held)
            && self.is_external(view) != Some(false)
            && self.shows_power(held.writes, view) == Some(true)
    }

    fn leftover_reads(&self) -> Vec<Step> {
        let shows_in_setpoint = self.control.external_if.is_none() && !self.control.runs_itself;
        let reads = self.external_reads().chain(self.power_reads().filter(|_| shows_in_setpoint));
        merged(reads).into_iter().map(Step::Read).collect()
    }

    fn has_leftover(&self, suspected: bool, view: &View) -> bool {
        let control = &self.control;
        if control.external_if.is_some() {
            return self.is_external(view) == Some(true);
        }
        // Whether the `release` writes are needed cannot be seen.
        let may_need_release = suspected && !control.release.is_empty();
        if control.runs_itself {
            // The device may have written its setpoint itself, and a zero would stop its own control.
            // What an earlier run of the gateway left is ended by the device's timeout, if it has one.
            let times_out = control.device_timeout.is_some() && self.missing_timeout(view).is_none();
            return may_need_release && (self.memory().earlier.is_some() || !times_out);
        }
        let is_zero = self.power_reads().next().and_then(|_| self.shows_power(&self.stop_writes(view), view));
        may_need_release
            || is_zero == Some(false)
            || suspected && (is_zero.is_none() || control.reactive_power.is_some())
    }

    fn keepalive_schedule(&self) -> Option<KeepaliveSchedule> {
        Some(KeepaliveSchedule { interval: self.control.keepalive.as_ref()?.interval, also_without_lease: false })
    }

    /// To a device whose timeout has passed, these writes would be a new start.
    fn keepalive(&self, held: Option<&Held>, count: u16, view: &View) -> Vec<Write> {
        let Some((keepalive, held)) =
            self.control.keepalive.as_ref().zip(held.filter(|held| !self.has_timed_out(held)))
        else {
            return Vec::new();
        };
        let repeated = self
            .usable_timeout(view)
            .iter()
            .chain(&self.control.start)
            .chain(&self.control.enable)
            .filter(|setting| setting.repeats);
        let register =
            keepalive.register.iter().filter_map(|(target, value)| target.write_words(vec![value.unwrap_or(count)]));
        let setpoint = lasting(held.writes).filter(|_| keepalive.rewrites_setpoint).cloned();
        repeated.filter_map(|setting| setting.write(view.polled.word_order())).chain(register).chain(setpoint).collect()
    }
}

impl Device {
    fn has_timed_out(&self, held: &Held) -> bool {
        self.control
            .device_timeout
            .as_ref()
            .and_then(|timeout| timeout.after)
            .is_some_and(|after| held.unattended_for >= after)
    }
}

fn may_run(view: &View) -> bool {
    !matches!(view.state.status, Status::Off | Status::Standby | Status::Starting | Status::Fault)
}
