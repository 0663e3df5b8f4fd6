//! The StoraXe's register numbers, and the readings that both the state and the control need.

use crate::model::modbus::{Order, Read, Space};
use crate::profile::Registers;

/// The PDU address of a register: the manual counts from 1 (3.3).
pub const fn register(number: u16) -> u16 {
    number - 1
}

const INTERFACE_VERSION: u16 = register(202);
/// Register 202 never says more, so a later version must be configured.
pub const HIGHEST_REPORTED_VERSION: u16 = 14;

/// Three active and three reactive powers, as input and as holding registers (4.1.1.1 and 4.1.2.1).
pub const PHASE_POWERS: u16 = register(36);
pub const PHASE_POWER_WORDS: u16 = 12;
/// A third of the largest plant that the float setpoints can serve.
const MOST_PHASE_POWER: u32 = 5_600_000;

/// The integer and the float form of a current limit.
pub const MAX_CHARGE_CURRENT: [u16; 2] = [register(102), register(93)];
pub const MAX_DISCHARGE_CURRENT: [u16; 2] = [register(112), register(95)];

/// Whether the system reports a version before this one, which is at most 14.
pub fn predates(version: u16, registers: &Registers) -> bool {
    registers.word(Space::Input, INTERFACE_VERSION).is_some_and(|found| found < version)
}

fn join(words: &[u16], order: Order) -> Option<u32> {
    let &[first, second] = words else { return None };
    let (high, low) = if order == Order::HighFirst { (first, second) } else { (second, first) };
    Some(u32::from(high) << 16 | u32::from(low))
}

pub fn input_float(registers: &Registers, address: u16, order: Order) -> Option<f64> {
    let bits = join(registers.words(Read::new(Space::Input, address, 2))?, order)?;
    Some(f64::from(f32::from_bits(bits))).filter(|value| value.is_finite())
}

/// At 0 A, that direction "has to be stopped" (4.2.1), whatever the power limits say.
pub fn is_zero_current_limit(registers: &Registers, [integer, float]: [u16; 2], order: Order) -> bool {
    registers.word(Space::Input, integer) == Some(0) || input_float(registers, float, order) == Some(0.0)
}

/// Most inverters do not define the per-phase registers, and then they hold arbitrary values (3.3).
pub fn are_phase_powers(words: &[u16], order: Order) -> bool {
    let is_power = |bits: u32| bits.cast_signed().unsigned_abs() <= MOST_PHASE_POWER;
    words.chunks(2).all(|pair| join(pair, order).is_some_and(is_power))
}
