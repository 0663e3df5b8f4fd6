//! What is wanted: a target, and the time until which somebody vouches for it.

use tokio::time::Instant;

use super::driver::Goal;
use super::results::OpenResult;
use crate::model::command::Setpoint;

/// What can be leased. Each has a state of its own.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Subject {
    Power,
    Point(usize),
}

#[derive(Debug, Clone, PartialEq)]
pub enum Target {
    Goal(Goal),
    Point { index: usize, value: f64 },
}

impl Target {
    pub fn subject(&self) -> Subject {
        match self {
            Self::Goal(_) => Subject::Power,
            Self::Point { index, .. } => Subject::Point(*index),
        }
    }

    pub fn goal(&self) -> Option<&Goal> {
        if let Self::Goal(goal) = self { Some(goal) } else { None }
    }

    pub fn setpoint(&self) -> Option<&Setpoint> {
        if let Self::Goal(Goal::Power(setpoint)) = self { Some(setpoint) } else { None }
    }

    pub fn is_zero(&self) -> bool {
        self.setpoint().is_some_and(Setpoint::is_zero)
    }

    /// Whether it stops the active power of `held` and asks for nothing new. `set/power_w` keeps the reactive power.
    pub fn stops(&self, held: &Self) -> bool {
        let reactive_var = held.setpoint().map_or(0.0, |held| held.total().reactive_var);
        self.is_zero()
            || matches!(self.setpoint(), Some(Setpoint::Total(new)) if (new.active_w, new.reactive_var) == (0.0, reactive_var))
    }

    /// Whether the other target is only a new value for the same registers.
    pub fn continues_into(&self, other: &Self) -> bool {
        match (self.setpoint(), other.setpoint()) {
            (Some(held), Some(new)) => held.parts().len() == new.parts().len(),
            _ => self == other,
        }
    }
}

pub struct Lease {
    pub target: Target,
    /// `None` is never.
    pub expires_at: Option<Instant>,
    /// Of the command that asked for this target, until the device has taken it.
    pub result: Option<OpenResult>,
}

impl Lease {
    pub fn is_over(&self, now: Instant) -> bool {
        self.expires_at.is_some_and(|end| now >= end)
    }

    /// When its command becomes too old to begin.
    pub fn begin_by(&self) -> Option<Instant> {
        self.result.as_ref().map(|result| self.expires_at.map_or(result.begin_by, |end| end.min(result.begin_by)))
    }
}
