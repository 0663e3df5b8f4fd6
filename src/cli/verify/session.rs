//! One device under the daemon's own controller, with no broker.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{mpsc, watch};
use tokio::time::{Instant, timeout_at};

use crate::config::DeviceSettings;
use crate::control::EndReason;
use crate::gateway::device::{Device, ExchangeLog, Input, RETIREMENT_LIMIT, Reporter, Retirement};
use crate::link::{Connector, Link};
use crate::model::command::{Action, Command, Ttl};
use crate::model::report::{CommandResult, ControlStatus, Info, Observer, Outcome, Report};
use crate::model::state::State;
use crate::model::time::Timestamp;

/// The latest of all that the device has reported.
#[derive(Clone, Default)]
pub struct Latest {
    pub info: Info,
    pub state: State,
    pub seq: u64,
    pub control: ControlStatus,
    result: Option<CommandResult>,
}

impl Observer for watch::Sender<Latest> {
    fn observe(&mut self, report: &Report<'_>) {
        self.send_modify(|latest| match *report {
            Report::Info(info) => latest.info = info.clone(),
            Report::State(message) => (latest.state, latest.seq) = (message.state.clone(), message.seq),
            Report::Control(control) => latest.control = control.clone(),
            Report::Result(result) if result.status != Outcome::Accepted => latest.result = Some(result.clone()),
            _ => {}
        });
    }
}

/// Dropping it ends the link at once, as a crash would.
pub struct Session {
    name: Arc<str>,
    link: Link<Device>,
    latest: watch::Receiver<Latest>,
    commands: u32,
}

impl Session {
    /// Nothing is sent before `start`.
    pub async fn start(
        device: &Arc<DeviceSettings>,
        connector: &Arc<dyn Connector>,
        log: &ExchangeLog,
        start: Instant,
    ) -> Self {
        let (observer, latest) = watch::channel(Latest::default());
        let reporter = Reporter::new(device, vec![Box::new(observer)], Arc::new(Timestamp::now));
        let link = Link::spawn(device.endpoint.clone(), Arc::clone(connector));
        link.add(Device::new(Arc::clone(device), reporter, None, start).logging_to(log), start).await;
        Self { name: Arc::clone(&device.name), link, latest, commands: 0 }
    }

    pub fn latest(&self) -> Latest {
        self.latest.borrow().clone()
    }

    /// `None` if no poll has ended by the deadline.
    pub async fn next_state(&mut self, deadline: Instant) -> Option<Latest> {
        let seq = self.latest.borrow().seq;
        Some(timeout_at(deadline, self.latest.wait_for(|latest| latest.seq > seq)).await.ok()?.ok()?.clone())
    }

    /// Returns the reason unless the command is applied. Every command gets its result.
    pub async fn command(&mut self, action: Action, ttl: Option<Duration>) -> Result<(), String> {
        self.commands += 1;
        let id = Some(self.commands.to_string());
        let command =
            Command { id: id.clone(), action, ttl: ttl.map_or(Ttl::Configured, Ttl::Given), renew_only: false };
        self.link.tell(Arc::clone(&self.name), Input::Command(Ok(command))).await;
        let answered =
            self.latest.wait_for(|latest| latest.result.as_ref().is_some_and(|result| result.id == id)).await;
        match answered.ok().and_then(|latest| latest.result.clone()) {
            Some(result) if result.status == Outcome::Applied => Ok(()),
            result => Err(result.and_then(|result| result.reason).unwrap_or_default()),
        }
    }

    /// Releases whatever is held. Returns whether that got through.
    pub async fn stop(self) -> bool {
        let (done, mut stopped) = mpsc::unbounded_channel();
        let deadline = Some(Instant::now() + RETIREMENT_LIMIT);
        self.link
            .tell(self.name, Input::Retire(Retirement { reason: EndReason::Shutdown, removed: false, deadline, done }))
            .await;
        stopped.recv().await.is_some_and(|stopped| stopped.pending_release.is_none())
    }
}
