//! The Eaton's port 510 (section 3). Positive power and current charge the battery.

use super::{ACTIVE_POWER, Eaton, RAMP_RATE, REACTIVE_POWER, State};
use crate::Condition;
use crate::devices::words::{bit, low_bits, signed, unsigned};
use crate::plant::{CELL_MAX_C, CELL_MIN_C, CELL_SPREAD_V, FREQUENCY_HZ, Plant, Power, phase_voltage_v};

const STRINGS_PER_UNIT: u16 = 2;
const NO_PCS_ALARM: u16 = 999;
const GENERAL_PCS_FAULT: u16 = 0x0514;
const GENERAL_BATTERY_WARNING: u16 = 0x0898;

impl Eaton {
    pub(super) fn summary(&self, plant: &Plant, address: u16) -> Option<u16> {
        Some(match address {
            1..=49 => self.system(plant, address),
            // Rounded apart, so that 78 less 53 is exactly the battery's share.
            53 => signed((self.backup_w(plant) / 100.0).round() - (plant.ac().w / 100.0).round()),
            50..=69 => connector(self.x11(plant), plant.grid, address - 50),
            75..=94 => {
                let load_w = self.backup_w(plant);
                let live = load_w > 0.0 || self.state(plant) == State::GridTied;
                connector(Power { w: load_w, var: load_w * 0.3 }, live, address - 75)
            }
            100..=117 => self.bank(plant, address),
            70..=119 => 0,
            120..=219 => self.pcs(plant, (address - 120) / 20, (address - 120) % 20),
            _ => return None,
        })
    }

    /// Table 7.
    fn system(&self, plant: &Plant, address: u16) -> u16 {
        let units = plant.options.units;
        let state = self.state(plant);
        let faulty = (0..units).fold(0, |mask, unit| mask | bit(unit, is_faulty(plant, unit)));
        let offline = bit(units - 1, plant.has(Condition::UnitOffline));
        let in_pool = low_bits(units) & !faulty & !offline;
        let units_in = |wanted| if state == wanted { in_pool } else { 0 };
        match address {
            1 if plant.has(Condition::OldMap) => 1300,
            1 => 1606,
            2 => 2025,
            3 => 3,
            4..=7 => plant.clock()[usize::from(address - 4)],
            8 => low_bits(units),
            9 => units_in(State::GridTied),
            10 => units_in(State::Autonomous),
            11 => units_in(State::Island),
            12 => faulty,
            13 => units_in(State::Startup),
            14 => units_in(State::Bypass),
            16 => units_in(State::Offline) | offline,
            17 => in_pool,
            18 if plant.has(Condition::Service) => 2,
            18 if self.manual() => 3,
            18 => 1,
            19 => u16::from(!plant.local),
            // Critical, major or low.
            20 if plant.tripped => 8,
            20 if faulty != 0 => 4,
            20 => u16::from(plant.warning),
            21 => faulty | faulty << 5 | bit(5, plant.warning),
            22 => self.pool_mode(plant),
            23 if self.manual() => self.get(ACTIVE_POWER),
            24 => signed(-plant.ac().w / 100.0),
            25 if self.manual() => self.get(REACTIVE_POWER),
            26 => signed(plant.power.var / 100.0),
            28 if self.manual() => self.get(RAMP_RATE),
            28 => 164,
            30 => plant.grid_limits.peak_shave_kw,
            31 => plant.grid_limits.export_kw,
            32 => plant.grid_limits.import_kw,
            33 => plant.hmi.charge_kw,
            34 => plant.hmi.discharge_kw,
            35 => plant.hmi.min_soc_pct,
            36 => plant.hmi.max_soc_pct,
            39 => 1,
            40 => 1625,
            41 => 1412,
            42 => 1308,
            _ => 0,
        }
    }

    /// Section 3.1.8.
    fn pool_mode(&self, plant: &Plant) -> u16 {
        match self.state(plant) {
            State::Fault => 8,
            _ if plant.has(Condition::Service) => 1,
            State::Island => 6,
            _ if self.manual() => 5,
            _ if self.timer_runs() || plant.own_power_w != 0.0 => 4,
            _ if plant.local => 2,
            _ => 0,
        }
    }

    fn strings_online(&self, plant: &Plant, unit: u16) -> u16 {
        let online = !is_faulty(plant, unit) && self.state(plant) != State::Offline;
        STRINGS_PER_UNIT * u16::from(online)
    }

    /// Table 10.
    fn bank(&self, plant: &Plant, address: u16) -> u16 {
        let units = plant.options.units;
        let online = !matches!(self.state(plant), State::Fault | State::Offline);
        match address {
            100 => signed(-plant.dc_w() / 100.0),
            101 => unsigned(plant.dc_v() * 10.0),
            102 => signed(-plant.dc_a() * 10.0),
            103 => unsigned(plant.soc_pct),
            104 if online => (plant.max_charge_w() / 100.0) as u16,
            105 if online => (plant.max_discharge_w() / 100.0) as u16,
            106 => unsigned(plant.capacity_wh / 100.0),
            107 => unsigned(plant.stored_wh() / 100.0),
            108 => unsigned((plant.capacity_wh - plant.stored_wh()) / 100.0),
            109 => unsigned((plant.cell_v() + CELL_SPREAD_V) * 1e3),
            110 => unsigned((plant.cell_v() - CELL_SPREAD_V) * 1e3),
            111 => signed(CELL_MAX_C * 10.0),
            112 => signed(CELL_MIN_C * 10.0),
            113 => STRINGS_PER_UNIT * units,
            114 => (0..units).map(|unit| self.strings_online(plant, unit)).sum(),
            115 => unsigned(CELL_SPREAD_V * 2e3),
            116 => 42,
            117 => units,
            _ => 0,
        }
    }

    /// Table 12.
    fn pcs(&self, plant: &Plant, unit: u16, offset: u16) -> u16 {
        if unit >= plant.options.units {
            return 0;
        }
        let share = plant.share_of(unit, plant.options.units);
        match offset {
            0 => signed(self.x11(plant).w * share / 100.0),
            1 => signed(self.backup_w(plant) * share / 100.0),
            2 => unsigned(plant.dc_v() * 10.0).saturating_add(unit),
            3 => signed(-plant.dc_a() * share * 10.0),
            4 => signed(-plant.dc_w() * share / 100.0),
            5 => unsigned(plant.soc_pct),
            6 | 8 => STRINGS_PER_UNIT,
            7 => self.strings_online(plant, unit),
            9 if is_faulty(plant, unit) => 33,
            9..=12 => NO_PCS_ALARM,
            13 if is_faulty(plant, unit) => GENERAL_PCS_FAULT,
            13 if plant.warning && unit == 0 => GENERAL_BATTERY_WARNING,
            _ => 0,
        }
    }
}

fn is_faulty(plant: &Plant, unit: u16) -> bool {
    plant.tripped || plant.failed_part == Some(unit)
}

/// Tables 8 and 9, which share a layout.
fn connector(power: Power, live: bool, offset: u16) -> u16 {
    let current = |phase| power.phase_current_a(phase).copysign(power.w) * 10.0;
    match offset {
        _ if !live => 0,
        0..=2 => signed(power.phase(offset).w / 100.0),
        3 => signed(power.w / 100.0),
        4..=6 => unsigned(power.phase(offset - 4).va() / 100.0),
        7 => unsigned(power.va() / 100.0),
        8..=10 => unsigned(phase_voltage_v(offset - 8) * 10.0),
        11..=13 => signed(current(offset - 11)),
        14 => signed((0..3).map(current).sum()),
        15 => unsigned(FREQUENCY_HZ * 100.0),
        _ => unsigned(power.factor() * 1e3),
    }
}
