//! What the controller says about itself: the `control` topic, and the commands in `info`.

use tokio::time::Instant;

use super::Controller;
use super::job::Job;
use super::limits::bounds;
use crate::control::driver::{Goal, Mode};
use crate::model::command::{Power, Ttl};
use crate::model::number::Number;
use crate::model::report::{Commands, ControlState, ControlStatus};

/// The status, with its expiry still on the monotonic clock.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Standing {
    pub status: ControlStatus,
    pub expires_at: Option<Instant>,
}

impl Controller {
    pub fn standing(&self) -> Standing {
        let lease = self.lease.as_ref();
        let state = match lease {
            _ if self.owes_release() => ControlState::Releasing,
            Some(lease) if lease.active_since.is_none() => ControlState::Starting,
            Some(_) => ControlState::Active,
            None if self.forced.iter().any(|forced| forced.confirmed) => ControlState::Active,
            None => ControlState::Released,
        };
        let reason = match state {
            ControlState::Starting => {
                self.job.as_ref().and_then(Job::awaited).map(|what| format!("waiting for {what}"))
            }
            ControlState::Active => None,
            _ => self.last_end.map(|reason| reason.name().to_owned()),
        };
        let zero = self.driver.inverter().map(|_| Power::default());
        let (requested, mode) = match lease.map(|lease| &lease.goal) {
            Some(Goal::Power(setpoint)) => (Some(setpoint.total()), None),
            Some(Goal::Mode(mode)) => (None, Some(mode.name)),
            Some(Goal::Schedule(schedule)) => (None, Some(schedule.mode)),
            None => (zero, None),
        };
        let clamped = lease.filter(|lease| !lease.uncertain).and_then(|lease| Some(lease.written.as_ref()?.clamped));
        let applied = match lease {
            Some(_) => clamped.map(|clamped| clamped.setpoint.total()),
            None if self.owes_release() || self.surveyed_at.is_none() => None,
            None => zero.filter(|_| self.contact.link_lost_since().is_none()),
        };
        let status = ControlStatus {
            state,
            reason,
            power_w: requested.map(|power| Number(power.active_w)),
            reactive_power_var: requested.map(|power| Number(power.reactive_var)),
            applied_power_w: applied.map(|power| Number(power.active_w.round())),
            applied_reactive_power_var: applied.map(|power| Number(power.reactive_var.round())),
            limited_by: clamped.and_then(|clamped| clamped.limited_by),
            expires_at: None,
            ttl_s: self.ttl(Ttl::Remembered).map(|ttl| Number(ttl.as_secs_f64())),
            mode,
            forced: self.forced.iter().map(|forced| self.points.get(forced.point).name.clone()).collect(),
        };
        let expires_at = match lease {
            Some(lease) => lease.term.expires_at,
            None => self.forced.iter().filter_map(|forced| forced.term.expires_at).min(),
        };
        Standing { status, expires_at }
    }

    pub fn commands(&self) -> Commands {
        let limits = self.limits.as_ref();
        Commands {
            power_w: limits.map(|limits| bounds(limits.fixed_active_w(&self.site), limits.range.active_step_w)),
            reactive_power_var: limits
                .filter(|limits| limits.range.reactive_var != (0.0, 0.0))
                .map(|limits| bounds(limits.range.reactive_var, limits.range.reactive_step_var)),
            actions: self.actions(),
            modes: self.permitted_modes().collect(),
            schedule_modes: self.schedule_modes().to_vec(),
            points: self.points.summaries(&self.site),
        }
    }

    /// Whether [`Self::commands`] has changed depends on this alone.
    pub fn fixed_range(&self) -> Option<(f64, f64)> {
        self.limits.map(|limits| limits.range.active_w)
    }

    pub(super) fn actions(&self) -> Vec<&'static str> {
        let actions = [
            ("release", true),
            ("renew", true),
            ("reset_alarms", self.driver.reset_alarms().is_some()),
            ("set_mode", self.permitted_modes().next().is_some()),
            ("write", !self.points.summaries(&self.site).is_empty()),
            ("schedule", !self.schedule_modes().is_empty()),
        ];
        actions.into_iter().filter_map(|(name, offered)| offered.then_some(name)).collect()
    }

    pub(super) fn modes(&self) -> &'static [Mode] {
        self.driver.inverter().map_or(&[], |inverter| inverter.modes())
    }

    pub(super) fn schedule_modes(&self) -> &'static [&'static str] {
        self.driver.inverter().map_or(&[], |inverter| inverter.schedule_modes())
    }

    pub(super) fn permits(&self, mode: &Mode) -> bool {
        !mode.hazardous || self.site.allow.iter().any(|allowed| allowed == mode.name)
    }

    fn permitted_modes(&self) -> impl Iterator<Item = &'static str> {
        self.modes().iter().filter(|mode| self.permits(mode)).map(|mode| mode.name)
    }
}
