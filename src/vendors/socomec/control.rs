//! Socomec SUNSYS PCS²: the control variables (manual, 2.1) and the converter's state machine (2.5).

use std::time::Duration;

use crate::control::driver::{
    Driver, Goal, Held, Interruption, Inverter, KeepaliveSchedule, Mode, MovingLimits, Range, Sequence, Step, View,
    signed_counts,
};
use crate::model::modbus::{Read, Space, Write};

const NOMINAL_POWER: u16 = 0x1001;
const COMMAND: u16 = 0x1100;
const OPERATION_MODE: u16 = 0x1101;
const POWER_SETPOINTS: u16 = 0x1102;
const WATCHDOG_MONITOR: u16 = 0x1108;
const CHARGE_VOLTAGE: u16 = 0x110D;
const STATUS: u16 = 0x1150;
const ALARMS: u16 = 0x1152;
const GRID_FREQUENCY: u16 = 0x115B;
const CAPABILITY: u16 = 0x1169;
const BATTERY_TYPE: u16 = 0x1170;
const MAX_CHARGE_VOLTAGE: u16 = 0x1176;

/// The command word, the mode, P and Q.
const CONTROLS: Read = Read::new(Space::Holding, COMMAND, 4);

// The command word
const SWITCH_ON: u16 = 1 << 0;
const ENABLE: u16 = 1 << 1;
const ALARM_RESET: u16 = 1 << 2;

// The status word
const MODE_ENABLED: u16 = 1 << 1;
const MODE_ENDED: u16 = 1 << 2;
const BATTERY_READY: u16 = 1 << 4;
const INVERTER_READY: u16 = 1 << 5;
const SLEEP: u16 = 1 << 6;
const ALARM_STATE: u16 = 1 << 7;
const CRITICAL_ALARM: u16 = 1 << 11;

const WATCHDOG_ALARM: u16 = 1 << 0;
const LEAD_ACID: [u16; 2] = [3, 4];
const NO_OPERATION: u16 = 0;
const NORMAL: u16 = 1;
/// 100 % and 110 % of the nominal power.
const FULL_COUNTS: u16 = 16384;
const OVERLOAD_COUNTS: u16 = 18022;

pub static MODES: [Mode; 8] = [
    Mode::new("off", NO_OPERATION),
    Mode::new("standby", NO_OPERATION),
    Mode::new("no_operation", NO_OPERATION),
    Mode::new("normal", NORMAL),
    Mode::new("commissioning", 2).leased().hazardous(),
    Mode::new("equalization", 3).leased().hazardous(),
    Mode::new("soh_calculation", 5).leased().hazardous(),
    Mode::new("calibration", 10).leased().hazardous(),
];

pub struct Socomec {
    allow_overload: bool,
}

impl Socomec {
    pub fn new(allow_overload: bool) -> Self {
        Self { allow_overload }
    }
}

impl Driver for Socomec {
    fn inverter(&self) -> Option<&dyn Inverter> {
        Some(self)
    }

    fn reset_alarms(&self) -> Option<Sequence> {
        let rising_edge = Step::then(|view| {
            let found = command_word(view)?;
            let mut steps = Vec::new();
            let mut word = found & !ALARM_RESET;
            // Or it would start again by itself. A plant that runs with a module in alarm keeps running.
            if status_word(view)? & ALARM_STATE != 0 {
                steps.push(zero_setpoints());
                word &= !(SWITCH_ON | ENABLE);
            }
            if word != found {
                steps.extend([Step::register(COMMAND, word), next_poll()]);
            }
            steps.extend([Step::register(COMMAND, word | ALARM_RESET), next_poll()]);
            steps.extend(clear(ALARM_RESET));
            Ok(steps)
        });
        // The alarm state must be the present one.
        Some(Sequence { steps: vec![next_poll(), Step::Read(CONTROLS), rising_edge], release_first: false })
    }

    /// The manual gives the voltage reference no range of its own.
    fn point_refusal(&self, write: &Write, view: &View) -> Option<String> {
        let most = view.holding(MAX_CHARGE_VOLTAGE).filter(|most| *most != 0)?;
        matches!(write, Write::Register { address: CHARGE_VOLTAGE, value } if *value > most)
            .then(|| format!("that is above the battery's maximum charge voltage of {} V", f64::from(most) / 10.0))
    }

    fn has_only_watchdog_alarm(&self, view: &View) -> bool {
        view.holding(ALARMS) == Some(WATCHDOG_ALARM) && !has_status(view, CRITICAL_ALARM)
    }
}

impl Inverter for Socomec {
    fn range(&self, view: &View) -> Option<Range> {
        let nominal = nominal_power_w(view)?;
        let range = Range::symmetric(nominal, nominal / f64::from(FULL_COUNTS));
        let most = if self.allow_overload { nominal * 11.0 / 10.0 } else { nominal };
        Some(Range { active_w: (-most, most), ..range })
    }

    fn moving_limits(&self, view: &View) -> MovingLimits {
        let limits = MovingLimits::from_state(view);
        let capability = view.holding(CAPABILITY).unwrap_or(0).min(FULL_COUNTS);
        let watts = |counts: u16| nominal_power_w(view).unwrap_or(0.0) * f64::from(counts) / f64::from(FULL_COUNTS);
        let most = watts(if self.allow_overload && capability == FULL_COUNTS { OVERLOAD_COUNTS } else { capability });
        MovingLimits {
            max_charge_w: if limits.max_charge_w > 0.0 { most } else { 0.0 },
            max_discharge_w: if limits.max_discharge_w > 0.0 { most } else { 0.0 },
            reactive_var: (-watts(capability), watts(capability)),
            max_apparent_va: most,
            ..limits
        }
    }

    fn modes(&self) -> &'static [Mode] {
        &MODES
    }

    fn enter(&self, mode: &Mode, view: &View) -> Result<Vec<Step>, String> {
        match mode.name {
            "off" => Ok(clear(SWITCH_ON | ENABLE)),
            "no_operation" => Ok([clear(ENABLE), vec![Step::register(OPERATION_MODE, NO_OPERATION)]].concat()),
            _ if has_status(view, ALARM_STATE) => Err("the device is in fault; reset its alarms first".into()),
            _ => Ok(start_in(mode.code)),
        }
    }

    fn is_running(&self, view: &View) -> bool {
        has_status(view, INVERTER_READY)
    }

    fn refusal(&self, goal: &Goal, view: &View) -> Option<String> {
        let lead_acid = view.holding(BATTERY_TYPE).is_some_and(|kind| LEAD_ACID.contains(&kind));
        (matches!(goal, Goal::Mode(_)) && !lead_acid).then(|| "the procedures are for lead-acid batteries only".into())
    }

    fn start(&self, goal: &Goal, _view: &View) -> Vec<Step> {
        match goal {
            Goal::Mode(procedure) => start_in(procedure.code),
            // The status that says it runs may be a poll behind the command word.
            Goal::Power(setpoint) if setpoint.is_zero() => vec![self.setpoint()],
            _ => [start_in(NORMAL), vec![self.setpoint()]].concat(),
        }
    }

    fn setpoint(&self) -> Step {
        Step::setpoint(|setpoint, range| {
            let power = setpoint.total();
            let values = vec![
                signed_counts(power.active_w, range.active_step_w),
                signed_counts(power.reactive_var, range.reactive_step_var),
            ];
            vec![Write::Registers { address: POWER_SETPOINTS, values }]
        })
    }

    fn release(&self, _goal: Option<&Goal>) -> Vec<Step> {
        vec![
            zero_setpoints(),
            Step::Read(CONTROLS),
            // A procedure ignores the setpoints.
            Step::then(|view| {
                Ok(if is_in_procedure(view) {
                    vec![Step::register(COMMAND, command_word(view)? & !ENABLE), Step::Read(CONTROLS)]
                } else {
                    Vec::new()
                })
            }),
            Step::check("the setpoints do not read back as zero", |view| !is_working_on_our_word(view)),
        ]
    }

    fn interruption(&self, goal: &Goal, view: &View) -> Option<Interruption> {
        if matches!(goal, Goal::Mode(_)) && has_status(view, MODE_ENDED) {
            Some(Interruption::Completed)
        } else if has_status(view, SLEEP) || !has_status(view, MODE_ENABLED) {
            Some(Interruption::Stopped)
        } else {
            // It would reconnect by itself when the grid returns (2.5.2), with the old setpoint.
            // A procedure may rest with the inverter off, so there only the mains tell.
            let has_grid = match goal {
                Goal::Mode(_) => view.holding(GRID_FREQUENCY) != Some(0),
                _ => self.is_running(view),
            };
            (!has_grid).then_some(Interruption::GridLost)
        }
    }

    fn read_back(&self) -> Vec<Read> {
        vec![CONTROLS]
    }

    fn holds(&self, held: &Held, view: &View) -> bool {
        let mode = if let Goal::Mode(procedure) = held.goal { procedure.code } else { NORMAL };
        is_enabled_in(mode, view) && held.writes.iter().all(|write| view.shows(write))
    }

    fn leftover_reads(&self) -> Vec<Step> {
        vec![Step::Read(CONTROLS)]
    }

    fn has_leftover(&self, _suspected: bool, view: &View) -> bool {
        is_working_on_our_word(view)
    }

    /// Without it the PCS latches an alarm, even at zero power.
    fn keepalive_schedule(&self) -> Option<KeepaliveSchedule> {
        Some(KeepaliveSchedule { interval: Duration::from_secs(1), also_without_lease: true })
    }

    fn keepalive(&self, _held: Option<&Held>, count: u16, _view: &View) -> Vec<Write> {
        vec![Write::Register { address: WATCHDOG_MONITOR, value: count }]
    }
}

/// From any state but an alarm to this mode; for `NO_OPERATION`, as far as Battery Ready.
fn start_in(mode: u16) -> Vec<Step> {
    let start = Step::then(move |view| {
        let status = status_word(view)?;
        if mode == NORMAL && status & INVERTER_READY != 0 && is_enabled_in(NORMAL, view) {
            return Ok(Vec::new());
        }
        let found = command_word(view)?;
        let asleep = status & SLEEP != 0;
        let at_rest = found & !(ENABLE | if asleep { SWITCH_ON } else { 0 });
        let mut put_back = clear(ENABLE | (!at_rest & SWITCH_ON));
        let mode_before = view.holding(OPERATION_MODE).filter(|before| *before != mode);
        put_back.extend(mode_before.map(|before| Step::register(OPERATION_MODE, before)));

        // The setpoints go live at Inverter Ready.
        let mut steps = vec![Step::OnAbort(put_back), zero_setpoints()];
        if at_rest != found {
            steps.push(Step::register(COMMAND, at_rest));
            steps.push(Step::wait("the PCS to stop", Step::START_LIMIT, |view| {
                !has_status(view, SLEEP | MODE_ENABLED | MODE_ENDED)
            }));
        }
        if at_rest & SWITCH_ON == 0 {
            steps.push(Step::register(COMMAND, at_rest | SWITCH_ON));
        }
        steps.push(Step::wait("Battery Ready", Step::START_LIMIT, |view| has_status(view, BATTERY_READY)));
        steps.push(Step::register(OPERATION_MODE, mode));
        if mode != NO_OPERATION {
            let (what, bit) =
                if mode == NORMAL { ("Inverter Ready", INVERTER_READY) } else { ("the procedure", MODE_ENABLED) };
            steps.push(Step::register(COMMAND, at_rest | SWITCH_ON | ENABLE));
            steps.push(Step::wait(what, Step::START_LIMIT, move |view| has_status(view, bit)));
        }
        Ok(steps)
    });
    vec![Step::Read(CONTROLS), start]
}

/// Reads the command word afresh, since the watchdog clears bits too and writing them back would restart the PCS.
fn clear(bits: u16) -> Vec<Step> {
    let write = Step::then(move |view| Ok(vec![Step::register(COMMAND, command_word(view)? & !bits)]));
    vec![Step::Read(CONTROLS), write]
}

/// Gives the PCS time to see a bit before it changes again.
fn next_poll() -> Step {
    Step::wait("the next poll", Step::PROMPTLY, |_| true)
}

fn zero_setpoints() -> Step {
    Step::registers(POWER_SETPOINTS, [0, 0])
}

fn command_word(view: &View) -> Result<u16, String> {
    view.holding(COMMAND).ok_or_else(|| "the command word (0x1100) cannot be read".into())
}

/// For a decision that must not take a failed poll for a clear bit.
fn status_word(view: &View) -> Result<u16, String> {
    view.holding(STATUS).ok_or_else(|| "the status word (0x1150) cannot be read".into())
}

/// Whether any of the bits is set.
fn has_status(view: &View, bits: u16) -> bool {
    view.holding(STATUS).is_some_and(|status| status & bits != 0)
}

fn is_enabled_in(mode: u16, view: &View) -> bool {
    view.holding(COMMAND).is_some_and(|word| word & (SWITCH_ON | ENABLE) == SWITCH_ON | ENABLE)
        && view.holding(OPERATION_MODE) == Some(mode)
}

fn is_in_procedure(view: &View) -> bool {
    view.holding(COMMAND).is_some_and(|word| word & ENABLE != 0)
        && view.holding(OPERATION_MODE).is_some_and(|mode| mode > NORMAL)
}

fn is_working_on_our_word(view: &View) -> bool {
    is_in_procedure(view) || [POWER_SETPOINTS, POWER_SETPOINTS + 1].iter().any(|at| view.holding(*at) != Some(0))
}

fn nominal_power_w(view: &View) -> Option<f64> {
    view.holding(NOMINAL_POWER).filter(|tenths_of_kva| *tenths_of_kva != 0).map(|tenths| f64::from(tenths) * 100.0)
}
