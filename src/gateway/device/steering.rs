//! Gives the controller its view of the device, and passes on what it has to say.

use std::sync::Arc;

use tokio::time::Instant;
use tracing::{error, info, warn};

use super::{Lane, Reporter, Want};
use crate::config::{ControlSettings, DeviceSettings};
use crate::control::driver::{ReadBacks, View};
use crate::control::{self, Controller, EndReason, Notice, Standing};
use crate::model::command::Command;
use crate::model::modbus::{Failure, Reply, Request};
use crate::model::report::{ControlState, EventKind};
use crate::poll::Poller;

pub struct Steering {
    pub controller: Controller,
    pub deadline: Option<Instant>,
    name: Arc<str>,
    read_backs: ReadBacks,
    reported: Standing,
}

fn view<'a>(poller: &'a Poller, read_backs: &'a ReadBacks) -> View<'a> {
    View { state: poller.state(), polled: poller.registers(), read_backs }
}

impl Steering {
    pub fn new(settings: &Arc<DeviceSettings>, site: &ControlSettings, now: Instant) -> Self {
        let controller = Controller::new(settings.driver(), settings.points(), site, now);
        Self {
            reported: controller.standing(),
            controller,
            deadline: None,
            name: Arc::clone(&settings.name),
            read_backs: ReadBacks::default(),
        }
    }

    pub fn wants(&self, poller: &Poller, now: Instant) -> impl Iterator<Item = Want> + use<> {
        self.controller.wants(&view(poller, &self.read_backs), now).into_iter().flatten().map(|want| Want {
            lane: Lane::Control(want.lane),
            priority: want.priority,
            due: want.due,
            request: want.request,
        })
    }

    pub fn command(&mut self, command: Command, poller: &Poller, now: Instant) {
        self.controller.command(command, &view(poller, &self.read_backs), now);
    }

    pub fn end(
        &mut self,
        lane: control::Lane,
        request: &Request,
        result: &Result<Reply, Failure>,
        poller: &Poller,
        now: Instant,
    ) {
        match (request, result) {
            (Request::Read(read), Ok(Reply::Words(words))) => self.read_backs.store(read, words),
            (Request::Read(read), Err(_)) => self.read_backs.store(read, &[]),
            _ => {}
        }
        self.controller.end(lane, request, result.as_ref().map(drop), &view(poller, &self.read_backs), now);
    }

    /// Returns whether the commands that the device takes have changed.
    pub fn polled(
        &mut self,
        poll: &Result<(), Failure>,
        began: Instant,
        offline: bool,
        poller: &Poller,
        now: Instant,
    ) -> bool {
        let range = self.controller.fixed_range();
        match poll {
            Ok(()) => self.controller.poll_succeeded(began, &view(poller, &self.read_backs), now),
            Err(failure) => self.controller.poll_failed(began, failure, offline),
        }
        range != self.controller.fixed_range()
    }

    pub fn settle(&mut self, poller: &mut Poller, may_hurry: bool, reporter: &mut Reporter, now: Instant) {
        self.controller.settle(&view(poller, &self.read_backs), now);
        self.deadline = self.controller.deadline(now);
        poller.set_hurried(self.controller.needs_frequent_polls(now), now);
        if may_hurry && self.controller.needs_poll_soon(now) {
            poller.poll_soon(now);
        }
        // The write goes out sooner, and `control` changes once and not twice.
        if !self.controller.is_mid_update() {
            self.report(reporter, now);
        }
    }

    pub fn abandon(&mut self, reporter: &mut Reporter, now: Instant) {
        self.controller.abandon();
        self.report(reporter, now);
    }

    /// The status goes first, so that whoever acts on a result finds it current.
    fn report(&mut self, reporter: &mut Reporter, now: Instant) {
        let device = &*self.name;
        let standing = self.controller.standing();
        if standing != self.reported {
            if standing.status.state == ControlState::Active && self.reported.status.state != ControlState::Active {
                info!(device, "lease in force: {}", describe(&standing));
            }
            reporter.control(&standing, now);
            self.reported = standing;
        }
        for notice in self.controller.take_notices() {
            match notice {
                Notice::Result { id, status, reason } => reporter.result(id, status, reason),
                Notice::LeaseEnded(reason) => {
                    log_end(device, reason);
                    reporter.event(EventKind::LeaseEnded, reason.name().into());
                }
                Notice::LeftoverFound => info!(device, "releasing what may have been left on it without a lease"),
                Notice::ReleaseDelayed(problem) => {
                    error!(device, "cannot release it, and will go on trying: {problem}")
                }
                Notice::ReleaseDone { was_delayed: true } => info!(device, "the release has got through"),
                Notice::ReleaseDone { was_delayed: false } => {}
            }
        }
    }
}

fn describe(standing: &Standing) -> String {
    let status = &standing.status;
    match (status.mode, status.power_w.zip(status.reactive_power_var)) {
        (Some(mode), _) => mode.to_owned(),
        (None, Some((active, reactive))) if status.forced.is_empty() => format!("{} W, {} var", active.0, reactive.0),
        _ => status.forced.join(", "),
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
