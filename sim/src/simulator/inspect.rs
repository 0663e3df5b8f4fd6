//! Looking at a device without disturbing it.

use std::sync::Arc;

use super::Simulator;
use crate::{Breach, Request, Space, Write};

impl Simulator {
    /// Every request since the log was last cleared.
    pub fn requests(&self) -> Vec<Request> {
        self.lock().requests.clone()
    }

    /// Every write that was sent, whether it was carried out, refused or lost to a fault.
    pub fn writes(&self) -> Vec<Write> {
        self.lock().requests.iter().filter_map(Request::as_write).collect()
    }

    /// The writes that were neither refused nor lost.
    pub fn executed_writes(&self) -> Vec<Write> {
        self.lock().requests.iter().filter(|request| request.executed).filter_map(Request::as_write).collect()
    }

    /// Forgets the requests, but not the breaches.
    pub fn clear_log(&self) {
        self.lock().requests.clear();
    }

    /// All requests ever, also with the log off or cleared.
    pub fn request_count(&self) -> u64 {
        self.lock().request_count
    }

    /// All connections ever accepted.
    pub fn connection_count(&self) -> u64 {
        self.lock().connection_count
    }

    /// The rules that clients have broken, up to the first thousand.
    pub fn breaches(&self) -> Vec<Breach> {
        self.lock().breaches.clone()
    }

    pub fn clear_breaches(&self) {
        self.lock().breaches.clear();
    }

    /// Calls `callback` for each write that is carried out, before its reply is sent.
    pub fn on_write(&self, callback: impl Fn(&Write) + Send + Sync + 'static) {
        self.lock().on_write = Some(Arc::new(callback));
    }

    /// The power that flows, positive when discharging: AC, or DC for a bare battery.
    pub fn power_w(&self) -> f64 {
        self.now().plant.power.w
    }

    /// The reactive power that flows, in the sign of the device's registers.
    pub fn reactive_power_var(&self) -> f64 {
        self.now().plant.power.var
    }

    /// What the setpoint registers ask for, positive for discharge.
    ///
    /// It is 0 in local mode, and on the Eaton outside manual control. A stopped Socomec or
    /// StoraXe still reports its setpoint, which goes live as soon as it starts.
    pub fn commanded_power_w(&self) -> f64 {
        let state = self.now();
        state.device.commanded(&state.plant).w
    }

    /// As [`Self::commanded_power_w`], in the sign of the device's registers.
    pub fn commanded_reactive_power_var(&self) -> f64 {
        let state = self.now();
        state.device.commanded(&state.plant).var
    }

    /// Whether a client has left something that keeps it working: manual control, Timer0, a
    /// setpoint other than zero, an armed StoraXe watchdog, a procedure or a forced signal.
    pub fn under_remote_control(&self) -> bool {
        self.now().device.under_remote_control()
    }

    /// How often a watchdog, or one of the Eaton's timeouts, has run out.
    pub fn watchdog_trips(&self) -> u32 {
        self.now().plant.watchdog_trips
    }

    pub fn soc_pct(&self) -> f64 {
        self.now().plant.soc_pct
    }

    pub fn rated_power_w(&self) -> f64 {
        self.lock().plant.rated_w
    }

    /// Where a SunSpec device has the id of this model.
    pub fn sunspec_model(&self, id: u16) -> Option<u16> {
        let state = self.now();
        let word = |address| state.register(Space::Holding, address);
        let next = |address: &u16| address.checked_add(word(address + 1)?)?.checked_add(2);
        std::iter::successors(Some(state.plant.options.sunspec.base + 2), next)
            .find(|address| word(*address) == Some(id))
    }

    /// What a read would give, or `None` outside the map. It shows the Eaton's control registers
    /// too, which no client can read.
    pub fn register(&self, space: Space, address: u16) -> Option<u16> {
        self.now().register(space, address)
    }
}
