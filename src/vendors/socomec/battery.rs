//! What the Socomec says of its battery: its type, and what it may be charged and discharged with.

use crate::model::modbus::Space;
use crate::profile::Registers;

pub const TYPE: u16 = 0x1170;
pub const GENERIC: u16 = 0;
pub const LEAD_ACID: [u16; 2] = [3, 4];
pub const SAMSUNG: u16 = 5;

const WARNINGS: u16 = 0x1153;
const DC_VOLTAGE: u16 = 0x115C;
pub const MAX_CHARGE_CURRENT: u16 = 0x1179;
pub const MAX_DISCHARGE_CURRENT: u16 = 0x117B;

/// The registers that limit one direction of power.
pub struct Direction {
    /// The bit of the status word that allows it.
    pub permission: u16,
    /// The bits of the warning word that forbid it (manual, 2.2), with their names.
    prohibitions: &'static [(u16, &'static str)],
    max_current: u16,
}

pub const CHARGE: Direction = Direction {
    permission: 1 << 14,
    prohibitions: &[(1 << 5, "rest_time_request"), (1 << 0, "charge_power_too_low")],
    max_current: MAX_CHARGE_CURRENT,
};

pub const DISCHARGE: Direction = Direction {
    permission: 1 << 15,
    prohibitions: &[(1 << 5, "rest_time_request"), (1 << 6, "full_charge_request"), (1 << 2, "discharge_complete")],
    max_current: MAX_DISCHARGE_CURRENT,
};

impl Direction {
    /// The most power that the battery allows, and the cause. A current limit of 0 is one that the PCS does not know.
    pub fn battery_limit_w(&self, registers: &Registers) -> Option<(f64, &'static str)> {
        let word = |address| registers.word(Space::Holding, address);
        let warnings = word(WARNINGS).unwrap_or(0);
        if let Some((_, name)) = self.prohibitions.iter().find(|(bit, _)| warnings & bit != 0) {
            return Some((0.0, name));
        }
        let tenths_of_amperes = word(self.max_current).filter(|limit| *limit != 0)?;
        Some(((f64::from(word(DC_VOLTAGE)?) * f64::from(tenths_of_amperes) / 10.0).floor(), "battery_current_limit"))
    }
}
