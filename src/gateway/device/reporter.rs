//! Stamps a device's news with the time and a count, and hands it to its observers.

use std::borrow::Cow;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;
use tracing::{debug, error, info, warn};

use super::Tap;
use crate::config::DeviceSettings;
use crate::control::{ControlReport, EndReason, Notice};
use crate::model::report::{
    CommandResult, ControlStatus, Detail, DetailMessage, EnergySource, Event, EventKind, Info, Observer, Outcome,
    Report,
};
use crate::model::state::{Quantity, State, StateMessage};
use crate::model::time::Timestamp;
use crate::store::EnergyMeter;

/// A device gives this warning whenever no client has armed its watchdog, which matters only under a lease.
pub(super) const WATCHDOG_DISABLED: &str = "watchdog_disabled";
/// So that a flood of bad commands, or an alarm that chatters, does not flood the log.
const LOG_BURST: u8 = 20;
const LOG_BURST_INTERVAL: Duration = Duration::from_secs(600);

pub type WallClock = Arc<dyn Fn() -> Timestamp + Send + Sync>;

/// What the gateway adds to a polled state.
#[derive(Default)]
pub struct Remarks {
    pub warnings: Vec<Arc<str>>,
    pub under_lease: bool,
    pub withholds_counters: bool,
}

pub struct Reporter {
    name: Arc<str>,
    observers: Vec<Box<dyn Observer>>,
    /// Set on a member of a pool.
    pub(super) tap: Option<Box<Tap>>,
    clock: WallClock,
    seq: u64,
    alarms: Vec<Arc<str>>,
    warnings: Vec<Arc<str>>,
    pub(super) energy_meter: Option<EnergyMeter>,
    integrates_energy: bool,
    longest_integrated_gap: Duration,
    alarm_log: LogAllowance,
    command_log: LogAllowance,
}

impl Reporter {
    pub fn new(settings: &DeviceSettings, observers: Vec<Box<dyn Observer>>, clock: WallClock) -> Self {
        Self {
            name: Arc::clone(&settings.name),
            observers,
            tap: None,
            clock,
            seq: 0,
            alarms: Vec::new(),
            warnings: Vec::new(),
            energy_meter: None,
            integrates_energy: false,
            longest_integrated_gap: settings.poll_interval + settings.poll_interval.max(Duration::from_secs(3)) * 3 / 4,
            alarm_log: LogAllowance::default(),
            command_log: LogAllowance::default(),
        }
    }

    /// It is used if the device turns out to have no counters of its own.
    pub fn with_energy_meter(self, energy_meter: Option<EnergyMeter>) -> Self {
        Self { energy_meter, ..self }
    }

    pub fn continuing_from(self, seq: u64) -> Self {
        Self { seq, ..self }
    }

    pub fn last_seq(&self) -> u64 {
        self.seq
    }

    pub fn report(&mut self, report: &Report<'_>) {
        if !self.tap.as_ref().is_some_and(|tap| tap.observe(report)) {
            self.observers.iter_mut().for_each(|observer| observer.observe(report));
        }
    }

    pub fn info(&mut self, mut info: Info) {
        self.integrates_energy = self.energy_meter.is_some()
            && info.energy_source.is_none()
            && info.state_keys.contains(&Quantity::Power.key());
        if self.integrates_energy {
            info.energy_source = Some(EnergySource::Integrated);
            info.state_keys.extend([Quantity::EnergyCharged.key(), Quantity::EnergyDischarged.key()]);
        }
        if let (Some(meter), Some(serial_number)) = (&mut self.energy_meter, &info.serial_number) {
            meter.set_serial_number(serial_number);
        }
        self.report(&Report::Info(&info));
    }

    pub fn state(&mut self, polled: &State, remarks: Remarks, now: Instant) {
        let time = (self.clock)();
        let mut state = Cow::Borrowed(polled);
        if !remarks.under_lease && polled.warnings.iter().any(|warning| &**warning == WATCHDOG_DISABLED) {
            state.to_mut().warnings.retain(|warning| &**warning != WATCHDOG_DISABLED);
        }
        if !remarks.warnings.is_empty() {
            state.to_mut().warnings.extend(remarks.warnings);
        }
        if remarks.withholds_counters {
            let state = state.to_mut();
            (state[Quantity::EnergyCharged], state[Quantity::EnergyDischarged]) = (None, None);
        } else if let Some(meter) = self.energy_meter.as_mut().filter(|_| self.integrates_energy) {
            meter.apply(state.to_mut(), now, self.longest_integrated_gap);
        }
        self.seq += 1;
        self.report(&Report::State(StateMessage { time, seq: self.seq, state: &state }));

        if state.alarms != self.alarms {
            let before = std::mem::replace(&mut self.alarms, state.alarms.clone());
            self.changes(&before, &state.alarms, EventKind::AlarmRaised, EventKind::AlarmCleared);
        }
        if state.warnings != self.warnings {
            let before = std::mem::replace(&mut self.warnings, state.warnings.clone());
            self.changes(&before, &state.warnings, EventKind::WarningRaised, EventKind::WarningCleared);
        }
    }

    fn changes(&mut self, before: &[Arc<str>], after: &[Arc<str>], raised: EventKind, cleared: EventKind) {
        for (names, others, kind) in [(before, after, cleared), (after, before, raised)] {
            for name in names.iter().filter(|name| !others.contains(name)) {
                let device = &*self.name;
                match kind {
                    EventKind::AlarmRaised if self.alarm_log.take() => warn!(device, "alarm raised: {name}"),
                    EventKind::AlarmCleared if self.alarm_log.take() => info!(device, "alarm cleared: {name}"),
                    _ => debug!(device, "{kind:?}: {name}"),
                }
                self.event(kind, Arc::clone(name));
            }
        }
    }

    pub fn event(&mut self, kind: EventKind, name: Arc<str>) {
        self.report(&Report::Event(&Event { time: (self.clock)(), kind, name }));
    }

    pub fn detail(&mut self, detail: &Detail) {
        self.report(&Report::Detail(DetailMessage { time: (self.clock)(), detail }));
    }

    pub fn control(&mut self, report: &ControlReport, now: Instant) {
        let on_the_wall =
            |end: Instant| (self.clock)().0.checked_add(end.saturating_duration_since(now)).map(Timestamp);
        let status = ControlStatus { expires_at: report.expires_at.and_then(on_the_wall), ..report.status.clone() };
        self.report(&Report::Control(&status));
    }

    pub fn notice(&mut self, notice: Notice) {
        let device = &*self.name;
        match notice {
            Notice::Result { id, status, reason } => self.result(id, status, reason),
            Notice::LeaseEnded(reason) => {
                log_end(device, reason);
                self.event(EventKind::LeaseEnded, reason.name().into());
            }
            Notice::LeftoverFound => info!(device, "releasing what may have been left on it without a lease"),
            Notice::ReleaseDelayed(problem) => {
                error!(device, "cannot release it, and will go on trying: {problem}")
            }
            Notice::DelayedReleaseDone => info!(device, "the release has got through"),
            Notice::Hint(hint) => warn!(device, "{hint}"),
        }
    }

    pub fn rejection(&mut self, id: Option<String>, reason: String) {
        self.result(id, Outcome::Rejected, Some(reason));
    }

    pub fn result(&mut self, id: Option<String>, status: Outcome, reason: Option<String>) {
        let device = &*self.name;
        match (status, &reason) {
            (Outcome::Rejected, Some(reason)) if self.command_log.take() => info!(device, "command rejected: {reason}"),
            (Outcome::Failed, Some(reason)) if self.command_log.take() => warn!(device, "command failed: {reason}"),
            _ => debug!(device, id, reason, "command {status:?}"),
        }
        self.report(&Report::Result(&CommandResult { id, status, reason, time: (self.clock)() }));
    }
}

fn log_end(device: &str, reason: EndReason) {
    use EndReason::{Completed, Expired, Reconfigured, Released, Replaced, Shutdown};
    if matches!(reason, Expired | Released | Replaced | Shutdown | Reconfigured | Completed) {
        info!(device, "lease ended: {}", reason.name());
    } else {
        warn!(device, "lease ended: {}", reason.name());
    }
}

#[derive(Default)]
struct LogAllowance {
    used: u8,
    renewed_at: Option<Instant>,
}

impl LogAllowance {
    fn take(&mut self) -> bool {
        if self.renewed_at.is_none_or(|renewed| renewed.elapsed() >= LOG_BURST_INTERVAL) {
            *self = Self { used: 0, renewed_at: Some(Instant::now()) };
        }
        self.used = self.used.saturating_add(1);
        self.used <= LOG_BURST
    }
}
