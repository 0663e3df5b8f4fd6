//! A Sungrow SH hybrid inverter, after evcc, Sourceful's driver and owners' reports.

use std::ops::RangeInclusive;
use std::time::Duration;

use super::Verdict;
use super::residential::Format::U16;
use super::residential::{Make, RATED, Setting, State, Value};
use super::words::bit;
use crate::pdu::{Call, ILLEGAL_ADDRESS};
use crate::plant::{FREQUENCY_HZ, Plant, SOH_PCT};

const EMS_MODE: u16 = 13049;
const SELF_CONSUMPTION: u32 = 0;
const FORCED: u32 = 2;
const EXTERNAL_EMS: u32 = 3;
const DIRECTION: u16 = 13050;
const CHARGE: u32 = 0xAA;
const DISCHARGE: u32 = 0xBB;
const STOP: u32 = 0xCC;
const POWER: u16 = 13051;
const HEARTBEAT: u16 = 13079;
const DEFAULT_TIMEOUT_S: f64 = 20.0;

pub struct Sungrow;

impl Make for Sungrow {
    const FUNCTIONS: &'static [u8] = &[3, 4, 6, 16];
    const SETTINGS: &'static [Setting] = &[
        Setting::new(EMS_MODE, U16, 0.0, 0.0..=4.0),
        Setting::new(DIRECTION, U16, STOP as f64, CHARGE as f64..=STOP as f64),
        Setting::new(POWER, U16, 0.0, 0.0..=RATED),
        Setting::new(HEARTBEAT, U16, 0.0, 0.0..=1000.0),
    ];
    const BLOCKS: &'static [RangeInclusive<u16>] = &[4949..=5035, 5600..=5638, 12999..=13079];
    const SEPARATE_SPACES: bool = true;

    fn low_word_first(_plant: &Plant) -> bool {
        true
    }

    /// That of the WiNet-S dongle.
    fn gap(_call: &Call) -> Option<Duration> {
        Some(Duration::from_millis(30))
    }

    fn vet_address(plant: &Plant, _unit_id: u8, address: u16) -> Verdict {
        let is_new = matches!(address, 5213 | 5214 | 5630 | 13249..=13293);
        if is_new && plant.options.old_firmware { Err(ILLEGAL_ADDRESS) } else { Ok(()) }
    }

    fn measurement(state: &State, plant: &Plant, address: u16) -> Option<Value> {
        Some(match address {
            4989 => Value::Text("A2231500123", 10),
            // SH5.0RT.
            4999 => Value::Word(0x0E00),
            5000 | 5627 => Value::u16(plant.rated_w / 100.0),
            5016 => Value::u32(plant.pv_w),
            5213 => Value::i32(plant.dc_w()),
            5241 => Value::u16(FREQUENCY_HZ * 100.0),
            5630 => Value::i16(plant.dc_a() * 10.0),
            5634 => Value::u16((plant.max_charge_w() / plant.dc_v()).floor()),
            5635 => Value::u16((plant.max_discharge_w() / plant.dc_v()).floor()),
            5638 => Value::u16(plant.capacity_wh / 10.0),
            12999 => Value::Word(match state.code(EMS_MODE) {
                _ if plant.tripped => 0x0100,
                _ if state.stopped => 0x8000,
                _ if !plant.grid => 0x1000,
                _ if plant.warning => 0x9100,
                FORCED => 0x0800,
                EXTERNAL_EMS => 0x4000,
                _ => 0x0000,
            }),
            13000 => Value::Word(bit(0, plant.pv_w > 0.0) | bit(1, plant.dc_w() < 0.0) | bit(2, plant.dc_w() > 0.0)),
            13019 => Value::u16(plant.dc_v() * 10.0),
            13020 if plant.options.old_firmware => Value::u16(plant.dc_a().abs() * 10.0),
            13020 => Value::i16(plant.dc_a() * 10.0),
            13021 => Value::u16(plant.dc_w().abs()),
            13022 => Value::u16(plant.soc_pct * 10.0),
            13023 => Value::u16(SOH_PCT * 10.0),
            13024 => Value::i16(245.0),
            13026 => Value::u32(plant.discharged_wh / 100.0),
            // The inverter's AC power, solar power included.
            13033 => Value::i32(plant.dc_w() + plant.pv_w),
            13040 => Value::u32(plant.charged_wh / 100.0),
            13249 => Value::Text("SAPPHIRE-H_B001.V000.P020", 15),
            _ => return None,
        })
    }

    fn read_setting(state: &State, plant: &Plant, address: u16) -> f64 {
        match address {
            HEARTBEAT => state.deadline.map_or(0.0, |end| end.saturating_sub(plant.now).as_secs_f64().ceil()),
            _ => state.get(address),
        }
    }

    fn write_setting(state: &mut State, plant: &Plant, address: u16, value: f64) {
        match address {
            DIRECTION | POWER if state.code(EMS_MODE) == SELF_CONSUMPTION => {}
            HEARTBEAT => state.start_timer(plant, value),
            _ => state.set(address, value),
        }
        if state.code(EMS_MODE) == EXTERNAL_EMS && state.deadline.is_none() {
            state.start_timer(plant, DEFAULT_TIMEOUT_S);
        }
    }

    /// The direction and the power stay in their registers.
    fn time_out(state: &mut State) {
        if state.code(EMS_MODE) == EXTERNAL_EMS {
            state.set(EMS_MODE, SELF_CONSUMPTION.into());
        }
    }

    fn command(state: &State, _plant: &Plant) -> Option<f64> {
        matches!(state.code(EMS_MODE), FORCED | EXTERNAL_EMS).then(|| match state.code(DIRECTION) {
            CHARGE => 0.0 - state.get(POWER),
            DISCHARGE => state.get(POWER),
            _ => 0.0,
        })
    }
}
