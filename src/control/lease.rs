//! What the gateway holds on a device, and what it still owes the device afterwards.

use std::time::Duration;

use tokio::time::Instant;

use super::limits::Clamped;
use crate::control::driver::{Goal, Held, Interruption, Step};
use crate::model::modbus::Write;

const READ_BACK_INTERVAL: Duration = Duration::from_secs(1);
const MISSES_ALLOWED: u8 = 2;

/// The lease on a device's power: a setpoint, a mode or a schedule.
pub struct Lease {
    pub goal: Goal,
    pub term: Term,
    /// Since when the device has followed the goal; `None` during the start.
    pub active_since: Option<Instant>,
    /// A setpoint of zero on a stopped machine, which it must not start.
    pub parked: bool,
    /// A write may have reached the device.
    pub touched: bool,
    pub written: Option<Written>,
    /// A later write than `written` may or may not have arrived.
    pub uncertain: bool,
    pub watch: Watch,
    pub kept_at: Instant,
}

pub struct Written {
    pub clamped: Clamped,
    pub writes: Vec<Write>,
}

impl Lease {
    pub fn new(goal: Goal, term: Term, parked: bool, now: Instant) -> Self {
        Self {
            goal,
            term,
            active_since: None,
            parked,
            touched: false,
            written: None,
            uncertain: false,
            watch: Watch::new(now),
            kept_at: now,
        }
    }

    pub fn held(&self, now: Instant) -> Held<'_> {
        Held {
            goal: &self.goal,
            writes: self.written.as_ref().map_or(&[], |written| &written.writes),
            unattended_for: now - self.kept_at,
        }
    }

    /// Whether the other goal is only a new value for the same registers.
    pub fn continues_into(&self, goal: &Goal) -> bool {
        match (&self.goal, goal) {
            (Goal::Power(held), Goal::Power(new)) => {
                held.parts().len() == new.parts().len() && (!self.parked || new.is_zero())
            }
            (held, new) => held == new,
        }
    }
}

/// The lease on one point.
pub struct Forced {
    pub point: usize,
    pub value: f64,
    pub term: Term,
    pub watch: Watch,
    pub confirmed: bool,
}

#[derive(Debug, Clone, Copy)]
pub struct Term {
    /// `None` is never.
    pub expires_at: Option<Instant>,
}

impl Term {
    pub fn new(ttl: Option<Duration>, received: Instant) -> Self {
        Self { expires_at: ttl.and_then(|ttl| received.checked_add(ttl)) }
    }

    pub fn is_over(self, now: Instant) -> bool {
        self.expires_at.is_some_and(|end| now >= end)
    }
}

/// Checks once a second that the device still holds what was written.
pub struct Watch {
    pub due: Instant,
    pub misses: u8,
}

impl Watch {
    pub fn new(now: Instant) -> Self {
        Self { due: now + READ_BACK_INTERVAL, misses: 0 }
    }

    pub fn skip(&mut self, now: Instant) {
        self.due = now + READ_BACK_INTERVAL;
    }

    /// Returns whether the lease is lost.
    pub fn note(&mut self, holds: bool, now: Instant) -> bool {
        self.skip(now);
        self.misses = if holds { 0 } else { self.misses.saturating_add(1) };
        self.misses > MISSES_ALLOWED
    }
}

/// A release that has yet to get through.
pub struct Debt {
    pub steps: Vec<Step>,
    pub due: Instant,
    pub failures: u32,
}

impl Debt {
    /// Counts from the start of the attempt, so that they come less than 5 s apart even when each one times out.
    pub fn failed(&mut self, attempt_began: Instant) {
        self.due = attempt_began + Duration::from_millis(250) * 2_u32.pow(self.failures.min(4));
        self.failures = self.failures.saturating_add(1);
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum EndReason {
    Expired,
    Released,
    Replaced,
    Shutdown,
    Reconfigured,
    BrokerLost,
    LinkLost,
    Fault,
    LocalControl,
    GridLost,
    DeviceStopped,
    DeviceStarted,
    Completed,
    SetpointLost,
    WriteFailed,
    /// Found on the device with no lease for it.
    Leftover,
}

impl EndReason {
    pub const fn name(self) -> &'static str {
        match self {
            Self::Expired => "expired",
            Self::Released => "released",
            Self::Replaced => "replaced",
            Self::Shutdown => "shutdown",
            Self::Reconfigured => "reconfigured",
            Self::BrokerLost => "broker_lost",
            Self::LinkLost => "link_lost",
            Self::Fault => "fault",
            Self::LocalControl => "local_control",
            Self::GridLost => "grid_lost",
            Self::DeviceStopped => "device_stopped",
            Self::DeviceStarted => "device_started",
            Self::Completed => "completed",
            Self::SetpointLost => "setpoint_lost",
            Self::WriteFailed => "write_failed",
            Self::Leftover => "leftover",
        }
    }
}

impl From<Interruption> for EndReason {
    fn from(interruption: Interruption) -> Self {
        match interruption {
            Interruption::Stopped => Self::DeviceStopped,
            Interruption::GridLost => Self::GridLost,
            Interruption::Completed => Self::Completed,
        }
    }
}
