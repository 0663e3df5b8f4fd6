//! Movicom BMS Mini. It takes no setpoint, and its signals are points of its profile.

use crate::control::driver::{Driver, Inverter, Sequence, Step};

const ACKNOWLEDGE_ERRORS: u16 = 0x4100;

pub struct BmsMini;

impl Driver for BmsMini {
    fn inverter(&self) -> Option<&dyn Inverter> {
        None
    }

    fn reset_alarms(&self) -> Option<Sequence> {
        Some(Sequence { steps: vec![Step::registers(ACKNOWLEDGE_ERRORS, [0xFFFF, 0xFFFF])], release_first: false })
    }
}
