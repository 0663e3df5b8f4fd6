//! Setpoints through model 704 or model 124, whichever suits the device.

mod active_power;
mod interface;
mod rate_limits;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Duration;

use self::active_power::ActivePower;
use self::interface::Interface;
use self::rate_limits::RateLimits;
use super::catalog::Common;
use super::model::Model;
use super::system::System;
use crate::control::driver::{Driver, Goal, Held, Inverter, KeepaliveSchedule, MovingLimits, Range, Step, View};
use crate::model::modbus::{Read, Write};
use crate::model::state::{GridState, Status};

/// Several keepalives fit into the reversion time, even after the default `grace` without a link.
const KEEPALIVE_INTERVAL: Duration = Duration::from_secs(10);
const NO_INTERFACE: &str = "the device takes no setpoint: it implements neither `WSet` or `WSetPct` of model 704, \
                            nor the rates of model 124";

#[derive(Clone)]
pub struct SunSpec {
    /// False if the site has accepted a device without a timeout.
    needs_timer: bool,
    /// Whether `ChaGriSet` has to be set back to `PV`. It stays set until a release gets through.
    has_allowed_grid_charging: Arc<AtomicBool>,
    /// What one count was worth when the setpoint was last worked out, as the bits of an `f64`.
    written_step_w: Arc<AtomicU64>,
}

impl SunSpec {
    pub fn new(needs_timer: bool) -> Self {
        Self { needs_timer, has_allowed_grid_charging: Arc::default(), written_step_w: Arc::default() }
    }

    /// One with a reversion timer goes first. On a hybrid, only model 124 addresses the battery itself.
    fn interface<'a>(&self, view: &View<'a>) -> Option<Box<dyn Interface + 'a>> {
        let active_power = ActivePower::find(view.polled).map(|found| Box::new(found) as Box<dyn Interface>);
        let rate_limits = RateLimits::find(view.polled, &self.has_allowed_grid_charging);
        let rate_limits = rate_limits.map(|found| Box::new(found) as Box<dyn Interface>);
        match (active_power, rate_limits) {
            (Some(first), Some(second)) => {
                let prefers_second =
                    (second.has_timer(), System::new(view.polled).is_hybrid) > (first.has_timer(), false);
                Some(if prefers_second { second } else { first })
            }
            (first, second) => first.or(second),
        }
    }
}

impl Driver for SunSpec {
    fn inverter(&self) -> Option<&dyn Inverter> {
        Some(self)
    }
}

impl Inverter for SunSpec {
    fn range(&self, view: &View) -> Option<Range> {
        let interface = self.interface(view)?;
        let (charge_w, discharge_w) = System::new(view.polled).battery_ratings_w()?;
        let (step_w, most_w) = (interface.step_w()?, interface.most_w()?);
        let active_w = (-charge_w.min(most_w), discharge_w.min(most_w));
        Some(Range { active_w, reactive_var: (0.0, 0.0), active_step_w: step_w, reactive_step_var: 1.0 })
    }

    fn why_no_range(&self, view: &View) -> Option<String> {
        self.interface(view).is_none().then(|| NO_INTERFACE.into())
    }

    fn moving_limits(&self, view: &View) -> MovingLimits {
        MovingLimits::from_state(view)
    }

    fn shared_power_w(&self, view: &View) -> f64 {
        let system = System::new(view.polled);
        let sets_whole_inverter = self.interface(view).is_some_and(|interface| !interface.addresses_battery());
        if (system.is_hybrid && sets_whole_inverter) || system.power_may_include_solar() { f64::INFINITY } else { 0.0 }
    }

    fn missing_timeout(&self, view: &View) -> Option<String> {
        let maker = Model::<Common>::find(view.polled).and_then(|common| common.text(Common::MN));
        // Owners have seen this timer count down to zero while the setpoint stayed in force.
        if maker.is_some_and(|maker| maker.to_ascii_lowercase().contains("franklinwh")) {
            return Some("the reversion timer of a FranklinWH aGate does not end a setpoint".into());
        }
        (!self.interface(view)?.has_timer()).then(|| "the device does not implement a reversion timer".into())
    }

    fn is_running(&self, view: &View) -> bool {
        is_running(view)
    }

    /// A device in standby may wake up for a setpoint. The models that the gateway writes cannot switch one on.
    fn refusal(&self, goal: &Goal, view: &View) -> Option<String> {
        match goal {
            Goal::Power(setpoint) if setpoint.is_zero() && !is_running(view) => None,
            _ if view.state.status == Status::Off => Some("the device is off; switch it on at the device".into()),
            _ if view.state.grid_state != Some(GridState::Disconnected) => None,
            _ if view.state.alarms.iter().any(|alarm| &**alarm == "grid_disconnect") || is_running(view) => {
                Some("the device is not connected to the grid".into())
            }
            _ => None,
        }
    }

    fn start(&self, _goal: &Goal, view: &View) -> Vec<Step> {
        let Some(interface) = self.interface(view) else { return vec![Step::check(NO_INTERFACE, |_| false)] };
        let mut steps = interface.start(self.setpoint(), self.needs_timer);
        if !is_running(view) {
            steps.extend([Step::wait("the device to run", Step::START_LIMIT, is_running), self.setpoint()]);
        }
        steps
    }

    fn setpoint(&self) -> Step {
        let this = self.clone();
        Step::Setpoint(Arc::new(move |setpoint, _, view| {
            let interface = this.interface(view).ok_or(NO_INTERFACE)?;
            this.written_step_w.store(interface.step_w().unwrap_or(0.0).to_bits(), Ordering::Relaxed);
            let write = interface.setpoint(setpoint.total().active_w);
            Ok(vec![write.ok_or("the device's rating or scale factor has changed, and the setpoint does not fit")?])
        }))
    }

    /// Each attempt looks up the addresses again, since the device may have come back with another map.
    fn release(&self, _goal: Option<&Goal>) -> Vec<Step> {
        let this = self.clone();
        vec![Step::then(move |view| {
            Ok(this.interface(view).ok_or("the device's control model is not found")?.release())
        })]
    }

    fn read_back(&self) -> Vec<Read> {
        Vec::new()
    }

    /// The same registers stand for more power once the rating behind a percentage has risen.
    fn holds(&self, held: &Held, view: &View) -> bool {
        let Some(interface) = self.interface(view) else { return false };
        let written_step_w = f64::from_bits(self.written_step_w.load(Ordering::Relaxed));
        let has_grown = written_step_w > 0.0 && interface.step_w().is_some_and(|step_w| step_w > written_step_w);
        interface.is_in_force() && !has_grown && held.writes.iter().all(|write| interface.shows(write))
    }

    fn leftover_reads(&self) -> Vec<Step> {
        Vec::new()
    }

    /// The device may write its own setpoint while it runs itself, so only the enable counts.
    fn has_leftover(&self, _suspected: bool, view: &View) -> bool {
        self.interface(view).is_some_and(|interface| interface.is_enabled())
    }

    fn keepalive_schedule(&self) -> Option<KeepaliveSchedule> {
        Some(KeepaliveSchedule { interval: KEEPALIVE_INTERVAL, also_without_lease: false })
    }

    /// Devices differ in which write restarts the timer, so all three are repeated. To a device that has taken
    /// control back, they would be a new start.
    fn keepalive(&self, held: Option<&Held>, _count: u16, view: &View) -> Vec<Write> {
        let (Some(held), Some(interface)) = (held, self.interface(view)) else { return Vec::new() };
        match interface.timer() {
            Some(timer) if interface.is_in_force() => [&[timer], held.writes, &[interface.enable()]].concat(),
            _ => Vec::new(),
        }
    }
}

fn is_running(view: &View) -> bool {
    !matches!(view.state.status, Status::Off | Status::Standby | Status::Starting | Status::Fault)
}
