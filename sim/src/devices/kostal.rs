//! A Kostal Plenticore hybrid inverter, after OpenEMS, evcc and openWB.

use std::ops::RangeInclusive;

use super::residential::Format::F32;
use super::residential::{Make, RATED, Setting, State, Value};
use crate::plant::{FREQUENCY_HZ, Plant};

const SETPOINT: u16 = 1034;
/// The usual setting in the service menu.
const TIMEOUT_S: f64 = 30.0;

pub struct Kostal;

impl Make for Kostal {
    const FUNCTIONS: &'static [u8] = &[3, 6, 16];
    const SETTINGS: &'static [Setting] = &[
        Setting::new(SETPOINT, F32, 0.0, -1e6..=1e6),
        Setting::new(1038, F32, RATED, 0.0..=1e6),
        Setting::new(1040, F32, RATED, 0.0..=1e6),
    ];
    const BLOCKS: &'static [RangeInclusive<u16>] = &[2..=57, 100..=287, 512..=588, 768..=831, 1024..=1082];

    fn low_word_first(plant: &Plant) -> bool {
        !plant.options.high_word_first
    }

    fn measurement(state: &State, plant: &Plant, address: u16) -> Option<Value> {
        Some(match address {
            5 => Value::Word(plant.options.high_word_first.into()),
            14 => Value::Text("90523SBN0001X", 8),
            38 => Value::Text("01.78", 8),
            56 => Value::Long(match () {
                // Overheating.
                () if plant.tripped => 14,
                () if state.stopped => 0,
                // Backup operation.
                () if !plant.grid => 17,
                () => 6,
            }),
            152 => Value::f32(FREQUENCY_HZ),
            // The inverter's AC power, solar power included.
            172 => Value::f32(plant.dc_w() + plant.pv_w),
            200 => Value::f32(plant.dc_a()),
            208 => Value::f32(u8::from(state.is_running(plant)).into()),
            210 => Value::f32(plant.soc_pct.round()),
            214 => Value::f32(24.5),
            216 => Value::f32(plant.dc_v()),
            514 => Value::u16(plant.soc_pct),
            529 => Value::u32(plant.capacity_wh),
            531 => Value::u16(plant.rated_w),
            535 => Value::Text("KOSTAL", 16),
            582 => Value::i16(plant.dc_w()),
            768 => Value::Text("PLENTICORE plus", 32),
            1046 => Value::f32(plant.charged_wh),
            1048 => Value::f32(plant.discharged_wh),
            1068 => Value::f32(plant.capacity_wh),
            1076 => Value::f32(plant.max_charge_w()),
            1078 => Value::f32(plant.max_discharge_w()),
            // External battery management over Modbus.
            1080 => Value::Word(if plant.local { 0 } else { 2 }),
            _ => return None,
        })
    }

    /// Without external battery management a write is acknowledged, and ignored.
    fn write_setting(state: &mut State, plant: &Plant, address: u16, value: f64) {
        if plant.local {
            return;
        }
        state.set(address, value);
        state.start_timer(plant, TIMEOUT_S);
        if address == SETPOINT {
            state.held_setpoint = Some(value);
        }
    }

    /// The register keeps the last setpoint.
    fn time_out(state: &mut State) {
        state.held_setpoint = None;
    }

    fn command(state: &State, plant: &Plant) -> Option<f64> {
        state.held_setpoint.filter(|_| !plant.local)
    }

    /// Only silence hands control back, so a client can do no more than write zero.
    fn under_remote_control(state: &State, plant: &Plant) -> bool {
        Self::command(state, plant).is_some_and(|power_w| power_w != 0.0)
    }
}
