//! The StoraXe's version, its parts, and the limits that its power registers leave out.

use super::options::Options;
use super::registers::{
    HIGHEST_REPORTED_VERSION, MAX_CHARGE_CURRENT, MAX_DISCHARGE_CURRENT, PHASE_POWER_WORDS, PHASE_POWERS,
    are_phase_powers, is_zero_current_limit, register,
};
use crate::model::modbus::{Order, Read, Space};
use crate::model::state::{Quantity, State};
use crate::poll::normalizer::{Normalizer, PartCount};
use crate::profile::Registers;
use crate::profile::point::Point;

const REACTIVE_POWERS: [u16; 5] = [register(3), register(42), register(44), register(46), register(54)];
const REACTIVE_REQUESTS: [u16; 5] = [register(33), register(42), register(44), register(46), register(50)];
const TOGGLE_BIT: u16 = register(133);
const RACK_COUNTS: [u16; 2] = [register(140), register(141)];
const MAX_RACKS: u16 = 128;

const UNIT_RACK_COUNTS: [u16; 2] = [register(60001), register(60002)];
const UNIT_STRIDE: u16 = 50;
const MAX_UNITS: u16 = 12;
const UNITS_SINCE: u16 = 14;

const POLLS_UNTIL_STUCK: u8 = 5;

#[derive(Debug)]
pub struct StoraXe {
    options: Options,
    word_order: Order,
    toggle_bit: ToggleBit,
}

impl StoraXe {
    pub fn new(options: Options, word_order: Order) -> Self {
        Self { options, word_order, toggle_bit: ToggleBit::default() }
    }
}

impl Normalizer for StoraXe {
    fn correct(&self, point: &Point, _: u16, value: f64, registers: &Registers) -> Option<f64> {
        let place = point.place_of(0);
        let phases = Read::new(place.space, PHASE_POWERS, PHASE_POWER_WORDS);
        if place.overlaps(&phases)
            && !registers.words(phases).is_none_or(|words| are_phase_powers(words, self.word_order))
        {
            return None;
        }
        let is_reactive =
            || point.is_at(Space::Input, &REACTIVE_POWERS) || point.is_at(Space::Holding, &REACTIVE_REQUESTS);
        Some(if self.options.invert_reactive_power && is_reactive() { -value } else { value })
    }

    fn complete(&mut self, state: &mut State, registers: &Registers) -> Option<String> {
        for (limit, current) in
            [(Quantity::MaxChargePower, MAX_CHARGE_CURRENT), (Quantity::MaxDischargePower, MAX_DISCHARGE_CURRENT)]
        {
            if is_zero_current_limit(registers, current, self.word_order) {
                state[limit] = Some(0.0);
            }
        }
        self.toggle_bit.watch(registers);
        None
    }

    fn warnings(&self, _: &Registers) -> Vec<&'static str> {
        Vec::from_iter(self.toggle_bit.warning())
    }

    fn part_count(&self, group: &str, registers: &Registers) -> Option<PartCount> {
        match (group, self.options.power_units) {
            ("rack", _) => self.options.racks.map(PartCount::Exactly),
            ("power_unit", Some(count)) => Some(PartCount::Exactly(count)),
            ("power_unit", None) => Some(PartCount::Suspected(power_units(registers))),
            _ => None,
        }
    }

    /// An older system reports its true version, and what it lacks reads as arbitrary values.
    fn version(&self, reported: Option<u16>) -> Option<u16> {
        reported.filter(|version| *version < HIGHEST_REPORTED_VERSION).or(self.options.interface_version).or(reported)
    }

    /// The cell temperatures come from the power units.
    fn lacking(&self, registers: &Registers) -> Option<&'static [Quantity]> {
        match registers.version() {
            0 => None,
            UNITS_SINCE.. => Some(&[]),
            _ => Some(&[Quantity::TemperatureMin, Quantity::TemperatureMax]),
        }
    }
}

/// Nothing counts the power units, and one that does not exist may read as anything. So they are read one by one, until
/// they account for all racks.
fn power_units(registers: &Registers) -> u16 {
    let racks = |addresses: [u16; 2]| {
        let counts = addresses.into_iter().filter_map(|address| registers.word(Space::Input, address));
        counts.map(|count| if count <= MAX_RACKS { count } else { 0 }).reduce(|a, b| a + b)
    };
    let mut unaccounted = racks(RACK_COUNTS).unwrap_or(0);
    let mut units = 0;
    while unaccounted > 0 && units < MAX_UNITS {
        let in_unit = racks(UNIT_RACK_COUNTS.map(|address| address + units * UNIT_STRIDE));
        unaccounted = in_unit.map_or(0, |count| unaccounted.saturating_sub(count));
        units += 1;
    }
    units
}

/// It flips on every client's read, so a second client can make it look stuck: that is only ever a warning.
#[derive(Debug, Default)]
struct ToggleBit {
    last: Option<u16>,
    unchanged: u8,
}

impl ToggleBit {
    fn watch(&mut self, registers: &Registers) {
        let bit = registers.word(Space::Input, TOGGLE_BIT).map(|word| word & 1);
        self.unchanged = if bit.is_some() && bit == self.last { self.unchanged.saturating_add(1) } else { 0 };
        self.last = bit;
    }

    fn warning(&self) -> Option<&'static str> {
        (self.unchanged >= POLLS_UNTIL_STUCK).then_some("toggle_bit_stuck")
    }
}
