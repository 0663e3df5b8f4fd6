//! The StoraXe's racks (section 4.5) and power units (4.6), both counted from 0.

use super::StoraXe;
use super::status::{soc_average_pct, soc_max_pct};
use crate::devices::words::{ascii, bit, signed, unsigned};
use crate::plant::{CELL_MAX_C, CELL_MIN_C, CELL_SPREAD_V, Plant, SOH_PCT};

const CELLS_PER_MODULE: f64 = 12.0;

/// The coldest and the warmest cell. Only the first rack or unit holds the system's extremes.
fn cell_temperatures_c(part: u16) -> (f64, f64) {
    let inward = f64::from(part.min(1));
    (CELL_MIN_C + inward, CELL_MAX_C - inward)
}

/// How many racks a power unit has, and how many of them work. Racks are dealt out in turn.
fn racks_of(plant: &Plant, unit: u16) -> (u16, u16) {
    let (racks, units) = (plant.options.racks, plant.options.power_units);
    let own = if unit < units { (racks - unit).div_ceil(units) } else { 0 };
    let failed = plant.failed_part.is_some_and(|rack| rack < racks && rack % units == unit);
    (own, own - u16::from(failed))
}

impl StoraXe {
    /// A rack that does not exist is undefined.
    pub(super) fn rack(&self, plant: &Plant, rack: u16, offset: u16) -> Option<u16> {
        if rack >= plant.options.racks {
            return None;
        }
        let failed = plant.failed_part == Some(rack);
        let share = plant.share_of(rack, plant.options.racks);
        let (charge_w, discharge_w) = self.dc_limits_w(plant);
        let cell_v = |side: f64| plant.cell_v() + side * CELL_SPREAD_V;
        Some(match offset {
            1 => unsigned(plant.dc_v() * 10.0) + rack % 8,
            2 => signed(plant.dc_a() * share * 10.0),
            4 => unsigned(cell_v(0.0) * 1e3),
            5 => unsigned(cell_v(-1.0) * 1e3),
            6 => signed(cell_temperatures_c(rack).0),
            7 => unsigned(cell_v(1.0) * 1e3),
            8 => signed(cell_temperatures_c(rack).1),
            9 => 30,
            10 => 32,
            11 => unsigned(plant.soc_pct),
            12 => unsigned(SOH_PCT),
            20 => 2 * u16::from(self.battery_connected() && !failed),
            // Overtemperature.
            21 => bit(4, failed),
            22..=28 => 0,
            31..=35 => ascii(&format!("SRC2000{:03}", rack + 1), offset - 31),
            38 => 7,
            39 => 1,
            40 => 9,
            41 => 3,
            42 => 2204,
            43 => unsigned(charge_w * share / plant.dc_v() * 10.0),
            44 => unsigned(discharge_w * share / plant.dc_v() * 10.0),
            45 => unsigned(charge_w * share / 100.0),
            46 => unsigned(discharge_w * share / 100.0),
            47 => 24,
            48 => unsigned(soc_max_pct(plant)),
            49..=51 => unsigned(cell_v(f64::from(offset) - 50.0) * CELLS_PER_MODULE * 10.0),
            _ => return None,
        })
    }

    /// A power unit that does not exist reads zeros, and so reports no racks.
    pub(super) fn power_unit(&self, plant: &Plant, unit: u16, offset: u16) -> Option<u16> {
        let (racks, working) = racks_of(plant, unit);
        let contacted = working * u16::from(self.battery_connected());
        let value = match offset {
            1 => contacted,
            2 => racks - contacted,
            3 => unsigned(plant.dc_v() * 10.0) + unit,
            6 => unsigned(soc_average_pct(plant)),
            7 => unsigned(plant.soc_pct),
            8 => unsigned(soc_max_pct(plant)),
            9 => unsigned(SOH_PCT),
            18 => 41 + unit,
            19 => 35 + unit,
            20 => signed(cell_temperatures_c(unit).1),
            21 => signed(cell_temperatures_c(unit).0),
            22 => bit(3, plant.tripped),
            23..=25 => 0,
            _ => return None,
        };
        Some(if racks == 0 { 0 } else { value })
    }

    pub(super) fn power_unit_real(&self, plant: &Plant, unit: u16, offset: u16) -> f64 {
        let share = f64::from(racks_of(plant, unit).1) / f64::from(plant.working(plant.options.racks).max(1));
        let (charge_w, discharge_w) = self.dc_limits_w(plant);
        let whole = match offset {
            4 => plant.dc_a(),
            10 => charge_w / plant.dc_v(),
            12 => discharge_w / plant.dc_v(),
            14 => charge_w,
            _ => discharge_w,
        };
        if share == 0.0 { 0.0 } else { whole * share }
    }
}
