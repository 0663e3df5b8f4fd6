//! The state, `info` and the scaled details of a SunSpec device.

use std::ops::RangeInclusive;
use std::sync::Arc;

use super::catalog::{Common, Dc, DcInputs, Defined, Definition, HEADER, Inverter};
use super::model::{MOST_ENERGY_WH, Model, scale};
use super::reader::Reader;
use super::system::System;
use crate::model::number::Number;
use crate::model::report::{EnergySource, Info};
use crate::model::state::{Quantity, State};
use crate::model::unit::split_unit;
use crate::poll::map_reader::MapReader;
use crate::poll::normalizer::{Normalizer, PartCount};
use crate::profile::point::Point;
use crate::profile::{Profile, Registers};

/// Devices are known to give tenths of a degree with a scale factor of 0.
const PLAUSIBLE_TEMPERATURE_C: RangeInclusive<f64> = -60.0..=150.0;

#[derive(Debug)]
pub struct SunSpec {
    profile: Arc<Profile>,
    info: Option<Info>,
}

impl SunSpec {
    pub fn new(profile: &Arc<Profile>) -> Self {
        Self { profile: Arc::clone(profile), info: None }
    }

    /// A device does not say which points it has, so a key counts from the first time that it has a value.
    fn state_keys(&self, state: &State, has_counters: bool) -> Vec<&'static str> {
        let is_counter = |quantity| matches!(quantity, Quantity::EnergyCharged | Quantity::EnergyDischarged);
        let words = [
            ("status", true),
            ("grid_state", state.grid_state.is_some()),
            ("remote_control", state.remote_control.is_some()),
        ];
        let numbers = Quantity::ALL.map(|quantity| {
            (quantity.key(), if is_counter(quantity) { has_counters } else { state[quantity].is_some() })
        });
        let keys = words.into_iter().chain(numbers).chain([("alarms", true), ("warnings", true)]);
        let had_value = |key| self.info.as_ref().is_some_and(|info| info.state_keys.contains(&key));
        keys.filter(|(key, has_value)| *has_value || had_value(*key)).map(|(key, _)| key).collect()
    }
}

impl Normalizer for SunSpec {
    fn correct(&self, point: &Point, part: u16, value: f64, registers: &Registers) -> Option<f64> {
        let (definition, offset) = Definition::at(point.place_of(part).address)?;
        let offset = offset.checked_sub(HEADER)?;
        let value = scale(definition, registers.found(definition.profile_address)?, offset, value)?;
        match split_unit(&point.name) {
            Some((_, "Wh" | "varh")) => Some(value).filter(|energy| *energy <= MOST_ENERGY_WH),
            Some((_, "°C")) => Some(value).filter(|degrees| PLAUSIBLE_TEMPERATURE_C.contains(degrees)),
            // The standard has it in percent, but many devices give it as a fraction.
            _ if (definition, offset) == (Inverter::DEFINITION, Inverter::PF.offset) && value.abs() > 1.0 => {
                Some((value * 1e4).round() / 1e6)
            }
            _ => Some(value),
        }
    }

    fn complete(&mut self, state: &mut State, registers: &Registers) -> Option<String> {
        let (system, common) = (System::new(registers), Model::<Common>::find(registers));
        system.fill(state);
        let had_counters = self.info.as_ref().is_some_and(|info| info.energy_source.is_some());
        let has_counters = had_counters || system.energy_wh().is_some();
        let common = common.as_ref();
        self.info = Some(Info {
            manufacturer: common.and_then(|common| common.text(Common::MN)),
            model: common.and_then(|common| common.text(Common::MD)),
            serial_number: common.and_then(|common| common.text(Common::SN)),
            firmware: common.and_then(|common| common.text(Common::VR)),
            rated_power_w: system.rated_power_w().map(Number),
            capacity_wh: system.capacity_wh().map(Number),
            state_keys: self.state_keys(state, has_counters),
            energy_source: has_counters.then_some(EnergySource::Device),
            ..Info::default()
        });
        None
    }

    fn part_count(&self, group: &str, registers: &Registers) -> Option<PartCount> {
        let count = match group {
            "dc_input" => Model::<DcInputs>::find(registers).map(|model| model.inputs().len()),
            "dc_port" => Model::<Dc>::find(registers).map(|model| model.ports().len()),
            _ => return None,
        };
        Some(PartCount::Exactly(count.unwrap_or(0) as u16))
    }

    fn map_reader(&self, longest_read: Option<u16>) -> Option<Box<dyn MapReader>> {
        Some(Box::new(Reader::new(&self.profile.plan, longest_read)))
    }

    fn info(&self) -> Option<&Info> {
        self.info.as_ref()
    }
}
