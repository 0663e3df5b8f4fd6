//! The Socomec's monitoring tables (section 3).

use super::supervision::cycles;
use super::{Socomec, State};
use crate::Condition;
use crate::devices::words::{ascii, bit, high_first, low_bits, signed, unsigned};
use crate::plant::{FREQUENCY_HZ, Plant, Power, line_voltage_v};

const AC_FAULTS: u16 = 7;
const DC_TEST_COUNTDOWN_S: u16 = 1800;

impl Socomec {
    pub(super) fn monitoring(&self, plant: &Plant, address: u16) -> u16 {
        let modules = plant.options.modules;
        match (address >> 12, address & 0xFFF) {
            (0, _) => date_and_time(plant, address),
            (1, offset @ (0x024..=0x027 | 0x034..=0x037 | 0x044..=0x047)) => {
                (0..modules).fold(0, |word, module| word | self.unit_flags(plant, module, offset))
            }
            (1, offset @ (0x070..=0x08F | 0x0B0..=0x0CF)) => unit_value(plant, 1.0, modules - 1, offset),
            (1, 0x020..=0x043) => self.system_flags(plant, address),
            (1, 0x050..=0x06F) => self.measurement(plant, address),
            (1, 0x090..=0x0AF) => statistic(plant, address),
            (1, _) => identifier_or_setting(plant, address),
            (m, _) if m - 2 >= modules => 0,
            (m, offset @ ..0x070) => self.unit_flags(plant, m - 2, offset),
            (m, offset) => unit_value(plant, plant.share_of(m - 2, modules), m - 2, offset),
        }
    }

    /// Sections 3.2.1, 3.3.1 and 3.4.1.
    fn system_flags(&self, plant: &Plant, address: u16) -> u16 {
        let modules = plant.options.modules;
        let failed = plant.failed_part.filter(|module| *module < modules).map_or(0, |module| 1 << module);
        let connected = self.state == State::Connected;
        let warnings = [
            bit(7, plant.soc_pct <= 0.0) | bit(12, plant.warning) | bit(15, plant.local),
            bit(1, !plant.grid) | failed << 10,
        ];
        match address {
            0x1020 => {
                bit(0, plant.grid)
                    | bit(1, plant.grid)
                    | bit(7, true)
                    | bit(12, !connected)
                    | bit(14, plant.has(Condition::Service))
                    | bit(15, plant.local || plant.has(Condition::RemoteCommandsDisabled))
            }
            0x1021 => low_bits(modules) & !failed | bit(9, connected) | bit(10, self.battery_ready()),
            0x1022 => low_bits(modules),
            0x1030 => bit(0, warnings != [0, 0]),
            0x1031 => warnings[0],
            0x1032 => warnings[1],
            // A024, the generic battery alarm.
            0x1041 => bit(8, plant.tripped),
            0x1043 => bit(4, plant.has(Condition::EarthFuseFault)),
            _ => 0,
        }
    }

    /// Sections 3.2.2, 3.3.2 and 3.4.2.
    fn unit_flags(&self, plant: &Plant, module: u16, offset: u16) -> u16 {
        let failed = plant.failed_part == Some(module);
        match offset {
            0x024 => {
                bit(0, !failed)
                    | bit(1, true)
                    | bit(2, plant.grid)
                    | bit(3, !failed && self.state == State::Connected)
                    | bit(7, self.battery_ready())
                    | bit(8, plant.local)
            }
            0x034 => bit(0, !plant.grid) | bit(5, !plant.grid),
            // A069, a fan fault.
            0x044 => bit(0, failed) | bit(5, failed),
            _ => 0,
        }
    }

    /// Section 3.5.1.
    fn measurement(&self, plant: &Plant, address: u16) -> u16 {
        match address {
            0x1050..=0x1058 => ac_value(plant, plant.ac(), address - 0x1050),
            0x1059 => signed(plant.dc_w() / 100.0),
            0x105A => cos_phi(plant),
            0x1060 => 1850,
            0x1061 => 412,
            0x1062 => 587,
            0x1064 => board_temperature_c(plant.options.modules - 1),
            0x1065 => 19,
            0x1068 => unsigned(plant.dc_v() * 10.0),
            0x1069 => signed(plant.dc_a() * 10.0),
            0x106A => self.supervision(plant, 0x115E),
            0x106B => self.supervision(plant, 0x115F),
            0x106C => self.supervision(plant, 0x1162),
            0x106D => self.supervision(plant, 0x1163),
            _ => 0,
        }
    }
}

/// The nine values that open both the system's and a unit's measurements.
fn ac_value(plant: &Plant, power: Power, index: u16) -> u16 {
    match index {
        0..=3 if !plant.grid => 0,
        0 => unsigned(FREQUENCY_HZ * 10.0),
        1..=3 => unsigned(line_voltage_v(index - 1) * 10.0),
        4..=6 => unsigned(power.phase_current_a(index - 4) * 10.0),
        7 => signed(power.w / 100.0),
        _ => signed(power.var / 100.0),
    }
}

fn cos_phi(plant: &Plant) -> u16 {
    signed(plant.ac().factor() * if plant.power.var < 0.0 { -100.0 } else { 100.0 })
}

fn board_temperature_c(module: u16) -> u16 {
    36 + module
}

fn minutes_today(plant: &Plant) -> u16 {
    let [_, hour, minute, _] = plant.clock();
    hour * 60 + minute
}

fn running_hours(plant: &Plant) -> u16 {
    (8_760 + plant.now.as_secs() / 3600) as u16
}

/// Sections 3.5.2 and 3.6.2.
fn unit_value(plant: &Plant, share: f64, module: u16, offset: u16) -> u16 {
    match offset {
        0x070..=0x078 => ac_value(plant, plant.ac().share(share), offset - 0x070),
        0x079 => unsigned(plant.dc_v()),
        0x07A => signed(plant.dc_a() * share * 10.0),
        0x07B => signed(plant.dc_w() * share / 100.0),
        0x07C => board_temperature_c(module),
        0x07D => cos_phi(plant),
        0x0B0 => AC_FAULTS - module,
        0x0B2 => minutes_today(plant),
        0x0B3 => running_hours(plant).wrapping_sub(10 * module),
        0x0B4 => DC_TEST_COUNTDOWN_S + module,
        _ => 0,
    }
}

/// Section 3.6.1.
fn statistic(plant: &Plant, address: u16) -> u16 {
    match address {
        0x1090 => AC_FAULTS,
        0x1091 => (plant.now.as_millis() / 10) as u16,
        0x1092 => minutes_today(plant),
        0x1093 => running_hours(plant),
        0x1094 => DC_TEST_COUNTDOWN_S,
        0x1095 | 0x1096 => high_first((plant.charged_wh / 1e3) as u32, address - 0x1095),
        0x1097 | 0x1098 => high_first(cycles(plant), address - 0x1097),
        0x1099 | 0x109A => high_first((plant.discharged_wh / 1e3) as u32, address - 0x1099),
        _ => 0,
    }
}

/// Sections 3.1 and 3.7.1.
fn identifier_or_setting(plant: &Plant, address: u16) -> u16 {
    match address {
        0x1000 => 0x2022,
        0x1001 => unsigned(plant.rated_w / 100.0),
        0x1002 => plant.options.modules,
        0x1003..=0x1007 => ascii(&format!("P215040{:03}", plant.options.unit_id), address - 0x1003),
        0x10E0 => 400,
        0x10E1 => 50,
        0x10F2 => 0x1A2B,
        0x10F3 => 0x3C4D,
        0x10F4 => 215,
        0x10F5 => 0x5E6F,
        0x10F8 => 132,
        0x10F9 => 0x7081,
        0x10FA => 148,
        0x10FB => 0x92A3,
        0x10FC => 107,
        0x10FD => 0xB4C5,
        0x10FE => 101,
        0x10FF => 0xD6E7,
        _ => 0,
    }
}

/// Section 3.8. 1 March 2025 is a Saturday.
fn date_and_time(plant: &Plant, address: u16) -> u16 {
    let [day, hour, minute, second] = plant.clock();
    match address {
        0x0360 => minute << 8 | second,
        0x0361 => day << 8 | hour,
        0x0362 => 3 << 8 | ((day + 4) % 7 + 1),
        _ => 25,
    }
}
