//! The writes that take the Socomec through its state machine (manual, 2.5).

use crate::control::driver::{Step, View};
use crate::model::modbus::{Read, Space};

pub const COMMAND: u16 = 0x1100;
pub const OPERATION_MODE: u16 = 0x1101;
pub const POWER_SETPOINTS: u16 = 0x1102;
const STATUS: u16 = 0x1150;

/// The command word, the mode, P and Q.
pub const CONTROLS: Read = Read::new(Space::Holding, COMMAND, 4);

// The command word
pub const SWITCH_ON: u16 = 1 << 0;
pub const ENABLE: u16 = 1 << 1;
const ALARM_RESET: u16 = 1 << 2;

// The status word
pub const SWITCHED_ON: u16 = 1 << 0;
pub const MODE_ENABLED: u16 = 1 << 1;
pub const MODE_ENDED: u16 = 1 << 2;
const BATTERY_READY: u16 = 1 << 4;
pub const INVERTER_READY: u16 = 1 << 5;
pub const SLEEP: u16 = 1 << 6;
pub const ALARM_STATE: u16 = 1 << 7;
pub const CRITICAL_ALARM: u16 = 1 << 11;

pub const NO_OPERATION: u16 = 0;
pub const NORMAL: u16 = 1;

pub fn reset_alarms() -> Vec<Step> {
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
        if has_status(view, CRITICAL_ALARM) {
            steps.push(Step::Note("the PCS has a critical alarm, which only a hardware reset clears".into()));
        }
        Ok(steps)
    });
    // The alarm state must be the present one.
    vec![next_poll(), Step::Read(CONTROLS), rising_edge]
}

/// `began_procedure` counts beside the registers, which may not show a recent write yet.
pub fn release(began_procedure: bool) -> Vec<Step> {
    vec![
        zero_setpoints(),
        Step::Read(CONTROLS),
        // A procedure ignores the setpoints.
        Step::then(move |view| {
            Ok(if began_procedure || is_in_procedure(view) {
                vec![Step::register(COMMAND, command_word(view)? & !ENABLE), Step::Read(CONTROLS)]
            } else {
                Vec::new()
            })
        }),
        Step::check("the setpoints do not read back as zero", |view| !is_working_for_client(view)),
    ]
}

/// From any state but an alarm to this mode; for `NO_OPERATION`, as far as Battery Ready.
pub fn start_in(mode: u16) -> Vec<Step> {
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
pub fn clear(bits: u16) -> Vec<Step> {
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
pub fn has_status(view: &View, bits: u16) -> bool {
    view.holding(STATUS).is_some_and(|status| status & bits != 0)
}

pub fn is_enabled_in(mode: u16, view: &View) -> bool {
    view.holding(COMMAND).is_some_and(|word| word & (SWITCH_ON | ENABLE) == SWITCH_ON | ENABLE)
        && view.holding(OPERATION_MODE) == Some(mode)
}

fn is_in_procedure(view: &View) -> bool {
    view.holding(COMMAND).is_some_and(|word| word & ENABLE != 0)
        && view.holding(OPERATION_MODE).is_some_and(|mode| mode > NORMAL)
}

pub fn is_working_for_client(view: &View) -> bool {
    is_in_procedure(view) || [POWER_SETPOINTS, POWER_SETPOINTS + 1].iter().any(|at| view.holding(*at) != Some(0))
}
