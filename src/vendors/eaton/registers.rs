//! The registers of port 510 (manual, 3) that both the readings and the control need.

use crate::model::modbus::Space;
use crate::profile::Registers;

/// One bit per unit (3.1.3).
pub const UNITS_GRID_TIED: u16 = 9;
pub const ENTITY_IN_CONTROL: u16 = 18;
pub const POOL_MODE: u16 = 22;
pub const HMI_MAX_CHARGE_KW: u16 = 33;
pub const HMI_MAX_DISCHARGE_KW: u16 = 34;
pub const HMI_MIN_SOC: u16 = 35;
pub const HMI_MAX_SOC: u16 = 36;
pub const X13_POWER: u16 = 78;

const ENTITY_SERVICE: u16 = 2;
const POOL_MODE_SERVICE: u16 = 1;

/// Sections 3.1.4 and 3.1.8.
pub fn is_under_service(registers: &Registers) -> bool {
    registers.word(Space::Input, ENTITY_IN_CONTROL) == Some(ENTITY_SERVICE)
        || registers.word(Space::Input, POOL_MODE) == Some(POOL_MODE_SERVICE)
}
