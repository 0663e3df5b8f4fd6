//! The BMS Mini's status, and the sign of its current.

use super::flags::Flags;
use super::validity::{CURRENTS, is_valid};
use crate::model::modbus::{Order, Space};
use crate::model::state::{Quantity, State, Status};
use crate::poll::normalizer::{IDLE_CURRENT_A, Normalizer, status_by_flow};
use crate::profile::Registers;
use crate::profile::point::Point;

/// "Need acknowledgement" and "WDT reset" report past events.
const HARMLESS_ERRORS_1: u32 = 1 << 14 | 1 << 26;
/// A lost link to a forklift or truck, which is no fault while the battery stays ready.
const VEHICLE_ERRORS: u32 = 1 << 11 | 1 << 13 | 1 << 15 | 1 << 29;
/// Those of the SD card.
const HARMLESS_ERRORS_2: u32 = 1 << 2 | 1 << 3;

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
        let is_inverted = self.invert_current && point.is_at(Space::Input, &CURRENTS);
        let flags = Flags::read(registers, self.word_order);
        is_valid(point, part, registers, &flags).then_some(if is_inverted { -value } else { value })
    }

    fn complete(&mut self, state: &mut State, registers: &Registers) -> Option<String> {
        let flow = status_by_flow(state[Quantity::DcCurrent], IDLE_CURRENT_A);
        let flags = Flags::read(registers, self.word_order);
        state.status = status(flow, &flags);
        self.check_sign(flow, flags.signals?)
    }
}

fn status(flow: Status, flags: &Flags) -> Status {
    let signals = flags.signals.unwrap_or(CONTACTORS);
    let is_connected = signals & CONTACTORS != 0;
    let is_ready = is_connected && signals & READY_BOTH_WAYS == READY_BOTH_WAYS;
    let harmless_1 = HARMLESS_ERRORS_1 | if is_ready { VEHICLE_ERRORS } else { 0 };
    match flow {
        _ if flags.errors_1 & !harmless_1 != 0 || flags.errors_2 & !HARMLESS_ERRORS_2 != 0 => Status::Fault,
        Status::Charging | Status::Discharging => flow,
        _ if signals & INITIALIZING_OR_PRECHARGING != 0 => Status::Starting,
        Status::Idle if !is_connected => Status::Standby,
        _ => flow,
    }
}

impl BmsMini {
    pub fn new(invert_current: bool, word_order: Order) -> Self {
        Self { invert_current, word_order, contradictions: 0 }
    }

    /// The manual does not give the current's sign, but the BMS says which way the current flows.
    fn check_sign(&mut self, flow: Status, signals: u32) -> Option<String> {
        if self.contradictions == POLLS_TO_DOUBT_THE_SIGN {
            return None;
        }
        match (flow, signals & (CHARGING_CURRENT | DISCHARGING_CURRENT)) {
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
