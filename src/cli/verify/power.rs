//! The checks that move power.

use std::time::Duration;

use tokio::time::Instant;

use super::checks::Checks;
use super::readings::NOISE;
use super::session::Session;
use crate::cli::terminal::units::power;
use crate::control::ControlSettings;
use crate::model::command::{Action, Power, Setpoint};
use crate::model::state::{Quantity, State};

pub const NAMES: [&str; 7] = ["setpoint", "power_sign", "power_scale", "ramp", "reactive_power", "release", "watchdog"];

/// How long a machine has to reach a setpoint, unless its polls are so slow that it needs `FEWEST_READINGS` longer.
const SETTLING: Duration = Duration::from_secs(18);
const FEWEST_READINGS: u32 = 3;
/// Long enough for a start-up and for settling.
const TTL: Duration = Duration::from_secs(180);
const TOLERANCE: f64 = 0.15;

pub struct Trial<'a> {
    pub session: &'a mut Session,
    pub site: &'a ControlSettings,
    pub rated_w: f64,
    pub poll_interval: Duration,
}

/// How the machine has answered one setpoint.
pub struct Response {
    pub written: f64,
    pub measured: f64,
    took: Duration,
    is_still_moving: bool,
    pub state: State,
}

impl Trial<'_> {
    fn noise_w(&self) -> f64 {
        self.rated_w * NOISE / 2.0
    }

    pub fn is_near(&self, measured: f64, expected: f64) -> bool {
        (measured - expected).abs() <= (expected.abs() * TOLERANCE).max(self.noise_w().min(expected.abs() / 2.0))
    }

    fn deadline(&self) -> Instant {
        Instant::now() + SETTLING.max(self.poll_interval * (FEWEST_READINGS + 1))
    }

    /// Writes a setpoint, and waits until `quantity` has reached it or is clearly wrong.
    pub async fn try_setpoint(&mut self, setpoint: Power, quantity: Quantity) -> Result<Response, String> {
        let before = self.session.latest().state[quantity].unwrap_or_default();
        self.session.command(Action::Setpoint(Setpoint::Total(setpoint)), Some(TTL)).await?;
        let (began, deadline, control) = (Instant::now(), self.deadline(), self.session.latest().control);
        let (asked, written) = match quantity {
            Quantity::Power => (setpoint.active_w, control.applied_power_w),
            _ => (setpoint.reactive_var, control.applied_reactive_power_var),
        };
        let written = written.map(|written| written.0).filter(|written| written.abs() >= asked.abs() / 4.0);
        let written = written
            .ok_or_else(|| format!("it is limited by {}", control.limited_by.unwrap_or("the register's step")))?;
        let (mut response, mut wrong_readings) = (None::<Response>, 0);
        while let Some(latest) = self.session.next_state(deadline).await {
            let measured = latest.state[quantity].ok_or_else(|| format!("the state has no `{}`", quantity.key()))?;
            let last = response.as_ref().map_or(before, |last| last.measured);
            let is_still_moving = (last - written).abs() - (measured - written).abs() > written.abs() * 0.01;
            let took =
                response.as_ref().filter(|_| self.is_near(last, written)).map_or(began.elapsed(), |last| last.took);
            let has_arrived = response.is_some() && self.is_near(last, written) && self.is_near(measured, written);
            // What the machine did before the setpoint is no answer to it.
            let is_wrong =
                !(-0.5..2.0).contains(&(measured / written)) && (measured - before).abs() > written.abs() / 2.0;
            wrong_readings = if is_wrong && !is_still_moving { wrong_readings + 1 } else { 0 };
            response = Some(Response { written, measured, took, is_still_moving, state: latest.state });
            if has_arrived && !is_still_moving || wrong_readings == FEWEST_READINGS {
                break;
            }
        }
        response.ok_or_else(|| "the device has stopped answering".into())
    }

    /// A discharge and a charge. Returns the answer to the last one that could be tried.
    pub async fn check_active_power(&mut self, watts: f64, checks: &mut Checks) -> Option<Response> {
        let (mut responses, mut problems) = (Vec::new(), Vec::new());
        for (verb, active_w) in [("discharging", watts), ("charging", -watts)] {
            checks.progress(&format!("{verb} at {}", power(watts, "W")));
            match self.try_setpoint(Power { active_w, reactive_var: 0.0 }, Quantity::Power).await {
                Ok(response) => responses.push(response),
                Err(problem) => problems.push(format!("{verb} was not possible: {problem}")),
            }
            // A machine that runs the wrong way or too hard is not tried again.
            if responses.iter().any(|response| !(-0.5..2.0).contains(&(response.measured / response.written))) {
                break;
            }
        }
        let taken = if problems.is_empty() { "the device took each setpoint".to_owned() } else { problems.join("; ") };
        let advice = "Check the device's page for what must be switched on, and the limits under `control`";
        checks.judge("setpoint", !responses.is_empty(), taken, advice);
        let ratios: Vec<f64> = responses.iter().map(|response| response.measured / response.written).collect();
        let worst = ratios.iter().copied().max_by(|a, b| (a.abs() - 1.0).abs().total_cmp(&(b.abs() - 1.0).abs()))?;
        let describe =
            |it: &Response| format!("{} at a setpoint of {}", power(it.measured, "W"), power(it.written, "W"));
        let seen = format!("it measures {}", responses.iter().map(describe).collect::<Vec<_>>().join(", and "));

        let moves = |it: &&Response| {
            it.measured.abs() > (it.written.abs() * 0.05).max(self.noise_w().min(it.written.abs() / 2.0))
        };
        if responses.iter().any(|response| moves(&response)) {
            let advice = format!(
                "If it really runs the wrong way, set `control.invert_setpoint: {}`. If only its reading has the wrong \
                 sign, correct the `scale` of `power_w` in the profile",
                !self.site.invert_setpoint
            );
            let is_right = responses.iter().filter(moves).all(|response| response.measured * response.written > 0.0);
            checks.judge("power_sign", is_right, &seen, &advice);
        } else {
            checks.skip("power_sign", "too little power has flowed to tell");
        }

        let is_ramping = responses.iter().any(|it| it.is_still_moving && !self.is_near(it.measured, it.written));
        let has_scale = responses.iter().all(|it| self.is_near(it.measured.abs(), it.written.abs()));
        if is_ramping {
            checks.skip("power_scale", format!("{seen}, and is still moving"));
            checks.fail(
                "ramp",
                "it has not reached the setpoint in time. Raise the device's ramp rate, or use a lower --power",
            );
        } else if has_scale {
            checks.pass("power_scale", seen);
            let took = responses.iter().map(|response| response.took).max().unwrap_or_default();
            if ratios.iter().all(|ratio| *ratio > 0.0) {
                checks.pass("ramp", format!("it reached each setpoint within {took:.1?}"));
            }
        } else if worst.abs() < 0.005 {
            checks.fail(
                "power_scale",
                format!(
                    "{seen}. It does not follow; check that it takes external control, and `control.setpoint_scale`"
                ),
            );
        } else {
            let scale = self.site.setpoint_scale / worst.abs();
            let advice = format!(
                "If its reading is right and no other load explains this, set `control.setpoint_scale: {scale:.3}`"
            );
            checks.fail("power_scale", format!("{seen}. {advice}"));
        }
        responses.pop()
    }

    /// Beside the active power that it has, since some machines give reactive power only with that.
    pub async fn check_reactive_power(&mut self, active_w: f64, checks: &mut Checks) {
        if self.session.latest().info.commands.is_none_or(|commands| commands.reactive_power_var.is_none()) {
            return checks.skip("reactive_power", "this device takes no reactive power");
        }
        let reactive_var = active_w.abs() / 2.0;
        checks.progress(&format!("adding {}", power(reactive_var, "var")));
        match self.try_setpoint(Power { active_w, reactive_var }, Quantity::ReactivePower).await {
            Err(problem) => checks.skip("reactive_power", problem),
            Ok(Response { written, measured, .. }) => checks.judge(
                "reactive_power",
                self.is_near(measured, written),
                format!("it measures {} at a setpoint of {}", power(measured, "var"), power(written, "var")),
                "Check the profile's `scale` for reactive power, or the option `invert_reactive_power` if there is one",
            ),
        }
    }

    /// A machine may go back to its own schedule, so any power but the one under control counts as released.
    pub async fn check_release(&mut self, controlled_w: Option<f64>, checks: &mut Checks) {
        checks.progress("releasing");
        let advice = "Stop the machine at its display. Then check `timeout`, and the `release` steps of the profile";
        if let Err(problem) = self.session.command(Action::Release, None).await {
            return checks.fail("release", format!("{problem}. {advice}"));
        }
        let (deadline, mut measured) = (self.deadline(), None);
        let is_released = |trial: &Self, measured: Option<f64>| {
            let controlled_w = controlled_w.filter(|watts| watts.abs() > trial.noise_w());
            measured.zip(controlled_w).is_none_or(|(measured, controlled_w)| !trial.is_near(measured, controlled_w))
        };
        while let Some(latest) = self.session.next_state(deadline).await {
            measured = latest.state[Quantity::Power];
            if is_released(self, measured) {
                break;
            }
        }
        let seen = measured.map_or_else(String::new, |watts| format!(", and measures {}", power(watts, "W")));
        checks.judge(
            "release",
            is_released(self, measured),
            format!("the device has confirmed the release{seen}"),
            advice,
        );
    }
}
