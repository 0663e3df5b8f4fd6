//! Which of the Socomec's writable points its battery has (manual, 2.1), and within which bounds (2.3).

use std::collections::VecDeque;

use super::battery::{self, GENERIC, MAX_CHARGE_CURRENT, MAX_DISCHARGE_CURRENT, SAMSUNG};
use super::sequences::COMMAND;
use crate::control::driver::View;

const CHARGE_CURRENT: u16 = 0x110B;
const DISCHARGE_CURRENT: u16 = 0x110C;
const CHARGE_VOLTAGE: u16 = 0x110D;
const DISCHARGE_VOLTAGE: u16 = 0x110E;
const STRING_DISCONNECTION: u16 = 0x110F;
pub const CONNECTION_STRATEGY: u16 = 0x1110;

const MAX_CHARGE_VOLTAGE: u16 = 0x1176;
const MIN_DISCHARGE_VOLTAGE: u16 = 0x1177;

/// In tenths. Where the battery gives no figure, these exclude what no PCS of 100 kVA can have.
const PLAUSIBLE_CURRENT: u16 = 10_000;
const PLAUSIBLE_VOLTAGES: (u16, u16) = (1000, 15_000);
const REMEMBERED_WRITES: usize = 8;

/// Why this battery does not have the point in that register. The command word's one point is the performance mode.
pub fn wrong_battery(address: u16, view: &View) -> Option<String> {
    let (types, description): (&[u16], _) = match address {
        CHARGE_CURRENT | DISCHARGE_CURRENT | DISCHARGE_VOLTAGE => (&[GENERIC], "a generic battery"),
        CHARGE_VOLTAGE => (&[GENERIC, SAMSUNG], "a generic or a Samsung battery"),
        COMMAND | STRING_DISCONNECTION | CONNECTION_STRATEGY => (&[SAMSUNG], "a Samsung battery"),
        _ => return None,
    };
    match view.holding(battery::TYPE) {
        Some(found) if types.contains(&found) => None,
        Some(found) => Some(format!("is only for {description}, and this PCS has battery type {found} (0x1170)")),
        None => Some(format!("is only for {description}, and the battery type (0x1170) cannot be read")),
    }
}

/// A battery parameter that may only repeat what was written to a control variable. As a bound, it would then allow
/// each write to go only further in one direction.
struct Parameter {
    address: u16,
    control: u16,
    written: VecDeque<u16>,
    /// The last value that was no such echo.
    own: Option<u16>,
}

impl Parameter {
    /// A value of 0 is unknown.
    fn own_value(&self, view: &View) -> Option<u16> {
        let is_echo = |value: &u16| self.written.contains(value) || view.holding(self.control) == Some(*value);
        view.holding(self.address).filter(|value| *value != 0 && !is_echo(value)).or(self.own)
    }
}

pub struct Bounds([Parameter; 4]);

impl Default for Bounds {
    fn default() -> Self {
        let pairs = [
            (MAX_CHARGE_CURRENT, CHARGE_CURRENT),
            (MAX_DISCHARGE_CURRENT, DISCHARGE_CURRENT),
            (MAX_CHARGE_VOLTAGE, CHARGE_VOLTAGE),
            (MIN_DISCHARGE_VOLTAGE, DISCHARGE_VOLTAGE),
        ];
        Self(pairs.map(|(address, control)| Parameter { address, control, written: VecDeque::new(), own: None }))
    }
}

impl Bounds {
    pub fn observe(&mut self, view: &View) {
        for parameter in self.0.iter_mut().filter(|parameter| view.holding(parameter.control).is_some()) {
            parameter.own = parameter.own_value(view);
        }
    }

    pub fn note_write(&mut self, address: u16, value: u16) {
        for parameter in self.0.iter_mut().filter(|parameter| parameter.control == address) {
            parameter.written.truncate(REMEMBERED_WRITES - 1);
            parameter.written.push_front(value);
        }
    }

    /// 0 is each register's default, and is always taken.
    pub fn refusal(&self, address: u16, value: u16, view: &View) -> Option<String> {
        let [charge_current, discharge_current, max_voltage, min_voltage] = &self.0;
        let bound = |parameter: &Parameter, name, plausible: u16, unit| match parameter.own_value(view) {
            Some(own) => (own, format!("the battery's {name} of {} {unit}", f64::from(own) / 10.0)),
            None => {
                (plausible, format!("{} {unit}, which is the bound while the battery gives no {name}", plausible / 10))
            }
        };
        let (lowest, (most, upper_bound)) = match address {
            _ if value == 0 => return None,
            CHARGE_CURRENT => (None, bound(charge_current, "maximum charge current", PLAUSIBLE_CURRENT, "A")),
            DISCHARGE_CURRENT => (None, bound(discharge_current, "maximum discharge current", PLAUSIBLE_CURRENT, "A")),
            CHARGE_VOLTAGE | DISCHARGE_VOLTAGE => (
                Some(bound(min_voltage, "minimum discharge voltage", PLAUSIBLE_VOLTAGES.0, "V")),
                bound(max_voltage, "maximum charge voltage", PLAUSIBLE_VOLTAGES.1, "V"),
            ),
            _ => return None,
        };
        match lowest {
            Some((least, lower_bound)) if value < least => Some(format!("that is below {lower_bound}")),
            _ => (value > most).then(|| format!("that is above {upper_bound}")),
        }
    }
}
