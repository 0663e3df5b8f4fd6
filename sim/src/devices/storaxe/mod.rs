//! ads-tec StoraXe: its system states and its watchdog (section 4.3.2).
//!
//! Numbers in this module are the manual's registers, which are one above the PDU address.

mod parts;
mod response;
mod rules;
mod setpoints;
mod status;

use std::time::Duration;

use super::words::bit;
use super::{Device, Pace, Verdict, due, earliest};
use crate::pdu::{Call, Read};
use crate::plant::{Plant, Power};
use crate::record::Findings;
use crate::{Condition, Port, Space, Write};
use response::{Ramp, RequestErrors};
use setpoints::Setpoints;

const TIME_TO_OFF: u16 = 31;
const PHASE_MODE: u16 = 35;
const WATCHDOG: u16 = 133;
const TOGGLE_BIT: u16 = 133;
const VPN_STATUS: u16 = 240;
const MOD_SET: u16 = 241;
const DATA_EXCHANGE: u16 = 242;
const RESET_ERROR: u16 = 243;
const STATE_REQUEST: u16 = 244;
const IDLE_TIMER: u16 = 245;
const GPIO: u16 = 246;

// The values of registers 201 and 244.
const OFF: u16 = 0;
const BALANCING: u16 = 1;
const AUTO: u16 = 2;
const ISLAND: u16 = 3;
const GRID: u16 = 4;
const STANDBY: u16 = 10;
const SLEEP: u16 = 20;
const DEEP_SLEEP: u16 = 22;
const ERROR: u16 = 30;

fn is_state_request(value: u16) -> bool {
    matches!(value, OFF..=GRID | STANDBY | SLEEP | DEEP_SLEEP)
}

/// Section 2.2.1.
fn has_state(plant: &Plant, value: u16) -> bool {
    is_state_request(value) && !(plant.has(Condition::FewStates) && matches!(value, ISLAND | STANDBY | SLEEP))
}

#[derive(Default)]
pub struct StoraXe {
    setpoints: Setpoints,
    state: u16,
    entered_at: Duration,
    step_ends: Option<Duration>,
    idle_since: Option<Duration>,
    requested_state: u16,
    state_refused: bool,
    request_errors: RequestErrors,
    ramp: Ramp,
    watchdog_s: u16,
    watchdog_expires: Option<Duration>,
    watchdog_error: bool,
    time_to_off_s: u16,
    idle_timer_s: u16,
    data_exchange: u16,
    gpio: u16,
    mod_set: bool,
    toggle: bool,
    /// Counts reads, so that garbage differs from one to the next.
    reads: u64,
    /// Whether the client's setpoints have been floats or integers.
    client_uses_floats: Option<bool>,
}

fn after(start: Duration, seconds: u16) -> Option<Duration> {
    (seconds > 0).then(|| start + Duration::from_secs(seconds.into()))
}

impl StoraXe {
    fn converts(&self) -> bool {
        matches!(self.state, ISLAND | GRID)
    }

    fn battery_connected(&self) -> bool {
        !matches!(self.state, OFF | ERROR | DEEP_SLEEP)
    }

    fn idle_ends(&self) -> Option<Duration> {
        after(self.idle_since?, self.idle_timer_s)
    }

    fn standby_ends(&self) -> Option<Duration> {
        after(self.entered_at, self.time_to_off_s).filter(|_| self.state == STANDBY)
    }

    /// Where register 244 leads once the start-up is over.
    fn target(&self, plant: &Plant) -> u16 {
        match self.requested_state {
            AUTO if !plant.grid => ISLAND,
            // Without a grid to join, it waits with the battery connected.
            GRID if !plant.grid => STANDBY,
            AUTO | GRID if due(self.idle_ends(), plant) => STANDBY,
            AUTO => GRID,
            state => state,
        }
    }

    fn next_state(&self, plant: &Plant) -> u16 {
        match self.state {
            _ if plant.tripped || self.watchdog_error => ERROR,
            _ if self.requested_state == OFF => OFF,
            OFF | ERROR => BALANCING,
            state if self.step_ends.is_some_and(|end| plant.now < end) => state,
            BALANCING | SLEEP | DEEP_SLEEP if self.requested_state == AUTO => AUTO,
            _ => self.target(plant),
        }
    }

    fn enter(&mut self, plant: &Plant, state: u16) {
        self.state = state;
        self.entered_at = plant.now;
        self.step_ends = match state {
            BALANCING => Some(plant.now + plant.options.start_delay),
            AUTO => Some(plant.now + plant.options.connect_delay),
            _ => None,
        };
    }

    fn holding(&self, plant: &Plant, register: u16) -> Option<u16> {
        let version = plant.options.interface_version;
        match register {
            TIME_TO_OFF if version >= 17 => Some(self.time_to_off_s),
            36..=47 if plant.has(Condition::NoPhaseControl) => None,
            48..=51 if version < 14 => None,
            32..=34 | 36..=51 => Some(self.setpoints.get(register)),
            113..=118 | 134..=137 => self.input(plant, register),
            WATCHDOG => Some(self.watchdog_s),
            VPN_STATUS if version >= 14 => Some(1),
            DATA_EXCHANGE if version >= 13 => Some(self.data_exchange),
            STATE_REQUEST => Some(self.requested_state),
            IDLE_TIMER => Some(self.idle_timer_s),
            GPIO if version >= 14 => Some(self.gpio),
            _ => None,
        }
    }

    fn write_coil(&mut self, plant: &mut Plant, register: u16, on: bool) {
        match register {
            PHASE_MODE => self.setpoints.inductive = on,
            MOD_SET => self.mod_set = on,
            RESET_ERROR if on => {
                plant.acknowledge();
                if std::mem::take(&mut self.watchdog_error) {
                    self.watchdog_expires = after(plant.now, self.watchdog_s);
                }
            }
            _ => {}
        }
    }

    fn write_register(&mut self, plant: &Plant, register: u16, value: u16) {
        match register {
            _ if self.holding(plant, register).is_none() => {}
            TIME_TO_OFF => self.time_to_off_s = value,
            32..=51 => self.setpoints.set(register, value),
            WATCHDOG if value <= 900 => {
                self.watchdog_s = value;
                self.watchdog_expires = after(plant.now, value);
            }
            DATA_EXCHANGE => self.data_exchange = value,
            STATE_REQUEST if has_state(plant, value) => {
                (self.requested_state, self.state_refused, self.idle_since) = (value, false, None);
            }
            STATE_REQUEST => self.state_refused = true,
            IDLE_TIMER => (self.idle_timer_s, self.idle_since) = (value, None),
            GPIO => self.gpio = value,
            _ => {}
        }
    }

    /// What an undefined register holds (section 3.3).
    fn garbage(&self, plant: &Plant, address: u16) -> u16 {
        fastrand::Rng::with_seed(plant.options.seed ^ self.reads << 16 ^ u64::from(address)).u16(..)
    }
}

impl Device for StoraXe {
    /// Section 3.2.
    fn functions(&self, _port: Port) -> &'static [u8] {
        &[2, 3, 4, 5, 6, 16]
    }

    /// Section 3.5.
    fn pace(&self, _port: Port, call: &Call) -> Option<Pace> {
        match call {
            Call::Read(read) if read.space == Space::Input => {
                Some(Pace { lanes: (read.first, read.last), gap: Duration::from_secs(1) })
            }
            _ => None,
        }
    }

    fn vet_read(&mut self, plant: &Plant, read: Read, findings: &mut Findings) -> Verdict {
        self.reads += 1;
        if read.space == Space::Input {
            self.toggle ^= (read.first..=read.last).contains(&(TOGGLE_BIT - 1));
            rules::vet_input_read(plant, read, findings);
        }
        Ok(())
    }

    fn vet_write(&mut self, plant: &Plant, write: &Write, findings: &mut Findings) -> Verdict {
        self.vet_request(plant, write, findings);
        Ok(())
    }

    fn read(&self, plant: &Plant, space: Space, address: u16) -> Option<u16> {
        let value = match (space, address.saturating_add(1)) {
            (Space::Input, register) => self.input(plant, register),
            (Space::Holding, register) => self.holding(plant, register),
            (Space::Coil, PHASE_MODE) => Some(self.setpoints.inductive.into()),
            (Space::Coil, MOD_SET) => Some(self.mod_set.into()),
            (Space::Coil, _) => Some(self.garbage(plant, address) & 1),
            (Space::Meter, _) => return None,
        };
        Some(value.unwrap_or_else(|| self.garbage(plant, address)))
    }

    fn write(&mut self, plant: &mut Plant, write: &Write) {
        if plant.local {
            return;
        }
        for (address, value) in write.words() {
            match write.function {
                5 => self.write_coil(plant, address.saturating_add(1), value != 0),
                _ => self.write_register(plant, address.saturating_add(1), value),
            }
        }
        self.setpoints.evaluate(plant.rated_w);
    }

    fn settle(&mut self, plant: &mut Plant) -> Power {
        if due(self.watchdog_expires, plant) {
            self.watchdog_expires = None;
            plant.watchdog_trips += u32::from(!self.watchdog_error);
            self.watchdog_error = true;
        }
        if due(self.standby_ends(), plant) {
            self.requested_state = OFF;
        }
        if self.setpoints.request() != Power::ZERO {
            self.idle_since = None;
        }
        while self.next_state(plant) != self.state {
            self.enter(plant, self.next_state(plant));
        }
        if self.state == GRID && self.setpoints.request() == Power::ZERO {
            self.idle_since.get_or_insert(plant.now);
        }
        let power = match self.state {
            GRID if !plant.local => plant.limit(self.ramp.follow(plant, self.setpoints.with_cos_phi())),
            ISLAND => plant.limit(Power::active(plant.backup_load_w)),
            _ => Power::ZERO,
        };
        let too_reactive =
            plant.has(Condition::Ramping) && self.setpoints.request().var.abs() > plant.spare_var(power.w);
        self.request_errors.follow(plant, bit(0, self.state_refused) | self.setpoints.refusals | bit(2, too_reactive));
        power
    }

    fn next_timer(&self, plant: &Plant) -> Option<Duration> {
        let ahead = |timer: Option<Duration>| timer.filter(|time| *time > plant.now);
        earliest([
            ahead(self.step_ends),
            ahead(self.idle_ends()),
            ahead(self.ramp.steps_at),
            self.request_errors.refreshes_at,
            self.standby_ends(),
            self.watchdog_expires,
        ])
    }

    fn commanded(&self, plant: &Plant) -> Power {
        if plant.local { Power::ZERO } else { self.setpoints.request() }
    }

    fn under_remote_control(&self) -> bool {
        self.watchdog_s != 0 || self.setpoints.any_set()
    }

    fn set_running(&mut self, plant: &Plant, running: bool) {
        self.requested_state = if running { AUTO } else { OFF };
        self.idle_since = None;
        self.enter(plant, self.target(plant));
    }

    fn sleep(&mut self) {
        (self.requested_state, self.state, self.step_ends) = (SLEEP, SLEEP, None);
    }
}
