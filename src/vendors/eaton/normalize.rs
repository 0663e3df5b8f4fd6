//! The Eaton's power, status and warnings, which come from several registers each.

use std::time::Duration;

use super::registers::{
    HMI_MAX_CHARGE_KW, HMI_MAX_DISCHARGE_KW, POOL_MODE, UNITS_GRID_TIED, X13_POWER, is_under_service,
};
use crate::model::modbus::Space;
use crate::model::state::{GridState, Quantity, State, Status};
use crate::poll::normalizer::{LIMIT_REFRESH_INTERVAL, Normalizer, status_by_flow};
use crate::profile::Registers;
use crate::profile::point::Point;

const MAP_VERSION: u16 = 1;
/// 1.6.6, the version of the manual.
const KNOWN_MAP_VERSION: u16 = 1606;

// One bit per unit (manual, 3.1.3).
const AUTONOMOUS: u16 = 10;
const ISLAND: u16 = 11;
const FAULTED: u16 = 12;
const STARTING: u16 = 13;
const BYPASS: u16 = 14;
const SERVICE: u16 = 15;
const OFFLINE: u16 = 16;
const OFFLINE_WARNINGS: [&str; 5] =
    ["pcs_1_offline", "pcs_2_offline", "pcs_3_offline", "pcs_4_offline", "pcs_5_offline"];

const POOL_ERROR: u16 = 8;
const X11_POWER: u16 = 53;
/// They are valid across the strings that are online (3.4.8, 3.4.9 and 3.4.12).
const CELL_VALUES: [u16; 5] = [109, 110, 111, 112, 115];
const STRINGS_CONFIGURED: u16 = 113;
const STRINGS_ONLINE: u16 = 114;

/// The power is the difference of two readings, each rounded to 100 W.
const IDLE_POWER_W: f64 = 150.0;

#[derive(Debug)]
pub struct Eaton {
    /// The export limit depends on it.
    needs_grid_meter: bool,
    has_named_map_version: bool,
}

impl Eaton {
    pub fn new(needs_grid_meter: bool) -> Self {
        Self { needs_grid_meter, has_named_map_version: false }
    }
}

impl Normalizer for Eaton {
    fn correct(&self, point: &Point, _: u16, value: f64, registers: &Registers) -> Option<f64> {
        let strings = |address| registers.word(Space::Input, address);
        let none_online = || strings(STRINGS_ONLINE) == Some(0) && strings(STRINGS_CONFIGURED) != Some(0);
        (!(point.is_at(Space::Input, &CELL_VALUES) && none_online())).then_some(value)
    }

    fn refresh_interval(&self, group: &str) -> Option<Duration> {
        (self.needs_grid_meter && group == "grid_meter").then_some(LIMIT_REFRESH_INTERVAL)
    }

    fn warnings(&self, registers: &Registers) -> Vec<&'static str> {
        let offline = registers.word(Space::Input, OFFLINE).unwrap_or(0);
        let units = (0..).zip(OFFLINE_WARNINGS).map(|(unit, name)| (offline >> unit & 1 == 1, name));
        let system = [
            (other_map_version(registers).is_some(), "other_map_version"),
            (is_under_service(registers), "service_mode"),
        ];
        system.into_iter().chain(units).filter_map(|(is_raised, name)| is_raised.then_some(name)).collect()
    }

    fn supplied_keys(&self) -> &'static [&'static str] {
        &["grid_state", "power_w"]
    }

    fn complete(&mut self, state: &mut State, registers: &Registers) -> Option<String> {
        let word = |address| registers.word(Space::Input, address);
        // What the grid side (X11) takes in also feeds the backed-up loads (X13).
        let loads_and_intake = word(X13_POWER).zip(word(X11_POWER));
        state[Quantity::Power] =
            loads_and_intake.map(|(loads, intake)| (f64::from(loads) - f64::from(intake as i16)) * 100.0);

        // Manual control bypasses the controller that keeps the HMI's limits (5.1.6).
        for (limit, address) in
            [(Quantity::MaxChargePower, HMI_MAX_CHARGE_KW), (Quantity::MaxDischargePower, HMI_MAX_DISCHARGE_KW)]
        {
            state[limit] = state[limit].zip(word(address)).map(|(battery, hmi)| battery.min(f64::from(hmi) * 1000.0));
        }
        state.status = status(state[Quantity::Power], word).unwrap_or_default();
        state.grid_state = grid_state(word);
        if is_under_service(registers) {
            state.remote_control = Some(false);
        }

        let version = other_map_version(registers).filter(|_| !self.has_named_map_version)?;
        self.has_named_map_version = true;
        Some(format!(
            "the unit has Modbus map version {version}, but the profile is for {KNOWN_MAP_VERSION}; compare the readings \
             with the HMI before you rely on them"
        ))
    }
}

/// 0 is no version.
fn other_map_version(registers: &Registers) -> Option<u16> {
    registers.word(Space::Input, MAP_VERSION).filter(|version| ![0, KNOWN_MAP_VERSION].contains(version))
}

fn status(power: Option<f64>, word: impl Fn(u16) -> Option<u16>) -> Option<Status> {
    let faulted = word(FAULTED)?;
    let running = (word(UNITS_GRID_TIED)? | word(AUTONOMOUS)? | word(ISLAND)?) & !faulted;
    Some(if word(POOL_MODE) == Some(POOL_ERROR) || (running == 0 && faulted != 0) {
        Status::Fault
    } else if running != 0 {
        status_by_flow(power, IDLE_POWER_W)
    } else if word(STARTING)? != 0 {
        Status::Starting
    } else if word(BYPASS)? | word(SERVICE)? != 0 {
        Status::Standby
    } else {
        Status::Off
    })
}

fn grid_state(word: impl Fn(u16) -> Option<u16>) -> Option<GridState> {
    Some(if word(AUTONOMOUS)? | word(ISLAND)? != 0 {
        GridState::Island
    } else if word(UNITS_GRID_TIED)? | word(BYPASS)? != 0 {
        GridState::Connected
    } else {
        GridState::Disconnected
    })
}
