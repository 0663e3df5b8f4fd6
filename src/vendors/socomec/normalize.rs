//! Socomec SUNSYS PCS².

use crate::model::modbus::Space;
use crate::model::state::{Quantity, State};
use crate::poll::normalizer::Normalizer;
use crate::profile::Registers;
use crate::profile::point::Point;

/// Sn, in 0.1 kVA.
const NOMINAL_POWER: u16 = 0x1001;
const STATUS_WORD: u16 = 0x1150;
const CAN_CHARGE: u16 = 1 << 14;
const CAN_DISCHARGE: u16 = 1 << 15;
const CAPABILITY: u16 = 0x1169;
/// 100 % of Sn.
const FULL_CAPABILITY: u16 = 16384;

const BATTERY_TYPE: u16 = 0x1170;
const GENERIC: u16 = 0;
const LEAD_ACID: [u16; 2] = [3, 4];
/// SoC, SoH, temperature and the nominal data (manual, 2.2 and 2.3).
const NOT_FOR_GENERIC: [u16; 12] =
    [0x106A, 0x106B, 0x115E, 0x115F, 0x1161, 0x1171, 0x1172, 0x1173, 0x1174, 0x1178, 0x117A, 0x117C];
/// Not for a generic battery by 2.3, but by 2.1 it shows the charge voltage that such a battery is given.
const CHARGE_VOLTAGE: u16 = 0x1175;
/// The times until empty and until full.
const ONLY_FOR_LEAD_ACID: [u16; 4] = [0x106C, 0x106D, 0x1162, 0x1163];

#[derive(Debug)]
pub struct Socomec;

impl Normalizer for Socomec {
    fn correct(&self, point: &Point, _: u16, value: f64, registers: &Registers) -> Option<f64> {
        has_value(point, registers).then_some(value)
    }

    fn complete(&mut self, state: &mut State, registers: &Registers) -> Option<String> {
        set_power_limits(state, registers);
        None
    }

    fn supplied_keys(&self) -> &'static [&'static str] {
        &["max_charge_power_w", "max_discharge_power_w"]
    }

    fn lacking(&self, registers: &Registers) -> Option<&'static [Quantity]> {
        Some(match registers.word(Space::Holding, BATTERY_TYPE)? {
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
    for (limit, permission) in [(Quantity::MaxChargePower, CAN_CHARGE), (Quantity::MaxDischargePower, CAN_DISCHARGE)] {
        state[limit] =
            word(STATUS_WORD).and_then(|status| if status & permission == 0 { Some(0.0) } else { available });
    }
}

fn has_value(point: &Point, registers: &Registers) -> bool {
    let battery = || registers.word(Space::Holding, BATTERY_TYPE);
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
