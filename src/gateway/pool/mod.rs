//! A pool: several devices that are published and controlled as one.

mod readings;

use std::sync::Arc;

use tokio::time::Instant;

use self::readings::MemberReadings;
use super::device::{News, Remarks, Reporter};
use crate::config::PoolSettings;
use crate::control::pool::{MemberCommand, MemberStatus, PoolController};
use crate::control::{ControlReport, EndReason};
use crate::model::command::{BadCommand, Command};
use crate::model::report::{Info, Report};

pub struct Pool {
    pub settings: Arc<PoolSettings>,
    members: Vec<MemberReadings>,
    /// Absent unless control is enabled.
    pub controller: Option<PoolController>,
    reporter: Reporter,
    reported_info: Option<Info>,
    reported_control: Option<ControlReport>,
    is_online: bool,
    /// When a member's first reading that has not been published came.
    news_since: Option<Instant>,
    /// `None` until it has published a state.
    next_state: Option<Instant>,
    pub deadline: Option<Instant>,
}

impl Pool {
    pub fn new(settings: Arc<PoolSettings>, mut reporter: Reporter, last_number: u64, now: Instant) -> Self {
        reporter.report(&Report::Availability { online: false });
        let names = || settings.members.iter().map(ToString::to_string);
        Self {
            members: settings.members.iter().cloned().map(MemberReadings::new).collect(),
            controller: settings
                .device
                .control
                .clone()
                .map(|site| PoolController::new(site, names(), last_number, now)),
            settings,
            reporter,
            reported_info: None,
            reported_control: None,
            is_online: false,
            news_since: None,
            next_state: None,
            deadline: Some(now),
        }
    }

    pub fn index_of(&self, member: &str) -> Option<usize> {
        self.members.iter().position(|other| &*other.name == member)
    }

    pub fn hear(&mut self, member: usize, news: News, now: Instant) {
        let readings = &mut self.members[member];
        match (news, &mut self.controller) {
            (News::Info(info), controller) => {
                readings.info = *info;
                controller.iter_mut().for_each(|controller| controller.set_capacity(member, readings.capacity_wh()));
            }
            (News::State(state), _) => {
                readings.update(*state);
                self.news_since.get_or_insert(now);
            }
            (News::Offline, _) => readings.state = None,
            (News::Control(status), Some(controller)) => controller.member_changed(member, *status),
            (News::Left, Some(controller)) => {
                controller.member_changed(member, MemberStatus::unable("it is reloading"))
            }
            (News::Result { number, status, reason }, Some(controller)) => {
                controller.member_answered(member, number, status, reason);
            }
            (_, None) => {}
        }
    }

    pub fn command(&mut self, command: Result<Command, BadCommand>, now: Instant) {
        self.deadline = Some(now);
        match (command, &mut self.controller) {
            (Err(BadCommand { id, reason }), _) => self.reporter.rejection(id, reason),
            (Ok(command), Some(controller)) => controller.command(command, now),
            (Ok(command), None) => {
                self.reporter.rejection(command.id, "control is not enabled; see the pool's `control.enabled`".into());
            }
        }
    }

    /// Must follow every event, and `deadline`. Returns the commands for the members.
    pub fn settle(&mut self, now: Instant) -> Vec<MemberCommand> {
        let control_deadline = self.controller.as_mut().map(|controller| controller.settle(now));
        let commands = self.controller.as_ref().map(PoolController::commands);
        let info = Info { commands, ..readings::info(&self.members) };
        if self.reported_info.as_ref() != Some(&info) {
            self.reporter.info(self.reported_info.insert(info).clone());
        }
        let is_online = self.members.iter().any(|member| member.state.is_some());
        if std::mem::replace(&mut self.is_online, is_online) != is_online {
            self.reporter.report(&Report::Availability { online: is_online });
        }
        if self.state_due().is_some_and(|due| now >= due) {
            (self.news_since, self.next_state) = (None, Some(now + self.settings.device.poll_interval * 9 / 10));
            readings::state(&self.members).inspect(|state| self.reporter.state(state, Remarks::default(), now));
        }
        self.deadline = control_deadline.into_iter().chain(self.state_due()).min();
        self.report_control(now)
    }

    /// It waits a little for the other members, which are polled at about the same time. At start it waits longer.
    fn state_due(&self) -> Option<Instant> {
        let is_starting = self.next_state.is_none() && self.members.iter().any(|member| member.state.is_none());
        let interval = self.settings.device.poll_interval;
        let wait = if is_starting {
            interval.min(self.settings.device.timeout) * 3
        } else {
            interval.min(self.settings.device.timeout) / 10
        };
        self.next_state.max(Some(self.news_since? + wait))
    }

    fn report_control(&mut self, now: Instant) -> Vec<MemberCommand> {
        let report = self.controller.as_ref().map(PoolController::report).unwrap_or_default();
        let is_mid_update = self.controller.as_ref().is_some_and(PoolController::is_mid_update);
        if self.reported_control.as_ref() != Some(&report) && !is_mid_update {
            self.reporter.control(self.reported_control.insert(report), now);
        }
        let Some(controller) = &mut self.controller else { return Vec::new() };
        controller.take_notices().into_iter().for_each(|notice| self.reporter.notice(notice));
        controller.take_commands()
    }

    /// Returns the releases for its members, and its last `seq`.
    pub fn retire(mut self, reason: EndReason, removed: bool, now: Instant) -> (Vec<MemberCommand>, u64) {
        if let Some(controller) = &mut self.controller {
            controller.end(reason);
            controller.stop_waiting();
        }
        let releases = self.report_control(now);
        self.reporter.report(if removed { &Report::Removed } else { &Report::Availability { online: false } });
        (releases, self.reporter.last_seq())
    }
}
