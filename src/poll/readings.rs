//! Makes the normalized state from a device's registers.

use tokio::time::Instant;

use super::alarms::Alarms;
use super::energy::Energy;
use super::normalizer::{Normalizer, status_by_flow};
use super::values::Values;
use crate::model::state::{Quantity, State, Status};
use crate::profile::plan::{Mapping, Plan, StatusRule};
use crate::profile::{Profile, Registers};

/// Less than this, either way, is idle.
const IDLE_POWER_W: f64 = 50.0;

#[derive(Debug)]
pub struct Readings {
    state: State,
    alarms: Alarms,
    pub energy: Energy,
}

impl Readings {
    pub fn new(profile: &Profile) -> Self {
        Self { state: State::default(), alarms: Alarms::new(&profile.plan), energy: Energy::default() }
    }

    pub fn state(&self) -> &State {
        &self.state
    }

    pub fn note_slow_reading(&mut self) {
        self.alarms.slow_tables_changed = true;
    }

    pub fn update(&mut self, values: &Values<'_>) {
        use Quantity::*;
        let (mapping, state) = (&values.plan().mapping, &mut self.state);
        for quantity in Quantity::ALL {
            state[quantity] = None;
        }
        for (quantity, points) in &mapping.quantities {
            state[*quantity] = read(*quantity, points, values);
        }
        for (quantity, formula) in &mapping.formulas {
            state[*quantity] = formula.value(|point| values.number(&values.plan().points[point], 0), state[DcVoltage]);
        }
        for limit in [MaxChargePower, MaxDischargePower] {
            state[limit] = state[limit].map(|watts| watts.max(0.0));
        }
        if !mapping.has(DcPower) {
            let product = state[DcVoltage].zip(state[DcCurrent]).map(|(volts, amperes)| volts * amperes);
            state[DcPower] = product.map(|watts| (watts * 1e3).round() / 1e3 + 0.0).filter(|watts| watts.is_finite());
        }
        if !mapping.has(Power) {
            state[Power] = state[DcPower];
        }

        state.status = match mapping.status.as_ref().map_or(Some(StatusRule::ByPower), |choice| values.choose(choice)) {
            Some(StatusRule::ByPower) => status_by_flow(state[Power], IDLE_POWER_W),
            Some(StatusRule::Is(status)) => status,
            None => Status::Unknown,
        };
        state.grid_state = mapping.grid_state.as_ref().and_then(|choice| values.choose(choice));
        state.remote_control = mapping.remote_control.as_ref().and_then(|choice| values.choose(choice));
        self.alarms.update(values, state);
        self.energy.find_registers(values);
    }

    /// Lets the vendor's code complete what `update` has mapped. Returns its hint for the log.
    pub fn complete(
        &mut self,
        normalizer: &mut dyn Normalizer,
        registers: &Registers,
        plan: &Plan,
        now: Instant,
    ) -> Option<String> {
        let hint = normalizer.complete(&mut self.state, registers);
        self.energy.check(&mut self.state, now);
        self.alarms.set_driver_warnings(normalizer.warnings(registers), plan, &mut self.state);
        hint
    }
}

/// Whether the mapping gives the quantity, or what it is derived from.
pub fn is_known(quantity: Quantity, mapping: &Mapping) -> bool {
    mapping.has(quantity)
        || match quantity {
            Quantity::DcPower => mapping.has(Quantity::DcVoltage) && mapping.has(Quantity::DcCurrent),
            Quantity::Power => is_known(Quantity::DcPower, mapping),
            _ => false,
        }
}

/// From the first point that the device has. Of a repeated one it is the extreme, which needs every part's value.
fn read(quantity: Quantity, points: &[usize], values: &Values<'_>) -> Option<f64> {
    // The usual case, with one lookup in place of three.
    if let [point] = points
        && let point = &values.plan().points[*point]
        && values.plan().groups[point.group].repeat.is_none()
    {
        return values.number(point, 0);
    }
    let point = values.first_answered(points)?;
    let is_least = matches!(quantity, Quantity::CellVoltageMin | Quantity::TemperatureMin);
    let mut extreme = None;
    for part in values.present_parts(point.group) {
        values.registers.words(point.place_of(part))?;
        // A part without a sensor answers, but has no number.
        let numbers = extreme.into_iter().chain(values.number(point, part));
        extreme = numbers.reduce(if is_least { f64::min } else { f64::max });
    }
    extreme
}
