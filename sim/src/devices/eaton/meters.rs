//! The Eaton's port 516 (section 4): the grid meter and the PV meter.

use std::time::Duration;

use crate::Condition;
use crate::devices::words::{high_first, signed, unsigned};
use crate::plant::{FREQUENCY_HZ, Plant, Power, line_voltage_v, phase_voltage_v};

struct Meter {
    w: f64,
    imported_wh: f64,
    exported_wh: f64,
}

pub struct Meters {
    grid: Meter,
    pv: Meter,
    counted_at: Option<Duration>,
    /// What the grid meter repeats while it is frozen.
    frozen: Option<[u16; 30]>,
}

impl Default for Meters {
    fn default() -> Self {
        Self {
            grid: Meter { w: 0.0, imported_wh: 135_421e3, exported_wh: 65_600e3 },
            pv: Meter { w: 0.0, imported_wh: 88_310e3, exported_wh: 0.0 },
            counted_at: None,
            frozen: None,
        }
    }
}

impl Meters {
    /// Counts the energy that has flowed since the last call.
    pub fn count(&mut self, now: Duration) {
        let since = self.counted_at.replace(now).unwrap_or(now);
        let hours = now.saturating_sub(since).as_secs_f64() / 3600.0;
        for meter in [&mut self.grid, &mut self.pv] {
            meter.imported_wh += meter.w.max(0.0) * hours;
            meter.exported_wh -= meter.w.min(0.0) * hours;
        }
    }

    /// Takes up the power that flows from now on.
    pub fn follow(&mut self, plant: &Plant, x11: Power) {
        self.pv.w = if plant.grid { plant.pv_w } else { 0.0 };
        self.grid.w = if plant.grid { plant.site_load_w + x11.w - plant.pv_w } else { 0.0 };
        let present = || std::array::from_fn(|index| self.read_grid(plant, x11, index as u16 + 1));
        self.frozen = plant.has(Condition::GridMeterFrozen).then(|| self.frozen.unwrap_or_else(present));
    }

    fn read_grid(&self, plant: &Plant, x11: Power, address: u16) -> u16 {
        match self.frozen {
            _ if plant.has(Condition::NoGridMeter) => 0,
            Some(words) => words[usize::from(address - 1)],
            None => self.grid.read(plant.grid, plant.site_load_w * 0.2 - x11.var, address),
        }
    }

    /// Table 13.
    pub fn read(&self, plant: &Plant, x11: Power, address: u16) -> Option<u16> {
        match address {
            1..=30 => Some(self.read_grid(plant, x11, address)),
            31..=50 => Some(0),
            51..=80 => Some(self.pv.read(plant.grid, plant.pv_w * 0.1, address - 50)),
            _ => None,
        }
    }
}

impl Meter {
    /// Table 14. Drawing reactive power is lagging, which Table 2 makes a negative power factor.
    fn read(&self, live: bool, drawn_var: f64, address: u16) -> u16 {
        let power = Power { w: self.w, var: drawn_var };
        match address {
            27 | 28 => high_first((self.imported_wh / 1e3) as u32, address - 27),
            29 | 30 => high_first((self.exported_wh / 1e3) as u32, address - 29),
            _ if !live => 0,
            1..=3 => unsigned(power.phase_current_a(address - 1) * 10.0),
            4..=6 => unsigned(phase_voltage_v(address - 4) * 10.0),
            7..=9 => unsigned(line_voltage_v(address - 7) * 10.0),
            10 => unsigned(FREQUENCY_HZ * 100.0),
            11..=14 => signed(power.factor() * if drawn_var > 0.0 { -1e3 } else { 1e3 }),
            15..=17 => signed(power.phase(address - 15).w / 100.0),
            18 => signed(power.w / 100.0),
            19..=21 => unsigned(power.phase(address - 19).va() / 100.0),
            22 => unsigned(power.va() / 100.0),
            23..=25 => unsigned(power.phase(address - 23).var.abs() / 100.0),
            _ => unsigned(power.var.abs() / 100.0),
        }
    }
}
