//! The BMS Mini's input registers. Values of 32 bits have the low word first.

use super::BmsMini;
use crate::Condition;
use crate::devices::bare;
use crate::devices::words::{bit, float, low_first};
use crate::plant::{CELL_MAX_C, CELL_MIN_C, CELL_SPREAD_V, Plant, SOH_PCT};

pub fn starts_pair(address: u16) -> bool {
    match address {
        0x0001 | 0x0003 | 0x2001 | 0x2003 | 0x2007 | 0x2009 | 0x200E | 0x2012 | 0x2014 | 0x2100 | 0x2118 | 0x211C
        | 0x2120 | 0x2124 | 0x2171 | 0x217B | 0x217D | 0x21B9 => true,
        0x202A..=0x20C9 | 0x2104..=0x210F | 0x2130..=0x2135 | 0x2400..=0x2403 => address.is_multiple_of(2),
        _ => false,
    }
}

impl BmsMini {
    pub(super) fn input(&self, plant: &Plant, address: u16) -> Option<u16> {
        match address.checked_sub(1) {
            _ if starts_pair(address) => Some(low_first(self.pair(plant, address)?, 0)),
            Some(start) if starts_pair(start) => Some(low_first(self.pair(plant, start)?, 1)),
            _ => self.single(plant, address),
        }
    }

    fn single(&self, plant: &Plant, address: u16) -> Option<u16> {
        let cells = plant.options.cells;
        let (charge, discharge) = (self.may_charge(plant), self.may_discharge(plant));
        Some(match address {
            0x0000 => 0x0201,
            0x2000 => self.inputs() as u16,
            0x200B => bit(0, charge) | bit(2, discharge),
            0x200C => bit(0, charge) | bit(1, discharge),
            0x2011 if plant.has(Condition::CellMonitorOffline) => 0b11_0001,
            0x2011 => 0b11_0111 | bit(3, !plant.has(Condition::CellDataStale)),
            0x2016 if plant.has(Condition::CellWireBroken) => 0b000_0011,
            0x2016 if plant.has(Condition::TemperatureSensorFault) => 0b011_0011,
            // Present, with a temperature sensor and wires; the highest cell is balancing.
            0x2016..=0x2029 => match address - 0x2016 + 1 {
                cell if cell < cells => 0b010_0011,
                cell if cell == cells => 0b110_1111,
                _ => 0,
            },
            0x20CD | 0x2103 => cells,
            0x20F4 => (self.inputs() >> 16) as u16,
            // The first cell is the warmest and the lowest; the last is the coldest and the highest.
            0x211B | 0x2127 => cells,
            0x211F | 0x2123 => 1,
            0x2128 => u16::from(errors(plant) != 0),
            0x2170 => self.battery_state.0,
            0x21B8 => 1,
            _ => return None,
        })
    }

    fn pair(&self, plant: &Plant, address: u16) -> Option<u32> {
        Some(match address {
            0x0001 => 0x0001_3B04,
            0x0003 => 0x0002_0307,
            0x2007 => errors(plant),
            0x2009 => self.internal_signals(plant),
            // An SD card that does not mount stops nothing.
            0x200E => u32::from(bit(2, plant.warning)),
            0x2014 => 1 << (plant.options.cells - 1),
            0x2171 => plant.now.saturating_sub(self.battery_state.1).as_secs() as u32,
            _ => float(real(plant, address)?),
        })
    }

    fn internal_signals(&self, plant: &Plant) -> u32 {
        let (charge, discharge) = (self.may_charge(plant), self.may_discharge(plant));
        [
            (0, plant.soc_pct < 10.0),
            (2, charge),
            (3, charge),
            (4, plant.dc_w() < 0.0),
            (5, discharge),
            (6, plant.dc_w() > 0.0),
            (20, charge || discharge),
            (22, charge || discharge),
            (23, !plant.tripped && plant.soc_pct < 100.0),
            (24, !plant.tripped && plant.soc_pct > 0.0),
            (25, !self.stopped),
        ]
        .into_iter()
        .fold(0, |word, (position, set)| word | u32::from(set) << position)
    }
}

/// A trip is an overcurrent, which needs an acknowledgement.
fn errors(plant: &Plant) -> u32 {
    [
        (0, plant.tripped),
        (9, plant.has(Condition::CellMonitorOffline)),
        (14, plant.tripped),
        (20, plant.has(Condition::CurrentSensorFault)),
        (28, plant.has(Condition::TemperatureSensorFault)),
    ]
    .into_iter()
    .fold(0, |word, (position, set)| word | u32::from(set) << position)
}

fn real(plant: &Plant, address: u16) -> Option<f64> {
    const AUXILIARY_SHARE: f64 = 0.125;
    let nominal_v = 3.2 * plant.cells_in_series;
    let last_cell = plant.options.cells - 1;
    let of_cell = |array, cell| cell_value(plant, array, cell);
    Some(match address {
        0x2001 | 0x2402 if plant.has(Condition::CurrentSensorFault) => -600.0,
        0x2001 => bare::reported_current_a(plant) * (1.0 - AUXILIARY_SHARE),
        0x2003 => 19.5,
        0x2012 => 31.25,
        0x202A..=0x20C9 => of_cell((address - 0x202A) / 40, (address - 0x202A) % 40 / 2),
        0x2100 => plant.soc_pct,
        0x2104 => plant.dc_v(),
        0x2106 => 0.0008 * plant.cells_in_series,
        0x2108 => bare::capacity_ah(plant),
        0x210A => 88.5,
        0x210C => SOH_PCT,
        0x210E => bare::capacity_ah(plant) * (1.0 - plant.soc_pct / 100.0),
        0x2118 => of_cell(1, last_cell),
        0x211C => of_cell(1, 0),
        0x2120 => of_cell(0, 0),
        0x2124 => of_cell(0, last_cell),
        0x2130 => plant.charged_wh,
        0x2132 => plant.discharged_wh,
        0x2134 => 412.5,
        0x217B => plant.charged_wh / nominal_v,
        0x217D => plant.discharged_wh / nominal_v,
        0x21B9 => plant.cell_v(),
        0x2400 => bare::reported_current_a(plant) * AUXILIARY_SHARE,
        0x2402 => bare::reported_current_a(plant),
        _ => return None,
    })
}

/// An element of the arrays of voltages (0), temperatures (1), SoCs (2) and resistances (3).
fn cell_value(plant: &Plant, array: u16, cell: u16) -> f64 {
    let cells = plant.options.cells;
    // From -1 at the first cell to 1 at the last.
    let place = (2.0 * f64::from(cell) - f64::from(cells - 1)) / f64::from((cells - 1).max(1));
    match array {
        _ if cell >= cells => f64::NAN,
        _ if plant.has(Condition::CellMonitorOffline) => 0.0,
        0 if cell == 0 && plant.has(Condition::CellWireBroken) => 0.0,
        1 if cell == 0 && plant.has(Condition::TemperatureSensorFault) => 150.0,
        0 => plant.cell_v() + place * CELL_SPREAD_V,
        1 => (CELL_MAX_C + CELL_MIN_C - place * (CELL_MAX_C - CELL_MIN_C)) / 2.0,
        2 => (plant.soc_pct + place).clamp(0.0, 100.0),
        _ => 0.0008 + place * 0.0001,
    }
}
