//! ads-tec StoraXe.

use super::options::Options;
use crate::model::modbus::Space;
use crate::model::state::{Quantity, State};
use crate::poll::normalizer::{Normalizer, PartCount};
use crate::profile::Registers;
use crate::profile::point::Point;

/// The PDU address of a register (manual, 3.3).
const fn register(number: u16) -> u16 {
    number - 1
}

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
    toggle_bit: ToggleBit,
}

impl StoraXe {
    pub fn new(options: Options) -> Self {
        Self { options, toggle_bit: ToggleBit::default() }
    }
}

impl Normalizer for StoraXe {
    fn correct(&self, point: &Point, _: u16, value: f64, _: &Registers) -> Option<f64> {
        let is_reactive =
            || point.is_at(Space::Input, &REACTIVE_POWERS) || point.is_at(Space::Holding, &REACTIVE_REQUESTS);
        Some(if self.options.invert_reactive_power && is_reactive() { -value } else { value })
    }

    fn complete(&mut self, _: &mut State, registers: &Registers) -> Option<String> {
        self.toggle_bit.watch(registers);
        None
    }

    fn warning(&self) -> Option<&'static str> {
        self.toggle_bit.warning()
    }

    fn part_count(&self, group: &str, registers: &Registers) -> Option<PartCount> {
        match (group, self.options.power_units) {
            ("rack", _) => self.options.racks.map(PartCount::Exactly),
            ("power_unit", Some(count)) => Some(PartCount::Exactly(count)),
            ("power_unit", None) => Some(PartCount::Suspected(power_units(registers))),
            _ => None,
        }
    }

    fn version(&self) -> Option<u16> {
        self.options.interface_version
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
