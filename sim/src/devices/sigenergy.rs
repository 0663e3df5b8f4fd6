//! A Sigenergy SigenStor plant with one inverter, after Sigenergy-Local-Modbus and evcc.

use std::ops::RangeInclusive;
use std::time::Duration;

use super::Verdict;
use super::residential::Format::{I32, U16, U32};
use super::residential::{Make, RATED, Setting, State, Value, self_consumption_w};
use super::words::bit;
use crate::pdu::{Call, ILLEGAL_ADDRESS};
use crate::plant::{CELL_MAX_C, CELL_MIN_C, CELL_SPREAD_V, FREQUENCY_HZ, Plant, SOH_PCT};

pub const INVERTER_UNIT: u8 = 1;

const AC_SETPOINT: u16 = 40001;
const REMOTE_EMS: u16 = 40029;
const MODE: u16 = 40031;
const CHARGE_LIMIT: u16 = 40032;
const DISCHARGE_LIMIT: u16 = 40034;

pub struct Sigenergy;

/// One owner found that a limit of 0 counts as none.
fn limit_w(state: &State, plant: &Plant, address: u16) -> f64 {
    Some(state.get(address)).filter(|limit_w| *limit_w > 0.0).unwrap_or(plant.rated_w)
}

/// It has no timeout: a command stays until the next one.
impl Make for Sigenergy {
    const FUNCTIONS: &'static [u8] = &[3, 4, 6, 16];
    const SETTINGS: &'static [Setting] = &[
        Setting::new(AC_SETPOINT, I32, 0.0, -RATED..=RATED),
        Setting::new(REMOTE_EMS, U16, 0.0, 0.0..=1.0),
        Setting::new(MODE, U16, 0.0, 0.0..=6.0),
        Setting::new(CHARGE_LIMIT, U32, RATED, 0.0..=RATED),
        Setting::new(DISCHARGE_LIMIT, U32, RATED, 0.0..=RATED),
    ];
    const BLOCKS: &'static [RangeInclusive<u16>] = &[30000..=30271, 30500..=30623, 31000..=31041, 40001..=40048];

    fn gap(_call: &Call) -> Option<Duration> {
        Some(Duration::from_secs(1))
    }

    fn vet_address(plant: &Plant, unit_id: u8, address: u16) -> Verdict {
        let owner = if (30500..40000).contains(&address) { INVERTER_UNIT } else { plant.options.unit_id };
        if unit_id == owner { Ok(()) } else { Err(ILLEGAL_ADDRESS) }
    }

    fn measurement(state: &State, plant: &Plant, address: u16) -> Option<Value> {
        // The plant, from 30000, and the inverter, from 30500.
        let available = |power_w: f64| Value::u32(if state.is_running(plant) { power_w } else { 0.0 });
        Some(match address {
            30003 => Value::Word(if state.code(REMOTE_EMS) == 1 { 7 } else { 0 }),
            30009 => Value::Word((!plant.grid).into()),
            30010 | 30068 | 30070 | 30540 | 30550 | 30552 => Value::u32(plant.rated_w),
            30014 | 30601 => Value::u16(plant.soc_pct * 10.0),
            // The battery's alarms: too hot, and equipment fault.
            30029 | 30607 => Value::Word(bit(2, plant.warning) | bit(3, plant.tripped)),
            // AC power, solar power included.
            30031 | 30587 => Value::i32(plant.dc_w() + plant.pv_w),
            30035 => Value::i32(plant.pv_w),
            30037 | 30599 => Value::i32(-plant.dc_w()),
            30047 | 30591 => available(plant.max_charge_w()),
            30049 | 30593 => available(plant.max_discharge_w()),
            30051 | 30578 => Value::Word(match () {
                () if plant.tripped => 2,
                () if state.stopped => 3,
                () => 1,
            }),
            30083 | 30548 => Value::u32(plant.capacity_wh / 10.0),
            30087 | 30602 => Value::u16(SOH_PCT * 10.0),
            30200 | 30568 => Value::u64(plant.charged_wh / 10.0),
            30204 | 30574 => Value::u64(plant.discharged_wh / 10.0),
            30500 => Value::Text("SigenStor EC 5.0 TP", 15),
            30515 => Value::Text("CMU110A0123456", 10),
            30525 => Value::Text("V100R001C00SPC110", 15),
            30620 => Value::i16(CELL_MAX_C * 10.0),
            30621 => Value::i16(CELL_MIN_C * 10.0),
            30622 => Value::u16((plant.cell_v() + CELL_SPREAD_V) * 1000.0),
            30623 => Value::u16((plant.cell_v() - CELL_SPREAD_V) * 1000.0),
            31002 => Value::u16(FREQUENCY_HZ * 100.0),
            _ => return None,
        })
    }

    fn command(state: &State, plant: &Plant) -> Option<f64> {
        match state.code(MODE) {
            _ if state.code(REMOTE_EMS) == 0 => None,
            0 => Some(state.get(AC_SETPOINT)),
            1 => Some(0.0),
            3 | 4 => Some(-limit_w(state, plant, CHARGE_LIMIT)),
            5 | 6 => Some(limit_w(state, plant, DISCHARGE_LIMIT)),
            _ => None,
        }
    }

    fn under_remote_control(state: &State, _plant: &Plant) -> bool {
        state.code(REMOTE_EMS) == 1
    }

    fn battery_power_w(state: &State, plant: &Plant, command: Option<f64>) -> f64 {
        let power_w = match (command, state.code(MODE)) {
            (None, _) => self_consumption_w(plant),
            (Some(ac_w), 0) => ac_w - plant.pv_w,
            // Solar power comes first.
            (Some(command_w), 5) => command_w.min(plant.rated_w - plant.pv_w),
            (Some(command_w), _) => command_w,
        };
        // The limits hold in every mode.
        power_w.min(limit_w(state, plant, DISCHARGE_LIMIT)).max(-limit_w(state, plant, CHARGE_LIMIT))
    }
}
