//! Which commands a device takes: first by what they say, then by the state that the device is in.

use super::context::Context;
use super::driver::{Goal, Mode, View};
use super::lease::Target;
use super::limits::check_fixed;
use super::machine::Machine;
use super::parse::quoted;
use crate::model::command::{Action, Command, Power, ScheduleRequest, Setpoint, Ttl};
use crate::model::state::Status;

/// After this many leases in a row have ended as `wrong_direction` or `over_limit`, a person has to step in.
const MOST_POWER_FAULTS: u8 = 2;
/// Below this share of the rated power, a setpoint was probably meant in kilowatts.
const TINY_SETPOINT: f64 = 0.0011;

pub const REPEATED: &str = "it repeats the retained command on this topic, so it may only renew the running lease; \
                        send it without the retain flag";

/// A command that has passed the checks which need no reading.
#[derive(Clone, PartialEq)]
pub enum Order {
    Hold(Target),
    /// Becomes a `Hold` once the device has given its defaults.
    Schedule(ScheduleRequest),
    Enter(&'static Mode),
    ResetAlarms,
    /// Of a point that is no lease, or of a leased point's release value.
    Write {
        point: usize,
        value: f64,
    },
}

impl Order {
    /// Only the latest of these counts.
    pub fn directs_power(&self) -> bool {
        matches!(self, Self::Hold(Target::Goal(_)) | Self::Schedule(_) | Self::Enter(_))
    }

    pub fn target(&self) -> Option<&Target> {
        if let Self::Hold(target) = self { Some(target) } else { None }
    }

    pub fn is_leased(&self) -> bool {
        matches!(self, Self::Hold(_) | Self::Schedule(_))
    }

    /// `kept` is what `set/<field>` keeps of the setpoint before it.
    pub fn of(command: Command, kept: Power, machine: &Machine) -> Result<Self, String> {
        let order = match command.action {
            Action::Setpoint(setpoint) => Self::setpoint(setpoint, machine)?,
            Action::ActivePower(active_w) => Self::setpoint(Setpoint::Total(Power { active_w, ..kept }), machine)?,
            Action::ReactivePower(reactive_var) => {
                Self::setpoint(Setpoint::Total(Power { reactive_var, ..kept }), machine)?
            }
            Action::SetMode(name) => Self::mode(&name, machine)?,
            Action::Schedule(request) if !machine.schedule_modes().is_empty() => Self::Schedule(request),
            Action::Write { point, value } => {
                let (point, value) = machine.points.resolve(&point, &value, &machine.site)?;
                match machine.points.get(point).release {
                    Some(release) if release == value => return Ok(Self::Write { point, value }),
                    Some(_) => Self::Hold(Target::Point { index: point, value }),
                    None => Self::Write { point, value },
                }
            }
            Action::ResetAlarms if machine.driver.reset_alarms().is_some() => Self::ResetAlarms,
            _ => return Err(format!("this device takes the actions {}", machine.actions().join(", "))),
        };
        if !order.is_leased() && matches!(command.ttl, Ttl::Given(_)) {
            return Err("`ttl_s` has no meaning here: the device keeps this until it is changed".into());
        }
        Ok(order)
    }

    fn setpoint(setpoint: Setpoint, machine: &Machine) -> Result<Self, String> {
        let inverter = machine.inverter().ok_or("this device takes no power setpoint")?;
        if matches!(setpoint, Setpoint::PerPhase(_)) && !inverter.takes_phase_setpoints() {
            return Err("this device takes no setpoint for each phase".into());
        }
        check_fixed(&setpoint, &machine.site, machine.limits.as_ref().map(|limits| &limits.range))?;
        Ok(Self::Hold(Target::Goal(Goal::Power(setpoint))))
    }

    fn mode(name: &str, machine: &Machine) -> Result<Self, String> {
        match machine.permitted_modes().find(|mode| mode.name == name) {
            Some(mode) if mode.leased => Ok(Self::Hold(Target::Goal(Goal::Mode(mode)))),
            Some(mode) => Ok(Self::Enter(mode)),
            None if machine.modes().iter().any(|mode| mode.name == name) => {
                Err(format!("mode {name} is hazardous; name it in `control.allow` to permit it"))
            }
            None => {
                let names: Vec<&str> = machine.modes().iter().map(|mode| mode.name).collect();
                let names = if names.is_empty() { "none".to_owned() } else { names.join(", ") };
                Err(format!("unknown mode {}; this device has {names}", quoted(name)))
            }
        }
    }

    /// Why the device cannot take this order now; else the order, completed.
    pub fn judge(&self, may_reset: bool, view: &View, cx: &Context) -> Result<Self, String> {
        let machine = &cx.machine;
        if view.state.remote_control == Some(false) {
            let local = || "the device is in local mode; switch it to remote control at its display".into();
            return Err(machine.driver.why_not_remote(view).unwrap_or_else(local));
        }
        let goal = match (machine.inverter(), self) {
            (_, Self::Hold(Target::Goal(goal))) => goal.clone(),
            (Some(inverter), Self::Schedule(request)) => Goal::Schedule(inverter.schedule(request, view)?),
            (Some(inverter), Self::Enter(mode)) => return inverter.enter(mode, view).map(|_| self.clone()),
            (_, Self::Write { point, value } | Self::Hold(Target::Point { index: point, value })) => {
                return machine.point_refusal(*point, *value, view).map_or(Ok(self.clone()), Err);
            }
            _ => return Ok(self.clone()),
        };
        if let Goal::Power(setpoint) = &goal {
            let limits = machine.limits.as_ref().ok_or_else(|| {
                let reason = machine.inverter().and_then(|inverter| inverter.why_no_range(view));
                reason.unwrap_or_else(|| "the device has not said what it is rated for".into())
            })?;
            check_fixed(setpoint, &machine.site, Some(&limits.range))?;
            if cx.power_faults >= MOST_POWER_FAULTS && !setpoint.is_zero() {
                return Err(
                    "the machine has twice run the wrong way or beyond a site limit; see the log, correct the \
                            config and reload it, or send `release` to try again"
                        .into(),
                );
            }
            machine.start_refusal(setpoint, view).map_or(Ok(()), Err)?;
        }
        let refusal = machine.refusal(&goal, view);
        let order = Self::Hold(Target::Goal(goal));
        refusal.filter(|_| !(may_reset && order.resets_watchdog_alarm(machine, view))).map_or(Ok(order), Err)
    }

    /// A reset may start the machine, which a setpoint of zero must not.
    pub fn resets_watchdog_alarm(&self, machine: &Machine, view: &View) -> bool {
        machine.site.reset_watchdog_alarm
            && self.target().and_then(Target::setpoint).is_some_and(|setpoint| !setpoint.is_zero())
            && view.state.status == Status::Fault
            && machine.driver.has_only_watchdog_alarm(view)
    }

    /// For the result of a setpoint that looks like kilowatts.
    pub fn unit_note(&self, machine: &Machine) -> Option<String> {
        let (watts, rated_w) = (self.target()?.setpoint()?.total().active_w, machine.rated_w?);
        (watts != 0.0 && watts.abs() < rated_w * TINY_SETPOINT).then(|| {
            format!(
                "`power_w` is in watts, and {watts} W is almost nothing to a machine of {} kW; for {watts} kW send {}",
                rated_w / 1000.0,
                watts * 1000.0
            )
        })
    }
}
