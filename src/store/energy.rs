//! Lifetime energy counters, integrated from power for devices that have none.
//!
//! Only what is on disk is published, so no crash can make a counter fall.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::time::Instant;
use tracing::{error, info, warn};

use super::energy_file::{self, Contents, Reading};
use super::format::FileError;
use super::locked;
use crate::model::state::{Quantity, State, WrappedCounter, WrappedCounters};

/// Early, so that whoever has just started the gateway sees the counters move, or learns that they cannot be kept.
const FIRST_SAVE: Duration = Duration::from_secs(10);
const SAVE_INTERVAL: Duration = Duration::from_secs(60);
/// No battery has a terawatt. One such reading would spoil a counter for good.
const IMPLAUSIBLE_POWER_W: f64 = 1e12;
/// Of states without a serial number, before the log says why the counters are null.
const STATES_UNTIL_WARNING: u32 = 60;

#[derive(Default)]
struct Counter {
    charged_wh: f64,
    discharged_wh: f64,
    /// As on disk. A device that the file does not have is at zero.
    saved: Reading,
}

impl Counter {
    fn reading(&self) -> Reading {
        Reading { charged_wh: self.charged_wh as i64, discharged_wh: self.discharged_wh as i64 }
    }

    /// Takes power to change in a straight line between two readings, through zero if their signs differ.
    fn add(&mut self, from_w: f64, to_w: f64, hours: f64) {
        let swing = from_w.abs() + to_w.abs();
        if swing > 0.0 {
            let energy = |watts: f64| watts / 2.0 * hours * (watts / swing);
            self.discharged_wh += energy(from_w.max(0.0) + to_w.max(0.0));
            self.charged_wh += energy(-from_w.min(0.0) - to_w.min(0.0));
        }
    }
}

#[derive(Default, PartialEq)]
enum FileState {
    /// Not read yet, or unreadable. It is then never written, or its counters would start again from zero.
    #[default]
    Unread,
    Good,
    Unwritable,
}

#[derive(Default)]
struct Counters {
    file: FileState,
    /// By device name for the first machine of that name, and by `name/serial` for any other. Devices that have left
    /// the configuration stay, in case they return.
    by_key: BTreeMap<String, Counter>,
    /// By device name: the serial number of its first machine.
    first_serials: BTreeMap<String, String>,
    saved_serials: usize,
}

impl Counters {
    /// `None` if the name is known to have a machine with a serial number, and this one's is not known.
    fn key(&mut self, device: &str, serial: Option<&str>) -> Option<String> {
        let Some(serial) = serial else { return (!self.first_serials.contains_key(device)).then(|| device.into()) };
        let first = self.first_serials.entry(device.into()).or_insert_with(|| serial.into());
        Some(if first == serial { device.into() } else { format!("{device}/{serial}") })
    }

    /// All of them, if any has changed by a whole watt-hour or has got its serial number.
    fn unsaved(&self) -> Option<Contents> {
        let has_moved = self.by_key.values().any(|counter| counter.reading() != counter.saved);
        let has_new_serial = self.first_serials.len() > self.saved_serials
            && self.by_key.values().any(|counter| counter.saved != Reading::default());
        (self.file != FileState::Unread && (has_moved || has_new_serial)).then(|| Contents {
            readings: self.by_key.iter().map(|(key, counter)| (key.clone(), counter.reading())).collect(),
            first_serials: self.first_serials.clone(),
        })
    }
}

/// The counters of all devices, and their file.
pub struct EnergyStore {
    path: PathBuf,
    counters: Mutex<Counters>,
}

impl EnergyStore {
    /// Its counters are null until [`Self::load`].
    pub fn new(state_dir: &Path) -> Self {
        Self { path: state_dir.join("energy.db"), counters: Mutex::default() }
    }

    pub fn load(&self) {
        match energy_file::read(&self.path) {
            Ok(Contents { readings, first_serials }) => {
                let counter = |saved: Reading| Counter {
                    charged_wh: saved.charged_wh as f64,
                    discharged_wh: saved.discharged_wh as f64,
                    saved,
                };
                let by_key = readings.into_iter().map(|(key, saved)| (key, counter(saved))).collect();
                let saved_serials = first_serials.len();
                *locked(&self.counters) = Counters { file: FileState::Good, by_key, first_serials, saved_serials };
            }
            Err(fault) => {
                let advice = match fault {
                    FileError::Damaged(_) => "; restore it, or delete it to count from zero, and restart",
                    _ => ", and restart",
                };
                error!("integrated energy counters are null: {}: {fault}{advice}", self.path.display());
            }
        }
    }

    pub fn meter(self: &Arc<Self>, device: &str) -> EnergyMeter {
        let (store, device) = (Arc::clone(self), device.into());
        EnergyMeter {
            store,
            device,
            serial: None,
            key: None,
            states_without_key: 0,
            previous: None,
            has_resumed: false,
        }
    }

    /// Saves now and then, and a last time when `running` disconnects.
    pub fn save_until(&self, running: &Receiver<()>) {
        let mut pause = FIRST_SAVE;
        while running.recv_timeout(pause) == Err(RecvTimeoutError::Timeout) {
            self.save();
            pause = SAVE_INTERVAL;
        }
        self.save();
    }

    pub fn save(&self) {
        let Some(contents) = locked(&self.counters).unsaved() else { return };
        let outcome = energy_file::write(&self.path, &contents);
        let before = {
            let mut counters = locked(&self.counters);
            if outcome.is_ok() {
                counters.saved_serials = contents.first_serials.len();
                for (key, reading) in contents.readings {
                    counters.by_key.entry(key).or_default().saved = reading;
                }
            }
            std::mem::replace(&mut counters.file, if outcome.is_ok() { FileState::Good } else { FileState::Unwritable })
        };
        match (outcome, before) {
            (Err(fault), FileState::Good) => {
                error!("integrated energy counters are null: {}: {fault}", self.path.display());
            }
            (Ok(()), FileState::Unwritable) => {
                info!("energy counters are being saved again in {}", self.path.display())
            }
            _ => {}
        }
    }
}

/// Integrates one device's power.
pub struct EnergyMeter {
    store: Arc<EnergyStore>,
    device: String,
    serial: Option<String>,
    /// Looked up at the next state.
    key: Option<String>,
    states_without_key: u32,
    previous: Option<(Instant, f64)>,
    has_resumed: bool,
}

impl EnergyMeter {
    /// A device's own counters that wrap have two rows: their totals, and what the wraps have added.
    fn wrap_keys(&self) -> [String; 2] {
        ["total", "wrapped"].map(|row| format!("{}:{row}", self.device))
    }

    pub fn wrapped_counters(&mut self) -> WrappedCounters {
        let counters = locked(&self.store.counters);
        self.has_resumed = counters.file != FileState::Unread;
        let [totals, wrapped] = self
            .wrap_keys()
            .map(|key| counters.by_key.get(&key).map_or([0.0; 2], |row| [row.charged_wh, row.discharged_wh]));
        [0, 1].map(|side| {
            (totals[side] > 0.0).then_some(WrappedCounter { total_wh: totals[side], wrapped_wh: wrapped[side] })
        })
    }

    /// Does nothing if the file was not read in time for [`Self::wrapped_counters`], as that would lose its wraps.
    pub fn keep_wrapped_counters(&self, wrapped: WrappedCounters) {
        if !self.has_resumed || wrapped == [None, None] {
            return;
        }
        let values = wrapped.map(|counter| counter.map(|counter| [counter.total_wh, counter.wrapped_wh]));
        let counters = &mut *locked(&self.store.counters);
        for (index, key) in self.wrap_keys().into_iter().enumerate() {
            let row = counters.by_key.entry(key).or_default();
            row.charged_wh = values[0].map_or(row.charged_wh, |values| values[index]);
            row.discharged_wh = values[1].map_or(row.discharged_wh, |values| values[index]);
        }
    }

    /// Each serial number has counters of its own. The first one under a name continues what was counted without one.
    /// From then on, in later runs too, that name's counters are null until the meter is told which machine it has.
    pub fn set_serial_number(&mut self, serial: &str) {
        if !serial.is_empty() && self.serial.as_deref() != Some(serial) {
            if self.serial.replace(serial.into()).is_some() {
                self.previous = None;
            }
            self.key = None;
        }
    }

    /// Counts the energy since the previous state and fills in both counters. Nothing is counted across a `null`, or
    /// between states more than `max_gap` apart.
    pub fn apply(&mut self, state: &mut State, now: Instant, max_gap: Duration) {
        let current =
            state[Quantity::Power].filter(|watts| watts.abs() < IMPLAUSIBLE_POWER_W).map(|watts| (now, watts));
        let previous = std::mem::replace(&mut self.previous, current);
        let counters = &mut *locked(&self.store.counters);
        if self.key.is_none() && counters.file != FileState::Unread {
            self.key = counters.key(&self.device, self.serial.as_deref());
            match &self.key {
                Some(key) => _ = counters.by_key.entry(key.clone()).or_default(),
                None => self.states_without_key = self.states_without_key.saturating_add(1),
            }
            if self.key.is_none() && self.states_without_key == STATES_UNTIL_WARNING {
                let advice = "if it is another machine, give it another name";
                warn!(
                    device = self.device,
                    "the energy counters are null until it reports its serial number; {advice}"
                );
            }
        }
        let mut counter = self.key.as_ref().and_then(|key| counters.by_key.get_mut(key));
        if let (Some(counter), Some((then, from_w)), Some((_, to_w))) = (&mut counter, previous, current)
            && now - then <= max_gap
        {
            counter.add(from_w, to_w, (now - then).as_secs_f64() / 3600.0);
        }
        let saved = counter.filter(|_| counters.file == FileState::Good).map(|counter| counter.saved);
        state[Quantity::EnergyCharged] = saved.map(|saved| saved.charged_wh as f64);
        state[Quantity::EnergyDischarged] = saved.map(|saved| saved.discharged_wh as f64);
    }
}
