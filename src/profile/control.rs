//! Setpoint control as a profile declares it. `vendors::generic` turns it into write sequences.

use std::time::Duration;

use super::{Condition, SetpointRegister, Target};
use crate::model::modbus::{Order, Read, Write};

#[derive(Debug, Clone, PartialEq)]
pub struct Control {
    pub runs_itself: bool,
    pub shares_terminals: bool,
    pub keeps_own_limits: bool,
    pub requires: Vec<Requirement>,
    /// `None` if the profile does not say, which leaves the matter to its author.
    pub device_timeout: Option<DeviceTimeout>,
    pub external_if: Option<Condition>,
    pub start: Vec<Setting>,
    pub power: SetpointRegister,
    pub reactive_power: Option<SetpointRegister>,
    pub enable: Vec<Setting>,
    pub keepalive: Option<Keepalive>,
    /// Sent once the setpoints are zero.
    pub release: Vec<Setting>,
    pub reset_alarms: Vec<Setting>,
}

impl Control {
    /// All that is written at the start of a lease, apart from the setpoint.
    pub fn start_settings(&self) -> impl Iterator<Item = &Setting> {
        self.device_timeout.iter().flat_map(|timeout| &timeout.set).chain(&self.start).chain(&self.enable)
    }

    pub fn setpoints(&self) -> impl Iterator<Item = &SetpointRegister> {
        [&self.power].into_iter().chain(&self.reactive_power)
    }

    /// Every place that may be written.
    pub fn places(&self) -> impl Iterator<Item = Read> {
        let settings = self.start_settings().chain(&self.release).chain(&self.reset_alarms).map(Setting::place);
        let keepalive = self.keepalive.iter().flat_map(|keepalive| &keepalive.register).map(|(target, _)| target);
        self.setpoints().flat_map(SetpointRegister::targets).chain(keepalive).map(Target::place).chain(settings)
    }
}

#[derive(Debug, Clone, PartialEq)]
pub struct Requirement {
    pub condition: Condition,
    /// For the user, if the condition does not hold.
    pub reason: String,
}

#[derive(Debug, Clone, PartialEq)]
pub struct DeviceTimeout {
    /// `None` if the device has no timeout.
    pub after: Option<Duration>,
    pub requires: Vec<Requirement>,
    pub set: Vec<Setting>,
}

/// What is written again and again during a lease, along with the settings that have `repeats`.
#[derive(Debug, Clone, PartialEq)]
pub struct Keepalive {
    pub interval: Duration,
    /// A register of its own, and its value. Without a value it takes a rising count.
    pub register: Option<(Target, Option<u16>)>,
    pub rewrites_setpoint: bool,
}

/// One write of a sequence.
#[derive(Debug, Clone, PartialEq)]
pub struct Setting {
    pub target: Target,
    pub content: Content,
    /// The device keeps it in flash, so it is written only if it differs.
    pub is_stored: bool,
    pub unless: Option<Condition>,
    pub repeats: bool,
    /// The sequence fails unless it reads back.
    pub is_verified: bool,
    /// It gets the value that it had before the lease, and `content` only if that is not known.
    pub restores: bool,
    pub pause: Option<Duration>,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Content {
    Number(f64),
    Words(Vec<u16>),
    /// The first of these points that is above zero. The list may be empty.
    Points(Vec<usize>),
}

impl Setting {
    pub fn place(&self) -> Read {
        match &self.content {
            Content::Words(words) => Read { count: words.len() as u16, ..self.target.place() },
            Content::Number(_) | Content::Points(_) => self.target.place(),
        }
    }

    /// `None` unless the content is a constant.
    pub fn write(&self, word_order: Order) -> Option<Write> {
        match &self.content {
            Content::Number(number) => self.target.write(*number, word_order),
            Content::Words(words) => self.target.write_words(words.clone()),
            Content::Points(_) => None,
        }
    }
}
