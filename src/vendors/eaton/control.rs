//! Eaton xStorage Compact: manual control (manual, 5.1) and Timer0 (5.2). Port 520 takes only function 16.

use std::time::Duration;

use crate::control::ControlSettings;
use crate::control::driver::{
    Driver, Goal, Held, Interruption, Inverter, KeepaliveSchedule, Mode, MovingLimits, Range, Schedule, Step, View,
    signed_counts,
};
use crate::model::command::{Power, ScheduleRequest};
use crate::model::modbus::{Read, Write};
use crate::model::state::{Quantity, Status};

// Port 510
const UNITS_GRID_TIED: u16 = 9;
const UNITS_IN_POOL: u16 = 17;
const ENTITY_IN_CONTROL: u16 = 18;
const POOL_MODE: u16 = 22;
const HMI_PEAK_SHAVE_LIMIT: u16 = 30;
const HMI_MAX_CHARGE: u16 = 33;
const HMI_MAX_DISCHARGE: u16 = 34;
const HMI_MIN_SOC: u16 = 35;
const HMI_MAX_SOC: u16 = 36;
const GRID_FREQUENCY: u16 = 65;
const BACKUP_LOAD: u16 = 78;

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
const MOST_KW: u16 = 200;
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
/// In the order of their codes, from 1.
const SCHEDULE_MODES: [&str; 4] = ["charge", "discharge", "peak_shaving", "self_consumption"];

pub struct Eaton {
    site_max_charge_w: Option<f64>,
    site_max_discharge_w: Option<f64>,
    site_min_soc_pct: Option<f64>,
    site_max_soc_pct: Option<f64>,
    /// What a `write` has chosen. Taking control rewrites both registers.
    max_input_power: Option<u16>,
    ramp_rate: Option<u16>,
}

impl Eaton {
    pub fn new(site: Option<&ControlSettings>) -> Self {
        Self {
            site_max_charge_w: site.and_then(|site| site.max_charge_power_w),
            site_max_discharge_w: site.and_then(|site| site.max_discharge_power_w),
            site_min_soc_pct: site.and_then(|site| site.min_soc_pct),
            site_max_soc_pct: site.and_then(|site| site.max_soc_pct),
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
        Some(Range::symmetric(f64::from(MOST_KW) * 1000.0, STEP_W))
    }

    /// Manual control bypasses the controller that keeps the HMI's limits. The state's power limits include them.
    fn moving_limits(&self, view: &View) -> MovingLimits {
        MovingLimits {
            min_power_factor: 0.2,
            min_soc_pct: Some(view.input(HMI_MIN_SOC).map_or(100.0, f64::from)),
            max_soc_pct: Some(view.input(HMI_MAX_SOC).map_or(0.0, f64::from)),
            ..MovingLimits::from_state(view)
        }
    }

    /// The manual does not say whether a setpoint holds at the battery or at the grid side, which also carries X13.
    fn shared_power_w(&self, view: &View) -> f64 {
        view.input(BACKUP_LOAD).map_or(0.0, |counts| f64::from(counts.cast_signed()).abs() * STEP_W)
    }

    fn modes(&self) -> &'static [Mode] {
        &MODES
    }

    fn schedule_modes(&self) -> &'static [&'static str] {
        &SCHEDULE_MODES
    }

    fn schedule(&self, request: &ScheduleRequest, view: &View) -> Result<Schedule, String> {
        let (mode_code, mode) = (1..)
            .zip(SCHEDULE_MODES)
            .find(|(_, name)| *name == request.mode)
            .ok_or_else(|| format!("a schedule's `mode` is one of {}", SCHEDULE_MODES.join(", ")))?;
        let most_w = f64::from(MOST_KW) * 1000.0;
        // A given value must lie in its range; the others come from the site, else from the HMI.
        let field =
            |key: &str, given: Option<f64>, site: Option<f64>, hmi: Option<f64>, (low, high): (f64, f64)| match given {
                Some(value) if (low..=high).contains(&value) => Ok(value),
                Some(value) => Err(format!("`{key}` {value} is outside its limits of {low} to {high}")),
                None => site.or(hmi).map(|value| value.max(low).min(high)).ok_or(format!("`{key}` is needed")),
            };
        let kilowatts = |key: &str, given: Option<f64>, site: Option<f64>, hmi: u16| {
            let hmi_w = view.input(hmi).map(|kw| f64::from(kw) * 1000.0);
            let watts = field(key, given, site, hmi_w, (0.0, site.unwrap_or(most_w).min(most_w)))?;
            Ok::<u16, String>((watts / 1000.0).floor() as u16)
        };
        let soc_range = (self.site_min_soc_pct.unwrap_or(0.0), self.site_max_soc_pct.unwrap_or(100.0));
        let soc = |key: &str, given: Option<f64>, site: Option<f64>, hmi: u16| {
            field(key, given, site, view.input(hmi).map(f64::from), soc_range)
        };
        let schedule = Schedule {
            mode,
            mode_code,
            max_charge_kw: kilowatts(
                "max_charge_power_w",
                request.max_charge_power_w,
                self.site_max_charge_w,
                HMI_MAX_CHARGE,
            )?,
            max_discharge_kw: kilowatts(
                "max_discharge_power_w",
                request.max_discharge_power_w,
                self.site_max_discharge_w,
                HMI_MAX_DISCHARGE,
            )?,
            min_soc_pct: soc("min_soc_pct", request.min_soc_pct, self.site_min_soc_pct, HMI_MIN_SOC)?.ceil() as u16,
            max_soc_pct: soc("max_soc_pct", request.max_soc_pct, self.site_max_soc_pct, HMI_MAX_SOC)?.floor() as u16,
            peak_shave_limit_kw: kilowatts(
                "peak_shave_limit_w",
                request.peak_shave_limit_w,
                None,
                HMI_PEAK_SHAVE_LIMIT,
            )?,
        };
        if schedule.min_soc_pct >= schedule.max_soc_pct {
            return Err(format!(
                "min_soc_pct {} is not below max_soc_pct {}",
                schedule.min_soc_pct, schedule.max_soc_pct
            ));
        }
        Ok(schedule)
    }

    fn is_running(&self, view: &View) -> bool {
        is_grid_tied(view)
    }

    fn refusal(&self, goal: &Goal, view: &View) -> Option<String> {
        match goal {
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
            Goal::Power(_) => {
                let take_control = self.take_control(GRID_TIED, view);
                let mut steps = vec![stop_timer, Step::setpoint(move |power, _| vec![take_control(power.total())])];
                if !is_grid_tied(view) {
                    steps.extend([
                        Step::wait("a unit to tie to the grid", Step::START_LIMIT, is_grid_tied),
                        self.setpoint(),
                    ]);
                }
                steps
            }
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
            _ if !has_grid(view) => Some(Interruption::GridLost),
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

/// The unit stops the timer there (5.2.6), and a keepalive would start it again.
fn has_reached_target(schedule: &Schedule, view: &View) -> bool {
    let soc = view.state[Quantity::Soc];
    match schedule.mode {
        "charge" => soc.is_none_or(|soc| soc >= f64::from(schedule.max_soc_pct)),
        "discharge" => soc.is_none_or(|soc| soc <= f64::from(schedule.min_soc_pct)),
        _ => false,
    }
}
