//! What every decision may consult, and where it reports.

use tokio::time::Instant;

use super::EndReason;
use super::contact::Contact;
use super::late_writes::LateWrites;
use super::limits::Clamped;
use super::machine::Machine;
use super::results::{Notice, Notices};
use crate::model::command::Setpoint;

pub struct Context {
    pub now: Instant,
    pub machine: Machine,
    pub contact: Contact,
    pub late_writes: LateWrites,
    pub notices: Notices,
    /// Why the last release began.
    pub last_end: Option<EndReason>,
    /// How many leases in a row have ended because the machine did something other than it was told.
    pub power_faults: u8,
}

impl Context {
    /// What may be written now for this request.
    pub fn clamp(&self, request: &Setpoint) -> Option<Clamped> {
        let soc_is_stale = self.contact.soc_stale_at().is_none_or(|stale_at| self.now >= stale_at);
        self.machine.clamp(request, soc_is_stale)
    }

    pub fn lease_ended(&mut self, reason: EndReason) {
        let is_power_fault = matches!(reason, EndReason::WrongDirection | EndReason::OverLimit);
        self.power_faults = if is_power_fault { self.power_faults.saturating_add(1) } else { 0 };
        self.notices.0.push(Notice::LeaseEnded(reason));
    }
}
