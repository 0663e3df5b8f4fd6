//! The Socomec's tables (section 1.1) and the ranges of its control variables (2.1).

use super::{
    COMMAND, CONNECTION_STRATEGY, I_MAX_CHARGE, I_MAX_DISCHARGE, LAST_CONTROL, MODE, P_SETPOINT, Q_SETPOINT,
    STRING_DISCONNECTION, V_CHARGE, V_MIN_DISCHARGE, is_generic, is_lead_acid,
};
use crate::devices::Verdict;
use crate::pdu::{ILLEGAL_ADDRESS, ILLEGAL_VALUE};
use crate::plant::Plant;
use crate::record::Findings;
use crate::{Rule, Write};

/// The last address of the table that holds `address`.
pub fn table_end(address: u16) -> Option<u16> {
    let end = match (address >> 12, address & 0xFFF) {
        (0, 0x360..=0x363) => 0x363,
        (1, 0x000..=0x01B) => 0x01B,
        (1, 0x020..=0x023) => 0x023,
        (1..=4, 0x024..=0x027) => 0x027,
        (1, 0x030..=0x033) => 0x033,
        (1..=4, 0x034..=0x037) => 0x037,
        (1, 0x040..=0x043) => 0x043,
        (1..=4, 0x044..=0x047) => 0x047,
        (1, 0x050..=0x06F) => 0x06F,
        (1..=4, 0x070..=0x08F) => 0x08F,
        (1, 0x090..=0x0AF) => 0x0AF,
        (1..=4, 0x0B0..=0x0CF) => 0x0CF,
        (1, 0x0E0..=0x0FF) => 0x0FF,
        (1, 0x100..=0x11F) => 0x11F,
        (1, 0x150..=0x16F) => 0x16F,
        (1, 0x170..=0x17F) => 0x17F,
        (1, 0xA50..=0xAC5) => 0xAC5,
        _ => return None,
    };
    Some(address & 0xF000 | end)
}

pub fn vet_span(first: u16, last: u16, findings: &mut Findings) -> Verdict {
    match table_end(first) {
        Some(end) if last <= end => return Ok(()),
        Some(end) => findings.add(Rule::CrossedTable, format!("{first:#06x}..={last:#06x} passes {end:#06x}")),
        None => findings.add(Rule::UndefinedAddress, format!("{first:#06x} is in no table")),
    }
    Err(ILLEGAL_ADDRESS)
}

/// The footnotes of section 2.1.
fn is_for_this_battery(plant: &Plant, address: u16) -> bool {
    let is_samsung = plant.options.battery_type == 5;
    match address {
        I_MAX_CHARGE | I_MAX_DISCHARGE | V_MIN_DISCHARGE => is_generic(plant),
        V_CHARGE => is_generic(plant) || is_samsung,
        STRING_DISCONNECTION | CONNECTION_STRATEGY => is_samsung,
        _ => true,
    }
}

pub fn vet_write(plant: &Plant, write: &Write, findings: &mut Findings) -> Verdict {
    for (address, value) in write.words() {
        vet_span(write.address, address, findings)?;
        if !(COMMAND..=LAST_CONTROL).contains(&address) {
            findings.add(Rule::UndefinedAddress, format!("{address:#06x} is read-only"));
            return Err(ILLEGAL_ADDRESS);
        }
        if value != 0 && !is_for_this_battery(plant, address) {
            findings.add(Rule::WrongBattery, format!("{address:#06x} for battery type {}", plant.options.battery_type));
        }
        let in_range = match address {
            MODE => matches!(value, 0 | 1 | 10) || matches!(value, 2 | 3 | 5) && is_lead_acid(plant),
            P_SETPOINT => value.cast_signed().unsigned_abs() <= 18_022,
            Q_SETPOINT => value.cast_signed().unsigned_abs() <= 16_384,
            // Reserved.
            0x1104..=0x1107 | 0x1109 | 0x110A | 0x1111.. => value == 0,
            _ => true,
        };
        if !in_range {
            findings.add(Rule::OutOfRange, format!("{value} in {address:#06x}"));
            return Err(ILLEGAL_VALUE);
        }
    }
    Ok(())
}
