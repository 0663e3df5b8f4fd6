//! The battery's side of the table: another device's readings, as a NetSure controller asks for them.

use super::flags::Flags;
use crate::model::image::RegisterImage;
use crate::model::report::{Detail, Info, Observer, Report};
use crate::model::state::{Quantity, State, Status};
use crate::poll::normalizer::{IDLE_CURRENT_A, status_by_flow};

/// Section 5, note 1.
const NO_VALUE: u16 = 0xFFFF;
/// Section 6.
const MODEL_BYTES: usize = 11;
const SERIAL_NUMBER_BYTES: usize = 30;

#[derive(Default)]
pub struct Image {
    state: State,
    info: Info,
    /// From the details, for what the state has no key for.
    remaining_capacity_ah: Option<f64>,
    capacity_ah: Option<f64>,
    bms_temperature_c: Option<f64>,
    recent_discharge_wh: Option<f64>,
    cycles: Option<f64>,
}

impl Observer for Image {
    fn observe(&mut self, report: &Report<'_>) {
        match report {
            Report::State(message) => self.state.clone_from(message.state),
            Report::Info(info) => self.info.clone_from(info),
            Report::Detail(message) => self.take_detail(message.detail),
            Report::Availability { online: false } => {
                *self = Self { info: std::mem::take(&mut self.info), ..Self::default() }
            }
            _ => {}
        }
    }
}

impl RegisterImage for Image {
    /// Section 5.
    fn input_register(&self, address: u16) -> Option<u16> {
        let state = &self.state;
        let temperature = |celsius| encode(celsius, (-40.0, 120.0), 10.0, 400.0);
        let mean =
            state[Quantity::TemperatureMin].zip(state[Quantity::TemperatureMax]).map(|(low, high)| low.midpoint(high));
        let remaining = || Some(self.capacity_ah? * state[Quantity::Soc]? / 100.0);
        Some(match address {
            0x1000 => encode(state[Quantity::DcVoltage], (0.0, 64.0), 100.0, 0.0),
            // Discharge is negative.
            0x1001 => encode(state[Quantity::DcCurrent], (-999.0, 999.0), -10.0, 10_000.0),
            0x1002 => encode(self.remaining_capacity_ah.or_else(remaining), (0.0, 2000.0), 10.0, 0.0),
            0x1003 => temperature(mean),
            0x1004 => temperature(self.bms_temperature_c),
            0x1005 => Flags::of(state).warning,
            0x1006 => Flags::of(state).protection,
            0x1007 => self.fault_and_status(),
            0x1008 => encode(state[Quantity::Soc], (0.0, 100.0), 100.0, 0.0),
            0x1009 => encode(state[Quantity::Soh], (0.0, 100.0), 100.0, 0.0),
            0x100B => encode(self.recent_discharge_wh.or(state[Quantity::EnergyDischarged]), (0.0, 65_535.0), 1.0, 0.0),
            0x100E => encode(self.cycles, (0.0, 65_535.0), 1.0, 0.0),
            0x100A | 0x100C | 0x100D => NO_VALUE,
            _ => return None,
        })
    }

    /// Sections 4.4 and 6.
    fn product_information(&self) -> Vec<u8> {
        let Info { model, firmware, serial_number, identifiers, .. } = &self.info;
        let hardware = identifiers.get("hardware_version").and_then(|version| version.as_str());
        let mut serial_number = ascii(serial_number.as_deref(), SERIAL_NUMBER_BYTES);
        serial_number.resize(SERIAL_NUMBER_BYTES, b' ');
        let fields = [
            ascii(model.as_deref(), MODEL_BYTES),
            version(firmware.as_deref(), 2),
            version(hardware, 5),
            serial_number,
        ];
        fields.into_iter().flat_map(|field| field.into_iter().chain([b'*'])).collect()
    }
}

impl Image {
    /// Points are recognized by their names. A repeated group describes only a part of the battery.
    fn take_detail(&mut self, detail: &Detail) {
        for point in detail.points.iter().filter(|_| !detail.group.contains('/')) {
            let field = match (detail.group.as_str(), &*point.name) {
                (_, "remaining_capacity_ah") => &mut self.remaining_capacity_ah,
                (_, "effective_capacity_ah" | "capacity_ah") => &mut self.capacity_ah,
                (_, "bms_temperature_c") | ("cell_monitor", "temperature_c") => &mut self.bms_temperature_c,
                ("pack", "energy_discharged_wh") => &mut self.recent_discharge_wh,
                (_, "cycles") => &mut self.cycles,
                _ => continue,
            };
            *field = point.value.as_f64();
        }
    }

    /// Section 5.3. A switch counts as closed while the battery runs and allows that direction, or current flows in it.
    fn fault_and_status(&self) -> u16 {
        let (state, fault) = (&self.state, Flags::of(&self.state).fault);
        let flow = match state[Quantity::DcCurrent] {
            None => state.status,
            current => status_by_flow(current, IDLE_CURRENT_A),
        };
        if flow == Status::Unknown && fault == 0 {
            return NO_VALUE;
        }
        let is_stopped = matches!(state.status, Status::Fault | Status::Off | Status::Standby | Status::Starting);
        let is_closed = |direction, limit| flow == direction || (!is_stopped && state[limit] != Some(0.0));
        let bits = [
            flow == Status::Charging,
            flow == Status::Discharging,
            is_closed(Status::Charging, Quantity::MaxChargePower),
            is_closed(Status::Discharging, Quantity::MaxDischargePower),
        ];
        (8..).zip(bits).fold(fault, |word, (bit, is_set)| word | u16::from(is_set) << bit)
    }
}

fn encode(value: Option<f64>, (least, greatest): (f64, f64), counts_per_unit: f64, zero: f64) -> u16 {
    let valid = value.filter(|value| (least..=greatest).contains(value));
    valid.map_or(NO_VALUE, |value| ((value * counts_per_unit).round() + zero) as u16)
}

/// Without the separator, and without what is not printable.
fn ascii(text: Option<&str>, longest: usize) -> Vec<u8> {
    text.unwrap_or_default().bytes().filter(|byte| matches!(byte, b' '..=b'~') && *byte != b'*').take(longest).collect()
}

/// A byte for each number in the text, and zeros for the rest.
fn version(text: Option<&str>, length: usize) -> Vec<u8> {
    let numbers = text.unwrap_or_default().split(|c: char| !c.is_ascii_digit()).filter(|digits| !digits.is_empty());
    numbers.map(|digits| digits.parse().unwrap_or(u8::MAX)).chain(std::iter::repeat(0)).take(length).collect()
}
