//! Eaton xStorage Compact: manual control (manual, 5.1) and Timer0 (5.2). Port 520 takes only function 16.

use std::time::Duration;

use tokio::time::Instant;

use super::grid_limits::{self, GridLimits, IgnoredLimits};
use super::registers::{
    ENTITY_IN_CONTROL, HMI_MAX_SOC, HMI_MIN_SOC, POOL_MODE, UNITS_GRID_TIED, X13_POWER, is_under_service,
};
use super::schedule::{self, SiteLimits, has_reached_target};
use crate::control::ControlSettings;
use crate::control::driver::{
    Driver, Goal, Held, Interruption, Inverter, KeepaliveSchedule, Mode, MovingLimits, Range, Schedule, Step, View,
    signed_counts,
};
use crate::model::command::{Power, ScheduleRequest};
use crate::model::modbus::{Read, Write};
use crate::model::state::{GridState, Status};

// Port 510
const UNITS_IN_POOL: u16 = 17;
const GRID_VOLTAGES: [u16; 3] = [58, 59, 60];
const GRID_FREQUENCY: u16 = 65;

/// In tenths of a volt. Less than this on X11 is only induced.
const LIVE_VOLTAGE: u16 = 500;
const ENTITY_REMOTE: u16 = 3;
const POOL_MODE_SCHEDULE: u16 = 4;
const POOL_MODE_REMOTE: u16 = 5;

// Port 520
const STATUS_REQUEST: u16 = 1;
const POWER_REQUEST: u16 = 2;
const MAX_INPUT_POWER: u16 = 4;
const RAMP_RATE: u16 = 5;
const CONTROL_METHOD: u16 = 12;
const TIMER: u16 = 33;

const GRID_TIED: u16 = 0x0064;
const MANUAL_CONTROL: u16 = 0x7AB7;
const OWN_CONTROL: u16 = 0;
const TIMER_START: u16 = 1;
const TIMER_STOP: u16 = 2;

const STEP_W: f64 = 100.0;
const MOST_W: f64 = 200_000.0;
/// The shorter of the manual's two figures.
const SESSION_TIMEOUT: Duration = Duration::from_secs(60);

pub static MODES: [Mode; 6] = [
    Mode::new("grid_tied", GRID_TIED).leased(),
    Mode::new("startup", 0x0166).leased(),
    Mode::new("autonomous", 0x015A).leased().hazardous(),
    Mode::new("island", 0x00AF).leased().hazardous(),
    Mode::new("bypass", 0x00D3).leased().hazardous(),
    Mode::new("drop", 0x01DE).leased().hazardous(),
];

pub struct Eaton {
    site: SiteLimits,
    grid_limits: GridLimits,
    /// What a `write` has chosen. Taking control rewrites both registers.
    max_input_power: Option<u16>,
    ramp_rate: Option<u16>,
}

impl Eaton {
    pub fn new(site: Option<&ControlSettings>, ignored: IgnoredLimits) -> Self {
        Self {
            site: site.map(SiteLimits::of).unwrap_or_default(),
            grid_limits: GridLimits::new(ignored),
            max_input_power: None,
            ramp_rate: None,
        }
    }

    /// Registers 1 to 12 in one request (5.1.7, step 2), with the values that 5.1.4 and 5.1.5 recommend.
    fn take_control(&self, status: u16, view: &View) -> impl Fn(Power) -> Write + use<> {
        let units = units_in_pool(view).max(1);
        let max_input_power = self.max_input_power.unwrap_or(600 * units);
        let ramp_rate = self.ramp_rate.unwrap_or(400 * units);
        move |power| {
            let [active, reactive] = power_request(power);
            let values = vec![status, active, reactive, max_input_power, ramp_rate, 0, 0, 0, 0, 0, 0, MANUAL_CONTROL];
            Write::Registers { address: STATUS_REQUEST, values }
        }
    }
}

impl Driver for Eaton {
    fn inverter(&self) -> Option<&dyn Inverter> {
        Some(self)
    }

    fn observe(&mut self, view: &View, now: Instant) {
        self.grid_limits.observe(view, now);
    }

    fn why_not_remote(&self, view: &View) -> Option<String> {
        is_under_service(view.polled)
            .then(|| "the unit is under service (register 18 or 22), and takes no commands".into())
    }

    fn point_written(&mut self, write: &Write) {
        match write {
            Write::Registers { address: MAX_INPUT_POWER, values } => self.max_input_power = values.first().copied(),
            Write::Registers { address: RAMP_RATE, values } => self.ramp_rate = values.first().copied(),
            _ => {}
        }
    }
}

impl Inverter for Eaton {
    fn range(&self, _view: &View) -> Option<Range> {
        Some(Range::symmetric(MOST_W, STEP_W))
    }

    /// Manual control bypasses the controller that keeps the HMI's limits. The state's power limits include them.
    fn moving_limits(&self, view: &View) -> MovingLimits {
        let limits = MovingLimits {
            min_power_factor: 0.2,
            min_soc_pct: Some(view.input(HMI_MIN_SOC).map_or(100.0, f64::from)),
            max_soc_pct: Some(view.input(HMI_MAX_SOC).map_or(0.0, f64::from)),
            ..MovingLimits::from_state(view)
        };
        self.grid_limits.apply(limits, view)
    }

    fn limit_hint(&self, cause: &str) -> Option<String> {
        grid_limits::hint(cause)
    }

    /// The manual does not say whether a setpoint holds at the battery or at the grid side, which also carries X13.
    fn shared_power_w(&self, view: &View) -> f64 {
        view.input(X13_POWER).map_or(0.0, |counts| f64::from(counts.cast_signed()).abs() * STEP_W)
    }

    fn modes(&self) -> &'static [Mode] {
        &MODES
    }

    fn schedule_modes(&self) -> &'static [&'static str] {
        &schedule::MODES
    }

    fn schedule(&self, request: &ScheduleRequest, view: &View) -> Result<Schedule, String> {
        schedule::complete(request, &self.site, view)
    }

    fn is_running(&self, view: &View) -> bool {
        is_grid_tied(view)
    }

    fn refusal(&self, goal: &Goal, view: &View) -> Option<String> {
        match goal {
            Goal::Mode(mode) if !mode.hazardous && is_in_backup(view) => Some(format!(
                "the unit carries its loads in an island, with no grid; mode {} could drop them",
                mode.name
            )),
            Goal::Mode(_) => None,
            Goal::Power(setpoint) if setpoint.is_zero() && !is_grid_tied(view) => None,
            _ if view.state.status == Status::Off => Some("no unit runs; send the mode `startup` first".into()),
            _ if !has_grid(view) => Some("the device has no grid".into()),
            _ if units_in_pool(view) == 0 => Some("no unit takes part in the pool".into()),
            Goal::Schedule(schedule) if has_reached_target(schedule, view) => {
                Some("the battery is at the schedule's target SoC already".into())
            }
            _ => None,
        }
    }

    /// Handing back between two modes would let the controller switch the loads for a moment.
    fn switches_directly(&self, from: &Goal, to: &Goal) -> bool {
        !matches!(from, Goal::Schedule(_)) && !matches!(to, Goal::Schedule(_))
    }

    fn start(&self, goal: &Goal, view: &View) -> Vec<Step> {
        let stop_timer = Step::registers(TIMER, [TIMER_STOP]);
        match goal {
            Goal::Power(_) if is_grid_tied(view) => {
                let take_control = self.take_control(GRID_TIED, view);
                vec![stop_timer, Step::setpoint(move |power, _| vec![take_control(power.total())])]
            }
            // Section 5.1.1 asks for the grid-tied state before any power.
            Goal::Power(_) => vec![
                stop_timer,
                Step::Write(self.take_control(GRID_TIED, view)(Power::default())),
                Step::wait("a unit to tie to the grid", Step::START_LIMIT, is_grid_tied),
                self.setpoint(),
            ],
            Goal::Mode(mode) => vec![stop_timer, Step::Write(self.take_control(mode.code, view)(Power::default()))],
            Goal::Schedule(timer) => vec![
                Step::registers(CONTROL_METHOD, [OWN_CONTROL]),
                stop_timer,
                Step::registers(
                    TIMER,
                    [
                        TIMER_START,
                        timer.max_charge_kw,
                        timer.max_discharge_kw,
                        0,
                        timer.min_soc_pct,
                        timer.max_soc_pct,
                        timer.mode_code,
                        timer.peak_shave_limit_kw,
                    ],
                ),
            ],
        }
    }

    fn setpoint(&self) -> Step {
        Step::setpoint(|setpoint, _| {
            vec![Write::Registers { address: POWER_REQUEST, values: power_request(setpoint.total()).into() }]
        })
    }

    /// Nothing on port 520 reads back, so the reply to each write is its confirmation.
    fn release(&self, goal: Option<&Goal>) -> Vec<Step> {
        let leave_manual = [Step::registers(POWER_REQUEST, [0, 0]), Step::registers(CONTROL_METHOD, [OWN_CONTROL])];
        let stop_timer = Step::registers(TIMER, [TIMER_STOP]);
        match goal {
            Some(Goal::Power(_) | Goal::Mode(_)) => leave_manual.into(),
            Some(Goal::Schedule(_)) => vec![stop_timer],
            None => {
                let unless_on_schedule = Step::then(move |view| {
                    let on_schedule =
                        view.input(POOL_MODE) == Some(POOL_MODE_SCHEDULE) && !is_under_remote_control(view);
                    Ok(if on_schedule { Vec::new() } else { leave_manual.to_vec() })
                });
                vec![unless_on_schedule, stop_timer]
            }
        }
    }

    fn interruption(&self, goal: &Goal, view: &View) -> Option<Interruption> {
        match goal {
            // These are the modes that are meant to run without the grid.
            Goal::Mode(mode) if mode.hazardous => None,
            _ if !has_grid(view) || is_in_backup(view) => Some(Interruption::GridLost),
            Goal::Mode(_) => None,
            Goal::Schedule(schedule) => has_reached_target(schedule, view).then_some(Interruption::Completed),
            Goal::Power(_) => (!is_grid_tied(view)).then_some(Interruption::Stopped),
        }
    }

    fn read_back(&self) -> Vec<Read> {
        Vec::new()
    }

    /// Register 23 proves nothing, as the unit may truncate the request. None shows whether Timer0 runs.
    fn holds(&self, held: &Held, view: &View) -> bool {
        match held.goal {
            Goal::Schedule(_) => held.unattended_for < SESSION_TIMEOUT,
            _ => view.input(ENTITY_IN_CONTROL) == Some(ENTITY_REMOTE),
        }
    }

    fn leftover_reads(&self) -> Vec<Step> {
        Vec::new()
    }

    /// Timer0 looks like the unit's own schedule, which stopping it does not touch.
    fn has_leftover(&self, suspected: bool, view: &View) -> bool {
        let on_schedule = view.input(POOL_MODE) == Some(POOL_MODE_SCHEDULE) && view.state.remote_control == Some(true);
        is_under_remote_control(view) || (suspected && on_schedule)
    }

    fn keepalive_schedule(&self) -> Option<KeepaliveSchedule> {
        Some(KeepaliveSchedule { interval: Duration::from_secs(10), also_without_lease: false })
    }

    /// To a unit that has taken control back, either write would be a new start.
    fn keepalive(&self, held: Option<&Held>, _count: u16, view: &View) -> Vec<Write> {
        let (address, value) = match held.filter(|held| self.holds(held, view)).map(|held| held.goal) {
            None => return Vec::new(),
            Some(Goal::Schedule(_)) => (TIMER, TIMER_START),
            Some(_) => (CONTROL_METHOD, MANUAL_CONTROL),
        };
        vec![Write::Registers { address, values: vec![value] }]
    }
}

/// Positive is charging here (table 2).
fn power_request(power: Power) -> [u16; 2] {
    [signed_counts(-power.active_w, STEP_W), signed_counts(power.reactive_var, STEP_W)]
}

fn units_in_pool(view: &View) -> u16 {
    (view.input(UNITS_IN_POOL).unwrap_or(0) & 0x1F).count_ones() as u16
}

fn is_under_remote_control(view: &View) -> bool {
    view.input(ENTITY_IN_CONTROL) == Some(ENTITY_REMOTE) || view.input(POOL_MODE) == Some(POOL_MODE_REMOTE)
}

fn is_grid_tied(view: &View) -> bool {
    view.input(UNITS_GRID_TIED).is_some_and(|units| units != 0)
}

fn has_grid(view: &View) -> bool {
    is_grid_tied(view) || view.input(GRID_FREQUENCY).is_some_and(|frequency| frequency != 0)
}

/// In an island for lack of a grid. X11 may still show a frequency when its voltage is gone.
fn is_in_backup(view: &View) -> bool {
    let has_voltage =
        GRID_VOLTAGES.iter().any(|phase| view.input(*phase).is_none_or(|voltage| voltage >= LIVE_VOLTAGE));
    view.state.grid_state == Some(GridState::Island) && !(has_grid(view) && has_voltage)
}
