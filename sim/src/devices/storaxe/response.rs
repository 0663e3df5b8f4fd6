//! How the StoraXe responds to a request over time: the ramp, and the refusals in register 13.

use std::time::Duration;

use crate::Condition;
use crate::devices::due;
use crate::plant::{Plant, Power};

/// Section 3.5: values are updated once a second.
const REFRESH: Duration = Duration::from_secs(1);
const RAMP_STEP: Duration = Duration::from_millis(250);
/// Of the rated power, in each step.
const RAMP_SHARE: f64 = 0.025;

/// Register 13, which shows each change one refresh later.
#[derive(Default)]
pub struct RequestErrors {
    pub shown: u16,
    pub refreshes_at: Option<Duration>,
}

impl RequestErrors {
    pub fn follow(&mut self, plant: &Plant, errors: u16) {
        if due(self.refreshes_at, plant) {
            (self.shown, self.refreshes_at) = (errors, None);
        } else if errors != self.shown {
            self.refreshes_at.get_or_insert(plant.now + REFRESH);
        }
    }
}

#[derive(Default)]
pub struct Ramp {
    pub steps_at: Option<Duration>,
}

impl Ramp {
    /// The request, as far as the active power has got towards it.
    pub fn follow(&mut self, plant: &Plant, request: Power) -> Power {
        if !plant.has(Condition::Ramping) {
            self.steps_at = None;
            return request;
        }
        let step_w = if due(self.steps_at, plant) { RAMP_SHARE * plant.rated_w } else { 0.0 };
        let w = request.w.clamp(plant.power.w - step_w, plant.power.w + step_w);
        let next_step = self.steps_at.filter(|time| *time > plant.now).unwrap_or(plant.now + RAMP_STEP);
        self.steps_at = (w != request.w).then_some(next_step);
        Power { w, ..request }
    }
}
