//! Which readings the BMS Mini itself reports as invalid.

use super::flags::Flags;
use crate::model::modbus::Space;
use crate::profile::Registers;
use crate::profile::point::Point;

pub const CURRENTS: [u16; 3] = [0x2001, 0x2400, 0x2402];
/// The ADC, the current sensor's wires, the link to the shunt, and the shunt.
const CURRENT_ERRORS: u32 = 1 << 19 | 1 << 20 | 1 << 23 | 1 << 24;
/// The current sensor is calibrated during initialization.
const INITIALIZING: u32 = 1 << 11;
/// No sensors, or a shorted one.
const TEMPERATURE_ERRORS: u32 = 1 << 27 | 1 << 28;
const MONITOR_OFFLINE: u32 = 1 << 9;

const MONITOR_STATE: u16 = 0x2011;
const DATA_IS_CURRENT: u16 = 1 << 3;
/// The monitor's own temperature, and the average cell voltage.
const FROM_MONITOR: [u16; 2] = [0x2012, 0x21B9];

const CELL_STATES: u16 = 0x2016;
const MOST_CELLS: u16 = 20;
const PRESENT: u16 = 1 << 0;
const HAS_SENSOR: u16 = 1 << 1;
const SENSOR_SHORTED: u16 = 1 << 4;
const WIRES_CONNECTED: u16 = 1 << 5;
/// The arrays of voltages, SoCs and resistances.
const CELL_ELECTRICAL: [u16; 3] = [0x202A, 0x207A, 0x20A2];
const CELL_TEMPERATURES: u16 = 0x2052;

/// The lowest and the highest value, each with the register that gives its cell.
const EXTREME_TEMPERATURES: [[u16; 2]; 2] = [[0x2118, 0x211B], [0x211C, 0x211F]];
const EXTREME_VOLTAGES: [[u16; 2]; 2] = [[0x2120, 0x2123], [0x2124, 0x2127]];

/// `part` is the cell, counted from 0. A flag that cannot be read leaves a reading valid.
pub fn is_valid(point: &Point, part: u16, registers: &Registers, flags: &Flags) -> bool {
    let word = |address| registers.word(Space::Input, address);
    let is_at = |addresses: &[u16]| point.is_at(Space::Input, addresses);
    let has_cell_data = || {
        flags.errors_1 & MONITOR_OFFLINE == 0 && word(MONITOR_STATE).is_none_or(|state| state & DATA_IS_CURRENT != 0)
    };
    let has_temperatures = || has_cell_data() && flags.errors_1 & TEMPERATURE_ERRORS == 0;
    let state_of_extreme = |position: u16| {
        let cell = word(position).filter(|cell| (1..=MOST_CELLS).contains(cell))?;
        word(CELL_STATES + cell - 1).filter(|state| state & PRESENT != 0)
    };

    if is_at(&CURRENTS) {
        flags.errors_1 & CURRENT_ERRORS == 0 && flags.signals.unwrap_or(0) & INITIALIZING == 0
    } else if is_at(&CELL_ELECTRICAL) {
        has_cell_data() && word(CELL_STATES + part).is_none_or(|state| state & WIRES_CONNECTED != 0)
    } else if is_at(&[CELL_TEMPERATURES]) {
        let has_sound_sensor = |state| state & (HAS_SENSOR | SENSOR_SHORTED) == HAS_SENSOR;
        has_temperatures() && word(CELL_STATES + part).is_some_and(has_sound_sensor)
    } else if let Some([_, position]) = EXTREME_VOLTAGES.into_iter().find(|pair| is_at(pair)) {
        has_cell_data() && state_of_extreme(position).is_none_or(|state| state & WIRES_CONNECTED != 0)
    } else if let Some([_, position]) = EXTREME_TEMPERATURES.into_iter().find(|pair| is_at(pair)) {
        has_temperatures() && state_of_extreme(position).is_none_or(|state| state & SENSOR_SHORTED == 0)
    } else {
        !is_at(&FROM_MONITOR) || has_cell_data()
    }
}
