//! Tells a pool what one of its members reports.

use std::sync::Arc;

use tokio::sync::mpsc;

use crate::control::pool::MemberStatus;
use crate::model::report::{Info, Outcome, Report};
use crate::model::state::State;

/// No sender has a reason to begin an `id` with this.
const POOL_COMMAND: &str = "\0pool ";

pub enum News {
    Info(Box<Info>),
    State(Box<State>),
    Offline,
    Control(Box<MemberStatus>),
    /// The device has left its link.
    Left,
    Result {
        number: u64,
        status: Outcome,
        reason: Option<String>,
    },
}

/// The channel has no bound, but the pools run on the devices' thread and empty it at once.
#[derive(Clone)]
pub struct Tap {
    member: Arc<str>,
    pool: mpsc::UnboundedSender<(Arc<str>, News)>,
    last_status: Option<MemberStatus>,
}

impl Tap {
    pub fn new(member: Arc<str>, pool: mpsc::UnboundedSender<(Arc<str>, News)>) -> Self {
        Self { member, pool, last_status: None }
    }

    pub fn command_id(number: u64) -> String {
        format!("{POOL_COMMAND}{number}")
    }

    pub fn send(&self, news: News) {
        let _ = self.pool.send((Arc::clone(&self.member), news));
    }

    /// Returns whether the report is for the pool alone.
    pub fn observe(&self, report: &Report<'_>) -> bool {
        match report {
            Report::Info(info) => self.send(News::Info(Box::new((*info).clone()))),
            Report::State(message) => self.send(News::State(Box::new(message.state.clone()))),
            Report::Availability { online: false } | Report::Removed => self.send(News::Offline),
            Report::Result(result) => {
                let number = result.id.as_deref().and_then(|id| id.strip_prefix(POOL_COMMAND)?.parse().ok());
                let news = |number| News::Result { number, status: result.status, reason: result.reason.clone() };
                return number.map(|number| self.send(news(number))).is_some();
            }
            _ => {}
        }
        false
    }

    pub fn control(&mut self, status: MemberStatus) {
        if self.last_status.as_ref() != Some(&status) {
            self.send(News::Control(Box::new(status.clone())));
            self.last_status = Some(status);
        }
    }
}
