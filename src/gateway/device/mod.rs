//! One device: joins its poller, its controller and those who listen. The link drives it, and does all its I/O.

mod availability;
mod reporter;
mod requester;
mod single;
mod steering;

use std::iter::Sum;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::mpsc;
use tokio::time::Instant;
use tracing::{error, warn};

use self::availability::Availability;
pub use self::reporter::{Reporter, WallClock};
pub use self::single::Reading;
use self::single::Single;
use self::steering::Steering;
use crate::config::DeviceSettings;
use crate::control::{self, ControlReport, Controller, EndReason};
use crate::model::command::{BadCommand, Command};
use crate::model::modbus::{Failure, Priority, Read, Reply};
use crate::model::report::Report;
use crate::poll::{self, Poller, Progress};

/// How long a device that is stopped or reconfigured may take over its release.
pub const RETIREMENT_LIMIT: Duration = Duration::from_secs(12);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Lane {
    Poll(poll::Lane),
    Control(control::Lane),
}

pub type Want = crate::model::modbus::Want<Lane>;

#[derive(Debug, Clone)]
pub enum Input {
    Command(Result<Command, BadCommand>),
    Broker {
        connected: bool,
    },
    /// The link has opened its connection anew.
    Reconnected,
    /// A consumer waits for the state.
    PollSoon,
    /// Settings that differ from the device's own in `log_frames` alone.
    Logging(Arc<DeviceSettings>),
    Retire(Retirement),
}

#[derive(Debug, Clone)]
pub struct Retirement {
    pub reason: EndReason,
    /// No device of this name will follow.
    pub removed: bool,
    pub done: mpsc::UnboundedSender<Stopped>,
}

#[derive(Debug)]
pub struct Stopped {
    pub name: Arc<str>,
    pub last_seq: u64,
    pub released: bool,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Health {
    pub devices: usize,
    pub online: usize,
    pub leases: usize,
}

impl Sum for Health {
    fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
        parts.fold(Self::default(), |sum, part| Self {
            devices: sum.devices + part.devices,
            online: sum.online + part.online,
            leases: sum.leases + part.leases,
        })
    }
}

enum Life {
    Running,
    Retiring(Retirement, Instant),
    Finished,
}

pub struct Device {
    settings: Arc<DeviceSettings>,
    poller: Poller,
    /// Absent unless control is enabled, and nothing else can ask for a write.
    steering: Option<Box<Steering>>,
    reporter: Reporter,
    availability: Availability,
    /// Of the state poll that is under way.
    poll_began: Option<Instant>,
    life: Life,
    /// Takes the place of the reporter for `bessgate read`.
    single: Option<Box<Single>>,
}

impl Device {
    pub fn new(settings: Arc<DeviceSettings>, mut reporter: Reporter, now: Instant) -> Self {
        let mut poller = settings.poller(now);
        if let Some(meter) = &mut reporter.energy_meter {
            poller.resume_counters(meter.wrapped_counters(), now);
        }
        let mut steering = settings.control.as_ref().map(|site| Box::new(Steering::new(&settings, site, now)));
        reporter.report(&Report::Availability { online: false });
        match &mut steering {
            Some(steering) => steering.report(&mut reporter, now),
            None => reporter.control(&ControlReport::default(), now),
        }
        let availability = Availability::default();
        let mut device = Self {
            settings,
            poller,
            steering,
            reporter,
            availability,
            poll_began: None,
            life: Life::Running,
            single: None,
        };
        device.report_info();
        device
    }

    pub fn settings(&self) -> &Arc<DeviceSettings> {
        &self.settings
    }

    pub fn probes(&self) -> Vec<Read> {
        self.poller.probes()
    }

    pub fn is_finished(&self) -> bool {
        matches!(self.life, Life::Finished)
    }

    pub fn health(&self) -> Health {
        let leased = self.steering.as_ref().is_some_and(|steering| steering.controller.holds_anything());
        Health { devices: 1, online: self.availability.is_online().into(), leases: leased.into() }
    }

    /// Every request that the device would like sent, now or later.
    pub fn wants(&self, now: Instant) -> impl Iterator<Item = Want> {
        let polled = |lane, priority, (due, request)| Want { lane: Lane::Poll(lane), priority, due, request };
        let state = polled(poll::Lane::State, Priority::State, self.poller.next_state());
        let detail = self.poller.next_detail().filter(|_| matches!(self.life, Life::Running));
        let polls = match detail {
            // It borrows the state's place, for one request.
            Some((_, request)) if self.poller.detail_is_starving() => {
                [Some(polled(poll::Lane::Detail, Priority::State, (state.due.min(now), request))), None]
            }
            _ => [Some(state), detail.map(|detail| polled(poll::Lane::Detail, Priority::Detail, detail))],
        };
        let controls = self.steering.iter().flat_map(move |steering| steering.wants(&self.poller));
        controls.chain(polls.into_iter().flatten())
    }

    /// The link takes this want up. If it only connects or probes, no [`Self::end`] follows.
    pub fn begin(&mut self, want: &Want, now: Instant) {
        match (want.lane, &mut self.steering) {
            (Lane::Poll(poll::Lane::State), _) => self.poll_began = self.poll_began.or(Some(now)),
            (Lane::Control(lane), Some(steering)) => steering.controller.begin(lane),
            _ => {}
        }
    }

    pub fn count_exchange(&mut self, priority: Priority, elapsed: Duration, failure: Option<&Failure>) {
        if !self.is_finished() {
            self.reporter.report(&Report::Exchange { priority, elapsed, failure });
        }
    }

    pub fn end(&mut self, want: &Want, result: &Result<Reply, Failure>, now: Instant) {
        match (want.lane, &mut self.steering) {
            _ if matches!(self.life, Life::Finished) => return,
            (Lane::Poll(lane), steering) => {
                if let (poll::Lane::State, Err(_), Some(steering)) = (lane, result, steering) {
                    steering.controller.state_read_failed();
                }
                let progress = self.poller.on_reply(lane, &want.request, result, now);
                self.polled(progress, now);
            }
            (Lane::Control(lane), Some(steering)) => {
                if steering.end(lane, want, result, &self.poller, now) {
                    self.reporter.report(&Report::KeptAlive);
                }
            }
            (Lane::Control(_), None) => {}
        }
        self.settle(now);
    }

    fn polled(&mut self, progress: Progress, now: Instant) {
        if let Some(single) = &mut self.single {
            if single.take(progress, &mut self.poller, now) {
                self.life = Life::Finished;
            }
            return;
        }
        for hint in progress.hints {
            warn!(device = &*self.settings.name, "{hint}");
        }
        let mut info_changed = progress.info_changed;
        let began = progress.poll.as_ref().map(|_| self.poll_began.take().unwrap_or(now));
        let changed = progress.poll.as_ref().is_some_and(|poll| self.availability.note(poll, &self.settings));
        if let (Some(poll), Some(began), Some(steering)) = (&progress.poll, began, &mut self.steering) {
            let basis = steering.controller.commands_basis();
            let offline = poll.as_ref().err().filter(|_| self.availability.is_offline());
            let refusal = offline.map(|failure| format!("the device is offline: {failure}"));
            steering.tell(&self.poller, now, |controller, view| match poll {
                Ok(()) => controller.poll_succeeded(began, None, view),
                Err(_) => controller.poll_failed(began, refusal.as_deref(), view),
            });
            info_changed |= basis != steering.controller.commands_basis();
        }
        if info_changed {
            self.report_info();
        }
        if changed {
            self.reporter.report(&Report::Availability { online: self.availability.is_online() });
        }
        if let (Some(Ok(())), Some(began)) = (progress.poll, began) {
            let engaged = self.steering.as_ref().is_some_and(|steering| steering.controller.was_active_at(began));
            let warnings = self.steering.iter().flat_map(|steering| steering.controller.warnings());
            self.reporter.state(self.poller.state(), warnings, engaged, now);
            if let Some(meter) = &self.reporter.energy_meter {
                meter.keep_wrapped_counters(self.poller.wrapped_counters());
            }
        }
        progress.details.iter().for_each(|detail| self.reporter.detail(detail));
    }

    fn report_info(&mut self) {
        let mut info = self.poller.info();
        info.commands = self.steering.as_ref().map(|steering| steering.controller.commands());
        self.reporter.info(info);
    }

    pub fn take(&mut self, input: Input, now: Instant) {
        // A lease that has run out is not there to be renewed.
        self.advance(now);
        match (input, &mut self.steering) {
            _ if matches!(self.life, Life::Finished) => return,
            (Input::Command(Err(BadCommand { id, reason })), _) => self.reporter.rejection(id, reason),
            (Input::Command(Ok(command)), None) => {
                self.reporter.rejection(command.id, crate::config::why_no_control(&self.settings.profile));
            }
            (Input::Command(Ok(command)), Some(steering)) => {
                steering.tell(&self.poller, now, |controller, view| controller.command(command, view))
            }
            (Input::Broker { connected }, Some(steering)) => {
                steering.tell(&self.poller, now, |controller, _| controller.broker_changed(connected))
            }
            (Input::Reconnected, Some(steering)) => steering.tell(&self.poller, now, Controller::reconnected),
            (Input::PollSoon, _) => self.poller.poll_soon(now),
            (Input::Logging(settings), _) => self.settings = settings,
            (Input::Retire(retirement), steering) => {
                if let Some(steering) = steering {
                    steering.tell(&self.poller, now, |controller, view| controller.retire(retirement.reason, view));
                }
                self.life = Life::Retiring(retirement, now + RETIREMENT_LIMIT);
            }
            (Input::Broker { .. } | Input::Reconnected, None) => {}
        }
        self.settle(now);
    }

    /// When [`Self::advance`] has something to do.
    pub fn deadline(&self) -> Option<Instant> {
        let control = self.steering.as_ref().and_then(|steering| steering.deadline);
        match &self.life {
            Life::Running => control,
            Life::Retiring(_, give_up) => Some(control.map_or(*give_up, |control| control.min(*give_up))),
            Life::Finished => None,
        }
    }

    pub fn advance(&mut self, now: Instant) {
        if self.deadline().is_some_and(|deadline| now >= deadline) {
            self.settle(now);
        }
    }

    fn settle(&mut self, now: Instant) {
        let mut owes_release = false;
        if let Some(steering) = &mut self.steering {
            // Hurrying a device that does not answer would undo its back-off.
            let may_hurry = self.poll_began.is_none() && !self.availability.is_failing();
            steering.settle(&mut self.poller, may_hurry, &mut self.reporter, now);
            owes_release = steering.controller.owes_release();
        }
        if matches!(self.life, Life::Retiring(_, give_up) if !owes_release || now >= give_up) {
            self.finish(!owes_release, now);
        }
    }

    fn finish(&mut self, released: bool, now: Instant) {
        let Life::Retiring(retirement, _) = std::mem::replace(&mut self.life, Life::Finished) else { return };
        if !released {
            error!(
                device = &*self.settings.name,
                "NOT RELEASED: no confirmation from {}; it may still be working, until its own watchdog stops it",
                self.settings.endpoint
            );
        }
        if let Some(steering) = &mut self.steering {
            steering.controller.stop_waiting();
            steering.report(&mut self.reporter, now);
        }
        self.reporter.report(if retirement.removed {
            &Report::Removed
        } else {
            &Report::Availability { online: false }
        });
        let name = Arc::clone(&self.settings.name);
        let _ = retirement.done.send(Stopped { name, last_seq: self.reporter.last_seq(), released });
    }
}
