//! Eaton xStorage Compact: manual control and Timer0 (section 5).

mod meters;
mod rules;
mod summary;

use std::time::Duration;

use super::words::from_signed;
use super::{Device, Pace, Verdict, due, earliest};
use crate::pdu::{Call, ILLEGAL_ADDRESS, Read};
use crate::plant::{Plant, Power};
use crate::record::Findings;
use crate::{Condition, Port, Space, Write};

const STATUS_REQUEST: u16 = 1;
const ACTIVE_POWER: u16 = 2;
const REACTIVE_POWER: u16 = 3;
const MAX_INPUT_POWER: u16 = 4;
const RAMP_RATE: u16 = 5;
const CONTROL_METHOD: u16 = 12;
const TIMER_START: u16 = 33;
const TIMER_MAX_CHARGE: u16 = 34;
const TIMER_MAX_DISCHARGE: u16 = 35;
const TIMER_MIN_SOC: u16 = 37;
const TIMER_MAX_SOC: u16 = 38;
const TIMER_MODE: u16 = 39;
const TIMER_PEAK_LIMIT: u16 = 40;

const MANUAL: u16 = 0x7AB7;

#[derive(Clone, Copy, PartialEq)]
enum State {
    GridTied,
    Autonomous,
    Island,
    Startup,
    Bypass,
    Offline,
    Fault,
}

impl State {
    /// Section 5.1.1.
    fn requested(command: u16) -> Option<Self> {
        Some(match command {
            0x0064 => Self::GridTied,
            0x015A => Self::Autonomous,
            0x00AF => Self::Island,
            0x0166 => Self::Startup,
            0x00D3 => Self::Bypass,
            0x01DE => Self::Offline,
            _ => return None,
        })
    }
}

pub struct Eaton {
    control: [u16; 41],
    manual_expires: Option<Duration>,
    timer_expires: Option<Duration>,
    started_at: Option<Duration>,
    tied_at: Option<Duration>,
    stopped: bool,
    meters: meters::Meters,
}

impl Default for Eaton {
    fn default() -> Self {
        Self {
            control: [0; 41],
            manual_expires: None,
            timer_expires: None,
            started_at: None,
            tied_at: None,
            stopped: false,
            meters: meters::Meters::default(),
        }
    }
}

/// In local mode and under service, writes are acknowledged and ignored.
fn ignores_clients(plant: &Plant) -> bool {
    plant.local || plant.has(Condition::Service)
}

impl Eaton {
    fn get(&self, address: u16) -> u16 {
        self.control[usize::from(address)]
    }

    fn manual(&self) -> bool {
        self.get(CONTROL_METHOD) == MANUAL
    }

    fn timer_runs(&self) -> bool {
        self.get(TIMER_START) == 1
    }

    fn end_manual(&mut self) {
        self.control[usize::from(CONTROL_METHOD)] = 0;
        self.manual_expires = None;
    }

    fn stop_timer(&mut self) {
        self.control[usize::from(TIMER_START)] = 2;
        self.timer_expires = None;
    }

    fn requested_state(&self) -> Option<State> {
        State::requested(self.get(STATUS_REQUEST)).filter(|_| self.manual())
    }

    fn state(&self, plant: &Plant) -> State {
        match self.requested_state() {
            _ if plant.tripped => State::Fault,
            _ if self.stopped => State::Offline,
            _ if self.started_at.is_some() => State::Startup,
            Some(state @ (State::Autonomous | State::Island | State::Bypass | State::Offline)) => state,
            _ if plant.has(Condition::NotTied) => State::Bypass,
            _ if plant.grid => State::GridTied,
            _ => State::Island,
        }
    }

    /// What the loads on X13 draw.
    fn backup_w(&self, plant: &Plant) -> f64 {
        match self.state(plant) {
            State::Offline => 0.0,
            State::Island | State::Autonomous => plant.power.w,
            _ if plant.grid => plant.backup_load_w,
            _ => 0.0,
        }
    }

    /// What X11 draws from the grid.
    fn x11(&self, plant: &Plant) -> Power {
        Power { w: self.backup_w(plant) - plant.ac().w, var: plant.power.var }
    }

    /// Section 5.2.6; `None` once a charge or a discharge has reached its target.
    fn timer_power_w(&self, plant: &Plant) -> Option<f64> {
        let kw = |address| f64::from(self.get(address)) * 1e3;
        let full = plant.soc_pct >= f64::from(self.get(TIMER_MAX_SOC));
        let empty = plant.soc_pct <= f64::from(self.get(TIMER_MIN_SOC));
        let import_w = plant.site_load_w + plant.backup_load_w - plant.pv_w;
        let wanted_w = match self.get(TIMER_MODE) {
            1 if !full => -kw(TIMER_MAX_CHARGE),
            2 if !empty => kw(TIMER_MAX_DISCHARGE),
            3 => import_w - kw(TIMER_PEAK_LIMIT),
            4 => import_w,
            _ => return None,
        };
        let most = if empty { 0.0 } else { kw(TIMER_MAX_DISCHARGE) };
        let least = if full { 0.0 } else { -kw(TIMER_MAX_CHARGE) };
        Some(wanted_w.clamp(least, most))
    }

    /// The request while grid-tied. Only the controller's own schedule keeps the HMI's limits.
    fn grid_request(&self, plant: &Plant) -> Power {
        if self.manual() {
            let input_w = (f64::from(self.get(MAX_INPUT_POWER)) * 100.0 - plant.backup_load_w).max(0.0);
            let request = self.commanded(plant);
            return Power { w: request.w.max(-input_w), ..request };
        }
        if self.timer_runs() {
            return Power::active(self.timer_power_w(plant).unwrap_or(0.0));
        }
        let hmi = plant.hmi;
        let most = if plant.soc_pct > f64::from(hmi.min_soc_pct) { hmi.discharge_kw } else { 0 };
        let least = if plant.soc_pct < f64::from(hmi.max_soc_pct) { hmi.charge_kw } else { 0 };
        Power::active(plant.own_power_w.clamp(-1e3 * f64::from(least), 1e3 * f64::from(most)))
    }
}

impl Device for Eaton {
    /// Table 5.
    fn functions(&self, port: Port) -> &'static [u8] {
        if port == Port::Control { &[16] } else { &[4] }
    }

    fn pace(&self, port: Port, _call: &Call) -> Option<Pace> {
        let lane = u16::from(port == Port::Control);
        Some(Pace { lanes: (lane, lane), gap: Duration::from_millis(500) })
    }

    fn vet_read(&mut self, plant: &Plant, read: Read, _findings: &mut Findings) -> Verdict {
        let between_meters = read.space == Space::Meter && read.first <= 50 && read.last >= 31;
        if between_meters && plant.options.refuse_holes { Err(ILLEGAL_ADDRESS) } else { Ok(()) }
    }

    fn vet_write(&mut self, plant: &Plant, write: &Write, findings: &mut Findings) -> Verdict {
        self.vet_control(plant, write, findings)
    }

    fn read(&self, plant: &Plant, space: Space, address: u16) -> Option<u16> {
        match space {
            Space::Input => self.summary(plant, address),
            Space::Meter => self.meters.read(plant, self.x11(plant), address),
            Space::Holding => self.control.get(usize::from(address)).copied(),
            Space::Coil => None,
        }
    }

    fn write(&mut self, plant: &mut Plant, write: &Write) {
        if ignores_clients(plant) {
            return;
        }
        let before = self.requested_state();
        for (address, value) in write.words() {
            if let Some(register) = self.control.get_mut(usize::from(address)) {
                *register = value;
            }
        }
        let expiry = plant.options.watchdog.map(|timeout| plant.now + timeout);
        if let Some(method) = write.value_at(CONTROL_METHOD) {
            self.manual_expires = expiry.filter(|_| method == MANUAL);
        }
        if let Some(start) = write.value_at(TIMER_START) {
            self.timer_expires = expiry.filter(|_| start == 1);
        }
        if self.requested_state() == Some(State::Startup) && before != Some(State::Startup) {
            self.stopped = false;
            self.started_at = Some(plant.now + plant.options.start_delay);
        }
        if self.requested_state() == Some(State::GridTied) && plant.has(Condition::NotTied) {
            self.tied_at.get_or_insert(plant.now + plant.options.start_delay);
        }
    }

    fn settle(&mut self, plant: &mut Plant) -> Power {
        self.meters.count(plant.now);
        let (manual_expired, timer_expired) = (due(self.manual_expires, plant), due(self.timer_expires, plant));
        plant.watchdog_trips += u32::from(manual_expired) + u32::from(timer_expired);
        if manual_expired || ignores_clients(plant) {
            self.end_manual();
        }
        let is_overruled = ignores_clients(plant) || self.manual();
        if self.timer_runs() && (timer_expired || is_overruled || self.timer_power_w(plant).is_none()) {
            self.stop_timer();
        }
        if due(self.started_at, plant) {
            self.started_at = None;
        }
        if due(self.tied_at, plant) {
            self.tied_at = None;
            plant.conditions.retain(|condition| *condition != Condition::NotTied);
        }
        plant.power = match self.state(plant) {
            State::GridTied => plant.limit(self.grid_request(plant)),
            State::Island | State::Autonomous => plant.limit(Power::active(plant.backup_load_w)),
            _ => Power::ZERO,
        };
        self.meters.follow(plant, self.x11(plant));
        plant.power
    }

    fn next_timer(&self, _plant: &Plant) -> Option<Duration> {
        earliest([self.manual_expires, self.timer_expires, self.started_at, self.tied_at])
    }

    /// Table 2: a positive request charges.
    fn commanded(&self, _plant: &Plant) -> Power {
        if !self.manual() {
            return Power::ZERO;
        }
        Power {
            w: 0.0 - from_signed(self.get(ACTIVE_POWER)) * 100.0,
            var: from_signed(self.get(REACTIVE_POWER)) * 100.0,
        }
    }

    fn under_remote_control(&self) -> bool {
        self.manual() || self.timer_runs()
    }

    fn set_running(&mut self, _plant: &Plant, running: bool) {
        self.stopped = !running;
    }
}
