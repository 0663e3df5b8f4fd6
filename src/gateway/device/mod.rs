//! One device: joins its poller, its controller and those who listen. The link drives it, and does all its I/O.

mod availability;
mod exchange_log;
mod identity;
mod lateness;
mod reporter;
mod requester;
mod retirement;
mod single;
mod steering;
mod tap;

use std::iter::Sum;
use std::sync::Arc;

use tokio::time::Instant;
use tracing::warn;

use self::availability::Availability;
pub use self::exchange_log::{Exchange, ExchangeLog};
use self::identity::{Distrust, IdentityCheck};
use self::lateness::Lateness;
pub use self::reporter::{Remarks, Reporter, WallClock};
pub use self::retirement::{PendingRelease, RETIREMENT_LIMIT, Retirement, Stopped};
pub use self::single::Reading;
use self::single::Single;
use self::steering::Steering;
pub use self::tap::{News, Tap};
use crate::config::{DeviceSettings, why_no_control};
use crate::control::{self, ControlReport, Controller};
use crate::model::command::{Action, BadCommand, Command};
use crate::model::modbus::Failure;
use crate::model::number::Number;
use crate::model::report::Report;
use crate::poll::{self, Poller, Progress};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Lane {
    Poll(poll::Lane),
    Control(control::Lane),
}

pub type Want = crate::model::modbus::Want<Lane>;

#[derive(Clone)]
pub enum Input {
    Command(Result<Command, BadCommand>),
    Broker {
        connected: bool,
    },
    /// A consumer waits for the state.
    PollSoon,
    /// A reload has left the device as it was. The settings may differ from its own in `log_frames`.
    Reloaded(Arc<DeviceSettings>),
    /// It is a member of a pool from now on.
    Join(Tap),
    /// Without `may_start`, the command only changes a running lease.
    FromPool {
        command: Command,
        may_start: bool,
    },
    Retire(Retirement),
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
    Retiring(Retirement),
    Finished,
}

pub struct Device {
    settings: Arc<DeviceSettings>,
    poller: Poller,
    /// Absent unless control is enabled or a release is pending, and nothing else can ask for a write.
    steering: Option<Box<Steering>>,
    reporter: Reporter,
    availability: Availability,
    identity: IdentityCheck,
    lateness: Lateness,
    /// Of the state poll that is under way.
    poll_began: Option<Instant>,
    life: Life,
    /// Takes the place of the reporter for `bessgate read`.
    single: Option<Box<Single>>,
    exchange_log: Option<Box<ExchangeLog>>,
}

impl Device {
    /// It takes no command until a `pending` release has got through.
    pub fn new(
        settings: Arc<DeviceSettings>,
        mut reporter: Reporter,
        pending: Option<PendingRelease>,
        now: Instant,
    ) -> Self {
        let mut poller = settings.poller(now);
        if let Some(meter) = &mut reporter.energy_meter {
            poller.resume_counters(meter.wrapped_counters(), now);
        }
        reporter.report(&Report::Availability { online: false });
        let mut device = Self {
            identity: IdentityCheck::new(&settings, now),
            settings,
            poller,
            steering: None,
            reporter,
            availability: Availability::default(),
            lateness: Lateness::default(),
            poll_began: None,
            life: Life::Running,
            single: None,
            exchange_log: None,
        };
        device.begin_steering(pending, now);
        device
    }

    pub fn logging_to(self, log: &ExchangeLog) -> Self {
        Self { exchange_log: Some(Box::new(log.clone())), ..self }
    }

    fn begin_steering(&mut self, pending: Option<PendingRelease>, now: Instant) {
        let own = || self.settings.control.as_ref().map(|site| Box::new(Steering::new(&self.settings, site, now)));
        self.steering = pending.map(|pending| pending.0).or_else(own);
        match &mut self.steering {
            Some(steering) => steering.introduce(&mut self.reporter, now),
            None => self.reporter.control(&ControlReport::default(), now),
        }
        self.report_info();
    }

    fn polled(&mut self, progress: Progress, now: Instant) {
        if let Some(single) = &mut self.single {
            if single.take(progress, &self.settings, &mut self.poller, now) {
                self.life = Life::Finished;
            }
            return;
        }
        for hint in progress.hints {
            warn!(device = &*self.settings.name, "{hint}");
        }
        if progress.info_changed {
            self.identity.note_info(&self.poller.info());
        }
        match progress.poll {
            Some(poll) => self.poll_ended(poll, progress.info_changed, now),
            None if progress.info_changed => self.report_info(),
            None => {}
        }
        progress.details.iter().for_each(|detail| self.reporter.detail(detail));
    }

    fn poll_ended(&mut self, poll: Result<(), Failure>, info_changed: bool, now: Instant) {
        let began = self.poll_began.take().unwrap_or(now);
        let availability_changed = self.availability.note(&poll, &self.settings);
        let distrust = poll.as_ref().ok().and_then(|()| self.identity.polled(&self.settings, &mut self.poller));
        if poll.is_err() {
            self.identity.link_failed(&mut self.poller, now);
            self.lateness.poll_failed();
        }
        let commands_changed = self.tell_controller(&poll, distrust, began, now);
        if info_changed || commands_changed {
            self.report_info();
        }
        if availability_changed {
            self.reporter.report(&Report::Availability { online: self.availability.is_online() });
        }
        if poll.is_ok() {
            self.report_state(began, now);
        }
    }

    /// Returns whether the commands that the device takes have changed.
    fn tell_controller(
        &mut self,
        poll: &Result<(), Failure>,
        distrust: Option<Distrust>,
        began: Instant,
        now: Instant,
    ) -> bool {
        let Some(steering) = &mut self.steering else { return false };
        let basis = steering.controller.commands_basis();
        steering.tell(&self.poller, now, |controller, view| match (poll, distrust) {
            (Ok(()), None) => controller.poll_succeeded(began, self.identity.rated_power_w, view),
            (Ok(()), Some(distrust)) => {
                controller.poll_failed(began, self.identity.refusal(false), view);
                match distrust {
                    Distrust::Wait => {}
                    Distrust::Release(reason) => controller.end_all(reason, view),
                    Distrust::Abandon(reason) => controller.abandon(reason, view),
                }
            }
            (Err(failure), _) => {
                let refusal = self.availability.is_offline().then(|| format!("the device is offline: {failure}"));
                controller.poll_failed(began, refusal.as_deref(), view);
            }
        });
        basis != steering.controller.commands_basis()
    }

    fn report_state(&mut self, began: Instant, now: Instant) {
        let controller = self.steering.as_ref().map(|steering| &steering.controller);
        let holds_lease = controller.is_some_and(Controller::holds_anything);
        self.lateness.polled(&self.settings, holds_lease, now);
        let warnings = (controller.into_iter().flat_map(Controller::warnings).map(Arc::from))
            .chain(self.identity.warnings())
            .chain((holds_lease && self.lateness.is_too_slow).then(|| lateness::WARNING.into()));
        let remarks = Remarks {
            warnings: warnings.collect(),
            under_lease: controller.is_some_and(|controller| controller.was_active_at(began)),
            withholds_counters: self.identity.doubts_counters(),
        };
        if let Some(meter) = self.reporter.energy_meter.as_ref().filter(|_| !remarks.withholds_counters) {
            meter.keep_wrapped_counters(self.poller.wrapped_counters());
        }
        self.reporter.state(self.poller.state(), remarks, now);
    }

    fn report_info(&mut self) {
        let mut info = self.poller.info();
        info.capacity_wh = self.settings.capacity_wh.map(Number).or(info.capacity_wh);
        let steering = self.steering.as_ref().filter(|_| self.settings.control.is_some());
        info.commands = steering.map(|steering| steering.controller.commands());
        self.reporter.info(info);
    }

    fn command(&mut self, command: Command, now: Instant) {
        let is_stop = command.action == Action::Release;
        match (self.steering.as_mut().filter(|_| self.settings.control.is_some()), self.identity.refusal(is_stop)) {
            (None, _) => self.reporter.rejection(command.id, why_no_control(&self.settings.profile)),
            (Some(_), Some(refusal)) => self.reporter.rejection(command.id, refusal.to_owned()),
            (Some(steering), None) => {
                steering.tell(&self.poller, now, |controller, view| controller.command(command, view));
            }
        }
    }

    /// A reload accepts a machine whose serial number has changed. Nothing that was read from the other one is kept.
    fn reloaded(&mut self, settings: Arc<DeviceSettings>, now: Instant) {
        self.settings = settings;
        if self.identity.has_swapped() {
            (self.poller, self.poll_began) = (self.settings.poller(now), None);
            self.identity = IdentityCheck::new(&self.settings, now);
            self.steering.iter_mut().for_each(|steering| steering.tell(&self.poller, now, Controller::reconnected));
        }
    }

    fn settle(&mut self, now: Instant) {
        if let Some(steering) = &mut self.steering {
            // Hurrying a device that does not answer, or is not trusted, would poll it without a pause.
            let may_hurry = self.poll_began.is_none() && !self.availability.is_failing() && self.identity.is_trusted();
            steering.settle(&mut self.poller, may_hurry, &mut self.reporter, now);
        }
        let controller = self.steering.as_ref().map(|steering| &steering.controller);
        let owes_release = controller.is_some_and(Controller::owes_release);
        match &self.life {
            Life::Retiring(retirement) if !owes_release || retirement.deadline.is_some_and(|end| now >= end) => {
                self.finish(now);
            }
            Life::Running if !owes_release && controller.is_some_and(Controller::is_retired) => {
                self.poller.set_hurried(false, now);
                self.begin_steering(None, now);
            }
            _ => {}
        }
    }

    fn finish(&mut self, now: Instant) {
        let Life::Retiring(retirement) = std::mem::replace(&mut self.life, Life::Finished) else { return };
        if let Some(steering) = &mut self.steering {
            steering.controller.stop_waiting();
            steering.report(&mut self.reporter, now);
        }
        self.reporter.report(if retirement.removed {
            &Report::Removed
        } else {
            &Report::Availability { online: false }
        });
        self.reporter.tap.iter().for_each(|tap| tap.send(News::Left));
        let pending_release = self.steering.take().filter(|steering| steering.controller.owes_release());
        let _ = retirement.done.send(Stopped {
            name: Arc::clone(&self.settings.name),
            last_seq: self.reporter.last_seq(),
            pending_release: pending_release.map(PendingRelease),
        });
    }
}
