//! A Victron GX with MultiPlus inverters and a CAN-bus battery, after OpenEMS, evcc and openWB.

use std::ops::RangeInclusive;

use super::Verdict;
use super::residential::Format::{I16, I32, U16};
use super::residential::{Make, Setting, State, Value, self_consumption_w};
use crate::plant::{CELL_MAX_C, CELL_MIN_C, CELL_SPREAD_V, FREQUENCY_HZ, Plant, SOH_PCT};

const BATTERY_UNIT: u8 = 225;
const INVERTER_UNIT: u8 = 227;
const GATEWAY_PATH_UNAVAILABLE: u8 = 0x0A;

const ESS_MODE: u16 = 2902;
const EXTERNAL_CONTROL: u32 = 3;
/// Watts into the AC input of each phase. Both sets of registers are the same setpoints.
const SHORT_SETPOINTS: [u16; 3] = [37, 40, 41];
const SETPOINTS: [u16; 3] = [96, 98, 100];
const DISABLE_CHARGE: u16 = 38;
const DISABLE_FEED_IN: u16 = 39;
/// Victron documents 60 s, and owners report 10 s.
const TIMEOUT_S: f64 = 10.0;

pub struct Victron;

fn phase_of(address: u16) -> Option<usize> {
    [SHORT_SETPOINTS, SETPOINTS].iter().find_map(|set| set.iter().position(|setpoint| *setpoint == address))
}

fn is_external(state: &State) -> bool {
    state.code(ESS_MODE) == EXTERNAL_CONTROL
}

/// What the GX's own control loop writes to each phase.
fn own_setpoint_w(plant: &Plant) -> f64 {
    ((plant.backup_load_w - plant.power.w) / f64::from(plant.options.phases)).round()
}

impl Make for Victron {
    const FUNCTIONS: &'static [u8] = &[3, 4, 6, 16];
    const SETTINGS: &'static [Setting] = &[
        Setting::new(SHORT_SETPOINTS[0], I16, 0.0, -32768.0..=32767.0),
        Setting::new(DISABLE_CHARGE, U16, 0.0, 0.0..=1.0),
        Setting::new(DISABLE_FEED_IN, U16, 0.0, 0.0..=1.0),
        Setting::new(SHORT_SETPOINTS[1], I16, 0.0, -32768.0..=32767.0),
        Setting::new(SHORT_SETPOINTS[2], I16, 0.0, -32768.0..=32767.0),
        Setting::new(SETPOINTS[0], I32, 0.0, -1e6..=1e6),
        Setting::new(SETPOINTS[1], I32, 0.0, -1e6..=1e6),
        Setting::new(SETPOINTS[2], I32, 0.0, -1e6..=1e6),
        Setting::new(ESS_MODE, U16, 2.0, 1.0..=3.0).in_flash(),
    ];
    const BLOCKS: &'static [RangeInclusive<u16>] =
        &[3..=73, 256..=329, 800..=871, 1282..=1321, 2700..=2710, 2900..=2903, 5400..=5407];

    fn vet_address(plant: &Plant, unit_id: u8, address: u16) -> Verdict {
        let owner = match address {
            0..=199 => INVERTER_UNIT,
            256..=329 | 1282..=1321 => BATTERY_UNIT,
            _ => plant.options.unit_id,
        };
        if unit_id == owner { Ok(()) } else { Err(GATEWAY_PATH_UNAVAILABLE) }
    }

    fn measurement(state: &State, plant: &Plant, address: u16) -> Option<Value> {
        let alarm = |raised: bool, level: u16| Value::Word(if raised { level } else { 0 });
        Some(match address {
            9 => Value::i16(if plant.grid { FREQUENCY_HZ * 100.0 } else { 0.0 }),
            26 | 259 => Value::u16(plant.dc_v() * 100.0),
            27 | 261 | 841 => Value::i16(-plant.dc_a() * 10.0),
            28 => Value::Word(plant.options.phases),
            29 => Value::Word(if plant.grid { 0 } else { 240 }),
            30 | 266 => Value::u16(plant.soc_pct * 10.0),
            31 => Value::Word(match () {
                () if plant.tripped => 2,
                () if state.stopped => 0,
                () if !plant.grid => 9,
                () if is_external(state) && state.deadline.is_none() => 8,
                () => 3,
            }),
            // Overvoltage on the AC output.
            32 => alarm(plant.tripped, 5),
            33 => Value::Word(if state.stopped { 4 } else { 3 }),
            // High temperature.
            34 => alarm(plant.warning, 1),
            64 => alarm(!plant.grid, 2),
            256 => Value::i32(-plant.dc_w()),
            258 | 842 => Value::i16(-plant.dc_w()),
            262 => Value::i16(245.0),
            // These two wrap at 6553.6 kWh.
            301 => Value::Word((plant.discharged_wh / 100.0) as u32 as u16),
            302 => Value::Word((plant.charged_wh / 100.0) as u32 as u16),
            304 => Value::u16(SOH_PCT * 10.0),
            307 => Value::u16((plant.max_charge_w() / plant.dc_v() * 10.0).floor()),
            308 => Value::u16((plant.max_discharge_w() / plant.dc_v() * 10.0).floor()),
            318 => Value::i16(CELL_MIN_C * 10.0),
            319 => Value::i16(CELL_MAX_C * 10.0),
            800 => Value::Text("c0619ab12345", 6),
            826 => Value::Word(if plant.grid { 1 } else { 240 }),
            840 => Value::u16(plant.dc_v() * 10.0),
            843 => Value::u16(plant.soc_pct),
            844 => Value::Word(u16::from(plant.dc_w() < 0.0) + 2 * u16::from(plant.dc_w() > 0.0)),
            1290 => Value::u16((plant.cell_v() - CELL_SPREAD_V) * 100.0),
            1291 => Value::u16((plant.cell_v() + CELL_SPREAD_V) * 100.0),
            // Dynamic ESS is active.
            5400 => Value::Word(plant.local.into()),
            _ => return None,
        })
    }

    fn read_setting(state: &State, plant: &Plant, address: u16) -> f64 {
        match phase_of(address) {
            None => state.get(address),
            Some(phase) if phase >= plant.options.phases.into() => 0.0,
            Some(phase) if is_external(state) => state.get(SETPOINTS[phase]),
            Some(_) => own_setpoint_w(plant),
        }
    }

    fn write_setting(state: &mut State, plant: &Plant, address: u16, value: f64) {
        if let Some(phase) = phase_of(address) {
            state.set(SETPOINTS[phase], value);
            state.start_timer(plant, TIMEOUT_S);
            return;
        }
        if address == ESS_MODE && !is_external(state) {
            // The GX has overwritten the setpoints until now, and its last ones stay in force.
            SETPOINTS.into_iter().for_each(|setpoint| state.set(setpoint, own_setpoint_w(plant)));
            state.start_timer(plant, TIMEOUT_S);
        }
        state.set(address, value);
    }

    fn command(state: &State, plant: &Plant) -> Option<f64> {
        let setpoints = SETPOINTS.iter().take(plant.options.phases.into()).map(|setpoint| state.get(*setpoint));
        is_external(state).then(|| if state.deadline.is_some() { 0.0 - setpoints.sum::<f64>() } else { 0.0 })
    }

    fn battery_power_w(state: &State, plant: &Plant, command: Option<f64>) -> f64 {
        let power_w = match command {
            None => self_consumption_w(plant),
            // Passthrough.
            Some(_) if state.deadline.is_none() => 0.0,
            // The setpoint holds at the AC input, so the battery also feeds the AC output.
            Some(command_w) => command_w + plant.backup_load_w,
        };
        let disabled = if power_w < 0.0 { DISABLE_CHARGE } else { DISABLE_FEED_IN };
        if state.code(disabled) == 1 { 0.0 } else { power_w }
    }
}
