//! Passes the two lifetime energy counters of the state through their checks.

use tokio::time::Instant;

use super::counter::{Counter, Reading};
use super::values::Values;
use crate::model::modbus::Read;
use crate::model::report::Info;
use crate::model::state::{Quantity, State, WrappedCounters};

const QUANTITIES: [Quantity; 2] = [Quantity::EnergyCharged, Quantity::EnergyDischarged];
/// Taken for a device that gives no rating, until it shows more.
const LEAST_ASSUMED_POWER_W: f64 = 10_000.0;

#[derive(Debug, Default)]
pub struct Energy {
    channels: [Channel; 2],
    rated_power_w: Option<f64>,
    highest_power_w: f64,
    serial_number: Option<String>,
}

#[derive(Debug, Default)]
struct Channel {
    counter: Counter,
    step_and_period_wh: Option<(f64, f64)>,
    /// Set if its register is not part of the state poll.
    slow_register: Option<Read>,
    was_read: bool,
}

impl Energy {
    pub fn resume(&mut self, saved: WrappedCounters, now: Instant) {
        for (channel, saved) in self.channels.iter_mut().zip(saved) {
            channel.counter = saved.map(|saved| Counter::resume(saved, now)).unwrap_or_default();
        }
    }

    pub fn worth_saving(&self) -> WrappedCounters {
        self.channels.each_ref().map(|channel| channel.counter.worth_saving())
    }

    pub fn note_info(&mut self, info: Info) {
        if matches!((&self.serial_number, &info.serial_number), (Some(old), Some(new)) if old != new) {
            *self = Self::default();
        }
        self.serial_number = info.serial_number.or(self.serial_number.take());
        self.rated_power_w = info.rated_power_w.map(|rating| rating.0);
    }

    pub fn note_detail_read(&mut self, read: &Read) {
        for channel in &mut self.channels {
            channel.was_read |= channel.slow_register.is_some_and(|register| register.overlaps(read));
        }
    }

    /// Looks up which register each counter has come from in this poll.
    pub fn find_registers(&mut self, values: &Values<'_>) {
        for (channel, quantity) in self.channels.iter_mut().zip(QUANTITIES) {
            let points = values.plan().mapping.quantities.iter().find(|(mapped, _)| *mapped == quantity);
            let point = points.and_then(|(_, points)| values.first_answered(points));
            channel.slow_register = point.filter(|point| !point.polled).map(|point| point.place);
            channel.step_and_period_wh = point.and_then(|point| {
                // Other registers and the vendor's code may scale the number further, as by a power of ten.
                let factor = values.number(point, 0)? / point.number(values.registers.bits(point, 0)?)?;
                let (step, period) = point.step_and_period()?;
                factor.is_normal().then(|| (step * factor.abs(), period * factor.abs()))
            });
        }
    }

    pub fn check(&mut self, state: &mut State, now: Instant) {
        self.highest_power_w = self.highest_power_w.max(state[Quantity::Power].map_or(0.0, f64::abs));
        let max_power_w = self.rated_power_w.unwrap_or(self.highest_power_w.max(LEAST_ASSUMED_POWER_W));
        for (channel, quantity) in self.channels.iter_mut().zip(QUANTITIES) {
            let is_new = std::mem::take(&mut channel.was_read) || channel.slow_register.is_none();
            let reading =
                state[quantity].map(|wh| Reading { wh, step_and_period_wh: channel.step_and_period_wh, is_new });
            state[quantity] = channel.counter.check(reading, max_power_w, now);
        }
    }
}
