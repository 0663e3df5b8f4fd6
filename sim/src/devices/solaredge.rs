//! A SolarEdge StorEdge inverter with one battery, after solaredge-modbus-multi and evcc.

use std::ops::RangeInclusive;

use super::residential::Format::{F32, U16, U32};
use super::residential::{Make, RATED, Setting, State, Value, reported_current_a, self_consumption_w};
use crate::plant::{CELL_MAX_C, Plant, SOH_PCT};

const CONTROL_MODE: u16 = 0xE004;
const REMOTE: u32 = 4;
const AC_CHARGE_POLICY: u16 = 0xE005;
const DEFAULT_MODE: u16 = 0xE00A;
const TIMEOUT: u16 = 0xE00B;
const COMMAND_MODE: u16 = 0xE00D;
const CHARGE: u32 = 3;
const DISCHARGE: u32 = 4;
const CHARGE_LIMIT: u16 = 0xE00E;
const DISCHARGE_LIMIT: u16 = 0xE010;
const NO_VALUE: Value = Value::Long(0xFF7F_FFFF);

pub struct SolarEdge;

fn is_remote(state: &State) -> bool {
    state.code(CONTROL_MODE) == REMOTE
}

impl Make for SolarEdge {
    const FUNCTIONS: &'static [u8] = &[3, 6, 16];
    const SETTINGS: &'static [Setting] = &[
        Setting::new(CONTROL_MODE, U16, 1.0, 0.0..=4.0).in_flash(),
        Setting::new(AC_CHARGE_POLICY, U16, 0.0, 0.0..=3.0).in_flash(),
        Setting::new(DEFAULT_MODE, U16, 0.0, 0.0..=7.0).in_flash(),
        Setting::new(TIMEOUT, U32, 3600.0, 0.0..=86_400.0),
        Setting::new(COMMAND_MODE, U16, 0.0, 0.0..=7.0),
        Setting::new(CHARGE_LIMIT, F32, RATED, 0.0..=RATED),
        Setting::new(DISCHARGE_LIMIT, F32, RATED, 0.0..=RATED),
    ];
    const BLOCKS: &'static [RangeInclusive<u16>] = &[0xE000..=0xE011, 0xE100..=0xE199];

    fn low_word_first(_plant: &Plant) -> bool {
        true
    }

    fn measurement(state: &State, plant: &Plant, address: u16) -> Option<Value> {
        Some(match address {
            0xE16C | 0xE16E | 0xE170 | 0xE172 | 0xE174 | 0xE180 | 0xE182 if state.stopped => NO_VALUE,
            0xE184 if state.stopped => Value::f32(f64::NAN),
            0xE176 | 0xE17A if state.stopped => Value::Quad(u64::MAX),
            0xE100 => Value::Text("SolarEdge", 16),
            0xE110 => Value::Text("BAT-10K1P", 16),
            0xE120 => Value::Text("DCDC 2.0.62", 16),
            0xE130 => Value::Text("7E0412AB", 16),
            0xE140 => Value::Word(15),
            0xE142 => Value::f32(plant.capacity_wh),
            0xE144 | 0xE146 => Value::f32(plant.rated_w),
            0xE148 | 0xE14A => Value::f32(plant.rated_w * 1.5),
            0xE16C => Value::f32(24.5),
            0xE16E => Value::f32(CELL_MAX_C),
            0xE170 => Value::f32(plant.dc_v()),
            0xE172 => Value::f32(reported_current_a(plant)),
            0xE174 => Value::f32(0.0 - plant.dc_w()),
            0xE176 => Value::u64(plant.discharged_wh),
            0xE17A => Value::u64(plant.charged_wh),
            0xE17E => Value::f32(plant.capacity_wh * SOH_PCT / 100.0),
            0xE180 => Value::f32(plant.stored_wh()),
            0xE182 => Value::f32(SOH_PCT),
            0xE184 => Value::f32(plant.soc_pct),
            0xE186 => Value::Long(match plant.dc_w() {
                _ if plant.tripped => 5,
                _ if state.stopped => 0,
                ..0.0 => 3,
                // "Preserve charge", which the vendor's note does not list.
                0.0 => 6,
                _ => 4,
            }),
            _ => return None,
        })
    }

    fn write_setting(state: &mut State, plant: &Plant, address: u16, value: f64) {
        state.set(address, value);
        if matches!(address, TIMEOUT | COMMAND_MODE) {
            state.start_timer(plant, state.get(TIMEOUT));
        }
    }

    fn time_out(state: &mut State) {
        state.set(COMMAND_MODE, state.get(DEFAULT_MODE));
    }

    fn command(state: &State, _plant: &Plant) -> Option<f64> {
        match state.code(COMMAND_MODE) {
            _ if !is_remote(state) => None,
            0 => Some(0.0),
            CHARGE => Some(0.0 - state.get(CHARGE_LIMIT)),
            DISCHARGE => Some(state.get(DISCHARGE_LIMIT)),
            _ => None,
        }
    }

    fn battery_power_w(state: &State, plant: &Plant, command: Option<f64>) -> f64 {
        let supply_w = if state.code(AC_CHARGE_POLICY) == 0 { plant.pv_w } else { f64::INFINITY };
        // Solar power comes first within the inverter's rating.
        let power_w = command.unwrap_or(self_consumption_w(plant)).min(plant.rated_w - plant.pv_w).max(-supply_w);
        if is_remote(state) { power_w.min(state.get(DISCHARGE_LIMIT)).max(-state.get(CHARGE_LIMIT)) } else { power_w }
    }
}
