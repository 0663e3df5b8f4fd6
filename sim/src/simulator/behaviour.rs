//! How a real machine differs from its manual: it is slow to answer, slow to follow, and may be wired wrongly.

use std::time::Duration;

use super::{Simulator, State};
use crate::plant::Power;
use crate::{Space, Write};

/// The default is a machine that answers and follows at once.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Behaviour {
    /// Of every reply. Unlike [`crate::Fault::Late`], it outlasts [`Simulator::clear_faults`].
    pub reply_delay: Duration,
    /// A written register shows its old value for this long.
    pub read_back_lag: Duration,
    /// What it delivers for each watt that it means to. -1 is the wrong sign.
    pub gain: f64,
    pub ramp_w_per_s: f64,
    /// What it draws at all times.
    pub standby_draw_w: f64,
}

impl Default for Behaviour {
    fn default() -> Self {
        let (reply_delay, read_back_lag) = (Duration::ZERO, Duration::ZERO);
        Self { reply_delay, read_back_lag, gain: 1.0, ramp_w_per_s: f64::INFINITY, standby_draw_w: 0.0 }
    }
}

/// All that has yet to take effect.
#[derive(Default)]
pub struct Delays {
    /// Writes, each with the time at which it is carried out.
    writes: Vec<(Duration, Write)>,
    /// Old values of holding registers, each with the time until which it shows.
    old_values: Vec<(Duration, u16, u16)>,
    ramped_until: Duration,
    pub is_ramping: bool,
}

impl Delays {
    pub fn next_write(&self) -> Option<Duration> {
        self.writes.iter().map(|(due, _)| *due).min()
    }

    pub fn old_value(&self, space: Space, address: u16, now: Duration) -> Option<u16> {
        let lagging =
            |(until, other, _): &&(Duration, u16, u16)| space == Space::Holding && *other == address && now < *until;
        self.old_values.iter().find(lagging).map(|(.., value)| *value)
    }
}

impl Simulator {
    pub fn set_behaviour(&self, behaviour: Behaviour) {
        self.change(|state| state.behaviour = behaviour);
    }
}

impl State {
    pub(super) fn write_later(&mut self, write: &Write, delay: Duration) {
        self.delays.writes.push((self.plant.now + delay, write.clone()));
    }

    /// Call it before the write is carried out.
    pub(super) fn keep_old_values(&mut self, write: &Write) {
        let (now, lag) = (self.plant.now, self.behaviour.read_back_lag);
        self.delays.old_values.retain(|(until, ..)| now < *until);
        for (address, _) in write.words().filter(|_| !lag.is_zero() && write.function != 5) {
            let old = self.device.read(&self.plant, Space::Holding, address);
            self.delays.old_values.extend(old.map(|value| (now + lag, address, value)));
        }
    }

    /// Carries out the writes that are due, and brings the power up to the present.
    pub(super) fn settle(&mut self) {
        let now = self.plant.now;
        while let Some(index) = self.delays.writes.iter().position(|(due, _)| *due <= now) {
            let (_, write) = self.delays.writes.remove(index);
            self.device.write(&mut self.plant, &write);
        }
        let meant = self.device.settle(&mut self.plant);
        let Behaviour { gain, ramp_w_per_s, standby_draw_w, .. } = self.behaviour;
        let target_w = meant.w * gain - standby_draw_w;
        let elapsed = now - std::mem::replace(&mut self.delays.ramped_until, now);
        let step_w = if self.delays.is_ramping { ramp_w_per_s * elapsed.as_secs_f64() } else { 0.0 };
        let before_w = self.plant.power.w;
        let w = if ramp_w_per_s.is_finite() { target_w.clamp(before_w - step_w, before_w + step_w) } else { target_w };
        self.delays.is_ramping = w != target_w;
        self.plant.power = Power { w, ..meant };
    }
}
