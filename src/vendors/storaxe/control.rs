//! ads-tec StoraXe: its system state and its watchdog (manual, 4.3.2).

use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::limits::{RecentLimits, moving_limits};
use super::options::{Options, RunState, SetpointFormat};
use super::registers::{predates, register};
use super::setpoints::{ALL_FORMS, STEP_W, Setpoints};
use crate::control::ControlSettings;
use crate::control::driver::{
    Driver, Goal, Held, Inverter, KeepaliveSchedule, Mode, MovingLimits, Range, Sequence, Step, View,
};
use crate::model::command::Setpoint;
use crate::model::modbus::{Order, Read, Space, Write};
use crate::profile::WritablePoint;

// Input registers
const REQUEST_ERROR: u16 = register(13);
const CONTROL_STATE: u16 = register(154);
const SYSTEM_STATE: u16 = register(201);
const SYSTEM_ERRORS_3: u16 = register(238);
const OTHER_ERRORS: [u16; 11] = [219, 220, 221, 222, 227, 228, 229, 230, 236, 237, 239];

const STATE_REQUEST_REFUSED: u16 = 1 << 0;
const READ_ONLY_MODE: u16 = 1 << 0;
const MANUAL_MODE: u16 = 1 << 1;
/// Some racks or power units are in error, and the others may be running.
const PARTIAL_CONTROL: u16 = 1 << 15;
const WATCHDOG_TIMEOUT: u16 = 1 << 3;

// Holding registers and a coil
const WATCHDOG: u16 = register(133);
const RESET_ERRORS: u16 = register(243);
const STATE_REQUEST: u16 = register(244);
const REQUESTED_STATE: Read = Read::new(Space::Holding, STATE_REQUEST, 1);

const BALANCING: u16 = 1;
const AUTO: u16 = 2;
const GRID: u16 = 4;
/// Up to here a float holds every whole watt.
const MOST_FLOAT_W: f64 = 16_777_216.0;
const WATCHDOG_SINCE: u16 = 10;
/// Register 13 shows the answer to a request up to a second later (3.5).
const ANSWER_DELAY: Duration = Duration::from_millis(1200);

/// They lead to standby and to off, where there is no backup power.
pub const TIMERS: [&str; 2] = ["idle_timer_standby_s", "time_to_off_s"];

pub static MODES: [Mode; 8] = [
    Mode::new("auto", AUTO),
    Mode::new("off", 0).hazardous(),
    Mode::new("balancing", BALANCING).hazardous(),
    Mode::new("island", 3).hazardous(),
    Mode::new("grid", GRID).hazardous(),
    Mode::new("standby", 10).hazardous(),
    Mode::new("sleep", 20).hazardous(),
    Mode::new("deep_sleep", 22).hazardous(),
];

pub struct StoraXe {
    setpoints: Setpoints,
    recent_limits: RecentLimits,
    run_state: u16,
    watchdog_s: u16,
    /// Those that `control.allow` does not name.
    unconfirmed_timers: Vec<&'static str>,
}

impl StoraXe {
    pub fn new(options: &Options, word_order: Order, site: Option<&ControlSettings>) -> Self {
        Self {
            setpoints: Setpoints::new(options, word_order),
            recent_limits: RecentLimits::default(),
            run_state: if options.run_state == RunState::Grid { GRID } else { AUTO },
            watchdog_s: u16::try_from(options.watchdog_timeout.as_secs()).unwrap_or(900),
            unconfirmed_timers: TIMERS.into_iter().filter(|name| !site.is_some_and(|site| site.allows(name))).collect(),
        }
    }
}

impl Driver for StoraXe {
    fn inverter(&self) -> Option<&dyn Inverter> {
        Some(self)
    }

    fn observe(&mut self, view: &View, now: Instant) {
        self.setpoints.observe(view, takes_writes(view));
        self.recent_limits.add(moving_limits(&self.setpoints, view), now);
    }

    fn why_not_remote(&self, view: &View) -> Option<String> {
        let mode = if control_blockers(view)? & READ_ONLY_MODE != 0 { "read-only" } else { "manual" };
        Some(format!("the device is in local mode (register 154 shows {mode} mode); change that at its controller"))
    }

    /// A reset restarts the plant into the state in 244.
    fn reset_alarms(&self) -> Option<Sequence> {
        Some(Sequence {
            steps: vec![Step::Write(Write::Coil { address: RESET_ERRORS, on: true })],
            release_first: true,
        })
    }

    fn has_only_watchdog_alarm(&self, view: &View) -> bool {
        view.input(SYSTEM_ERRORS_3) == Some(WATCHDOG_TIMEOUT)
            && OTHER_ERRORS.iter().all(|number| view.input(register(*number)) == Some(0))
    }

    /// An undefined register takes any write, and does nothing (3.3).
    fn lacks_point(&self, point: &WritablePoint, view: &View) -> Option<String> {
        let (since, version) = (point.since?, view.polled.version());
        (version < since)
            .then(|| format!("{} needs interface version {since}, and this system has {version}", point.name))
    }

    fn point_note(&self, point: &WritablePoint, value: f64, _view: &View) -> Option<String> {
        let name = self.unconfirmed_timers.iter().find(|name| **name == point.name && value != 0.0)?;
        Some(format!(
            "{name} can take the system to standby or off, where it gives no backup power; name it in `control.allow` \
             to confirm that this is intended"
        ))
    }

    fn is_site_setting(&self, point: &WritablePoint) -> bool {
        point.name == "cos_phi"
    }
}

impl Inverter for StoraXe {
    fn range(&self, _view: &View) -> Option<Range> {
        Some(match self.setpoints.format {
            SetpointFormat::Integer => Range::symmetric(f64::from(i16::MAX) * STEP_W, STEP_W),
            SetpointFormat::Float => Range::symmetric(MOST_FLOAT_W, 1.0),
        })
    }

    fn moving_limits(&self, view: &View) -> MovingLimits {
        moving_limits(&self.setpoints, view)
    }

    fn missing_timeout(&self, view: &View) -> Option<String> {
        predates(WATCHDOG_SINCE, view.polled)
            .then(|| format!("before interface version {WATCHDOG_SINCE} the system has no watchdog"))
    }

    fn takes_phase_setpoints(&self) -> bool {
        true
    }

    fn modes(&self) -> &'static [Mode] {
        &MODES
    }

    fn enter(&self, mode: &Mode, _view: &View) -> Result<Vec<Step>, String> {
        let taken = Step::Await {
            what: "the system to take the request",
            limit: Step::PROMPTLY,
            test: Arc::new(|view| state_request_taken(view).map(|()| true)),
        };
        Ok(vec![Step::register(STATE_REQUEST, mode.code), Step::Pause(ANSWER_DELAY), taken])
    }

    fn is_running(&self, view: &View) -> bool {
        is_running(view)
    }

    fn refusal(&self, goal: &Goal, view: &View) -> Option<String> {
        let reason = match control_blockers(view) {
            None => "register 154, which says whether the system takes commands, cannot be read",
            Some(PARTIAL_CONTROL) if !is_running(view) => {
                "the system has an error (register 154) and is not running; reset its alarms"
            }
            Some(blockers) if blockers & !PARTIAL_CONTROL != 0 => "the system blocks control (register 154 is not 0)",
            _ if self.setpoints.format == SetpointFormat::Float && predates(14, view.polled) => {
                "`setpoint_format: float` needs interface version 14"
            }
            _ if matches!(goal, Goal::Power(Setpoint::PerPhase(_))) && !self.setpoints.has_phase_control(view) => {
                "this inverter takes no setpoint for each phase: its registers 36 to 47 are undefined"
            }
            _ => return None,
        };
        Some(reason.into())
    }

    fn start(&self, _goal: &Goal, view: &View) -> Vec<Step> {
        let mut steps = vec![Step::register(WATCHDOG, self.watchdog_s), self.setpoint()];
        if !is_running(view) {
            steps.extend([
                Step::Read(REQUESTED_STATE),
                request_running(self.run_state),
                Step::Await {
                    what: "the system to run",
                    limit: Step::START_LIMIT,
                    test: Arc::new(|view| state_request_taken(view).map(|()| is_running(view))),
                },
                // Stopped, it reported limits of zero.
                self.setpoint(),
            ]);
        }
        steps
    }

    fn setpoint(&self) -> Step {
        let setpoints = self.setpoints.clone();
        Step::setpoint(move |setpoint, _| setpoints.writes(setpoint))
    }

    fn release(&self, goal: Option<&Goal>) -> Vec<Step> {
        let mut steps = self.setpoints.zero(goal.and_then(setpoint_of), takes_writes);
        steps.extend([
            // In those modes the zeros may not have taken effect, and then only the watchdog stops the plant.
            Step::wait("read-only or manual mode to end", Step::PROMPTLY, takes_writes),
            Step::register(WATCHDOG, 0),
        ]);
        steps
    }

    fn read_back(&self) -> Vec<Read> {
        vec![ALL_FORMS]
    }

    fn holds(&self, held: &Held, view: &View) -> bool {
        let request = setpoint_of(held.goal).map(Setpoint::total).unwrap_or_default();
        held.writes.iter().all(|write| view.shows(write))
            && !self.recent_limits.is_refused(view.input(REQUEST_ERROR).unwrap_or(0), request)
    }

    fn leftover_reads(&self) -> Vec<Step> {
        vec![Step::Read(ALL_FORMS), Step::Read(Read::new(Space::Holding, WATCHDOG, 1))]
    }

    fn has_leftover(&self, _suspected: bool, view: &View) -> bool {
        let is_armed = view.holding(WATCHDOG) != Some(0) && !predates(WATCHDOG_SINCE, view.polled);
        is_armed || self.setpoints.is_any_set(view)
    }

    fn keepalive_schedule(&self) -> Option<KeepaliveSchedule> {
        Some(KeepaliveSchedule { interval: Duration::from_secs(10), also_without_lease: false })
    }

    fn keepalive(&self, _held: Option<&Held>, _count: u16, _view: &View) -> Vec<Write> {
        vec![Write::Register { address: WATCHDOG, value: self.watchdog_s }]
    }
}

fn request_running(run_state: u16) -> Step {
    Step::then(move |view| {
        let before = view.holding(STATE_REQUEST).ok_or("the requested system state (244) cannot be read")?;
        if matches!(view.input(SYSTEM_STATE), Some(BALANCING | AUTO)) && matches!(before, AUTO | GRID) {
            return Ok(Vec::new());
        }
        let put_back = Step::then(move |view| {
            let is_ours = before != run_state && view.holding(STATE_REQUEST) == Some(run_state);
            Ok(Vec::from_iter(is_ours.then(|| Step::register(STATE_REQUEST, before))))
        });
        let mut steps =
            vec![Step::OnAbort(vec![Step::Read(REQUESTED_STATE), put_back]), Step::register(STATE_REQUEST, run_state)];
        // The refusal of an earlier request must not be taken for the answer to this one.
        steps.extend(state_request_taken(view).is_err().then_some(Step::Pause(ANSWER_DELAY)));
        Ok(steps)
    })
}

fn setpoint_of(goal: &Goal) -> Option<&Setpoint> {
    if let Goal::Power(setpoint) = goal { Some(setpoint) } else { None }
}

fn takes_writes(view: &View) -> bool {
    control_blockers(view).is_some_and(|blockers| blockers & (READ_ONLY_MODE | MANUAL_MODE) == 0)
}

fn control_blockers(view: &View) -> Option<u16> {
    if predates(14, view.polled) { Some(0) } else { view.input(CONTROL_STATE) }
}

/// State 2 means that it is still starting (4.3.1).
fn is_running(view: &View) -> bool {
    view.input(SYSTEM_STATE) == Some(GRID)
}

fn state_request_taken(view: &View) -> Result<(), String> {
    match view.input(REQUEST_ERROR) {
        Some(errors) if errors & STATE_REQUEST_REFUSED != 0 => {
            Err("the system refused the requested state (register 13); not every inverter has every state".into())
        }
        _ => Ok(()),
    }
}
