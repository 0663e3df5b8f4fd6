//! The Socomec's power limits, whether it takes commands, and what its battery type does not have.

use std::time::Duration;

use super::battery::{self, CHARGE, DISCHARGE, GENERIC, LEAD_ACID};
use crate::model::modbus::Space;
use crate::model::state::{Quantity, State};
use crate::poll::normalizer::{LIMIT_REFRESH_INTERVAL, Normalizer, REFRESH_INTERVAL};
use crate::profile::Registers;
use crate::profile::point::Point;

/// Sn, in 0.1 kVA.
const NOMINAL_POWER: u16 = 0x1001;
const STATUS_WORD: u16 = 0x1150;
const CAPABILITY: u16 = 0x1169;
/// 100 % of Sn.
const FULL_CAPABILITY: u16 = 16384;

pub const SYSTEM_STATES: u16 = 0x1020;
pub const MAINTENANCE: u16 = 1 << 14;
pub const REMOTE_COMMANDS_DISABLED: u16 = 1 << 15;

/// SoC, SoH, temperature and the nominal data (manual, 2.2 and 2.3).
const NOT_FOR_GENERIC: [u16; 12] =
    [0x106A, 0x106B, 0x115E, 0x115F, 0x1161, 0x1171, 0x1172, 0x1173, 0x1174, 0x1178, 0x117A, 0x117C];
/// Not for a generic battery by 2.3, but by 2.1 it shows the charge voltage that such a battery is given.
const CHARGE_VOLTAGE: u16 = 0x1175;
/// The times until empty and until full.
const ONLY_FOR_LEAD_ACID: [u16; 4] = [0x106C, 0x106D, 0x1162, 0x1163];

#[derive(Debug)]
pub struct Socomec {
    pub is_controlled: bool,
}

impl Normalizer for Socomec {
    /// Ten times the largest cabinet of the manual.
    fn greatest_rating_w(&self) -> f64 {
        1e6
    }

    fn correct(&self, point: &Point, _: u16, value: f64, registers: &Registers) -> Option<f64> {
        has_value(point, registers).then_some(value)
    }

    fn complete(&mut self, state: &mut State, registers: &Registers) -> Option<String> {
        set_power_limits(state, registers);
        let states = registers.word(Space::Holding, SYSTEM_STATES).unwrap_or(0);
        if states & (MAINTENANCE | REMOTE_COMMANDS_DISABLED) != 0 {
            state.remote_control = Some(false);
        }
        None
    }

    /// The system's states and the battery's limits are not in the supervision table. The bounds of the points
    /// depend on the control variables.
    fn refresh_interval(&self, group: &str) -> Option<Duration> {
        match (group, self.is_controlled) {
            ("states" | "battery", true) => Some(LIMIT_REFRESH_INTERVAL),
            ("states" | "battery", false) | ("control", true) => Some(REFRESH_INTERVAL),
            _ => None,
        }
    }

    fn supplied_keys(&self) -> &'static [&'static str] {
        &["max_charge_power_w", "max_discharge_power_w"]
    }

    fn lacking(&self, registers: &Registers) -> Option<&'static [Quantity]> {
        Some(match registers.word(Space::Holding, battery::TYPE)? {
            GENERIC => &[Quantity::Soc, Quantity::Soh, Quantity::TemperatureMin, Quantity::TemperatureMax],
            _ => &[],
        })
    }
}

fn set_power_limits(state: &mut State, registers: &Registers) {
    let word = |address| registers.word(Space::Holding, address);
    let nominal = word(NOMINAL_POWER).filter(|nominal| *nominal > 0);
    let capability = word(CAPABILITY).filter(|capability| *capability <= FULL_CAPABILITY);
    let available = nominal.zip(capability).map(|(nominal, capability)| {
        (f64::from(nominal) * 100.0 * f64::from(capability) / f64::from(FULL_CAPABILITY)).floor()
    });
    for (limit, direction) in [(Quantity::MaxChargePower, CHARGE), (Quantity::MaxDischargePower, DISCHARGE)] {
        let of_pcs =
            word(STATUS_WORD).and_then(|status| if status & direction.permission == 0 { Some(0.0) } else { available });
        let of_battery = direction.battery_limit_w(registers).map_or(f64::INFINITY, |(watts, _)| watts);
        state[limit] = of_pcs.map(|watts| watts.min(of_battery));
    }
}

fn has_value(point: &Point, registers: &Registers) -> bool {
    let battery = || registers.word(Space::Holding, battery::TYPE);
    if point.is_at(Space::Holding, &NOT_FOR_GENERIC) {
        battery() != Some(GENERIC)
    } else if point.is_at(Space::Holding, &[CHARGE_VOLTAGE]) {
        registers.word(Space::Holding, CHARGE_VOLTAGE) != Some(0)
    } else if point.is_at(Space::Holding, &ONLY_FOR_LEAD_ACID) {
        battery().is_none_or(|battery| LEAD_ACID.contains(&battery))
    } else {
        true
    }
}
