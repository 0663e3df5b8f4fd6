//! Whether the machine that answers is the one that the config describes. Nothing is written to any other.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;
use tracing::{error, info};

use crate::config::DeviceSettings;
use crate::control::EndReason;
use crate::model::report::Info;
use crate::poll::Poller;

/// How often the serial number is read again, with and without control. It is also read after each fault of the link.
const CONTROLLED_INTERVAL: Duration = Duration::from_secs(5);
const INTERVAL: Duration = Duration::from_secs(60);
/// On a connection that has shown the right machine, fewer impossible readings in a row count as failed polls.
const IMPLAUSIBLE_POLLS: u32 = 3;

/// What the controller must do about a poll that it cannot trust.
pub enum Distrust {
    /// Too early to tell.
    Wait,
    /// It is the known machine, so it can be released.
    Release(EndReason),
    /// It may be another machine.
    Abandon(EndReason),
}

pub struct IdentityCheck {
    pub rated_power_w: Option<f64>,
    serial_number: Option<String>,
    /// The one in the config, or else the first that was read.
    expected_serial_number: Option<String>,
    /// Why setpoints are rejected until a reload.
    swap: Option<String>,
    implausible: Option<(String, u32)>,
    has_logged_implausible: bool,
    /// A poll has shown the right machine since the link last failed.
    is_known_connection: bool,
    serial_number_due: Instant,
}

impl IdentityCheck {
    pub fn new(settings: &DeviceSettings, now: Instant) -> Self {
        Self {
            rated_power_w: None,
            serial_number: None,
            expected_serial_number: settings.serial_number.clone(),
            swap: None,
            implausible: None,
            has_logged_implausible: false,
            is_known_connection: false,
            serial_number_due: now + interval(settings),
        }
    }

    pub fn note_info(&mut self, info: &Info) {
        self.rated_power_w = info.rated_power_w.map(|rating| rating.0);
        self.serial_number = info.serial_number.clone().filter(|serial_number| !serial_number.is_empty());
    }

    /// After a reconnect or a failed poll, another machine may answer.
    pub fn link_failed(&mut self, poller: &mut Poller, now: Instant) {
        self.is_known_connection = false;
        if !poller.check_serial_number() {
            self.serial_number_due = now;
        }
    }

    /// Takes a good poll. `None` means that it can be trusted.
    pub fn polled(&mut self, settings: &DeviceSettings, poller: &mut Poller) -> Option<Distrust> {
        let next_poll = poller.next_state().0;
        if next_poll >= self.serial_number_due {
            poller.check_serial_number();
            self.serial_number_due = next_poll + interval(settings);
        }
        let device = &*settings.name;
        if let Some(problem) = implausibility(settings, poller, self.rated_power_w) {
            let polls = self.implausible.take().map_or(1, |(_, polls)| polls.saturating_add(1));
            let distrust = match self.is_known_connection {
                true if polls < IMPLAUSIBLE_POLLS => Distrust::Wait,
                true => Distrust::Release(EndReason::ImplausibleReadings),
                false => Distrust::Abandon(EndReason::ImplausibleReadings),
            };
            if !matches!(distrust, Distrust::Wait) && !std::mem::replace(&mut self.has_logged_implausible, true) {
                error!(device, "{problem}");
            }
            self.implausible = Some((problem, polls));
            return Some(distrust);
        }
        if self.implausible.take().is_some_and(|(_, polls)| polls >= IMPLAUSIBLE_POLLS) {
            info!(device, "its readings are plausible again");
        }
        if self.expected_serial_number.is_none() {
            self.expected_serial_number.clone_from(&self.serial_number);
        }
        // A pinned number must be seen. Without one, a number that cannot be read is no change.
        let is_other = self.serial_number != self.expected_serial_number
            && (self.serial_number.is_some() || settings.serial_number.is_some());
        if is_other && self.swap.is_none() {
            let problem = swap_message(self.serial_number.as_deref(), self.expected_serial_number.as_deref(), settings);
            error!(device, "{problem}");
            self.swap = Some(problem);
        }
        self.is_known_connection = !is_other;
        is_other.then_some(Distrust::Abandon(EndReason::SerialNumberChanged))
    }

    /// Why commands are rejected. If the right machine has come back, it may still be released.
    pub fn refusal(&self, is_release: bool) -> Option<&str> {
        let is_lasting = |polls: u32| polls >= IMPLAUSIBLE_POLLS || !self.is_known_connection;
        let implausible = self.implausible.as_ref().filter(|(_, polls)| is_lasting(*polls)).map(|(problem, _)| problem);
        implausible.or(self.swap.as_ref()).filter(|_| !(is_release && self.is_known_connection)).map(String::as_str)
    }

    pub fn has_swapped(&self) -> bool {
        self.swap.is_some()
    }

    /// Whether the counters may belong to another machine than those that were published before.
    pub fn doubts_counters(&self) -> bool {
        self.swap.is_some() || self.implausible.is_some()
    }

    pub fn is_trusted(&self) -> bool {
        self.implausible.is_none() && (self.swap.is_none() || self.is_known_connection)
    }

    pub fn warnings(&self) -> impl Iterator<Item = Arc<str>> + use<> {
        let implausible = self.implausible.as_ref().map(|_| EndReason::ImplausibleReadings);
        let swapped = self.swap.as_ref().map(|_| EndReason::SerialNumberChanged);
        implausible.into_iter().chain(swapped).map(|reason| reason.name().into())
    }
}

fn interval(settings: &DeviceSettings) -> Duration {
    if settings.control.is_some() { CONTROLLED_INTERVAL } else { INTERVAL }
}

/// What is impossible about the last poll, and what to try.
pub fn implausibility(settings: &DeviceSettings, poller: &Poller, rated_power_w: Option<f64>) -> Option<String> {
    // In a profile of one's own, `range` may be what marks a missing value.
    let reading = poller.impossible_reading(rated_power_w, settings.profile_file.is_none());
    Some(format!(
        "it reads {}, which no such device can give. Is {} the right `profile`, and are `unit_id`, `address_offset` and \
         `word_order` right? Nothing is written to it. To skip this check, set `check_plausibility: false`",
        reading.filter(|_| settings.check_plausibility)?,
        settings.profile.name
    ))
}

fn swap_message(found: Option<&str>, expected: Option<&str>, settings: &DeviceSettings) -> String {
    let (found, expected) = (found.unwrap_or("none"), expected.unwrap_or("none"));
    let remedy = match settings.serial_number {
        Some(_) => "Correct the address or `serial_number`, and reload",
        None => "Correct the address, or reload to accept this machine",
    };
    format!(
        "the serial number at {} is {found}, and {expected} was expected. Have two machines changed addresses? \
         Setpoints are rejected. {remedy}",
        settings.endpoint
    )
}
