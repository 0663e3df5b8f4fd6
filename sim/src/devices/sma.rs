//! An SMA Sunny Boy Storage, after OpenEMS, openWB and Sourceful's driver.

use std::ops::RangeInclusive;
use std::time::Duration;

use super::residential::Format::{I32, U32};
use super::residential::{Make, RATED, Setting, State, Value, reported_current_a};
use crate::plant::{FREQUENCY_HZ, Plant, SOH_PCT};

const SETPOINT: u16 = 40149;
const CONTROL: u16 = 40151;
const ACTIVE: u32 = 802;
const ON_TIMEOUT: u16 = 41193;
const USE_FALLBACK: u32 = 2507;
const TIMEOUT: u16 = 41195;
const FALLBACK_POWER: u16 = 41215;

pub struct Sma;

impl Make for Sma {
    const FUNCTIONS: &'static [u8] = &[3, 4, 6, 16];
    /// No source gives the defaults of the timeout, so these are the worst ones.
    const SETTINGS: &'static [Setting] = &[
        Setting::new(SETPOINT, I32, 0.0, -1e6..=1e6).write_only(),
        Setting::new(CONTROL, U32, 803.0, 802.0..=803.0).write_only(),
        Setting::new(ON_TIMEOUT, U32, 2506.0, 2506.0..=2507.0).in_flash(),
        Setting::new(TIMEOUT, U32, 1800.0, 1.0..=86_400.0).in_flash(),
        Setting::new(FALLBACK_POWER, I32, RATED, -RATED..=RATED).in_flash(),
    ];
    const BLOCKS: &'static [RangeInclusive<u16>] = &[30051..=31412, 40183..=40196, 41187..=41234];
    const FILLER: u16 = 0xFFFF;
    const ALIGNED_READS: bool = true;
    const REACTION: Duration = Duration::from_secs(5);

    fn measurement(state: &State, plant: &Plant, address: u16) -> Option<Value> {
        Some(match address {
            30775 | 30843 | 30849 if state.stopped => Value::Long(0x8000_0000),
            30845 | 30847 | 30851 | 31393 | 31395 if state.stopped => Value::Long(u32::MAX),
            31397 | 31401 if state.stopped => Value::Quad(u64::MAX),
            30955 if state.stopped => Value::Long(0x00FF_FFFD),
            30051 => Value::Long(8007),
            30053 => Value::Long(9326),
            30057 => Value::Long(1_901_234_567),
            // 2.04.24.R
            30059 => Value::Long(0x0204_1804),
            30201 => Value::Long(match () {
                () if plant.tripped => 35,
                () if state.stopped => 303,
                () if plant.warning => 455,
                () => 307,
            }),
            30217 => Value::Long(if plant.grid && state.is_running(plant) { 51 } else { 311 }),
            30231 | 30233 | 40189 | 40191 => Value::u32(plant.rated_w),
            30775 => Value::i32(plant.ac().w),
            30803 if plant.grid => Value::u32(FREQUENCY_HZ * 100.0),
            30805 => Value::Long(0),
            30843 => Value::i32(reported_current_a(plant) * 1000.0),
            30845 => Value::u32(plant.soc_pct),
            30847 => Value::u32(SOH_PCT),
            30849 => Value::i32(245.0),
            30851 => Value::u32(plant.dc_v() * 100.0),
            30955 => Value::Long(2291 + u32::from(plant.dc_w() < 0.0) + 2 * u32::from(plant.dc_w() > 0.0)),
            31061 => Value::Long(if plant.local { 1130 } else { 1129 }),
            31393 => Value::u32(-plant.dc_w()),
            31395 => Value::u32(plant.dc_w()),
            31397 => Value::u64(plant.charged_wh),
            31401 => Value::u64(plant.discharged_wh),
            40187 => Value::u32(plant.capacity_wh),
            _ => return None,
        })
    }

    fn write_setting(state: &mut State, plant: &Plant, address: u16, value: f64) {
        state.set(address, value);
        match address {
            SETPOINT => {
                state.held_setpoint = Some(value);
                state.start_timer(plant, state.get(TIMEOUT));
            }
            CONTROL if state.code(CONTROL) != ACTIVE => state.held_setpoint = None,
            _ => {}
        }
    }

    fn time_out(state: &mut State) {
        if state.code(ON_TIMEOUT) == USE_FALLBACK {
            state.held_setpoint = Some(state.get(FALLBACK_POWER)).filter(|power_w| *power_w != 0.0);
        }
    }

    fn command(state: &State, plant: &Plant) -> Option<f64> {
        state.held_setpoint.filter(|_| state.code(CONTROL) == ACTIVE && !plant.local)
    }
}
