//! The StoraXe's input registers for the whole system (sections 4.1.1 to 4.4).

use std::time::Duration;

use super::{AUTO, BALANCING, ERROR, GRID, ISLAND, OFF, StoraXe, TOGGLE_BIT};
use crate::Condition;
use crate::devices::words::{ascii, bit, float, high_first, signed, unsigned};
use crate::plant::{CELL_SPREAD_V, FREQUENCY_HZ, Plant, SOH_PCT, phase_voltage_v};

const NO_SENSOR: u16 = 999;

pub fn starts_pair(register: u16) -> bool {
    match register {
        71 | 155 | 157 => true,
        36..=47 | 52..=69 | 134..=137 | 144..=153 => register.is_multiple_of(2),
        89..=100 | 113..=118 => register % 2 == 1,
        60_000..=60_599 => matches!(register % 50, 4 | 10 | 12 | 14 | 16),
        _ => false,
    }
}

/// The interface version that brought a register (the change log, and section 3.7).
pub fn since_version(register: u16) -> u16 {
    match register {
        52..=69 | 89..=100 | 119 | 140 | 148..=154 | 60_000.. => 14,
        1000..=13_799 if matches!(register % 100, 4 | 43..=51) => 14,
        128 | 129 | 132 | 144..=147 | 500..=515 => 13,
        155..=160 => 15,
        70..=72 => 16,
        _ => 0,
    }
}

/// The highest cell's state of charge; the plant's own figure is the lowest cell's.
pub fn soc_max_pct(plant: &Plant) -> f64 {
    (plant.soc_pct + 2.0).min(100.0)
}

pub fn soc_average_pct(plant: &Plant) -> f64 {
    plant.soc_pct.midpoint(soc_max_pct(plant))
}

impl StoraXe {
    /// `None` is undefined.
    pub(super) fn input(&self, plant: &Plant, register: u16) -> Option<u16> {
        match register {
            _ if since_version(register) > plant.options.interface_version => None,
            36..=47 if plant.has(Condition::NoPhaseControl) => None,
            _ if starts_pair(register) => Some(high_first(self.pair(plant, register)?, 0)),
            _ if starts_pair(register - 1) => Some(high_first(self.pair(plant, register - 1)?, 1)),
            1..=70 => self.grid_status(plant, register),
            101..=160 => self.battery_status(plant, register),
            201..=239 => self.system_status(plant, register),
            500..=515 if register.is_multiple_of(2) => Some(450 + (register - 500) * 5),
            500..=515 => Some(210 + (register - 501) * 2),
            1000..=13_799 => self.rack(plant, register / 100 - 10, register % 100),
            60_000..=60_599 => self.power_unit(plant, (register - 60_000) / 50, register % 50),
            _ => None,
        }
    }

    /// Charge and discharge at the AC side: nothing while the system is stopped.
    fn ac_limits_w(&self, plant: &Plant) -> (f64, f64) {
        if self.converts() { (plant.max_charge_w(), plant.max_discharge_w()) } else { (0.0, 0.0) }
    }

    pub(super) fn dc_limits_w(&self, plant: &Plant) -> (f64, f64) {
        let (charge, discharge) = self.ac_limits_w(plant);
        (charge * plant.efficiency, discharge / plant.efficiency)
    }

    fn current_limits_a(&self, plant: &Plant) -> (f64, f64) {
        let ((charge_w, discharge_w), given) = (self.dc_limits_w(plant), plant.current_limits);
        (given.charge_a.unwrap_or(charge_w / plant.dc_v()), given.discharge_a.unwrap_or(discharge_w / plant.dc_v()))
    }

    fn max_var(&self, plant: &Plant) -> f64 {
        if self.converts() { plant.spare_var(plant.power.w) } else { 0.0 }
    }

    fn grid_status(&self, plant: &Plant, register: u16) -> Option<u16> {
        let ac = plant.ac();
        let live = f64::from(plant.grid || self.state == ISLAND);
        Some(match register {
            1 => match self.state {
                ISLAND => 1,
                ERROR => 3,
                GRID | super::STANDBY if plant.grid => 2,
                _ => 0,
            },
            2 => signed(ac.w / 100.0),
            3 => signed(ac.var / 100.0),
            4 => unsigned(ac.factor() * 100.0),
            5 => u16::from(ac.var > 0.0),
            6 => unsigned(FREQUENCY_HZ * 100.0 * live),
            7..=9 => unsigned(phase_voltage_v(register - 7) * 10.0 * live),
            10..=12 => unsigned(ac.phase_current_a(register - 10) * 10.0),
            13 => self.request_errors.shown,
            14 => (self.ac_limits_w(plant).0 / 100.0) as u16,
            15 => (self.ac_limits_w(plant).1 / 100.0) as u16,
            16 | 17 => (self.max_var(plant) / 100.0) as u16,
            18 => unsigned(FREQUENCY_HZ * 1e3 * live),
            70 => 50_000,
            _ => return None,
        })
    }

    fn battery_status(&self, plant: &Plant, register: u16) -> Option<u16> {
        let racks = plant.options.racks;
        let (charge_w, discharge_w) = self.dc_limits_w(plant);
        Some(match register {
            101 => unsigned(41.5 * plant.cells_in_series),
            102 => unsigned(self.current_limits_a(plant).0 * 10.0),
            111 => unsigned(32.0 * plant.cells_in_series),
            112 => unsigned(self.current_limits_a(plant).1 * 10.0),
            119 => unsigned(soc_average_pct(plant)),
            121 => unsigned(plant.dc_v() * 10.0),
            122 | 123 => signed(plant.dc_a() * 10.0),
            124 => unsigned(charge_w / 100.0),
            125 => unsigned(discharge_w / 100.0),
            126 | 159 | 160 => unsigned(plant.soc_pct),
            127 => unsigned(SOH_PCT),
            128 => unsigned(soc_max_pct(plant)),
            129 => 48,
            130 => 29,
            131 => NO_SENSOR,
            132 => 40 + plant.options.power_units,
            TOGGLE_BIT => self.toggle.into(),
            138 => unsigned((plant.cell_v() - CELL_SPREAD_V) * 1e3),
            139 => unsigned((plant.cell_v() + CELL_SPREAD_V) * 1e3),
            140 => racks - plant.working(racks),
            141 => plant.working(racks) * u16::from(self.battery_connected()),
            142 => match self.state {
                OFF => 0,
                AUTO => 1,
                BALANCING => 2,
                ISLAND | GRID => 4,
                ERROR => 6,
                _ => 3,
            },
            143 if !self.battery_connected() => 0,
            143 if plant.power.w > 0.0 => 1,
            143 if plant.power.w < 0.0 => 2,
            143 => 3,
            154 => bit(1, plant.local) | bit(15, self.state == ERROR || plant.working(racks) < racks),
            _ => return None,
        })
    }

    fn system_status(&self, plant: &Plant, register: u16) -> Option<u16> {
        let failed_rack = plant.failed_part.filter(|rack| *rack < plant.options.racks);
        let short = |asked: f64, given: f64| self.state == GRID && !plant.local && (asked - given).abs() > 1.0;
        let request = self.setpoints.with_cos_phi();
        Some(match register {
            201 => self.state,
            202 => plant.options.interface_version.min(14),
            203..=207 => ascii(&format!("SX21070{:03}", plant.options.unit_id), register - 203),
            208..=213 => ascii("DVK-SXS01200", register - 208),
            214 => 2,
            215 => 1,
            216 => 4,
            217 => 3817,
            218 => 12,
            // Inverter overtemperature.
            219 => bit(3, plant.tripped),
            227..=230 => {
                failed_rack.filter(|rack| *rack < 63 && rack / 16 == register - 227).map_or(0, |rack| 1 << (rack % 16))
            }
            231 => {
                bit(8, failed_rack.is_some())
                    | bit(9, short(request.w, plant.power.w))
                    | bit(10, short(request.var, plant.power.var))
            }
            // Container door open, and watchdog disabled.
            232 => bit(3, plant.warning) | bit(8, self.watchdog_s == 0),
            236 => bit(1, plant.tripped),
            238 => bit(3, self.watchdog_error),
            220..=222 | 233 | 234 | 237 | 239 => 0,
            _ => return None,
        })
    }

    fn pair(&self, plant: &Plant, register: u16) -> Option<u32> {
        let ac = plant.ac();
        let (charge_w, discharge_w) = self.dc_limits_w(plant);
        let content_wh = |soc_pct: f64| plant.capacity_wh * soc_pct / 100.0;
        let room_wh = plant.capacity_wh - plant.stored_wh();
        Some(match register {
            36..=41 => (ac.phase((register - 36) / 2).w.round() as i32).cast_unsigned(),
            42..=47 => (ac.phase((register - 42) / 2).var.round() as i32).cast_unsigned(),
            52 => float(ac.w),
            54 => float(ac.var),
            56 => float(self.ac_limits_w(plant).0),
            58 => float(self.ac_limits_w(plant).1),
            60 | 62 => float(self.max_var(plant)),
            64..=69 => float(ac.phase_current_a((register - 64) / 2)),
            71 => 230_000,
            89 | 91 => float(plant.dc_a()),
            93 => float(self.current_limits_a(plant).0),
            95 => float(self.current_limits_a(plant).1),
            97 => float(charge_w),
            99 => float(discharge_w),
            113..=118 | 134..=137 => energy_kwh(plant, register),
            144 => (plant.stored_wh() * 0.98) as u32,
            146 => (room_wh * 0.98) as u32,
            148 => float(content_wh(plant.soc_pct)),
            150 => float(content_wh(soc_average_pct(plant))),
            152 => float(content_wh(soc_max_pct(plant))),
            155 => plant.stored_wh() as u32,
            157 => room_wh as u32,
            60_000.. => float(self.power_unit_real(plant, (register - 60_000) / 50, register % 50)),
            _ => return None,
        })
    }
}

/// After a restart the throughput reads 0 for an hour, as its note says, and the others for a minute.
fn energy_kwh(plant: &Plant, register: u16) -> u32 {
    let dc_exported_wh = plant.discharged_wh / plant.efficiency;
    let dc_imported_wh = plant.charged_wh * plant.efficiency;
    let (wh, blank_s) = match register {
        113 => (dc_exported_wh + dc_imported_wh, 3600),
        115 => (plant.discharged_wh, 60),
        117 => (plant.charged_wh, 60),
        134 => (dc_exported_wh, 60),
        _ => (dc_imported_wh, 60),
    };
    let blank = plant.rebooted_at.is_some_and(|time| plant.now < time + Duration::from_secs(blank_s));
    if blank { 0 } else { (wh / 1e3) as u32 }
}
