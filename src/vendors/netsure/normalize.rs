//! Lithium packs that follow Vertiv's NetSure table.

use crate::model::modbus::Space;
use crate::model::report::Info;
use crate::model::state::{Quantity, State, Status};
use crate::poll::normalizer::{IDLE_CURRENT_A, Normalizer, ProductDecoder, status_by_flow};
use crate::profile::Registers;
use crate::profile::point::{Point, text};

const NO_VALUE: u16 = 0xFFFF;
const VOLTAGE: u16 = 0x1000;
/// 64 V, the table's maximum.
const MAX_VOLTAGE: u16 = 6400;
const CURRENT: u16 = 0x1001;
const TEMPERATURES: [u16; 2] = [0x1003, 0x1004];

const STATUS: u16 = 0x1007;
/// It does not say which of the two sensors.
const SENSOR_DISCONNECTED: u16 = 1 << 1;
const CHARGING: u16 = 1 << 8;
const DISCHARGING: u16 = 1 << 9;
const BOTH_MOSFETS: u16 = 1 << 10 | 1 << 11;

fn word(registers: &Registers, address: u16) -> Option<u16> {
    registers.word(Space::Input, address).filter(|word| *word != NO_VALUE)
}

fn direction(registers: &Registers) -> Option<Status> {
    match word(registers, STATUS)? & (CHARGING | DISCHARGING) {
        CHARGING => Some(Status::Charging),
        DISCHARGING => Some(Status::Discharging),
        _ => None,
    }
}

fn status(state: &State, registers: &Registers) -> Status {
    let flow = match state[Quantity::DcCurrent] {
        None => direction(registers).unwrap_or_default(),
        current => status_by_flow(current, IDLE_CURRENT_A),
    };
    match (flow, word(registers, STATUS).map(|flags| flags & BOTH_MOSFETS)) {
        (Status::Charging | Status::Discharging, _) | (_, None | Some(BOTH_MOSFETS)) => flow,
        _ if !state.alarms.is_empty() => Status::Fault,
        (Status::Idle, Some(0)) => Status::Standby,
        _ => flow,
    }
}

#[derive(Debug, Default)]
pub struct NetSure {
    has_hinted: bool,
}

impl Normalizer for NetSure {
    fn correct(&self, point: &Point, _: u16, value: f64, registers: &Registers) -> Option<f64> {
        if point.is_at(Space::Input, &TEMPERATURES) {
            return (word(registers, STATUS).unwrap_or(0) & SENSOR_DISCONNECTED == 0).then_some(value);
        }
        // Battery makers disagree on the current's sign, so the flags decide where they can.
        Some(match point.is_at(Space::Input, &[CURRENT]).then(|| direction(registers)).flatten() {
            Some(Status::Charging) => -value.abs(),
            Some(_) => value.abs(),
            None => value,
        })
    }

    fn complete(&mut self, state: &mut State, registers: &Registers) -> Option<String> {
        state.status = status(state, registers);
        self.check_address_base(registers)
    }

    fn product_decoder(&self) -> Option<ProductDecoder> {
        Some(|bytes, info| Product::parse(bytes).fill(info))
    }
}

impl NetSure {
    /// Related packs answer one address lower, which puts their current where the voltage belongs.
    fn check_address_base(&mut self, registers: &Registers) -> Option<String> {
        let raw = word(registers, VOLTAGE).filter(|raw| *raw > MAX_VOLTAGE && !self.has_hinted)?;
        self.has_hinted = true;
        Some(format!(
            "the voltage reads {} V, above the table's 64 V, so the pack's registers may all lie one address lower; \
             try `address_offset: -1`",
            f64::from(raw) / 100.0
        ))
    }
}

/// The reply to function 0x11 (manual, 4.4 and 6).
#[derive(Debug, Default, PartialEq, Eq)]
struct Product {
    model: Option<String>,
    software: Option<String>,
    hardware: Option<String>,
    serial_number: Option<String>,
}

impl Product {
    fn parse(bytes: &[u8]) -> Self {
        let (model, rest) = bytes.split_at(bytes.iter().position(|byte| *byte == b'*').unwrap_or(bytes.len()));
        let fields = [b"***".as_slice(), b"*"].into_iter().find_map(|separator| Self::after_model(rest, separator));
        Self { model: text(model), ..fields.unwrap_or_default() }
    }

    /// The versions are binary and may hold the separator's byte, so they are cut by length.
    fn after_model(bytes: &[u8], separator: &[u8]) -> Option<Self> {
        let (software, rest) = bytes.strip_prefix(separator)?.split_at_checked(2)?;
        let (hardware, rest) = rest.strip_prefix(separator)?.split_at_checked(5)?;
        let serial_number = rest.strip_prefix(separator)?.split(|byte| *byte == b'*').next()?;
        let version = |bytes: &[u8]| Some(bytes.iter().map(|byte| format!("{byte:02}")).collect::<Vec<_>>().join("."));
        Some(Self {
            model: None,
            software: version(software),
            hardware: version(hardware),
            serial_number: text(serial_number),
        })
    }

    fn fill(&self, info: &mut Info) {
        info.model = self.model.clone().or(info.model.take());
        info.firmware.clone_from(&self.software);
        info.serial_number.clone_from(&self.serial_number);
        info.identifiers.insert("hardware_version".into(), self.hardware.clone().into());
    }
}
