//! Eaton xStorage Compact.

use crate::model::modbus::Space;
use crate::model::state::{GridState, Quantity, State, Status};
use crate::poll::normalizer::{Normalizer, status_by_flow};
use crate::profile::Registers;

// One bit per unit (manual, 3.1.3).
const GRID_TIED: u16 = 9;
const AUTONOMOUS: u16 = 10;
const ISLAND: u16 = 11;
const FAULTED: u16 = 12;
const STARTING: u16 = 13;
const BYPASS: u16 = 14;
const SERVICE: u16 = 15;

const POOL_MODE: u16 = 22;
const POOL_ERROR: u16 = 8;
const HMI_CHARGE_LIMIT_KW: u16 = 33;
const HMI_DISCHARGE_LIMIT_KW: u16 = 34;
const X11_POWER: u16 = 53;
const X13_POWER: u16 = 78;

/// The power is the difference of two readings, each rounded to 100 W.
const IDLE_POWER_W: f64 = 150.0;

#[derive(Debug)]
pub struct Eaton;

impl Normalizer for Eaton {
    fn supplied_keys(&self) -> &'static [&'static str] {
        &["grid_state", "power_w"]
    }

    fn complete(&mut self, state: &mut State, registers: &Registers) -> Option<String> {
        let word = |address| registers.word(Space::Input, address);
        // What the grid side (X11) takes in also feeds the backed-up loads (X13).
        let loads_and_intake = word(X13_POWER).zip(word(X11_POWER));
        state[Quantity::Power] =
            loads_and_intake.map(|(loads, intake)| (f64::from(loads) - f64::from(intake as i16)) * 100.0);

        // Manual control bypasses the controller that keeps the HMI's limits (5.1.6).
        for (limit, address) in
            [(Quantity::MaxChargePower, HMI_CHARGE_LIMIT_KW), (Quantity::MaxDischargePower, HMI_DISCHARGE_LIMIT_KW)]
        {
            state[limit] = state[limit].zip(word(address)).map(|(battery, hmi)| battery.min(f64::from(hmi) * 1000.0));
        }
        state.status = status(state[Quantity::Power], word).unwrap_or_default();
        state.grid_state = grid_state(word);
        None
    }
}

fn status(power: Option<f64>, word: impl Fn(u16) -> Option<u16>) -> Option<Status> {
    let faulted = word(FAULTED)?;
    let running = (word(GRID_TIED)? | word(AUTONOMOUS)? | word(ISLAND)?) & !faulted;
    Some(if word(POOL_MODE) == Some(POOL_ERROR) || (running == 0 && faulted != 0) {
        Status::Fault
    } else if running != 0 {
        status_by_flow(power, IDLE_POWER_W)
    } else if word(STARTING)? != 0 {
        Status::Starting
    } else if word(BYPASS)? | word(SERVICE)? != 0 {
        Status::Standby
    } else {
        Status::Off
    })
}

fn grid_state(word: impl Fn(u16) -> Option<u16>) -> Option<GridState> {
    Some(if word(AUTONOMOUS)? | word(ISLAND)? != 0 {
        GridState::Island
    } else if word(GRID_TIED)? | word(BYPASS)? != 0 {
        GridState::Connected
    } else {
        GridState::Disconnected
    })
}
