//! What the two models that take a setpoint have in common.

use std::time::Duration;

use sunspec::{Group, Point, Value};

use crate::control::driver::Step;
use crate::model::modbus::Write;
use crate::vendors::sunspec::model::Model;

/// How long the device keeps a setpoint after the last keepalive.
pub const REVERSION_TIME_S: u16 = 60;
pub const SETTLING_TIME: Duration = Duration::from_secs(1);
pub const TIMER_NOT_SET: &str = "the device does not take a reversion time, so it would not stop by itself; to control it \
                                 anyway, add `no_device_timeout` to `control.allow`";
pub const NOT_ENABLED: &str =
    "the device does not switch external control on; allow control over Modbus in its settings";
pub const NOT_DISABLED: &str = "external control is still switched on";

/// One device's control model, as of the last poll.
pub trait Interface {
    /// False if the setpoint is the AC power of the whole inverter.
    fn addresses_battery(&self) -> bool;

    /// What one count of the setpoint is worth.
    fn step_w(&self) -> Option<f64>;

    /// The largest setpoint that the register can express.
    fn most_w(&self) -> Option<f64>;

    /// Positive is discharge. `None` if the register cannot hold it.
    fn setpoint(&self, power_w: f64) -> Option<Write>;

    /// Sets the reversion time. `None` if the device has no timer.
    fn timer(&self) -> Option<Write>;

    fn has_timer(&self) -> bool {
        self.timer().is_some()
    }

    fn enable(&self) -> Write;

    /// Whether any external control is switched on.
    fn is_enabled(&self) -> bool;

    /// Whether it is switched on as `start` leaves it, and has not reverted.
    fn is_in_force(&self) -> bool;

    fn shows(&self, write: &Write) -> bool;

    /// With `needs_timer`, it fails before any power is asked for unless the device shows that its timer is set.
    fn start(&self, setpoint: Step, needs_timer: bool) -> Vec<Step>;

    fn release(&self) -> Vec<Step>;
}

/// With function 16, since some devices have no function 6.
pub fn write<G: Group, T: Value>(model: &Model<'_, G>, point: Point<G, T>, value: T) -> Write {
    Write::Registers { address: model.address() + point.offset, values: value.encode().into() }
}

/// Reads back writes that a device may acknowledge and drop. It may also take a moment to show them.
pub fn confirm(writes: Vec<Write>, complaint: &'static str) -> Vec<Step> {
    confirm_within(2, writes, complaint)
}

fn confirm_within(retries: u8, writes: Vec<Write>, complaint: &'static str) -> Vec<Step> {
    let mut steps: Vec<_> = writes.iter().map(|write| Step::Read(write.target())).collect();
    steps.push(Step::then(move |view| match retries.checked_sub(1) {
        _ if writes.iter().all(|write| view.shows(write)) => Ok(Vec::new()),
        Some(left) => Ok([vec![Step::Pause(SETTLING_TIME)], confirm_within(left, writes.clone(), complaint)].concat()),
        None => Err(complaint.into()),
    }));
    steps
}

pub fn writes(writes: impl IntoIterator<Item = Write>) -> Vec<Step> {
    writes.into_iter().map(Step::Write).collect()
}
