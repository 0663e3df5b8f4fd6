//! The controlled device as the controller knows it: its driver and points, the site's rules, and its limits.

use std::collections::BTreeMap;

use tokio::time::Instant;

use super::driver::{Driver, Goal, Inverter, Mode, NO_DEVICE_TIMEOUT, Range, Step, View};
use super::lease::{Subject, Target};
use super::limits::{Clamped, Direction, Limits};
use super::soc_guard::SocGuard;
use super::tracking::Tolerance;
use super::{ControlSettings, EndReason, Points};
use crate::model::command::{Power, Setpoint};
use crate::model::modbus::Write;
use crate::model::report::PointSummary;
use crate::model::state::{GridState, Status};

pub struct Machine {
    pub driver: Box<dyn Driver>,
    pub points: Points,
    pub site: ControlSettings,
    /// As of the last good poll.
    pub limits: Option<Limits>,
    /// What the device says it is rated for, or else the highest limit that it has reported.
    pub rated_w: Option<f64>,
    soc_guards: [SocGuard; 2],
    /// The points of the profile that this very device does not have.
    pub lacking_points: Vec<usize>,
    /// By point: what an installer has set, as last seen without a lease.
    pub site_settings: BTreeMap<usize, f64>,
}

impl Machine {
    pub fn new(driver: Box<dyn Driver>, points: Points, site: ControlSettings) -> Self {
        Self {
            driver,
            points,
            site,
            limits: None,
            rated_w: None,
            soc_guards: Default::default(),
            lacking_points: Vec::new(),
            site_settings: BTreeMap::new(),
        }
    }

    pub fn inverter(&self) -> Option<&dyn Inverter> {
        self.driver.inverter()
    }

    /// Takes a good poll. `requested` is the setpoint under lease.
    pub fn observe(&mut self, view: &View, rated_w: Option<f64>, requested: Option<&Setpoint>, now: Instant) {
        self.driver.observe(view, now);
        let is_lacking = |index: &usize| self.driver.lacks_point(self.points.get(*index), view).is_some();
        self.lacking_points = (0..self.points.profile.writable.len()).filter(is_lacking).collect();
        let Some(inverter) = self.driver.inverter() else { return };
        let Some(range) = inverter.range(view).or(self.limits.map(|limits| limits.device_range)) else { return };
        let limits = *self.limits.insert(Limits::new(range, inverter.moving_limits(view), &self.site));
        let reported = [limits.moving.max_charge_w, limits.moving.max_discharge_w].into_iter().chain(self.rated_w);
        self.rated_w = rated_w.or(reported.filter(|watts| watts.is_normal()).reduce(f64::max));
        for (guard, direction) in self.soc_guards.iter_mut().zip(Direction::BOTH) {
            let in_use = requested.is_some_and(|setpoint| direction.is_asked_by(setpoint));
            guard.observe(limits.soc_headroom_pct(direction, &self.site), in_use, now);
        }
    }

    pub fn clamp(&self, request: &Setpoint, soc_is_stale: bool) -> Option<Clamped> {
        Some(self.limits.as_ref()?.clamp(request, &self.site, soc_is_stale, self.soc_guards.map(SocGuard::is_closed)))
    }

    /// The setpoint with the site's correction of sign and scale, and the range that the driver knows.
    pub fn in_device_terms(&self, setpoint: Setpoint) -> Option<(Setpoint, Range)> {
        // Adding zero turns -0 into 0.
        let correct = |power: Power| Power { active_w: power.active_w * self.site.setpoint_factor() + 0.0, ..power };
        Some((setpoint.map(correct), self.limits?.device_range))
    }

    pub fn tolerance(&self, view: &View) -> Tolerance {
        Tolerance {
            rated_w: self.rated_w.or(self.limits.map(|limits| limits.range.active_w.1)).unwrap_or_default(),
            shared_w: self.inverter().map_or(0.0, |inverter| inverter.shared_power_w(view)),
            site_charge_limit_w: self.site.max_charge_power_w,
            site_discharge_limit_w: self.site.max_discharge_power_w,
        }
    }

    pub fn is_running(&self, view: &View) -> bool {
        self.inverter().is_some_and(|inverter| inverter.is_running(view))
    }

    pub fn modes(&self) -> &'static [Mode] {
        self.inverter().map_or(&[], |inverter| inverter.modes())
    }

    pub fn schedule_modes(&self) -> &'static [&'static str] {
        self.inverter().map_or(&[], |inverter| inverter.schedule_modes())
    }

    pub fn permitted_modes(&self) -> impl Iterator<Item = &'static Mode> {
        self.modes().iter().filter(|mode| !mode.hazardous || self.site.allows(mode.name))
    }

    pub fn actions(&self) -> Vec<&'static str> {
        let actions = [
            ("release", true),
            ("renew", true),
            ("reset_alarms", self.driver.reset_alarms().is_some()),
            ("set_mode", self.permitted_modes().next().is_some()),
            ("write", !self.point_summaries().is_empty()),
            ("schedule", !self.schedule_modes().is_empty()),
        ];
        actions.into_iter().filter_map(|(name, offered)| offered.then_some(name)).collect()
    }

    pub fn point_summaries(&self) -> Vec<PointSummary> {
        self.points.summaries(&self.site, &self.lacking_points)
    }

    pub fn point_refusal(&self, index: usize, value: f64, view: &View) -> Option<String> {
        let beyond_bounds = || self.driver.point_refusal(&self.points.encode(index, value)?, view);
        self.driver.lacks_point(self.points.get(index), view).or_else(beyond_bounds)
    }

    /// For a point that is no lease.
    pub fn write_point(&self, index: usize, value: f64, view: &View) -> Vec<Step> {
        let note = self.driver.point_note(self.points.get(index), value, view).map(Step::Note);
        self.points.write(index, value).into_iter().chain(note).collect()
    }

    /// Why the device cannot pursue this goal now.
    pub fn refusal(&self, goal: &Goal, view: &View) -> Option<String> {
        let inverter = self.inverter()?;
        if view.state.status == Status::Fault {
            let alarms: Vec<&str> = view.state.alarms.iter().take(5).map(|alarm| &**alarm).collect();
            return Some(format!("the device is in fault ({}); reset its alarms first", alarms.join(", ")));
        }
        if view.state.grid_state == Some(GridState::Island) && !matches!(goal, Goal::Mode(_)) {
            return Some("the device is running an island, where the loads decide its power".into());
        }
        if let Some(reason) = inverter.missing_timeout(view).filter(|_| !self.site.allows(NO_DEVICE_TIMEOUT)) {
            return Some(format!("{reason}; to control it anyway, name `{NO_DEVICE_TIMEOUT}` in `control.allow`"));
        }
        inverter.refusal(goal, view)
    }

    /// Without consent to a missing timeout this config starts no lease, so what is found is another controller's.
    pub fn has_leftover(&self, suspected: bool, view: &View) -> bool {
        let may_control =
            |it: &&dyn Inverter| it.missing_timeout(view).is_none() || self.site.allows(NO_DEVICE_TIMEOUT);
        self.inverter().filter(may_control).is_some_and(|inverter| inverter.has_leftover(suspected, view))
    }

    /// Why a stopped machine must not be started for this setpoint: it would only be given 0 W.
    pub fn start_refusal(&self, setpoint: &Setpoint, view: &View) -> Option<String> {
        let limits = self.limits.as_ref().filter(|_| !self.is_running(view))?;
        let is_at_limit = |direction| limits.soc_headroom_pct(direction, &self.site).is_some_and(|left| left <= 0.0);
        let direction = Direction::BOTH.into_iter().find(|way| way.is_asked_by(setpoint) && is_at_limit(*way))?;
        Some(format!("the device is not started, since its SoC is at the limit ({}_pct)", direction.soc_cause()))
    }

    /// The steps that reach a target, and whether they only write zero to a machine that stays stopped.
    pub fn start(&self, target: &Target, view: &View) -> (Vec<Step>, bool) {
        match (target, self.inverter()) {
            (Target::Point { index, value }, _) => (self.points.write(*index, *value), false),
            (_, Some(inverter)) if target.is_zero() && !inverter.is_running(view) => (vec![inverter.setpoint()], true),
            (Target::Goal(goal), inverter) => (inverter.map_or_else(Vec::new, |it| it.start(goal, view)), false),
        }
    }

    pub fn release(&self, subject: Subject, goal: Option<&Goal>) -> Vec<Step> {
        match subject {
            Subject::Power => self.inverter().map_or_else(Vec::new, |inverter| inverter.release(goal)),
            Subject::Point(index) => match self.site_settings.get(&index) {
                Some(before) => self.points.restore(index, *before),
                None => self.points.release(index),
            },
        }
    }

    /// None if the state poll shows all that can be known.
    pub fn read_back(&self, target: &Target) -> Vec<Step> {
        let reads = match target {
            Target::Goal(_) => self.inverter().map_or_else(Vec::new, |inverter| inverter.read_back()),
            Target::Point { index, .. } => self.points.get(*index).target.read_back().into_iter().collect(),
        };
        reads.into_iter().map(Step::Read).collect()
    }

    pub fn has_read_back(&self, target: &Target) -> bool {
        !self.read_back(target).is_empty()
    }

    /// Whether a read can show that this write has been carried out. A coil may only trigger something.
    pub fn can_read(&self, write: &Write) -> bool {
        !write.target().space.holds_bits() && self.inverter().is_none_or(|inverter| !inverter.read_back().is_empty())
    }

    /// Why the device no longer works towards a target that it had reached.
    pub fn interruption(&self, target: &Target, view: &View) -> Option<EndReason> {
        let off_grid = target.setpoint().is_some() && view.state.grid_state == Some(GridState::Disconnected);
        let interruption = self.inverter()?.interruption(target.goal()?, view);
        interruption.map(EndReason::from).or(off_grid.then_some(EndReason::GridLost))
    }
}
