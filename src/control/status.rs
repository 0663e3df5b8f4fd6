//! What the controller says about itself: the `control` topic, its warnings, and the commands in `info`.

use std::time::Duration;

use tokio::time::Instant;

use super::context::Context;
use super::driver::Goal;
use super::limits::bounds;
use super::machine::Machine;
use super::state::State;
use super::subjects::Subjects;
use crate::model::command::Power;
use crate::model::number::Number;
use crate::model::report::{Commands, ControlState, ControlStatus};

/// The status, with its expiry still on the monotonic clock.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct ControlReport {
    pub status: ControlStatus,
    pub expires_at: Option<Instant>,
}

pub fn report(subjects: &Subjects, ttl: Option<Duration>, cx: &Context) -> ControlReport {
    let last_end = || cx.last_end.map(|reason| reason.name().to_owned());
    let (state, reason) = match &subjects.power {
        _ if subjects.any(State::owes_release) => (ControlState::Releasing, last_end()),
        State::Starting(start) => {
            (ControlState::Starting, start.job.awaited().map(|(what, _)| format!("waiting for {what}")))
        }
        _ if subjects.any(|state| matches!(state, State::Active(_) | State::Parked(..))) => {
            (ControlState::Active, None)
        }
        _ => (ControlState::Released, last_end()),
    };
    let zero = cx.machine.inverter().map(|_| Power::default());
    let lease = subjects.power.lease();
    let (requested, mode) = match lease.and_then(|lease| lease.target.goal()) {
        Some(Goal::Power(setpoint)) => (Some(setpoint.total()), None),
        Some(Goal::Mode(mode)) => (None, Some(mode.name)),
        Some(Goal::Schedule(schedule)) => (None, Some(schedule.mode)),
        None => (zero, None),
    };
    let known = match &subjects.power {
        State::Starting(start) => start.holding.known(),
        State::Active(active) => active.holding.known(),
        _ => None,
    };
    let applied = match &subjects.power {
        State::Parked(..) | State::Released => zero,
        // A single lost reply does not blank the value.
        State::Unknown => zero.filter(|_| subjects.has_looked() && cx.contact.link_lost_since().is_none()),
        _ => known.map(|written| written.clamped.setpoint.total()),
    };
    let forced = || subjects.points.iter().filter_map(|(index, state)| Some((*index, state.lease()?)));
    let status = ControlStatus {
        state,
        reason,
        power_w: requested.map(|power| Number(power.active_w)),
        reactive_power_var: requested.map(|power| Number(power.reactive_var)),
        applied_power_w: applied.map(|power| Number(power.active_w.round())),
        applied_reactive_power_var: applied.map(|power| Number(power.reactive_var.round())),
        limited_by: known.and_then(|written| written.clamped.limited_by),
        expires_at: None,
        ttl_s: ttl.map(|ttl| Number(ttl.as_secs_f64())),
        mode,
        forced: forced().map(|(index, _)| cx.machine.points.get(index).name.clone()).collect(),
    };
    let earliest_point = || forced().filter_map(|(_, lease)| lease.expires_at).min();
    ControlReport { status, expires_at: lease.map_or_else(earliest_point, |lease| lease.expires_at) }
}

pub fn warnings<'a>(subjects: &'a Subjects, cx: &'a Context) -> impl Iterator<Item = String> + 'a {
    let deviation = if let State::Active(active) = &subjects.power { active.tracker.verdict() } else { None };
    let locked_out = subjects.locked_out.iter().map(|index| format!("{}_forced", cx.machine.points.get(*index).name));
    deviation.map(|deviation| deviation.name().to_owned()).into_iter().chain(locked_out)
}

pub fn commands(machine: &Machine) -> Commands {
    let limits = machine.limits.as_ref();
    Commands {
        power_w: limits.map(|limits| bounds(limits.fixed_active_w(&machine.site), limits.range.active_step_w)),
        reactive_power_var: limits
            .filter(|limits| limits.range.reactive_var != (0.0, 0.0))
            .map(|limits| bounds(limits.range.reactive_var, limits.range.reactive_step_var)),
        actions: machine.actions(),
        modes: machine.permitted_modes().map(|mode| mode.name).collect(),
        schedule_modes: machine.schedule_modes().to_vec(),
        points: machine.point_summaries(),
    }
}
