//! Movicom BMS Mini: its signals and its rules.

mod registers;

use std::time::Duration;

use super::words::vet_pairs;
use super::{Device, Verdict, bare};
use crate::pdu::{ILLEGAL_ADDRESS, Read};
use crate::plant::{Plant, Power};
use crate::record::Findings;
use crate::{Port, Rule, Space, Write};

const ACKNOWLEDGE: u16 = 0x4100;
const SIGNALS: u16 = 0x5100;
const USE_PHYSICAL_INPUT: u16 = 2;

// A signal's place after 0x5100 is also its bit in the two words of discrete inputs.
const INHIBIT_CHARGING: u16 = 3;
const INHIBIT_DISCHARGING: u16 = 4;
/// Charger connected, charge and discharge request, interlock, circuit breaker, main contactor.
const PHYSICAL_INPUTS: u32 = 1 << 1 | 1 << 8 | 1 << 10 | 1 << 14 | 1 << 18 | 1 << 20;

pub struct BmsMini {
    signals: [u16; 22],
    stopped: bool,
    /// Register 0x2170, and since when it has held.
    battery_state: (u16, Duration),
}

impl Default for BmsMini {
    fn default() -> Self {
        Self { signals: [USE_PHYSICAL_INPUT; 22], stopped: false, battery_state: (0, Duration::ZERO) }
    }
}

fn is_signal(address: u16) -> bool {
    matches!(address, 0x5100..=0x5104 | 0x5107..=0x510A | 0x510E..=0x5115)
}

impl BmsMini {
    fn inputs(&self) -> u32 {
        (0..).zip(self.signals).fold(PHYSICAL_INPUTS, |inputs, (place, signal)| match signal {
            0 => inputs & !(1 << place),
            1 => inputs | 1 << place,
            _ => inputs,
        })
    }

    fn closed_unless(&self, plant: &Plant, inhibit: u16) -> bool {
        !self.stopped && !plant.tripped && self.inputs() & 1 << inhibit == 0
    }

    fn may_charge(&self, plant: &Plant) -> bool {
        self.closed_unless(plant, INHIBIT_CHARGING)
    }

    fn may_discharge(&self, plant: &Plant) -> bool {
        self.closed_unless(plant, INHIBIT_DISCHARGING)
    }

    fn documented(&self, plant: &Plant, space: Space, address: u16) -> Option<u16> {
        match (space, address) {
            (Space::Input, _) => self.input(plant, address),
            (Space::Holding, 0x4100 | 0x4101) => Some(0),
            (Space::Holding, _) if is_signal(address) => self.signals.get(usize::from(address - SIGNALS)).copied(),
            _ => None,
        }
    }
}

impl Device for BmsMini {
    fn functions(&self, _port: Port) -> &'static [u8] {
        &[3, 4, 6, 16]
    }

    fn vet_read(&mut self, plant: &Plant, read: Read, findings: &mut Findings) -> Verdict {
        if read.space == Space::Input {
            vet_pairs(read.first, read.last, registers::starts_pair, findings);
        }
        let is_hole = |address| self.documented(plant, read.space, address).is_none();
        if plant.options.refuse_holes && (read.first..=read.last).any(is_hole) {
            return Err(ILLEGAL_ADDRESS);
        }
        Ok(())
    }

    fn vet_write(&mut self, _plant: &Plant, write: &Write, findings: &mut Findings) -> Verdict {
        let writable = |address| is_signal(address) || matches!(address, 0x4100 | 0x4101);
        if let Some((address, _)) = write.words().find(|(address, _)| !writable(*address)) {
            findings.add(Rule::UndefinedAddress, format!("{address:#06x} is not writable"));
            return Err(ILLEGAL_ADDRESS);
        }
        let last = write.words().last().map_or(write.address, |(address, _)| address);
        vet_pairs(write.address, last, |address| address == ACKNOWLEDGE, findings);
        Ok(())
    }

    fn read(&self, plant: &Plant, space: Space, address: u16) -> Option<u16> {
        let within_map =
            matches!((space, address), (Space::Input, 0x2000..=0x2403) | (Space::Holding, 0x5100..=0x5115));
        self.documented(plant, space, address).or(within_map.then_some(0))
    }

    fn write(&mut self, plant: &mut Plant, write: &Write) {
        for (address, value) in write.words() {
            if address == ACKNOWLEDGE && value & 1 == 1 {
                plant.acknowledge();
            } else if is_signal(address) {
                self.signals[usize::from(address - SIGNALS)] = value;
            }
        }
    }

    fn settle(&mut self, plant: &mut Plant) -> Power {
        let power = bare::power(plant, self.may_charge(plant), self.may_discharge(plant));
        let state = match self.battery_state.0 {
            _ if power.w < 0.0 => 1,
            _ if power.w > 0.0 => 4,
            1 => 2,
            4 => 5,
            resting => resting,
        };
        if state != self.battery_state.0 {
            self.battery_state = (state, plant.now);
        }
        power
    }

    fn next_timer(&self, plant: &Plant) -> Option<Duration> {
        bare::next_step(plant)
    }

    fn under_remote_control(&self) -> bool {
        self.signals.iter().any(|signal| *signal < USE_PHYSICAL_INPUT)
    }

    fn set_running(&mut self, _plant: &Plant, running: bool) {
        self.stopped = !running;
    }
}
