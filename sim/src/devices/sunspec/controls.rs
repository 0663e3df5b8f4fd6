//! The active power setpoint of model 704, the rate limits of model 124, and their reversion timer.

use std::collections::BTreeMap;
use std::time::Duration;

use super::setup::{Product, Timer};
use crate::Options;
use crate::devices::due;
use crate::plant::Plant;

const LIMITS_CHARGE: u16 = 1;
const LIMITS_DISCHARGE: u16 = 2;

pub struct Controls {
    /// The writable points that this device implements, in their own units.
    values: BTreeMap<&'static str, f64>,
    timer: Timer,
    pub reverts_at: Option<Duration>,
}

impl Controls {
    /// A setpoint and reversion values from an earlier client are still there, but nothing is enabled.
    pub fn new(options: &Options) -> Self {
        let percent = [("WSetEna", 0.0), ("WSetMod", 0.0), ("WSetPct", -100.0)];
        let reversion = [("WSetPctRvrt", 20.0), ("WSetEnaRvrt", 1.0), ("WSetRvrtTms", 0.0)];
        let mut values: BTreeMap<_, _> = match options.sunspec.product {
            Product::Storage => {
                [percent, reversion].concat().into_iter().chain([("WSet", 0.0), ("WSetRvrt", 2e3)]).collect()
            }
            Product::PercentOnly => [percent, reversion].concat().into_iter().collect(),
            Product::Hybrid => [
                ("StorCtl_Mod", 0.0),
                ("OutWRte", 100.0),
                ("InWRte", 100.0),
                ("InOutWRte_RvrtTms", 0.0),
                ("ChaGriSet", 0.0),
            ]
            .into(),
            Product::Solar => [("StorCtl_Mod", 0.0)].into(),
        };
        values.retain(|name, _| options.watchdog.is_some() || !name.contains("Rvrt"));
        Self { values, timer: options.sunspec.timer, reverts_at: None }
    }

    pub fn is_writable(&self, name: &str) -> bool {
        self.values.contains_key(name)
    }

    pub fn value(&self, name: &str, plant: &Plant) -> Option<f64> {
        if name == "WSetRvrtRem" && self.is_writable("WSetRvrtTms") && self.timer != Timer::Hidden {
            return Some(self.reverts_at.map_or(0.0, |time| time.saturating_sub(plant.now).as_secs_f64().ceil()));
        }
        self.values.get(name).copied()
    }

    fn get(&self, name: &str) -> f64 {
        self.values.get(name).copied().unwrap_or(0.0)
    }

    fn set(&mut self, name: &str, value: f64) {
        if let Some(stored) = self.values.get_mut(name) {
            *stored = value;
        }
    }

    pub fn is_enabled(&self) -> bool {
        self.get("WSetEna") == 1.0 || self.get("StorCtl_Mod") != 0.0
    }

    pub fn is_in_range(name: &str, value: f64, plant: &Plant) -> bool {
        match name {
            "WSetEna" | "WSetMod" | "WSetEnaRvrt" | "ChaGriSet" => value <= 1.0,
            "StorCtl_Mod" => value <= 3.0,
            "WSet" | "WSetRvrt" => value.abs() <= plant.rated_w,
            "WSetPct" | "WSetPctRvrt" | "OutWRte" | "InWRte" => value.abs() <= 100.0,
            _ => value <= 28_800.0,
        }
    }

    pub fn write(&mut self, points: &[(&'static str, f64)], plant: &Plant) {
        let before = self.values.clone();
        for (name, value) in points {
            if !(self.timer == Timer::IgnoresWrites && name.ends_with("RvrtTms")) {
                self.set(name, *value);
            }
        }
        // Limits that leave no power between them are acknowledged and dropped.
        if -self.get("InWRte") > self.get("OutWRte") {
            self.values = before;
            return;
        }
        let seconds = self.get("WSetRvrtTms") + self.get("InOutWRte_RvrtTms");
        let counts = match self.timer {
            Timer::NeverRuns => false,
            Timer::NeedsEnable => self.get("WSetEnaRvrt") == 1.0,
            _ => true,
        };
        self.reverts_at =
            (counts && self.is_enabled() && seconds > 0.0).then(|| plant.now + Duration::from_secs_f64(seconds));
    }

    pub fn settle(&mut self, plant: &mut Plant) {
        if due(self.reverts_at, plant) {
            plant.watchdog_trips += 1;
            self.reverts_at = None;
            for (name, reversion) in [("WSet", "WSetRvrt"), ("WSetPct", "WSetPctRvrt"), ("WSetEna", "WSetEnaRvrt")] {
                self.set(name, self.get(reversion));
            }
            self.set("StorCtl_Mod", 0.0);
        }
        if plant.local {
            self.reverts_at = None;
            self.set("WSetEna", 0.0);
            self.set("StorCtl_Mod", 0.0);
        }
    }

    /// What the battery is asked for, positive for discharge. `None` while the device runs itself.
    pub fn request_w(&self, plant: &Plant) -> Option<f64> {
        let of_rating = |name| self.get(name) / 100.0 * plant.rated_w;
        let mode = self.get("StorCtl_Mod") as u16;
        if mode != 0 {
            let least = if mode & LIMITS_CHARGE == 0 { f64::MIN } else { 0.0 - of_rating("InWRte") };
            let most = if mode & LIMITS_DISCHARGE == 0 { f64::MAX } else { of_rating("OutWRte") };
            return Some(plant.own_power_w.max(least).min(most));
        }
        self.is_enabled().then(|| if self.get("WSetMod") == 1.0 { self.get("WSet") } else { of_rating("WSetPct") })
    }

    pub fn may_charge_from_grid(&self) -> bool {
        self.values.get("ChaGriSet") != Some(&0.0)
    }
}
