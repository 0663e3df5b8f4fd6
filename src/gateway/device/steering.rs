//! Gives the controller its view of the device, and passes on what it has to say.

use std::sync::Arc;

use tokio::time::Instant;
use tracing::{info, warn};

use super::{Lane, Reporter, Want};
use crate::config::{ControlSettings, DeviceSettings};
use crate::control::driver::{ReadBacks, View};
use crate::control::{self, ControlReport, Controller};
use crate::model::modbus::{self, Failure, Reply, Request};
use crate::model::report::ControlState;
use crate::poll::Poller;

pub struct Steering {
    pub controller: Controller,
    pub deadline: Option<Instant>,
    name: Arc<str>,
    read_backs: ReadBacks,
    reported: Option<ControlReport>,
    /// The limits whose hint has been logged.
    hinted: Vec<&'static str>,
}

fn view<'a>(poller: &'a Poller, read_backs: &'a ReadBacks) -> View<'a> {
    View { state: poller.state(), polled: poller.registers(), read_backs }
}

impl Steering {
    pub fn new(settings: &DeviceSettings, site: &ControlSettings, now: Instant) -> Self {
        let pace = settings.profile.min_poll_interval.max(settings.pacing.request_gap);
        Self {
            controller: Controller::new(settings.driver(), settings.points(), site.clone(), pace, now),
            deadline: Some(now),
            name: Arc::clone(&settings.name),
            read_backs: ReadBacks::default(),
            reported: None,
            hinted: Vec::new(),
        }
    }

    /// Tells the controller of an event. [`Self::settle`] must follow.
    pub fn tell<T>(&mut self, poller: &Poller, now: Instant, event: impl FnOnce(&mut Controller, &View) -> T) -> T {
        let view = view(poller, &self.read_backs);
        self.controller.wake(&view, now);
        event(&mut self.controller, &view)
    }

    pub fn wants(&self, poller: &Poller) -> impl Iterator<Item = Want> + use<> {
        self.controller.wants(&view(poller, &self.read_backs)).map(|want| Want {
            lane: Lane::Control(want.lane),
            priority: want.priority,
            due: want.due,
            request: want.request,
        })
    }

    /// Returns whether the device has taken a keepalive.
    pub fn end(
        &mut self,
        lane: control::Lane,
        want: &Want,
        result: &Result<Reply, Failure>,
        poller: &Poller,
        now: Instant,
    ) -> bool {
        match (&want.request, result) {
            (Request::Read(read), Ok(Reply::Words(words))) => self.read_backs.store(read, words),
            // A lost reply says nothing about the register.
            (Request::Read(read), Err(failure)) if failure.is_refusal() && !failure.is_busy() => {
                self.read_backs.store(read, &[]);
            }
            _ => {}
        }
        let want = modbus::Want { lane, priority: want.priority, due: want.due, request: want.request.clone() };
        self.tell(poller, now, |controller, view| controller.end(&want, result.as_ref().map(drop), view))
    }

    pub fn settle(&mut self, poller: &mut Poller, may_hurry: bool, reporter: &mut Reporter, now: Instant) {
        self.deadline = self.tell(poller, now, Controller::settle);
        let demand = self.controller.poll_demand();
        poller.set_hurried(demand.frequent, now);
        if may_hurry && demand.soon {
            poller.poll_soon(now);
        }
        if let Some(tap) = &mut reporter.tap {
            tap.control(self.controller.member_status(&view(poller, &self.read_backs)));
        }
        self.report(reporter, now);
    }

    /// Publishes the status to a reporter that has not had it yet.
    pub fn introduce(&mut self, reporter: &mut Reporter, now: Instant) {
        self.reported = None;
        self.report(reporter, now);
    }

    /// The status goes first, so that whoever acts on a result finds it current.
    pub fn report(&mut self, reporter: &mut Reporter, now: Instant) {
        let device = &*self.name;
        let report = self.controller.report();
        if self.reported.as_ref() != Some(&report) {
            let is_active = |report: &ControlReport| report.status.state == ControlState::Active;
            if is_active(&report) && !self.reported.as_ref().is_some_and(is_active) {
                info!(device, "lease in force: {}", describe(&report));
            }
            if let Some(cause) = report.status.limited_by.filter(|cause| !self.hinted.contains(cause)) {
                self.hinted.push(cause);
                self.controller.limit_hint(cause).inspect(|hint| warn!(device, "{hint}"));
            }
            reporter.control(&report, now);
            self.reported = Some(report);
        }
        self.controller.take_notices().into_iter().for_each(|notice| reporter.notice(notice));
    }
}

fn describe(report: &ControlReport) -> String {
    let status = &report.status;
    match (status.mode, status.power_w.zip(status.reactive_power_var)) {
        (Some(mode), _) => mode.to_owned(),
        (None, Some((active, reactive))) if status.forced.is_empty() => format!("{} W, {} var", active.0, reactive.0),
        _ => status.forced.join(", "),
    }
}
