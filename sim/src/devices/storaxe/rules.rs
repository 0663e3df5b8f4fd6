//! What the StoraXe's manual asks of a client. The system itself takes any request.

use super::setpoints::COS_PHI;
use super::{GPIO, MOD_SET, PHASE_MODE, RESET_ERROR, STATE_REQUEST, StoraXe, WATCHDOG, is_state_request, status};
use crate::devices::words::vet_pairs;
use crate::pdu::Read;
use crate::plant::Plant;
use crate::record::Findings;
use crate::{Rule, Write};

pub fn vet_input_read(plant: &Plant, read: Read, findings: &mut Findings) {
    let starts_pair = |address: u16| {
        let register = address.saturating_add(1);
        status::starts_pair(register) && status::since_version(register) <= plant.options.interface_version
    };
    vet_pairs(read.first, read.last, starts_pair, findings);
}

impl StoraXe {
    pub(super) fn vet_request(&mut self, plant: &Plant, write: &Write, findings: &mut Findings) {
        let mut last = write.address;
        for (address, value) in write.words() {
            last = address;
            let register = address.saturating_add(1);
            let writable = match write.function {
                5 => matches!(register, PHASE_MODE | MOD_SET | RESET_ERROR),
                _ => !matches!(register, 113..=118 | 134..=137) && self.holding(plant, register).is_some(),
            };
            let in_range = match register {
                COS_PHI => value <= 100,
                WATCHDOG => value <= 900,
                STATE_REQUEST => is_state_request(value),
                GPIO => value < 0x40,
                _ => true,
            };
            if !writable {
                findings.add(
                    Rule::UndefinedAddress,
                    format!("function {} cannot write register {register}", write.function),
                );
            } else if !in_range {
                findings.add(Rule::OutOfRange, format!("{value} in register {register}"));
            }
        }
        if write.function != 5 {
            // Section 4.1.2.1: the per-phase requests, registers 36 to 47, are written whole.
            vet_pairs(write.address, last, |address| (35..47).contains(&address) && address % 2 == 1, findings);
            self.vet_form(write, findings);
        }
    }

    /// Section 3.4. Zeroing a setpoint that was found on the system commits to neither form.
    fn vet_form(&mut self, write: &Write, findings: &mut Findings) {
        for (floats, registers) in [(false, 32..=33), (true, 48..=51)] {
            let written = || registers.clone().filter_map(|register| write.value_at(register - 1));
            let was_set = registers.clone().any(|register| self.setpoints.get(register) != 0);
            if written().next().is_none() || was_set && written().all(|value| value == 0) {
                continue;
            }
            if self.client_uses_floats.replace(floats) == Some(!floats) {
                findings.add(Rule::MixedSetpoints, "both 32-33 and 48-51 were written");
            }
        }
    }
}
