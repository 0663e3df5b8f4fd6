//! Decides what one device reads next, and turns the replies into values. No I/O, no clock.

use std::sync::Arc;

use tokio::time::Instant;

use crate::config::DeviceSettings;
use crate::model::modbus::{Failure, Read, Reply, Request, Space};
use crate::model::report::{Detail, Info};
use crate::model::state::State;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Lane {
    State,
    Detail,
}

#[derive(Debug, Default)]
pub struct Progress {
    pub poll: Option<Result<(), Failure>>,
    pub details: Vec<Detail>,
    pub info_changed: bool,
    pub hints: Vec<String>,
}

#[derive(Debug, Default)]
pub struct Registers {}

impl Registers {
    pub fn word(&self, _space: Space, _address: u16) -> Option<u16> {
        None
    }
}

#[derive(Debug)]
pub struct Poller {
    due: Instant,
    state: State,
    registers: Registers,
}

impl Poller {
    pub fn new(_settings: &Arc<DeviceSettings>, now: Instant) -> Self {
        Self { due: now, state: State::default(), registers: Registers::default() }
    }

    pub fn next_state(&self) -> (Instant, Request) {
        (self.due, Request::Read(Read::new(Space::Input, 0, 1)))
    }

    pub fn next_detail(&self) -> Option<(Instant, Request)> {
        None
    }

    pub fn detail_is_starving(&self) -> bool {
        false
    }

    pub fn on_reply(
        &mut self,
        _lane: Lane,
        _request: &Request,
        _result: &Result<Reply, Failure>,
        _now: Instant,
    ) -> Progress {
        Progress::default()
    }

    pub fn state(&self) -> &State {
        &self.state
    }

    pub fn registers(&self) -> &Registers {
        &self.registers
    }

    pub fn info(&self) -> Info {
        Info::default()
    }

    pub fn set_hurried(&mut self, _hurried: bool, _now: Instant) {}

    pub fn poll_soon(&mut self, _now: Instant) {}

    pub fn probes(&self) -> Vec<Read> {
        Vec::new()
    }

    pub fn has_read_everything(&self) -> bool {
        false
    }
}
