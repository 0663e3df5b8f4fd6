//! What happens to a device apart from its client: the site, the operator, failures.

use super::Simulator;
use crate::{Fault, HmiLimits, Injection, Space, Write, devices};

impl Simulator {
    pub fn set_soc(&self, soc_pct: f64) {
        self.change(|state| state.plant.soc_pct = soc_pct.clamp(0.0, 100.0));
    }

    /// What the battery allows now. The Socomec has one capability for both directions: there a
    /// limit of 0 forbids its direction, and of two others the lower holds.
    pub fn set_limits(&self, charge_w: f64, discharge_w: f64) {
        self.change(|state| {
            state.plant.charge_limit_w = charge_w.max(0.0);
            state.plant.discharge_limit_w = discharge_w.max(0.0);
        });
    }

    /// Stops it with a latched alarm whose cause is gone, so that a reset clears it.
    pub fn trip(&self) {
        self.change(|state| state.plant.tripped = true);
    }

    /// Stops it with an alarm that outlasts resets until [`Self::remove_cause`].
    pub fn trip_with_cause(&self) {
        self.change(|state| (state.plant.tripped, state.plant.cause_pending) = (true, true));
    }

    /// Leaves the alarm latched, but open to a reset.
    pub fn remove_cause(&self) {
        self.change(|state| state.plant.cause_pending = false);
    }

    /// Fails one Eaton unit, StoraXe rack or Socomec module, counted from 1. The rest runs on.
    pub fn trip_part(&self, number: u16) {
        self.change(|state| state.plant.failed_part = number.checked_sub(1));
    }

    /// Undoes any of the trips above, as an operator at the device would. The Eaton and the
    /// NetSure have no other reset.
    pub fn clear_alarm(&self) {
        self.change(|state| {
            state.plant.cause_pending = false;
            state.plant.acknowledge();
        });
    }

    /// Raises or clears one warning that stops nothing.
    pub fn set_warning(&self, raised: bool) {
        self.change(|state| state.plant.warning = raised);
    }

    /// Switches to local control at the device, or back to remote.
    pub fn set_local(&self, local: bool) {
        self.change(|state| state.plant.local = local);
    }

    /// Without the grid the Eaton, and a StoraXe in `auto`, feed an island; the Socomec waits.
    pub fn set_grid(&self, present: bool) {
        self.change(|state| state.plant.grid = present);
    }

    /// Starts or stops it at once, as if that had happened long ago.
    pub fn set_running(&self, running: bool) {
        self.change(|state| state.device.set_running(&state.plant, running));
    }

    /// Sends a Socomec or a StoraXe to sleep. The others have no such state.
    pub fn sleep(&self) {
        self.change(|state| state.device.sleep());
    }

    /// Forgets all that clients wrote, except settings in flash. A Socomec or a StoraXe comes up
    /// stopped. Connections stay.
    pub fn reboot(&self) {
        self.change(|state| {
            state.device = state.device.rebooted(&state.plant).unwrap_or_else(|| devices::boot(&state.plant));
            state.plant.acknowledge();
            state.plant.rebooted_at = Some(state.plant.now);
        });
    }

    /// Holds a bare battery's current, positive when discharging, and ends its own cycling.
    pub fn set_current(&self, current_a: f64) {
        self.change(|state| state.plant.current_a = Some(current_a));
    }

    /// Sets the lifetime energy counters.
    pub fn set_energy(&self, charged_wh: f64, discharged_wh: f64) {
        self.change(|state| (state.plant.charged_wh, state.plant.discharged_wh) = (charged_wh, discharged_wh));
    }

    /// The load on the Eaton's X13, or in a StoraXe's island: 3.2 kW at first. On a Victron's AC
    /// output: none at first.
    pub fn set_backup_load(&self, load_w: f64) {
        self.change(|state| state.plant.backup_load_w = load_w);
    }

    /// The rest of the site behind the Eaton's grid meter: 25 kW at first. The house of a residential
    /// system: 2 kW.
    pub fn set_site_load(&self, load_w: f64) {
        self.change(|state| state.plant.site_load_w = load_w);
    }

    /// What the Eaton's PV meter sees: 8.4 kW at first. The solar power of a residential system: 1.2 kW.
    pub fn set_pv_power(&self, power_w: f64) {
        self.change(|state| state.plant.pv_w = power_w);
    }

    /// The Eaton's registers 33 to 36: its rated power, and 0 to 100 %, at first.
    pub fn set_hmi_limits(&self, limits: HmiLimits) {
        self.change(|state| state.plant.hmi = limits);
    }

    /// What the Eaton's own schedule does while no client controls it: nothing, at first.
    pub fn set_own_power(&self, power_w: f64) {
        self.change(|state| state.plant.own_power_w = power_w);
    }

    /// Pins what reads of a register give. The device itself takes no notice.
    pub fn override_register(&self, space: Space, address: u16, value: u16) {
        self.override_registers(space, address, &[value]);
    }

    /// Pins consecutive registers in one step, so that no read sees half of them.
    pub fn override_registers(&self, space: Space, first: u16, values: &[u16]) {
        let pins = (first..=u16::MAX).zip(values).map(|(address, value)| ((space, address), *value));
        self.change(|state| state.overrides.extend(pins));
    }

    pub fn remove_override(&self, space: Space, address: u16) {
        self.change(|state| state.overrides.remove(&(space, address)));
    }

    pub fn clear_overrides(&self) {
        self.change(|state| state.overrides.clear());
    }

    /// Applies a write that is neither logged nor judged.
    pub fn write_as_other_client(&self, write: &Write) {
        self.change(|state| state.device.write(&mut state.plant, write));
    }

    /// Adds a fault to those in force.
    pub fn inject(&self, injection: impl Into<Injection>) {
        let injection = injection.into();
        self.change(|state| {
            if injection.fault == Fault::HalfOpen && injection.is_unconditional() {
                state.mute_connections();
            } else {
                state.faults.push(injection);
            }
        });
    }

    /// Ends all faults. Half-open connections stay mute, and late replies still come.
    pub fn clear_faults(&self) {
        self.change(|state| state.faults.clear());
    }

    /// How many injected faults have yet to run out.
    pub fn pending_faults(&self) -> usize {
        self.lock().faults.len()
    }

    pub(crate) fn answers_to(&self, unit_id: u8) -> bool {
        unit_id == self.unit_id()
            || devices::has_further_unit(self.kind(), unit_id)
            || self.lock().device.has_unit(unit_id)
    }
}
