//! A Pylontech high-voltage stack, after the maker's integration for Home Assistant.

use std::ops::RangeInclusive;

use super::residential::{Make, Setting, State, Value, self_consumption_w};
use super::words::bit;
use crate::plant::{CELL_MAX_C, CELL_MIN_C, CELL_SPREAD_V, Plant, SOH_PCT};

const PILE_OFFSET: u16 = 0x1400 - 0x1100;

pub struct Pylontech;

/// Sleep, charge, discharge or idle in bits 0 to 2, and again as single bits from 10.
fn basic_status(state: &State, plant: &Plant) -> u16 {
    let (code, position) = match plant.dc_w() {
        _ if state.stopped => (0, 13),
        ..0.0 => (1, 11),
        0.0 => (3, 10),
        _ => (2, 12),
    };
    code | bit(4, plant.tripped) | bit(9, plant.warning) | bit(position, true)
}

/// A battery management system, whose inverter decides the power.
impl Make for Pylontech {
    const FUNCTIONS: &'static [u8] = &[3];
    const SETTINGS: &'static [Setting] = &[];
    const BLOCKS: &'static [RangeInclusive<u16>] = &[0x1000..=0x101E, 0x1100..=0x114E, 0x1400..=0x145F];

    fn measurement(state: &State, plant: &Plant, address: u16) -> Option<Value> {
        let running = state.is_running(plant);
        Some(match address {
            0x1000 => Value::Text("PYLON", 5),
            0x1005 => Value::Text("MBMS", 5),
            // Version 1.6.
            0x100A => Value::Word(0x0106),
            0x100C | 0x1131 => Value::Word(1),
            0x1100 => Value::Word(basic_status(state, plant)),
            // Discharge over-current protection.
            0x1101 => Value::Word(bit(9, plant.tripped)),
            // High temperature while charging.
            0x1102 => Value::Word(bit(5, plant.warning)),
            0x1103 => Value::u16(plant.dc_v() * 10.0),
            0x1104 => Value::i32(-plant.dc_a() * 100.0),
            0x1106 => Value::i16(245.0),
            0x1107 => Value::u16(plant.soc_pct),
            0x1108 => Value::u16(plant.discharged_wh / plant.capacity_wh),
            0x110A => Value::u32((plant.max_charge_w() / plant.dc_v() * 100.0).floor()),
            0x110D => Value::i32(-(plant.max_discharge_w() / plant.dc_v() * 100.0).floor()),
            0x110F => Value::Word(bit(0, running) | bit(1, running)),
            0x1110 => Value::u16((plant.cell_v() + CELL_SPREAD_V) * 1000.0),
            0x1111 => Value::u16((plant.cell_v() - CELL_SPREAD_V) * 1000.0),
            0x1114 => Value::i16(CELL_MAX_C * 10.0),
            0x1115 => Value::i16(CELL_MIN_C * 10.0),
            0x1120 => Value::u16(SOH_PCT),
            0x1121 => Value::u32(plant.stored_wh()),
            0x112B => Value::u32((plant.charged_wh / 1000.0).floor()),
            0x112D => Value::u32((plant.discharged_wh / 1000.0).floor()),
            0x1137 => Value::u16(plant.cells_in_series),
            0x1138 => Value::Word((plant.max_charge_w() == 0.0).into()),
            0x1139 => Value::Word((plant.max_discharge_w() == 0.0).into()),
            0x1400..=0x142E => return Self::measurement(state, plant, address - PILE_OFFSET),
            0x1450 => Value::Text("PPTBH02212345678", 16),
            _ => return None,
        })
    }

    fn command(_state: &State, _plant: &Plant) -> Option<f64> {
        None
    }

    fn battery_power_w(_state: &State, plant: &Plant, _command: Option<f64>) -> f64 {
        plant.current_a.map_or(self_consumption_w(plant), |current_a| current_a * plant.dc_v())
    }
}
