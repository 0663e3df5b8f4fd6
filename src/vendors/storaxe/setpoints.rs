//! The StoraXe's three forms of setpoint (manual, 4.1.2): integer, float and per phase. They must not be mixed (3.4).

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::options::{Options, SetpointFormat};
use super::registers::{PHASE_POWER_WORDS, PHASE_POWERS, are_phase_powers, predates, register};
use crate::control::driver::{Step, View, signed_counts};
use crate::model::command::{Power, Setpoint};
use crate::model::modbus::{Order, Read, Space, Write};

const REAL_POWER: u16 = register(32);
const REACTIVE_POWER: u16 = register(33);
const PHASE_REACTIVE_POWER: u16 = register(42);
const REAL_POWER_FLOAT: u16 = register(48);
const REACTIVE_POWER_FLOAT: u16 = register(50);

pub const ALL_FORMS: Read = Read::new(Space::Holding, REAL_POWER, 20);
const PHASES: Read = Read::new(Space::Holding, PHASE_POWERS, PHASE_POWER_WORDS);
pub const STEP_W: f64 = 100.0;

#[derive(Clone)]
pub struct Setpoints {
    pub format: SetpointFormat,
    pub word_order: Order,
    pub reactive_sign: f64,
    /// Set by a release, if the per-phase registers look like powers but do not take a zero.
    phases_ignore_writes: Arc<AtomicBool>,
}

#[derive(PartialEq)]
enum Phases {
    Undefined,
    Zero,
    Set,
}

impl Setpoints {
    pub fn new(options: &Options, word_order: Order) -> Self {
        let reactive_sign = if options.invert_reactive_power { -1.0 } else { 1.0 };
        Self { format: options.setpoint_format, word_order, reactive_sign, phases_ignore_writes: Arc::default() }
    }

    /// A zero that was ignored in manual mode says nothing about the registers.
    pub fn observe(&self, view: &View, takes_writes: bool) {
        if self.phases(view) == Phases::Zero || !takes_writes {
            self.phases_ignore_writes.store(false, Ordering::Relaxed);
        }
    }

    pub fn writes(&self, setpoint: &Setpoint) -> Vec<Write> {
        self.writes_in(self.format, setpoint)
    }

    fn writes_in(&self, format: SetpointFormat, setpoint: &Setpoint) -> Vec<Write> {
        // Adding zero turns -0 into 0, which reads back as all zeros.
        let reactive = |power: &Power| power.reactive_var * self.reactive_sign + 0.0;
        let words = |bits: &u32| {
            let (high, low) = ((bits >> 16) as u16, *bits as u16);
            if self.word_order == Order::HighFirst { [high, low] } else { [low, high] }
        };
        let wide = |address, bits: &[u32]| Write::Registers { address, values: bits.iter().flat_map(words).collect() };
        match (setpoint, format) {
            (Setpoint::PerPhase(phases), _) => vec![
                wide(PHASE_POWERS, &phases.map(|phase| (phase.active_w as i32).cast_unsigned())),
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

    fn phases(&self, view: &View) -> Phases {
        match view.words(&PHASES) {
            Some(words) if words.iter().all(|word| *word == 0) => Phases::Zero,
            _ if self.phases_ignore_writes.load(Ordering::Relaxed) => Phases::Undefined,
            Some(words) if are_phase_powers(&words, self.word_order) => Phases::Set,
            _ => Phases::Undefined,
        }
    }

    pub fn has_phase_control(&self, view: &View) -> bool {
        self.phases(view) != Phases::Undefined
    }

    pub fn is_any_set(&self, view: &View) -> bool {
        !self.zeros_for_totals(view).is_empty() || self.phases(view) == Phases::Set
    }

    /// The configured form is zeroed whole. Of the other, only what has been read as set is written.
    fn zeros_for_totals(&self, view: &View) -> Vec<Write> {
        let mut zeros = Vec::new();
        for format in [SetpointFormat::Integer, SetpointFormat::Float] {
            let form = self.writes_in(format, &Setpoint::ZERO);
            if format == SetpointFormat::Float && predates(14, view.polled) {
                continue;
            } else if format != self.format {
                zeros.extend(form.into_iter().filter(|zero| view.words(&zero.target()).is_some() && !view.shows(zero)));
            } else if !form.iter().all(|zero| view.shows(zero)) {
                zeros.extend(form);
            }
        }
        zeros
    }

    /// Zeroes the setpoint that the gateway has written, if any, then whatever else is set, and reads all of it back.
    pub fn zero(&self, written: Option<&Setpoint>, takes_writes: fn(&View) -> bool) -> Vec<Step> {
        let own = written.map_or_else(Vec::new, |setpoint| self.writes(&setpoint.map(|_| Power::default())));
        let wrote_phases = matches!(written, Some(Setpoint::PerPhase(_)));
        let this = self.clone();
        let others = Step::then(move |view| {
            let mut zeros = this.zeros_for_totals(view);
            if this.phases(view) == Phases::Set {
                zeros.extend(this.writes(&Setpoint::PerPhase(Default::default())));
            }
            let read_back = (!zeros.is_empty()).then_some(Step::Read(ALL_FORMS));
            Ok(zeros.into_iter().map(Step::Write).chain(read_back).collect())
        });
        let this = self.clone();
        let confirm = Step::then(move |view| {
            let phases_are_set = this.phases(view) == Phases::Set;
            if !this.zeros_for_totals(view).is_empty() || phases_are_set && (wrote_phases || !takes_writes(view)) {
                return Err("a setpoint does not read back as zero".into());
            }
            // Values that the gateway has not written may be those of undefined registers, and must not block it.
            this.phases_ignore_writes.fetch_or(phases_are_set, Ordering::Relaxed);
            Ok(Vec::new())
        });
        own.into_iter().map(Step::Write).chain([Step::Read(ALL_FORMS), others, confirm]).collect()
    }
}
