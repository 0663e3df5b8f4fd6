//! Socomec SUNSYS PCS²: the control variables (section 2.1) and the state machine (2.5).

mod monitoring;
mod rules;
mod supervision;

use std::time::Duration;

use super::words::from_signed;
use super::{Device, Pace, Verdict, due, earliest};
use crate::pdu::{Call, Read};
use crate::plant::{Plant, Power};
use crate::record::Findings;
use crate::{Condition, Port, Space, Write};

const COMMAND: u16 = 0x1100;
const MODE: u16 = 0x1101;
const P_SETPOINT: u16 = 0x1102;
const Q_SETPOINT: u16 = 0x1103;
const WATCHDOG: u16 = 0x1108;
const I_MAX_CHARGE: u16 = 0x110B;
const I_MAX_DISCHARGE: u16 = 0x110C;
const V_CHARGE: u16 = 0x110D;
const V_MIN_DISCHARGE: u16 = 0x110E;
const STRING_DISCONNECTION: u16 = 0x110F;
const CONNECTION_STRATEGY: u16 = 0x1110;
const LAST_CONTROL: u16 = 0x111F;

const SWITCH_ON: u16 = 1;
const ENABLE: u16 = 2;
const ALARM_RESET: u16 = 4;

const NORMAL_MODE: u16 = 1;
const SOH_PROCEDURE: u16 = 5;
/// 100 % of Sn.
const PER_UNIT: f64 = 16_384.0;

#[derive(Clone, Copy, Default, PartialEq)]
enum State {
    #[default]
    SwitchedOff,
    SwitchingOn,
    BatteryReady,
    /// Enabled, with the AC contactor still open.
    Connecting,
    Connected,
    ProcedureEnded,
    Sleep,
    Alarm,
}

#[derive(Default)]
pub struct Socomec {
    control: [u16; 32],
    state: State,
    /// The mode in force, which 0x1154 shows.
    mode: u16,
    strategy: u16,
    step_ends: Option<Duration>,
    sleeps_at: Option<Duration>,
    watchdog_expires: Option<Duration>,
    watchdog_alarm: bool,
}

fn is_generic(plant: &Plant) -> bool {
    plant.options.battery_type == 0
}

fn is_lead_acid(plant: &Plant) -> bool {
    matches!(plant.options.battery_type, 3 | 4)
}

fn has_remote_limits(plant: &Plant) -> bool {
    is_generic(plant) && plant.options.remote_limits
}

/// Then the control variables are stored, but not evaluated.
fn ignores_clients(plant: &Plant) -> bool {
    plant.local || plant.has(Condition::Service) || plant.has(Condition::RemoteCommandsDisabled)
}

impl Socomec {
    fn get(&self, address: u16) -> u16 {
        self.control[usize::from(address - COMMAND)]
    }

    fn set(&mut self, address: u16, value: u16) {
        self.control[usize::from(address - COMMAND)] = value;
    }

    fn enabled(&self) -> bool {
        matches!(self.state, State::Connecting | State::Connected)
    }

    fn battery_ready(&self) -> bool {
        self.enabled() || matches!(self.state, State::BatteryReady | State::ProcedureEnded)
    }

    fn enter(&mut self, plant: &Plant, state: State) {
        self.state = state;
        let lasts = match state {
            State::SwitchingOn => Some(plant.options.start_delay),
            State::Connecting if plant.grid && self.mode != 0 => Some(plant.options.connect_delay),
            State::Connected if self.mode > NORMAL_MODE => Some(plant.options.procedure_time),
            _ => None,
        };
        self.step_ends = lasts.map(|time| plant.now + time);
    }

    /// The transitions of section 2.5.1. Local mode leaves the control variables unread.
    fn next_state(&self, plant: &Plant) -> Option<State> {
        let commands = |bit, set: bool| !ignores_clients(plant) && (self.get(COMMAND) & bit != 0) == set;
        let new_mode = !ignores_clients(plant) && self.get(MODE) != self.mode;
        let step_ended = due(self.step_ends, plant);
        let alarm = plant.tripped || self.watchdog_alarm;
        Some(match self.state {
            State::Alarm if alarm => return None,
            State::Alarm => State::SwitchedOff,
            _ if alarm => State::Alarm,
            State::SwitchedOff if commands(SWITCH_ON, true) => State::SwitchingOn,
            State::SwitchedOff => return None,
            _ if commands(SWITCH_ON, false) => State::SwitchedOff,
            State::SwitchingOn if step_ended => State::BatteryReady,
            State::SwitchingOn | State::Sleep => return None,
            _ if due(self.sleeps_at, plant) => State::Sleep,
            State::BatteryReady if commands(ENABLE, true) => State::Connecting,
            State::BatteryReady => return None,
            _ if commands(ENABLE, false) => State::BatteryReady,
            State::ProcedureEnded => return None,
            _ if new_mode => State::BatteryReady,
            State::Connecting if step_ended && plant.grid => State::Connected,
            // The grid has come or gone while connecting: start the wait again.
            State::Connecting if self.mode != 0 && plant.grid != self.step_ends.is_some() => State::Connecting,
            State::Connected if !plant.grid => State::Connecting,
            State::Connected if step_ended => State::ProcedureEnded,
            _ => return None,
        })
    }

    /// The most that it charges and discharges with. One capability stands for both directions.
    fn limits_w(&self, plant: &Plant) -> (f64, f64) {
        if self.state == State::Alarm {
            return (0.0, 0.0);
        }
        let (mut charge, mut discharge) = (plant.max_charge_w(), plant.max_discharge_w());
        if has_remote_limits(plant) {
            charge = charge.min(f64::from(self.get(I_MAX_CHARGE)) / 10.0 * plant.dc_v());
            discharge = discharge.min(f64::from(self.get(I_MAX_DISCHARGE)) / 10.0 * plant.dc_v());
        }
        if charge > 0.0 && discharge > 0.0 {
            (charge.min(discharge), charge.min(discharge))
        } else {
            (charge, discharge)
        }
    }

    fn power(&self, plant: &Plant) -> Power {
        let request = match self.mode {
            _ if self.state != State::Connected => return Power::ZERO,
            NORMAL_MODE => self.commanded(plant),
            SOH_PROCEDURE => Power::active(0.2 * plant.rated_w),
            _ => Power::active(-0.1 * plant.rated_w),
        };
        let with_overload = |limit| if limit >= plant.rated_w { limit * 1.1 } else { limit };
        let (charge, discharge) = self.limits_w(plant);
        let w = request.w.min(with_overload(discharge)).max(-with_overload(charge));
        let spare = plant.spare_var(w);
        Power { w, var: request.var.min(spare).max(-spare) }
    }
}

impl Device for Socomec {
    fn functions(&self, _port: Port) -> &'static [u8] {
        &[3, 6, 16]
    }

    fn pace(&self, _port: Port, _call: &Call) -> Option<Pace> {
        Some(Pace { lanes: (0, 0), gap: Duration::from_millis(20) })
    }

    fn vet_read(&mut self, _plant: &Plant, read: Read, findings: &mut Findings) -> Verdict {
        rules::vet_span(read.first, read.last, findings)
    }

    fn vet_write(&mut self, plant: &Plant, write: &Write, findings: &mut Findings) -> Verdict {
        rules::vet_write(plant, write, findings)
    }

    fn read(&self, plant: &Plant, space: Space, address: u16) -> Option<u16> {
        match address {
            _ if space != Space::Holding => None,
            COMMAND..=LAST_CONTROL => Some(self.get(address)),
            0x1150..=0x116F => Some(self.supervision(plant, address)),
            0x1170..=0x117F => Some(self.battery_parameter(plant, address)),
            // The manual leaves this area's layout to the battery's maker.
            0x1A50..=0x1AC5 => Some(1000 + (address - 0x1A50)),
            _ => rules::table_end(address).map(|_| self.monitoring(plant, address)),
        }
    }

    fn write(&mut self, plant: &mut Plant, write: &Write) {
        let (command, counter) = (self.get(COMMAND), self.get(WATCHDOG));
        for (address, value) in write.words().filter(|(address, _)| (COMMAND..=LAST_CONTROL).contains(address)) {
            self.set(address, value);
        }
        // The first write starts the watchdog, and from then on only a new count feeds it.
        if self.watchdog_expires.is_none() || self.get(WATCHDOG) != counter {
            self.watchdog_expires = plant.options.watchdog.map(|timeout| plant.now + timeout);
        }
        if !ignores_clients(plant) && self.get(COMMAND) & !command & ALARM_RESET != 0 && !plant.cause_pending {
            plant.acknowledge();
            self.watchdog_alarm = false;
        }
    }

    fn settle(&mut self, plant: &mut Plant) -> Power {
        if due(self.watchdog_expires, plant) {
            self.watchdog_expires = None;
            plant.watchdog_trips += u32::from(!self.watchdog_alarm);
            self.watchdog_alarm = true;
            self.set(COMMAND, self.get(COMMAND) & !(SWITCH_ON | ENABLE));
            self.set(P_SETPOINT, 0);
            self.set(Q_SETPOINT, 0);
        }
        loop {
            if !self.enabled() && !ignores_clients(plant) {
                self.mode = self.get(MODE);
            }
            let Some(state) = self.next_state(plant) else { break };
            self.enter(plant, state);
        }
        if self.state == State::SwitchedOff {
            self.strategy = self.get(CONNECTION_STRATEGY);
        }
        let power = self.power(plant);
        let inactive = self.battery_ready() && power == Power::ZERO;
        self.sleeps_at = inactive.then(|| self.sleeps_at.unwrap_or(plant.now + plant.options.sleep_after));
        power
    }

    fn next_timer(&self, _plant: &Plant) -> Option<Duration> {
        earliest([self.step_ends, self.sleeps_at, self.watchdog_expires])
    }

    fn commanded(&self, plant: &Plant) -> Power {
        let watts = |address| from_signed(self.get(address)) / PER_UNIT * plant.rated_w;
        if ignores_clients(plant) { Power::ZERO } else { Power { w: watts(P_SETPOINT), var: watts(Q_SETPOINT) } }
    }

    fn under_remote_control(&self) -> bool {
        let in_procedure = self.enabled() && self.mode > NORMAL_MODE;
        in_procedure || self.get(P_SETPOINT) != 0 || self.get(Q_SETPOINT) != 0
    }

    fn set_running(&mut self, plant: &Plant, running: bool) {
        let others = self.get(COMMAND) & !(SWITCH_ON | ENABLE);
        self.set(COMMAND, if running { others | SWITCH_ON | ENABLE } else { others });
        if running {
            self.set(MODE, NORMAL_MODE);
            self.mode = NORMAL_MODE;
        }
        self.enter(plant, if running { State::Connected } else { State::SwitchedOff });
    }

    fn sleep(&mut self) {
        self.set(COMMAND, self.get(COMMAND) | SWITCH_ON);
        self.state = State::Sleep;
        self.step_ends = None;
    }
}
