//! A Huawei SUN2000 with a LUNA2000 battery, after evcc, openWB and Sourceful's driver.

use std::ops::RangeInclusive;
use std::time::Duration;

use super::residential::Format::{U16, U32};
use super::residential::{Make, RATED, Setting, State, Value, reported_current_a, self_consumption_w};
use crate::pdu::Call;
use crate::plant::{FREQUENCY_HZ, Plant};

const MAX_CHARGE_POWER: u16 = 47075;
const MAX_DISCHARGE_POWER: u16 = 47077;
const PERIOD_MINUTES: u16 = 47083;
const CHARGE_FROM_GRID: u16 = 47087;
const FORCING: u16 = 47100;
const CHARGE: u32 = 1;
const DISCHARGE: u32 = 2;
const TARGET: u16 = 47246;
const TIMED: u32 = 0;
const CHARGE_POWER: u16 = 47247;
const DISCHARGE_POWER: u16 = 47249;

pub struct Huawei;

impl Make for Huawei {
    const FUNCTIONS: &'static [u8] = &[3, 6, 16];
    /// As an owner may have left them: forcing runs to a state of charge, with no timer.
    const SETTINGS: &'static [Setting] = &[
        Setting::new(MAX_CHARGE_POWER, U32, RATED, 0.0..=RATED).in_flash(),
        Setting::new(MAX_DISCHARGE_POWER, U32, RATED, 0.0..=RATED).in_flash(),
        Setting::new(PERIOD_MINUTES, U16, 600.0, 0.0..=1440.0),
        Setting::new(CHARGE_FROM_GRID, U16, 0.0, 0.0..=1.0).in_flash(),
        Setting::new(FORCING, U16, 0.0, 0.0..=2.0),
        Setting::new(TARGET, U16, 1.0, 0.0..=1.0).in_flash(),
        Setting::new(CHARGE_POWER, U32, RATED, 0.0..=RATED),
        Setting::new(DISCHARGE_POWER, U32, RATED, 0.0..=RATED),
    ];
    const BLOCKS: &'static [RangeInclusive<u16>] =
        &[30000..=30086, 32000..=32119, 37000..=37069, 37738..=37787, 47075..=47089, 47100..=47102, 47242..=47250];
    const DEAF_AFTER_CONNECT: Duration = Duration::from_secs(1);

    fn gap(_call: &Call) -> Option<Duration> {
        Some(Duration::from_millis(50))
    }

    fn measurement(state: &State, plant: &Plant, address: u16) -> Option<Value> {
        // The first battery unit, from 37000, and the sum of all, from 37760.
        Some(match address {
            37003 | 37004 | 37760 | 37763 if state.stopped => Value::Word(0xFFFF),
            37021 | 37764 if state.stopped => Value::Word(0x7FFF),
            37001 | 37765 if state.stopped => Value::Long(0x7FFF_FFFF),
            37066 | 37068 | 37780 | 37782 if state.stopped => Value::Long(u32::MAX),
            30000 => Value::Text("SUN2000-5KTL-M1", 15),
            30015 => Value::Text("HV2150012345", 10),
            30050 => Value::Text("V100R001C00SPC165", 15),
            30073 | 30075 | 37046 | 37048 => Value::u32(plant.rated_w),
            // The inverter's AC power, solar power included.
            32080 => Value::i32(plant.dc_w() + plant.pv_w),
            32085 => Value::u16(FREQUENCY_HZ * 100.0),
            37000 | 37762 => Value::Word(match () {
                () if plant.tripped => 3,
                () if state.stopped => 0,
                () => 2,
            }),
            37001 | 37765 => Value::i32(-plant.dc_w()),
            37003 | 37763 => Value::u16(plant.dc_v() * 10.0),
            37004 | 37760 => Value::u16(plant.soc_pct * 10.0),
            37021 | 37764 => Value::i16(reported_current_a(plant) * 10.0),
            37022 => Value::i16(245.0),
            37066 | 37780 => Value::u32(plant.charged_wh / 10.0),
            37068 | 37782 => Value::u32(plant.discharged_wh / 10.0),
            37758 => Value::u32(plant.capacity_wh),
            _ => return None,
        })
    }

    fn write_setting(state: &mut State, plant: &Plant, address: u16, value: f64) {
        state.set(address, value);
        if address == FORCING {
            state.deadline = None;
            if state.code(TARGET) == TIMED {
                state.start_timer(plant, state.get(PERIOD_MINUTES) * 60.0);
            }
        }
    }

    fn time_out(state: &mut State) {
        state.set(FORCING, 0.0);
    }

    fn command(state: &State, _plant: &Plant) -> Option<f64> {
        match state.code(FORCING) {
            CHARGE => Some(0.0 - state.get(CHARGE_POWER)),
            DISCHARGE => Some(state.get(DISCHARGE_POWER)),
            _ => None,
        }
    }

    fn battery_power_w(state: &State, plant: &Plant, command: Option<f64>) -> f64 {
        let supply_w = if state.code(CHARGE_FROM_GRID) == 1 { f64::INFINITY } else { plant.pv_w };
        let power_w = command.unwrap_or(self_consumption_w(plant));
        power_w.min(state.get(MAX_DISCHARGE_POWER)).max(-state.get(MAX_CHARGE_POWER).min(supply_w))
    }
}
