//! A Deye three-phase hybrid inverter, after the sunsynk project, evcc and Sourceful's driver.

use std::ops::RangeInclusive;
use std::time::Duration;

use super::Verdict;
use super::residential::Format::{I16, U16};
use super::residential::{Make, Setting, State, Value};
use super::words::bit;
use crate::pdu::{Call, ILLEGAL_ADDRESS};
use crate::plant::{FREQUENCY_HZ, Plant};

const REMOTE_MODE: u16 = 1100;
const WATCHDOG: u16 = 1101;
const WATCHDOG_OFF: u32 = 0xFFFF;
const CONTROL_SIDE: u16 = 1104;
const BATTERY_SIDE: u32 = 1;
const STRATEGY: u16 = 1105;
const POWER: u32 = 2;
/// In 0.1 % of the rated power.
const SETPOINT: u16 = 1109;

pub struct Deye;

impl Make for Deye {
    const FUNCTIONS: &'static [u8] = &[3, 16];
    const SETTINGS: &'static [Setting] = &[
        Setting::new(REMOTE_MODE, U16, 0.0, 0.0..=1.0),
        Setting::new(WATCHDOG, U16, WATCHDOG_OFF as f64, 10.0..=WATCHDOG_OFF as f64),
        Setting::new(CONTROL_SIDE, U16, 0.0, 0.0..=2.0),
        Setting::new(STRATEGY, U16, 0.0, 0.0..=5.0),
        Setting::new(SETPOINT, I16, 0.0, -1200.0..=1200.0),
    ];
    const BLOCKS: &'static [RangeInclusive<u16>] = &[0..=22, 98..=230, 500..=710, 1100..=1121];

    fn low_word_first(_plant: &Plant) -> bool {
        true
    }

    fn gap(call: &Call) -> Option<Duration> {
        matches!(call, Call::Write(_)).then_some(Duration::from_millis(50))
    }

    fn vet_address(plant: &Plant, _unit_id: u8, address: u16) -> Verdict {
        if address >= REMOTE_MODE && plant.options.old_firmware { Err(ILLEGAL_ADDRESS) } else { Ok(()) }
    }

    fn measurement(state: &State, plant: &Plant, address: u16) -> Option<Value> {
        let high_voltage = plant.options.high_voltage;
        let step = if high_voltage { 10.0 } else { 1.0 };
        // Firmware 1098 of the high-voltage models changed the counters from 0.1 kWh to 1 kWh.
        let energy_step_wh = if high_voltage && !plant.options.old_firmware { 1000.0 } else { 100.0 };
        Some(match address {
            0 => Value::Word(if high_voltage { 0x0601 } else { 0x0500 }),
            3 => Value::Text("2305123456", 5),
            15 => Value::Word(if plant.options.old_firmware { 0x1081 } else { 0x1098 }),
            20 => Value::u32(plant.rated_w * 10.0),
            212 => Value::u16((plant.max_charge_w() / plant.dc_v()).floor()),
            213 => Value::u16((plant.max_discharge_w() / plant.dc_v()).floor()),
            214 | 588 => Value::u16(plant.soc_pct),
            217 | 586 => Value::Word(1000 + 245),
            500 => Value::Word(match () {
                () if plant.tripped => 4,
                () if state.stopped => 0,
                () if plant.warning => 3,
                () => 2,
            }),
            516 => Value::u32(plant.charged_wh / energy_step_wh),
            518 => Value::u32(plant.discharged_wh / energy_step_wh),
            552 => Value::Word(bit(0, state.is_running(plant)) | bit(2, plant.grid)),
            // Fan failure.
            553 => Value::Word(bit(1, plant.warning)),
            // F56, low DC bus voltage.
            558 => Value::Word(bit(7, plant.tripped)),
            587 => Value::u16(plant.dc_v() * 100.0 / step),
            590 => Value::i16(plant.dc_w() / step),
            591 => Value::i16(plant.dc_a() * 100.0),
            609 => Value::u16(if plant.grid { FREQUENCY_HZ * 100.0 } else { 0.0 }),
            // The inverter's AC power, solar power included.
            636 => Value::i16(plant.dc_w() + plant.pv_w),
            _ => return None,
        })
    }

    fn write_setting(state: &mut State, plant: &Plant, address: u16, value: f64) {
        state.set(address, value);
        // Seen on hardware: zero does not end a setpoint unless 1 is written first.
        let latched = state.get(SETPOINT) == 0.0 && state.held_setpoint.is_some_and(|held| held.abs() > 1.0);
        if state.code(REMOTE_MODE) == 0 {
            state.held_setpoint = None;
        } else if !latched {
            state.held_setpoint = Some(state.get(SETPOINT));
        }
        state.deadline = None;
        if state.code(WATCHDOG) != WATCHDOG_OFF {
            state.start_timer(plant, state.get(WATCHDOG));
        }
    }

    fn time_out(state: &mut State) {
        state.set(REMOTE_MODE, 0.0);
        state.held_setpoint = None;
    }

    fn command(state: &State, plant: &Plant) -> Option<f64> {
        let in_watts = state.code(CONTROL_SIDE) == BATTERY_SIDE && state.code(STRATEGY) == POWER;
        state.held_setpoint.map(|setpoint| if in_watts { setpoint * plant.rated_w / 1000.0 } else { 0.0 })
    }
}
