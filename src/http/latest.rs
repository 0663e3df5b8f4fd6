//! The latest of all that one device has reported, small enough to copy whole.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use tokio::time::Instant;

use super::traffic::Traffic;
use crate::model::report::{CommandResult, ControlState, ControlStatus, Event, EventKind, Info, Outcome, Report};
use crate::model::state::{State, StateMessage, Status};
use crate::model::time::Timestamp;

/// Every command ends in exactly one of these.
pub const OUTCOMES: [Outcome; 4] = [Outcome::Applied, Outcome::Rejected, Outcome::Failed, Outcome::Superseded];
/// A busy bus stretches the polls without failing any.
const POLL_SLACK: Duration = Duration::from_secs(10);

#[derive(Debug, Clone, Default)]
pub struct Latest {
    pub online: bool,
    /// How long a reading counts as current, should no poll end at all.
    pub max_age: Duration,
    reading: Option<Reading>,
    pub info: Arc<Info>,
    /// Its `info` lists members, which are devices of their own.
    pub is_pool: bool,
    pub control: Arc<ControlStatus>,
    lease_end: Option<Instant>,
    /// For each reason that has ended a lease, when it last did.
    pub ended_leases: Vec<(Arc<str>, Instant)>,
    pub kept_alive_at: Option<Instant>,
    pub traffic: Traffic,
    /// In the order of [`OUTCOMES`].
    pub commands: [u64; OUTCOMES.len()],
    pub last_result: Option<(Instant, Arc<CommandResult>)>,
}

#[derive(Debug, Clone)]
struct Reading {
    at: Instant,
    time: Timestamp,
    seq: u64,
    state: State,
}

impl Latest {
    pub fn new(poll_interval: Duration) -> Self {
        Self { max_age: poll_interval.saturating_mul(3).saturating_add(POLL_SLACK), ..Self::default() }
    }

    pub fn note(&mut self, report: &Report<'_>, now: Instant) {
        match *report {
            Report::State(StateMessage { time, seq, state }) => {
                self.reading = Some(Reading { at: now, time, seq, state: state.clone() });
            }
            Report::Availability { online } => self.online = online,
            Report::Info(info) => {
                self.is_pool = serde_json::to_value(info).is_ok_and(|info| info["members"].is_array());
                self.info = Arc::new(info.clone());
            }
            Report::Control(control) => {
                // Back to the monotonic clock at once, before anyone can set the wall clock.
                let left = control.expires_at.map(|end| end.0.duration_since(SystemTime::now()).unwrap_or_default());
                self.lease_end = left.and_then(|left| now.checked_add(left));
                self.control = Arc::new(control.clone());
            }
            Report::Result(result) => {
                if let Some(index) = OUTCOMES.iter().position(|outcome| *outcome == result.status) {
                    self.commands[index] += 1;
                }
                self.last_result = Some((now, Arc::new(result.clone())));
            }
            Report::Exchange { priority, elapsed, failure } => self.traffic.count(priority, elapsed, failure, now),
            Report::KeptAlive => self.kept_alive_at = Some(now),
            Report::Event(Event { kind: EventKind::LeaseEnded, name, .. }) => {
                self.ended_leases.retain(|(reason, _)| reason != name);
                self.ended_leases.push((Arc::clone(name), now));
            }
            Report::Detail(_) | Report::Event(_) | Report::Removed => {}
        }
    }

    /// Nothing while the device is offline, and never an old reading.
    pub fn current(&self, now: Instant) -> Option<StateMessage<'_>> {
        let reading = self.reading.as_ref().filter(|reading| self.online && now - reading.at <= self.max_age)?;
        Some(StateMessage { time: reading.time, seq: reading.seq, state: &reading.state })
    }

    pub fn read_at(&self) -> Option<Instant> {
        self.reading.as_ref().map(|reading| reading.at)
    }

    /// Whether someone should look at the device.
    pub fn is_troubled(&self, now: Instant) -> bool {
        let state = self.current(now).map(|message| message.state);
        self.control.state == ControlState::Releasing
            || state.is_none_or(|state| state.status == Status::Fault || !state.alarms.is_empty())
    }

    pub fn is_leased(&self) -> bool {
        matches!(self.control.state, ControlState::Starting | ControlState::Active)
    }

    /// As requested, before the moving limits.
    pub fn setpoint_w(&self) -> Option<f64> {
        self.control.power_w.filter(|_| self.is_leased()).map(|power| power.0)
    }

    pub fn lease_left(&self, now: Instant) -> Option<Duration> {
        self.lease_end.map(|end| end.saturating_duration_since(now))
    }
}
