//! One device's power, setpoint and state of charge over the last ten minutes and the last day, in memory.

use std::collections::VecDeque;
use std::ops::{Add, RangeInclusive};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use serde::Deserialize;
use tokio::time::Instant;

/// Enough for the 25 hours of the day on which summer time ends.
const SLOTS: u64 = 301;

#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Span {
    Recent,
    Day,
}

impl Span {
    pub const fn step_s(self) -> f64 {
        match self {
            Self::Recent => 2.0,
            Self::Day => 300.0,
        }
    }

    fn slot_at(self, second: f64) -> u64 {
        (second / self.step_s()) as u64
    }

    /// The slots that a chart shows. The last one is still being filled.
    pub fn window(self, second: f64) -> RangeInclusive<u64> {
        let shown = match self {
            Self::Recent => 300,
            Self::Day => 288,
        };
        self.slot_at(second).saturating_sub(shown)..=self.slot_at(second)
    }
}

/// Seconds on the monotonic clock, shared by all devices so that their slots can be added up.
#[derive(Clone, Copy)]
pub struct Timeline {
    pub started: Instant,
    /// Makes the slots of the day begin at multiples of five minutes of the wall clock, and so at midnight.
    phase_s: f64,
}

impl Timeline {
    pub fn start() -> Self {
        let unix_time = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
        Self { started: Instant::now(), phase_s: unix_time.as_secs_f64() % Span::Day.step_s() }
    }

    pub fn second(&self, now: Instant) -> f64 {
        self.phase_s + (now - self.started).as_secs_f64()
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Sample {
    pub power_w: Option<f64>,
    pub setpoint_w: Option<f64>,
    pub soc_pct: Option<f64>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, serde::Serialize)]
pub struct Energy {
    pub charged_wh: f64,
    pub discharged_wh: f64,
}

impl Add for Energy {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self { charged_wh: self.charged_wh + other.charged_wh, discharged_wh: self.discharged_wh + other.discharged_wh }
    }
}

#[derive(Clone)]
pub struct History {
    /// The latest sample. It holds until the next, but not past the second given with it.
    held: Option<(f64, f64, Sample)>,
    recent: Track,
    day: Track,
}

impl Default for History {
    fn default() -> Self {
        Self { held: None, recent: Track::new(Span::Recent), day: Track::new(Span::Day) }
    }
}

impl History {
    /// If the next sample takes longer than `max_age`, the time in between is a gap.
    pub fn add(&mut self, second: f64, sample: Sample, max_age: Duration) {
        if let Some((from, sample)) = self.held_at(second) {
            self.recent.fill(from, second, sample);
            self.day.fill(from, second, sample);
        }
        self.held = Some((second, second + max_age.as_secs_f64(), sample));
    }

    /// The time from the latest sample to the next is a gap.
    pub fn interrupt(&mut self) {
        self.held = None;
    }

    /// For each slot of the span's window: the mean power, and the last setpoint and state of charge.
    pub fn samples(&self, span: Span, second: f64) -> Vec<Sample> {
        let mut track = match span {
            Span::Recent => self.recent.clone(),
            Span::Day => self.day.clone(),
        };
        // Or a device that is polled seldom would be missing from the end of the site's sum.
        if let Some((from, sample)) = self.held_at(second) {
            track.fill(from, second, sample);
        }
        span.window(second).map(|index| track.get(index).map(Slot::sample).unwrap_or_default()).collect()
    }

    /// From the slot boundary nearest to `second`. `None` if no power has been read since.
    pub fn energy_since(&self, second: f64) -> Option<Energy> {
        let first = Span::Day.slot_at(second + Span::Day.step_s() / 2.0);
        let slots = self.day.slots.iter().skip(first.saturating_sub(self.day.first) as usize);
        let energy =
            |slot: &Slot| Energy { charged_wh: slot.charged_wh.into(), discharged_wh: slot.discharged_wh.into() };
        slots.filter(|slot| slot.hours > 0.0).map(energy).reduce(Add::add)
    }

    fn held_at(&self, second: f64) -> Option<(f64, Sample)> {
        self.held.filter(|(_, until, _)| second <= *until).map(|(from, _, sample)| (from, sample))
    }
}

/// NaN stands for no value, which keeps a slot at 20 bytes.
#[derive(Clone, Copy)]
struct Slot {
    /// For how long the power was known.
    hours: f32,
    charged_wh: f32,
    discharged_wh: f32,
    setpoint_w: f32,
    soc_pct: f32,
}

impl Slot {
    const EMPTY: Self =
        Self { hours: 0.0, charged_wh: 0.0, discharged_wh: 0.0, setpoint_w: f32::NAN, soc_pct: f32::NAN };

    fn add(&mut self, seconds: f64, sample: Sample) {
        if let Some(watts) = sample.power_w.map(|watts| watts as f32).filter(|watts| watts.is_finite()) {
            let hours = (seconds / 3600.0) as f32;
            self.hours += hours;
            *if watts < 0.0 { &mut self.charged_wh } else { &mut self.discharged_wh } += watts.abs() * hours;
        }
        self.setpoint_w = sample.setpoint_w.map_or(f32::NAN, |watts| watts as f32);
        self.soc_pct = sample.soc_pct.map_or(f32::NAN, |percent| percent as f32);
    }

    fn sample(&self) -> Sample {
        let known = |value: f32| value.is_finite().then_some(f64::from(value));
        let power_w = known((self.discharged_wh - self.charged_wh) / self.hours).map(f64::round);
        Sample { power_w, setpoint_w: known(self.setpoint_w), soc_pct: known(self.soc_pct) }
    }
}

/// The latest [`SLOTS`] slots of one span.
#[derive(Clone)]
struct Track {
    span: Span,
    first: u64,
    slots: VecDeque<Slot>,
}

impl Track {
    fn new(span: Span) -> Self {
        Self { span, first: 0, slots: VecDeque::new() }
    }

    fn get(&self, index: u64) -> Option<&Slot> {
        self.slots.get(index.checked_sub(self.first)? as usize)
    }

    fn fill(&mut self, from: f64, to: f64, sample: Sample) {
        let (last, step) = (self.span.slot_at(to), self.span.step_s());
        let oldest = (last + 1).saturating_sub(SLOTS);
        self.slots.drain(..self.slots.len().min(oldest.saturating_sub(self.first) as usize));
        self.first = self.first.max(oldest);
        // Doubling would overshoot the most that is ever kept.
        self.slots.reserve_exact(SLOTS as usize - self.slots.len());
        self.slots.resize(self.slots.len().max((last + 1).saturating_sub(self.first) as usize), Slot::EMPTY);
        for index in self.span.slot_at(from).max(self.first)..=last {
            let seconds = to.min((index + 1) as f64 * step) - from.max(index as f64 * step);
            if let Some(slot) = self.slots.get_mut((index - self.first) as usize).filter(|_| seconds > 0.0) {
                slot.add(seconds, sample);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MAX_AGE: Duration = Duration::from_secs(5);

    fn power(watts: f64) -> Sample {
        Sample { power_w: Some(watts), ..Sample::default() }
    }

    #[test]
    fn a_slot_has_the_mean_power_and_an_outage_a_silence_or_a_null_leaves_a_gap() {
        let mut history = History::default();
        for (second, sample) in [(0.0, power(100.0)), (1.0, power(-300.0)), (2.0, Sample::default()), (4.0, power(7.0))]
        {
            history.add(second, sample, MAX_AGE);
        }
        history.interrupt();
        for (second, watts) in [(6.0, 20.0), (8.0, 9.0), (14.0, 50.0)] {
            history.add(second, power(watts), MAX_AGE);
        }
        let powers: Vec<_> = history.samples(Span::Recent, 17.0).iter().map(|sample| sample.power_w).collect();
        assert_eq!(powers, [Some(-100.0), None, None, Some(20.0), None, None, None, Some(50.0), Some(50.0)]);
    }

    #[test]
    fn it_keeps_a_day_in_bounded_memory_and_counts_energy_each_way() {
        let mut history = History::default();
        // Three days, each with an hour of charging at 6 kW and then an hour of discharging at 3 kW.
        for second in (0..=3 * 86_400).step_by(4) {
            let watts = [-6000.0, 3000.0].get(second % 86_400 / 3600).copied().unwrap_or(0.0);
            history.add(second as f64, power(watts), MAX_AGE);
        }
        assert_eq!([history.day.slots.capacity(), history.recent.slots.capacity()], [301; 2]);
        let energy =
            |since_s| history.energy_since(since_s).map(|wh| [wh.charged_wh.round(), wh.discharged_wh.round()]);
        assert_eq!(energy(2.0 * 86_400.0), Some([6000.0, 3000.0]));
        assert_eq!(energy(2.0 * 86_400.0 + 1800.0), Some([3000.0, 3000.0]));
        assert_eq!(energy(3.0 * 86_400.0), None);
        let day = history.samples(Span::Day, 3.0 * 86_400.0);
        assert_eq!((day.len(), day[11].power_w, day[12].power_w), (289, Some(-6000.0), Some(3000.0)));
    }
}
