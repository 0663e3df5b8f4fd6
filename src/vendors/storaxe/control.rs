//! ads-tec StoraXe: setpoints (manual, 4.1.2), system state and watchdog (4.3.2).

use std::sync::Arc;
use std::time::Duration;

use super::options::{Options, RunState, SetpointFormat};
use crate::control::driver::{
    Driver, Goal, Held, Inverter, KeepaliveSchedule, Mode, MovingLimits, Range, Sequence, Step, View, signed_counts,
};
use crate::model::command::{Power, Setpoint};
use crate::model::modbus::{Order, Read, Space, Write};

/// The manual counts registers from 1 (3.3).
const fn register(number: u16) -> u16 {
    number - 1
}

// Input registers
const REQUEST_ERROR: u16 = register(13);
const MAX_INDUCTIVE: u16 = register(16);
const MAX_CAPACITIVE: u16 = register(17);
const MAX_INDUCTIVE_FLOAT: u16 = register(60);
const MAX_CAPACITIVE_FLOAT: u16 = register(62);
const HIGHEST_SOC: u16 = register(128);
const CONTROL_STATE: u16 = register(154);
const SYSTEM_STATE: u16 = register(201);
const INTERFACE_VERSION: u16 = register(202);
const SYSTEM_ERRORS_3: u16 = register(238);
const OTHER_ERRORS: [u16; 11] = [219, 220, 221, 222, 227, 228, 229, 230, 236, 237, 239];

const STATE_REQUEST_REFUSED: u16 = 1 << 0;
const SETPOINT_REFUSED: u16 = 1 << 1 | 1 << 2;
const READ_ONLY_OR_MANUAL: u16 = 1 << 0 | 1 << 1;
const WATCHDOG_TIMEOUT: u16 = 1 << 3;

// Holding registers and a coil
const REAL_POWER: u16 = register(32);
const REACTIVE_POWER: u16 = register(33);
const PHASE_REAL_POWER: u16 = register(36);
const PHASE_REACTIVE_POWER: u16 = register(42);
const REAL_POWER_FLOAT: u16 = register(48);
const REACTIVE_POWER_FLOAT: u16 = register(50);
const WATCHDOG: u16 = register(133);
const RESET_ERRORS: u16 = register(243);
const STATE_REQUEST: u16 = register(244);

const SETPOINTS: Read = Read::new(Space::Holding, REAL_POWER, 20);
const REQUESTED_STATE: Read = Read::new(Space::Holding, STATE_REQUEST, 1);

const BALANCING: u16 = 1;
const AUTO: u16 = 2;
const GRID: u16 = 4;
const STEP_W: f64 = 100.0;
/// Up to here a float holds every whole watt.
const MOST_FLOAT_W: f64 = 16_777_216.0;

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

#[derive(Clone, Copy)]
pub struct StoraXe {
    format: SetpointFormat,
    word_order: Order,
    reactive_sign: f64,
    run_state: u16,
    watchdog_s: u16,
}

impl StoraXe {
    pub fn new(options: &Options, word_order: Order) -> Self {
        Self {
            format: options.setpoint_format,
            word_order,
            reactive_sign: if options.invert_reactive_power { -1.0 } else { 1.0 },
            run_state: if options.run_state == RunState::Grid { GRID } else { AUTO },
            watchdog_s: u16::try_from(options.watchdog_timeout.as_secs()).unwrap_or(900),
        }
    }

    fn words(self, bits: u32) -> [u16; 2] {
        let (high, low) = ((bits >> 16) as u16, bits as u16);
        if self.word_order == Order::HighFirst { [high, low] } else { [low, high] }
    }

    fn float(self, view: &View, address: u16) -> Option<f64> {
        let (first, second) = (u32::from(view.input(address)?), u32::from(view.input(address + 1)?));
        let bits = if self.word_order == Order::HighFirst { first << 16 | second } else { second << 16 | first };
        Some(f64::from(f32::from_bits(bits))).filter(|value| value.is_finite())
    }

    fn writes(self, setpoint: &Setpoint, format: SetpointFormat) -> Vec<Write> {
        // Adding zero turns -0 into 0, which reads back as all zeros.
        let reactive = |power: &Power| power.reactive_var * self.reactive_sign + 0.0;
        let wide = |address, bits: &[u32]| Write::Registers {
            address,
            values: bits.iter().flat_map(|bits| self.words(*bits)).collect(),
        };
        match (setpoint, format) {
            (Setpoint::PerPhase(phases), _) => vec![
                wide(PHASE_REAL_POWER, &phases.map(|phase| (phase.active_w as i32).cast_unsigned())),
                wide(PHASE_REACTIVE_POWER, &phases.map(|phase| (reactive(&phase) as i32).cast_unsigned())),
            ],
            (Setpoint::Total(power), SetpointFormat::Float) => vec![
                wide(REAL_POWER_FLOAT, &[(power.active_w as f32 + 0.0).to_bits()]),
                wide(REACTIVE_POWER_FLOAT, &[(reactive(power) as f32).to_bits()]),
            ],
            (Setpoint::Total(power), SetpointFormat::Integer) => vec![
                Write::Register { address: REAL_POWER, value: signed_counts(power.active_w, STEP_W) },
                Write::Register { address: REACTIVE_POWER, value: signed_counts(reactive(power), STEP_W) },
            ],
        }
    }

    /// The writes that would zero each setpoint that does not read as zero, in whichever form it was left.
    fn zeroing_needed(self, view: &View) -> Vec<Write> {
        let mut zeros = self.writes(&Setpoint::ZERO, SetpointFormat::Integer);
        zeros.extend(self.writes(&Setpoint::PerPhase(Default::default()), self.format));
        // Before version 14 the floats are undefined registers, and read as garbage.
        if !predates(14, view) {
            zeros.extend(self.writes(&Setpoint::ZERO, SetpointFormat::Float));
        }
        zeros.retain(|zero| !view.shows(zero));
        zeros
    }

    fn request_running(self) -> Step {
        Step::then(move |view| {
            let before = view.holding(STATE_REQUEST).ok_or("the requested system state (244) cannot be read")?;
            let on_its_way =
                matches!(view.input(SYSTEM_STATE), Some(BALANCING | AUTO)) && matches!(before, AUTO | GRID);
            Ok(if on_its_way {
                Vec::new()
            } else {
                let put_back = Step::then(move |view| {
                    let is_ours = before != self.run_state && view.holding(STATE_REQUEST) == Some(self.run_state);
                    Ok(is_ours.then(|| Step::register(STATE_REQUEST, before)).into_iter().collect())
                });
                vec![
                    Step::OnAbort(vec![Step::Read(REQUESTED_STATE), put_back]),
                    Step::register(STATE_REQUEST, self.run_state),
                ]
            })
        })
    }
}

impl Driver for StoraXe {
    fn inverter(&self) -> Option<&dyn Inverter> {
        Some(self)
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
}

impl Inverter for StoraXe {
    fn range(&self, _view: &View) -> Option<Range> {
        Some(match self.format {
            SetpointFormat::Integer => Range::symmetric(f64::from(i16::MAX) * STEP_W, STEP_W),
            SetpointFormat::Float => Range::symmetric(MOST_FLOAT_W, 1.0),
        })
    }

    fn moving_limits(&self, view: &View) -> MovingLimits {
        let limit = |integer, float| match self.format {
            SetpointFormat::Integer => view.input(integer).map_or(0.0, |counts| f64::from(counts) * STEP_W),
            SetpointFormat::Float => self.float(view, float).unwrap_or(0.0).max(0.0),
        };
        let inductive = limit(MAX_INDUCTIVE, MAX_INDUCTIVE_FLOAT);
        let capacitive = limit(MAX_CAPACITIVE, MAX_CAPACITIVE_FLOAT);
        let limits = MovingLimits::from_state(view);
        MovingLimits {
            // On the device, capacitive is negative.
            reactive_var: if self.reactive_sign > 0.0 { (-capacitive, inductive) } else { (-inductive, capacitive) },
            // The state's SoC is the emptiest cell's.
            highest_soc_pct: limits.lowest_soc_pct.and_then(|lowest| {
                let highest = if predates(13, view) { Some(0) } else { view.input(HIGHEST_SOC) };
                highest.filter(|soc| *soc <= 100).map(|highest| f64::from(highest).max(lowest))
            }),
            ..limits
        }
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
        Ok(vec![Step::register(STATE_REQUEST, mode.code), taken])
    }

    fn is_running(&self, view: &View) -> bool {
        is_running(view)
    }

    fn refusal(&self, _goal: &Goal, view: &View) -> Option<String> {
        if control_blockers(view) != Some(0) {
            return Some("the system blocks control (register 154 is not 0); reset its alarms".into());
        }
        (self.format == SetpointFormat::Float && predates(14, view))
            .then(|| "`setpoint_format: float` needs interface version 14".into())
    }

    fn start(&self, _goal: &Goal, view: &View) -> Vec<Step> {
        let mut steps = vec![Step::register(WATCHDOG, self.watchdog_s), self.setpoint()];
        if !is_running(view) {
            steps.extend([
                Step::Read(REQUESTED_STATE),
                self.request_running(),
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
        let this = *self;
        Step::setpoint(move |setpoint, _| this.writes(setpoint, this.format))
    }

    fn release(&self, goal: Option<&Goal>) -> Vec<Step> {
        let this = *self;
        let zero = match goal {
            Some(Goal::Power(setpoint)) => setpoint.map(|_| Power::default()),
            _ => Setpoint::ZERO,
        };
        let mut steps: Vec<Step> = self.writes(&zero, self.format).into_iter().map(Step::Write).collect();
        steps.extend([
            Step::Read(SETPOINTS),
            Step::then(move |view| {
                let mut others: Vec<Step> = this.zeroing_needed(view).into_iter().map(Step::Write).collect();
                if !others.is_empty() {
                    others.push(Step::Read(SETPOINTS));
                }
                Ok(others)
            }),
            Step::check("a setpoint does not read back as zero", move |view| this.zeroing_needed(view).is_empty()),
            // In those modes the zeros may not have taken effect, and then only the watchdog stops the plant.
            Step::wait("read-only or manual mode to end", Step::PROMPTLY, |view| {
                control_blockers(view).is_some_and(|blockers| blockers & READ_ONLY_OR_MANUAL == 0)
            }),
            Step::register(WATCHDOG, 0),
        ]);
        steps
    }

    fn read_back(&self) -> Vec<Read> {
        vec![SETPOINTS]
    }

    fn holds(&self, held: &Held, view: &View) -> bool {
        held.writes.iter().all(|write| view.shows(write))
            && view.input(REQUEST_ERROR).is_none_or(|errors| errors & SETPOINT_REFUSED == 0)
    }

    fn leftover_reads(&self) -> Vec<Step> {
        vec![Step::Read(SETPOINTS), Step::Read(Read::new(Space::Holding, WATCHDOG, 1))]
    }

    fn has_leftover(&self, _suspected: bool, view: &View) -> bool {
        view.holding(WATCHDOG) != Some(0) || !self.zeroing_needed(view).is_empty()
    }

    fn keepalive_schedule(&self) -> Option<KeepaliveSchedule> {
        Some(KeepaliveSchedule { interval: Duration::from_secs(10), also_without_lease: false })
    }

    fn keepalive(&self, _held: Option<&Held>, _count: u16, _view: &View) -> Vec<Write> {
        vec![Write::Register { address: WATCHDOG, value: self.watchdog_s }]
    }
}

fn predates(version: u16, view: &View) -> bool {
    view.input(INTERFACE_VERSION).is_some_and(|found| found < version)
}

fn control_blockers(view: &View) -> Option<u16> {
    if predates(14, view) { Some(0) } else { view.input(CONTROL_STATE) }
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
