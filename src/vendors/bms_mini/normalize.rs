//! Movicom BMS Mini.

use crate::model::modbus::{Order, Read, Space};
use crate::model::state::{Quantity, State, Status};
use crate::poll::normalizer::{IDLE_CURRENT_A, Normalizer, status_by_flow};
use crate::profile::Registers;
use crate::profile::point::Point;

const CURRENTS: [u16; 3] = [0x2001, 0x2400, 0x2402];
const CELL_STATES: u16 = 0x2016;
const CELL_HAS_SENSOR: u16 = 1 << 1;
const CELL_TEMPERATURES: u16 = 0x2052;

const ERRORS_1: u16 = 0x2007;
/// "Need acknowledgement" and "WDT reset" tell of the past.
const HARMLESS_ERRORS_1: u32 = 1 << 14 | 1 << 26;
const ERRORS_2: u16 = 0x200E;
/// Those of the SD card.
const HARMLESS_ERRORS_2: u32 = 1 << 2 | 1 << 3;

const SIGNALS: u16 = 0x2009;
const CHARGING_CURRENT: u32 = 1 << 4;
const DISCHARGING_CURRENT: u32 = 1 << 6;
const INITIALIZING_OR_PRECHARGING: u32 = 1 << 11 | 1 << 12;
const CONTACTORS: u32 = 1 << 2 | 1 << 5 | 1 << 17 | 1 << 20 | 1 << 22;
const READY_BOTH_WAYS: u32 = 1 << 23 | 1 << 24;

/// The flags and the current are read one after the other, so they may disagree for a moment.
const POLLS_TO_DOUBT_THE_SIGN: u8 = 5;

#[derive(Debug)]
pub struct BmsMini {
    invert_current: bool,
    word_order: Order,
    /// Polls in a row in which the current's sign contradicted the flags.
    contradictions: u8,
}

impl Normalizer for BmsMini {
    fn correct(&self, point: &Point, part: u16, value: f64, registers: &Registers) -> Option<f64> {
        if point.is_at(Space::Input, &[CELL_TEMPERATURES]) {
            let cell = registers.word(Space::Input, CELL_STATES + part)?;
            return (cell & CELL_HAS_SENSOR != 0).then_some(value);
        }
        Some(if self.invert_current && point.is_at(Space::Input, &CURRENTS) { -value } else { value })
    }

    fn complete(&mut self, state: &mut State, registers: &Registers) -> Option<String> {
        state.status = status(state, registers, self.word_order);
        self.check_sign(state, registers)
    }
}

fn status(state: &State, registers: &Registers, word_order: Order) -> Status {
    let flow = status_by_flow(state[Quantity::DcCurrent], IDLE_CURRENT_A);
    let flags = |address| flags(address, registers, word_order);
    let Some(signals) = flags(SIGNALS) else { return flow };
    let errors = flags(ERRORS_1).unwrap_or(0) & !HARMLESS_ERRORS_1 | flags(ERRORS_2).unwrap_or(0) & !HARMLESS_ERRORS_2;
    let is_connected = signals & CONTACTORS != 0;
    match flow {
        Status::Charging | Status::Discharging => flow,
        _ if errors != 0 && !(is_connected && signals & READY_BOTH_WAYS == READY_BOTH_WAYS) => Status::Fault,
        _ if signals & INITIALIZING_OR_PRECHARGING != 0 => Status::Starting,
        Status::Idle if !is_connected => Status::Standby,
        _ => flow,
    }
}

fn flags(address: u16, registers: &Registers, word_order: Order) -> Option<u32> {
    let &[first, second] = registers.words(Read::new(Space::Input, address, 2))? else { return None };
    let (high, low) = if word_order == Order::HighFirst { (first, second) } else { (second, first) };
    Some(u32::from(high) << 16 | u32::from(low))
}

impl BmsMini {
    pub fn new(invert_current: bool, word_order: Order) -> Self {
        Self { invert_current, word_order, contradictions: 0 }
    }

    /// The manual does not give the current's sign, but the BMS says which way the current flows.
    fn check_sign(&mut self, state: &State, registers: &Registers) -> Option<String> {
        if self.contradictions == POLLS_TO_DOUBT_THE_SIGN {
            return None;
        }
        match (state.status, flags(SIGNALS, registers, self.word_order)? & (CHARGING_CURRENT | DISCHARGING_CURRENT)) {
            (Status::Charging, DISCHARGING_CURRENT) | (Status::Discharging, CHARGING_CURRENT) => {
                self.contradictions += 1
            }
            (Status::Charging, CHARGING_CURRENT) | (Status::Discharging, DISCHARGING_CURRENT) => {
                self.contradictions = 0
            }
            _ => {}
        }
        (self.contradictions == POLLS_TO_DOUBT_THE_SIGN).then(|| {
            format!(
                "the current's sign contradicts the BMS's own charging and discharging flags; set `options: \
                 {{invert_current: {}}}`",
                !self.invert_current
            )
        })
    }
}
