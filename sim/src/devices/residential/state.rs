//! What a residential system holds: its settings and its timer.

use std::collections::BTreeMap;
use std::time::Duration;

use super::registers::Setting;
use crate::plant::Plant;

pub struct State {
    settings: BTreeMap<u16, f64>,
    /// How often in a row a setting has been written with the value that it held.
    rewrites: BTreeMap<u16, u32>,
    /// When the command in force times out.
    pub deadline: Option<Duration>,
    /// A setpoint that is in force apart from what the registers show.
    pub held_setpoint: Option<f64>,
    /// The battery is switched off.
    pub stopped: bool,
}

impl State {
    pub fn new(settings: &[Setting], plant: &Plant) -> Self {
        let settings = settings.iter().map(|setting| (setting.address, setting.default(plant))).collect();
        Self { settings, rewrites: BTreeMap::new(), deadline: None, held_setpoint: None, stopped: false }
    }

    pub fn get(&self, address: u16) -> f64 {
        self.settings.get(&address).copied().unwrap_or_default()
    }

    /// A setting that selects a mode.
    pub fn code(&self, address: u16) -> u32 {
        self.get(address) as u32
    }

    pub fn set(&mut self, address: u16, value: f64) {
        self.settings.insert(address, value);
    }

    pub fn start_timer(&mut self, plant: &Plant, seconds: f64) {
        self.deadline = Some(plant.now + Duration::from_secs_f64(seconds));
    }

    pub fn is_running(&self, plant: &Plant) -> bool {
        !self.stopped && !plant.tripped
    }

    pub(super) fn count_rewrite(&mut self, address: u16, value: f64) -> u32 {
        let unchanged = self.get(address) == value;
        let count = self.rewrites.entry(address).or_default();
        *count = if unchanged { count.saturating_add(1) } else { 0 };
        *count
    }
}
