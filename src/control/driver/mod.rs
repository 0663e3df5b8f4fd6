//! One driver per vendor: what its state needs beyond data, and its write sequences.
//!
//! A driver does no I/O and reads no clock. It answers questions about a [`View`] and hands out [`Step`]s.

mod goal;
mod step;
mod view;

use std::time::Duration;

use tokio::time::Instant;

pub use self::goal::{Goal, Held, Interruption, Mode, MovingLimits, Range, Schedule};
pub use self::step::Step;
pub use self::view::{ReadBacks, View};
use crate::model::command::ScheduleRequest;
use crate::model::modbus::{Read, Write};
use crate::profile::WritablePoint;

/// The word in `control.allow` that permits a lease on a device that has no timeout of its own.
pub const NO_DEVICE_TIMEOUT: &str = "no_device_timeout";

pub trait Driver: Send {
    /// `None` for a device that takes no setpoint.
    fn inverter(&self) -> Option<&dyn Inverter>;

    /// Called for each good poll, before anything else is asked about it.
    fn observe(&mut self, _view: &View, _now: Instant) {}

    /// The reason to give while `remote_control` is false, where "local mode" does not describe it.
    fn why_not_remote(&self, _view: &View) -> Option<String> {
        None
    }

    fn reset_alarms(&self) -> Option<Sequence> {
        None
    }

    /// Whether the device's communication watchdog is the one cause of its alarm.
    fn has_only_watchdog_alarm(&self, _view: &View) -> bool {
        false
    }

    /// Reads and checks before the automatic reset of that alarm. If they fail, the setpoint is rejected.
    fn watchdog_reset_checks(&self) -> Vec<Step> {
        Vec::new()
    }

    /// Why this very device does not have a point of its profile. Such a point is not offered, and not written.
    fn lacks_point(&self, _point: &WritablePoint, _view: &View) -> Option<String> {
        None
    }

    /// Whether a leased point is also one that an installer sets. Then no value in it is a leftover, and its lease
    /// ends by restoring the value from before.
    fn is_site_setting(&self, _point: &WritablePoint) -> bool {
        false
    }

    /// What the result and the log should say about this write of a point that is no lease.
    fn point_note(&self, _point: &WritablePoint, _value: f64, _view: &View) -> Option<String> {
        None
    }

    /// Why this write of a point is beyond what the device has said of itself.
    fn point_refusal(&self, _write: &Write, _view: &View) -> Option<String> {
        None
    }

    /// The device has taken this write of a point.
    fn point_written(&mut self, _write: &Write) {}
}

/// A device that moves power on our word.
pub trait Inverter {
    /// `None` until the device has said what it is rated for.
    fn range(&self, view: &View) -> Option<Range>;

    /// The reason to give while there is no range, where waiting for the rating does not describe it.
    fn why_no_range(&self, _view: &View) -> Option<String> {
        None
    }

    fn moving_limits(&self, view: &View) -> MovingLimits;

    /// For the log, the first time that the limit with this `limited_by` name lowers a setpoint.
    fn limit_hint(&self, _cause: &str) -> Option<String> {
        None
    }

    /// How far other sources and loads on its terminals can move `power_w` from the setpoint. Infinite if unknown.
    fn shared_power_w(&self, _view: &View) -> f64 {
        0.0
    }

    /// Why the device may not stop by itself if the gateway dies. A lease then needs [`NO_DEVICE_TIMEOUT`].
    fn missing_timeout(&self, _view: &View) -> Option<String> {
        None
    }

    fn takes_phase_setpoints(&self) -> bool {
        false
    }

    fn modes(&self) -> &'static [Mode] {
        &[]
    }

    /// The writes for a mode that is no lease.
    fn enter(&self, mode: &Mode, _view: &View) -> Result<Vec<Step>, String> {
        Err(format!("mode {} needs a lease", mode.name))
    }

    fn schedule_modes(&self) -> &'static [&'static str] {
        &[]
    }

    fn schedule(&self, _request: &ScheduleRequest, _view: &View) -> Result<Schedule, String> {
        Err("this device has no schedule".into())
    }

    /// Whether a setpoint would take effect with nothing started.
    fn is_running(&self, view: &View) -> bool;

    /// Why this goal cannot be pursued now, beyond the reasons that hold for every device.
    fn refusal(&self, _goal: &Goal, _view: &View) -> Option<String> {
        None
    }

    /// Whether `start` may run while the other goal is held, with no release between.
    fn switches_directly(&self, _from: &Goal, _to: &Goal) -> bool {
        false
    }

    /// For a setpoint, a [`Step::Setpoint`] must come after the last wait.
    fn start(&self, goal: &Goal, view: &View) -> Vec<Step>;

    /// Changes a setpoint in force: a [`Step::Setpoint`], or a [`Step::Then`] that gives one.
    fn setpoint(&self) -> Step;

    /// Zero power, confirmed, then handing back. `None` stands for whatever was found on the device.
    fn release(&self, goal: Option<&Goal>) -> Vec<Step>;

    /// Why the device no longer works towards a goal that it had reached.
    fn interruption(&self, _goal: &Goal, view: &View) -> Option<Interruption> {
        (!self.is_running(view)).then_some(Interruption::Stopped)
    }

    /// What `holds` needs beyond the state poll.
    fn read_back(&self) -> Vec<Read>;

    fn holds(&self, held: &Held, view: &View) -> bool;

    /// What `has_leftover` needs beyond the state poll.
    fn leftover_reads(&self) -> Vec<Step>;

    /// Asked every few seconds while there is no lease. `suspected` is set at start, and now and then after a write
    /// that got no answer: then what cannot be read may be there.
    fn has_leftover(&self, suspected: bool, view: &View) -> bool;

    fn keepalive_schedule(&self) -> Option<KeepaliveSchedule>;

    /// `count` rises with each keepalive. No writes withhold it.
    fn keepalive(&self, held: Option<&Held>, count: u16, view: &View) -> Vec<Write>;
}

#[derive(Debug, Clone, Copy)]
pub struct KeepaliveSchedule {
    pub interval: Duration,
    pub also_without_lease: bool,
}

pub struct Sequence {
    pub steps: Vec<Step>,
    /// The steps may start the machine, so no setpoint may be left in it.
    pub release_first: bool,
}

/// A signed 16-bit register's content. The limits have been applied, so saturating is only a backstop.
pub fn signed_counts(value: f64, step: f64) -> u16 {
    ((value / step).round() as i16).cast_unsigned()
}
