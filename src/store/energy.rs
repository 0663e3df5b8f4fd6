//! Lifetime energy counters, integrated from power for devices that have none.
//!
//! Only what is on disk is published, so no crash can make a counter fall.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::time::Instant;
use tracing::{error, info};

use super::energy_file::{self, Reading};
use super::format::FileError;
use super::locked;
use crate::model::state::{Quantity, State};

/// Early, so that whoever has just started the gateway sees the counters move, or learns that they cannot be kept.
const FIRST_SAVE: Duration = Duration::from_secs(10);
const SAVE_INTERVAL: Duration = Duration::from_secs(60);
/// No battery has a terawatt. One such reading would spoil a counter for good.
const IMPLAUSIBLE_POWER_W: f64 = 1e12;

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

#[derive(Default)]
struct Book {
    /// Devices that have left the configuration stay, in case they return.
    places: BTreeMap<String, usize>,
    counters: Vec<Counter>,
    /// The file could not be read. It is then never written, or its counters would start again from zero.
    unreadable: bool,
    unwritable: bool,
}

pub struct Ledger {
    path: PathBuf,
    book: Mutex<Book>,
}

impl Ledger {
    pub fn load(state_dir: &Path) -> Self {
        let path = state_dir.join("energy.db");
        let mut book = Book::default();
        match energy_file::read(&path) {
            Ok(readings) => {
                for (device, saved) in readings {
                    book.places.insert(device, book.counters.len());
                    let (charged_wh, discharged_wh) = (saved.charged_wh as f64, saved.discharged_wh as f64);
                    book.counters.push(Counter { charged_wh, discharged_wh, saved });
                }
            }
            Err(fault) => {
                let advice = match fault {
                    FileError::Damaged(_) => "; restore it, or delete it to count from zero, and restart",
                    _ => ", and restart",
                };
                error!("integrated energy counters are null: {}: {fault}{advice}", path.display());
                book.unreadable = true;
            }
        }
        Self { path, book: Mutex::new(book) }
    }

    pub fn meter(self: &Arc<Self>, device: &str) -> EnergyMeter {
        let Book { places, counters, .. } = &mut *locked(&self.book);
        let place = *places.entry(device.into()).or_insert_with(|| {
            counters.push(Counter::default());
            counters.len() - 1
        });
        EnergyMeter { ledger: self.clone(), place, previous: None }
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
        let Some(readings) = self.unsaved() else { return };
        let outcome = energy_file::write(&self.path, &readings);
        let was_unwritable = {
            let Book { places, counters, unwritable, .. } = &mut *locked(&self.book);
            for (device, reading) in readings.iter().filter(|_| outcome.is_ok()) {
                if let Some(counter) = places.get(device).and_then(|place| counters.get_mut(*place)) {
                    counter.saved = *reading;
                }
            }
            std::mem::replace(unwritable, outcome.is_err())
        };
        match (outcome, was_unwritable) {
            (Err(fault), false) => error!("integrated energy counters are null: {}: {fault}", self.path.display()),
            (Ok(()), true) => info!("energy counters are being saved again in {}", self.path.display()),
            _ => {}
        }
    }

    /// All readings, if any has changed by a whole watt-hour.
    fn unsaved(&self) -> Option<BTreeMap<String, Reading>> {
        let book = locked(&self.book);
        if book.unreadable || book.counters.iter().all(|counter| counter.reading() == counter.saved) {
            return None;
        }
        let reading = |place: usize| book.counters.get(place).map(Counter::reading);
        Some(book.places.iter().filter_map(|(device, place)| Some((device.clone(), reading(*place)?))).collect())
    }
}

pub struct EnergyMeter {
    ledger: Arc<Ledger>,
    place: usize,
    previous: Option<(Instant, f64)>,
}

impl EnergyMeter {
    /// Counts the energy since the previous state and fills in both counters. Nothing is counted across a `null`, or
    /// between states more than `max_gap` apart.
    pub fn apply(&mut self, state: &mut State, now: Instant, max_gap: Duration) {
        let current =
            state[Quantity::Power].filter(|watts| watts.abs() < IMPLAUSIBLE_POWER_W).map(|watts| (now, watts));
        let previous = std::mem::replace(&mut self.previous, current);
        let mut book = locked(&self.ledger.book);
        let usable = !book.unreadable && !book.unwritable;
        let Some(counter) = book.counters.get_mut(self.place) else { return };
        if let (Some((then, from_w)), Some((_, to_w))) = (previous, current)
            && now - then <= max_gap
        {
            counter.add(from_w, to_w, (now - then).as_secs_f64() / 3600.0);
        }
        state[Quantity::EnergyCharged] = usable.then_some(counter.saved.charged_wh as f64);
        state[Quantity::EnergyDischarged] = usable.then_some(counter.saved.discharged_wh as f64);
    }
}
