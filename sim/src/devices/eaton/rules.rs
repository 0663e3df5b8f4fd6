//! What sections 5.1 and 5.2 ask of a client that writes.

use super::{
    ACTIVE_POWER, CONTROL_METHOD, Eaton, MANUAL, MAX_INPUT_POWER, RAMP_RATE, REACTIVE_POWER, STATUS_REQUEST, State,
    TIMER_MAX_CHARGE, TIMER_MAX_DISCHARGE, TIMER_MAX_SOC, TIMER_MIN_SOC, TIMER_MODE, TIMER_PEAK_LIMIT, TIMER_START,
};
use crate::devices::Verdict;
use crate::devices::words::from_signed;
use crate::pdu::ILLEGAL_ADDRESS;
use crate::plant::{Plant, Power};
use crate::record::Findings;
use crate::{Condition, Rule, Write};

/// Tables 15 and 16. Reserved registers take only zero.
fn in_range(address: u16, value: u16) -> bool {
    match address {
        STATUS_REQUEST => State::requested(value).is_some(),
        ACTIVE_POWER | REACTIVE_POWER => (-2000..=2000).contains(&value.cast_signed()),
        MAX_INPUT_POWER => value <= 3000,
        RAMP_RATE => value <= 2000,
        CONTROL_METHOD => true,
        TIMER_START => (1..=2).contains(&value),
        TIMER_MAX_CHARGE | TIMER_MAX_DISCHARGE | TIMER_PEAK_LIMIT => value <= 200,
        TIMER_MIN_SOC | TIMER_MAX_SOC => value <= 100,
        TIMER_MODE => (1..=4).contains(&value),
        _ => value == 0,
    }
}

/// Section 5.1.1.
fn vet_tie(plant: &Plant, write: &Write, findings: &mut Findings) {
    let asks_for_power = [ACTIVE_POWER, REACTIVE_POWER].iter().any(|at| write.value_at(*at).unwrap_or(0) != 0);
    if asks_for_power && plant.has(Condition::NotTied) {
        findings.add(Rule::PowerBeforeTie, "a power setpoint for a unit that is not grid-tied");
    }
}

impl Eaton {
    pub(super) fn vet_control(&self, plant: &Plant, write: &Write, findings: &mut Findings) -> Verdict {
        for (address, value) in write.words() {
            if !matches!(address, 1..=12 | 20..=40) {
                findings.add(Rule::UndefinedAddress, format!("{address} is no control register"));
                return Err(ILLEGAL_ADDRESS);
            }
            if !in_range(address, value) {
                findings.add(Rule::OutOfRange, format!("{value} in register {address}"));
            }
        }
        // The order of ignored writes cannot matter.
        if !super::ignores_clients(plant) {
            vet_tie(plant, write, findings);
            self.vet_power_factor(write, findings);
            self.vet_manual(write, findings);
            self.vet_timer(write, findings);
        }
        Ok(())
    }

    /// Section 5.1.3.
    fn vet_power_factor(&self, write: &Write, findings: &mut Findings) {
        let (active, reactive) = (write.value_at(ACTIVE_POWER), write.value_at(REACTIVE_POWER));
        let request = Power {
            w: from_signed(active.unwrap_or(self.get(ACTIVE_POWER))),
            var: from_signed(reactive.unwrap_or(self.get(REACTIVE_POWER))),
        };
        if active.or(reactive).is_some() && request.factor() < 0.2 {
            findings.add(Rule::OutOfRange, format!("a power factor of {:.3}, below 0.2", request.factor()));
        }
    }

    /// Section 5.1.7.
    fn vet_manual(&self, write: &Write, findings: &mut Findings) {
        if self.manual() || write.value_at(CONTROL_METHOD) != Some(MANUAL) {
            return;
        }
        if write.address != STATUS_REQUEST {
            findings.add(Rule::PartialStart, "manual control entered without writing 1 to 12 at once");
        }
        if self.timer_runs() {
            findings.add(Rule::ManualAndTimer, "manual control entered while Timer0 runs");
        }
    }

    /// Section 5.2.8.
    fn vet_timer(&self, write: &Write, findings: &mut Findings) {
        let start = write.value_at(TIMER_START);
        if self.timer_runs() {
            let changes = write.words().any(|(address, value)| address > TIMER_START && value != self.get(address));
            if changes && start != Some(2) {
                findings.add(Rule::TimerChanged, "Timer0 changed without stopping it first");
            }
        } else if start == Some(1) {
            if write.value_at(TIMER_PEAK_LIMIT).is_none() {
                findings.add(Rule::PartialStart, "Timer0 started without writing 33 to 40 at once");
            }
            if self.manual() {
                findings.add(Rule::ManualAndTimer, "Timer0 started under manual control");
            }
        }
    }
}
