//! The Socomec's supervision variables (section 2.2) and battery parameters (2.3).

use super::{
    COMMAND, I_MAX_CHARGE, I_MAX_DISCHARGE, PER_UNIT, STRING_DISCONNECTION, SWITCH_ON, Socomec, State, V_CHARGE,
    V_MIN_DISCHARGE, has_remote_limits, is_generic, is_lead_acid,
};
use crate::Condition;
use crate::devices::words::{bit, low_bits, signed, unsigned};
use crate::plant::{FREQUENCY_HZ, Plant, Power, SOH_PCT, line_voltage_v};

const CABINETS: u16 = 2;

impl Socomec {
    pub(super) fn supervision(&self, plant: &Plant, address: u16) -> u16 {
        let ac = plant.ac();
        let minutes = |wh: f64, w: f64| if is_lead_acid(plant) && w > 0.0 { unsigned(wh / w * 60.0) } else { 0 };
        match address {
            0x1150 => self.status_word(plant),
            0x1152 => self.alarm_word(plant),
            0x1153 => warning_word(plant),
            0x1154 => self.mode,
            0x1155 if plant.grid => unsigned(line_voltage_v(1)),
            0x1156 => unsigned(ac.phase_current_a(1) * 10.0),
            0x1157 => signed(ac.w / 100.0),
            0x1158 => signed(ac.var / 100.0),
            0x115A => unsigned(ac.factor() * 1e3),
            0x115B if plant.grid => unsigned(FREQUENCY_HZ * 10.0),
            0x115C => unsigned(plant.dc_v()),
            0x115D => signed(plant.dc_a() * 10.0),
            0x115E if !is_generic(plant) => unsigned(plant.soc_pct),
            0x115F if !is_generic(plant) => unsigned(SOH_PCT),
            0x1161 => 24,
            0x1162 => minutes(plant.stored_wh(), plant.dc_w()),
            0x1163 => minutes(plant.capacity_wh - plant.stored_wh(), -plant.dc_w()),
            0x1164 => cycles(plant) as u16,
            0x1165 => self.strategy,
            0x1166 => bit(0, true) | bit(9, self.state == State::Connected),
            0x1169 => {
                let (charge, discharge) = self.limits_w(plant);
                (charge.max(discharge) / plant.rated_w * PER_UNIT) as u16
            }
            _ => 0,
        }
    }

    fn status_word(&self, plant: &Plant) -> u16 {
        let connected = self.state == State::Connected;
        let (charge, discharge) = self.limits_w(plant);
        bit(0, self.get(COMMAND) & SWITCH_ON != 0)
            | bit(1, self.enabled())
            | bit(2, self.state == State::ProcedureEnded)
            | bit(4, self.battery_ready())
            | bit(5, connected)
            | bit(6, self.state == State::Sleep)
            | bit(7, self.state == State::Alarm)
            | bit(8, connected && plant.power == Power::ZERO)
            | bit(9, plant.power.w < 0.0)
            | bit(10, plant.power.w > 0.0)
            | bit(12, self.alarm_word(plant) != 0)
            | bit(13, warning_word(plant) != 0)
            | bit(14, charge > 0.0)
            | bit(15, discharge > 0.0)
    }

    fn alarm_word(&self, plant: &Plant) -> u16 {
        bit(0, self.watchdog_alarm) | bit(1, plant.tripped)
    }

    pub(super) fn battery_parameter(&self, plant: &Plant, address: u16) -> u16 {
        let volts = |cell_v: f64| unsigned(cell_v * plant.cells_in_series * 10.0);
        let nominal_v = 3.7 * plant.cells_in_series;
        let amps = |share: f64| unsigned(share * plant.rated_w / nominal_v * 10.0);
        match address {
            0x1170 => plant.options.battery_type,
            0x1175 if self.get(V_CHARGE) != 0 => self.get(V_CHARGE),
            0x1176 => volts(4.15),
            0x1177 if has_remote_limits(plant) => self.get(V_MIN_DISCHARGE),
            0x1179 if has_remote_limits(plant) => self.get(I_MAX_CHARGE),
            0x117B if has_remote_limits(plant) => self.get(I_MAX_DISCHARGE),
            0x1177 => volts(3.2),
            0x1179 => plant.current_limits.charge_a.map_or(amps(1.15), |limit| unsigned(limit * 10.0)),
            0x117B => plant.current_limits.discharge_a.map_or(amps(1.3), |limit| unsigned(limit * 10.0)),
            _ if is_generic(plant) => 0,
            0x1171 => 11,
            0x1172 => CABINETS,
            0x1173 => unsigned(plant.capacity_wh / nominal_v * 10.0),
            0x1174 => unsigned(plant.capacity_wh / 100.0),
            0x1175 => volts(4.1),
            0x1178 => amps(0.9),
            0x117A => amps(1.0),
            0x117C => (low_bits(CABINETS) & !self.get(STRING_DISCONNECTION)).count_ones() as u16,
            _ => 0,
        }
    }
}

fn warning_word(plant: &Plant) -> u16 {
    let inverter_warning = !plant.grid || plant.failed_part.is_some();
    bit(0, plant.has(Condition::ChargePowerTooLow))
        | bit(2, plant.soc_pct <= 0.0)
        | bit(5, plant.has(Condition::RestTime))
        | bit(6, plant.has(Condition::FullChargeRequest))
        | bit(7, plant.warning)
        | bit(10, inverter_warning)
        | bit(12, plant.local)
}

pub(super) fn cycles(plant: &Plant) -> u32 {
    (plant.discharged_wh / plant.capacity_wh) as u32
}
