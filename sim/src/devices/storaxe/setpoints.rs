//! The StoraXe's power requests (section 4.1.2): as integers, as floats and per phase.

use crate::devices::words::{bit, from_signed};
use crate::plant::Power;

const FIRST: u16 = 32;
pub const COS_PHI: u16 = 34;

pub struct Setpoints {
    /// Registers 32 to 51, as written.
    registers: [u16; 20],
    pub inductive: bool,
    /// The last request that was within range.
    accepted: Power,
    cos_phi: f64,
    /// Bits 1 to 3 of register 13.
    pub refusals: u16,
}

impl Default for Setpoints {
    fn default() -> Self {
        let mut setpoints =
            Self { registers: [0; 20], inductive: false, accepted: Power::ZERO, cos_phi: 1.0, refusals: 0 };
        setpoints.set(COS_PHI, 100);
        setpoints
    }
}

impl Setpoints {
    pub fn get(&self, register: u16) -> u16 {
        self.registers[usize::from(register - FIRST)]
    }

    pub fn set(&mut self, register: u16, value: u16) {
        self.registers[usize::from(register - FIRST)] = value;
    }

    /// The three forms add up, so that one left behind is never hidden by another.
    fn total(&self, integer: u16, float: u16, first_phase: u16) -> f64 {
        let pair = |register| u32::from(self.get(register)) << 16 | u32::from(self.get(register + 1));
        let phases: f64 = (0..3).map(|phase| f64::from(pair(first_phase + 2 * phase).cast_signed())).sum();
        from_signed(self.get(integer)) * 100.0 + f64::from(f32::from_bits(pair(float))) + phases
    }

    fn written(&self) -> Power {
        Power { w: self.total(32, 48, 36), var: self.total(33, 50, 42) }
    }

    /// Takes over what was written, except what is out of range.
    pub fn evaluate(&mut self, rated_w: f64) {
        let written = self.written();
        let (w_ok, var_ok) = (written.w.abs() <= rated_w, written.var.abs() <= rated_w);
        let cos_phi_ok = self.get(COS_PHI) <= 100;
        if w_ok {
            self.accepted.w = written.w;
        }
        if var_ok {
            self.accepted.var = written.var;
        }
        if cos_phi_ok {
            self.cos_phi = f64::from(self.get(COS_PHI)) / 100.0;
        }
        self.refusals = bit(1, !w_ok) | bit(2, !var_ok) | bit(3, !cos_phi_ok);
    }

    pub fn request(&self) -> Power {
        self.accepted
    }

    /// The request with the reactive power that cos φ adds. Capacitive is negative.
    pub fn with_cos_phi(&self) -> Power {
        let var = self.accepted.w.abs() * self.cos_phi.acos().tan();
        Power { var: self.accepted.var + if self.inductive { var } else { -var }, ..self.accepted }
    }

    pub fn any_set(&self) -> bool {
        // 0x8000 in a float's high word is minus zero.
        let is_set =
            |(register, value)| register != COS_PHI && value != 0 && !(matches!(register, 48 | 50) && value == 0x8000);
        (FIRST..).zip(self.registers).any(is_set)
    }
}
