//! The last ten minutes of one device's power and setpoint, at most a sample a second.

use std::collections::VecDeque;
use std::time::Duration;

use tokio::time::Instant;

pub const SPAN_S: u32 = 600;

/// An unbroken run of seconds before now (so at most 0) and watts.
pub type Line = Vec<(f64, f64)>;

#[derive(Debug, Clone)]
pub struct History {
    epoch: Instant,
    /// Samples that are further apart are not joined.
    longest_step: Duration,
    interrupted: bool,
    samples: VecDeque<Sample>,
}

/// NaN stands for no value, which halves the size.
#[derive(Debug, Clone, Copy)]
struct Sample {
    second: u32,
    power_w: f32,
    setpoint_w: f32,
    follows_gap: bool,
}

impl History {
    pub fn new(epoch: Instant, longest_step: Duration) -> Self {
        Self { epoch, longest_step, interrupted: false, samples: VecDeque::new() }
    }

    pub fn add(&mut self, now: Instant, power_w: Option<f64>, setpoint_w: Option<f64>) {
        let second = self.second(now);
        let step = self.samples.back().map_or(u32::MAX, |last| second.saturating_sub(last.second));
        if step == 0 {
            return;
        }
        while self.samples.front().is_some_and(|first| second.saturating_sub(first.second) >= SPAN_S) {
            self.samples.pop_front();
        }
        // Doubling would overshoot the most that is ever kept.
        self.samples.reserve_exact(SPAN_S as usize - self.samples.len());
        let follows_gap = std::mem::take(&mut self.interrupted) || u64::from(step) > self.longest_step.as_secs();
        let narrow = |watts: Option<f64>| watts.map_or(f32::NAN, |watts| watts as f32);
        self.samples.push_back(Sample {
            second,
            power_w: narrow(power_w),
            setpoint_w: narrow(setpoint_w),
            follows_gap,
        });
    }

    pub fn interrupt(&mut self) {
        self.interrupted = true;
    }

    pub fn power(&self, now: Instant) -> Vec<Line> {
        self.lines(now, |sample| sample.power_w)
    }

    pub fn setpoint(&self, now: Instant) -> Vec<Line> {
        self.lines(now, |sample| sample.setpoint_w)
    }

    fn lines(&self, now: Instant, watts: fn(&Sample) -> f32) -> Vec<Line> {
        let now = self.second(now);
        let age = |sample: &Sample| now.saturating_sub(sample.second);
        let recent: Vec<&Sample> = self.samples.iter().filter(|sample| age(sample) <= SPAN_S).collect();
        recent
            .chunk_by(|_, next| !next.follows_gap)
            .flat_map(|run| run.split(|sample| !watts(sample).is_finite()))
            .filter(|run| !run.is_empty())
            .map(|run| run.iter().map(|sample| (-f64::from(age(sample)), watts(sample).into())).collect())
            .collect()
    }

    fn second(&self, now: Instant) -> u32 {
        (now - self.epoch).as_secs().try_into().unwrap_or(u32::MAX)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_outage_a_silence_and_a_missing_value_each_break_the_line() {
        let epoch = Instant::now();
        let at = |second| epoch + Duration::from_secs(second);
        let mut history = History::new(epoch, Duration::from_secs(10));
        history.add(at(0), Some(1.0), None);
        history.add(at(1), Some(2.0), Some(9.0));
        history.interrupt();
        history.add(at(5), Some(3.0), None);
        history.add(at(6), None, None);
        history.add(at(7), Some(4.0), None);
        history.add(at(20), Some(5.0), None);

        let lines = [vec![(-20.0, 1.0), (-19.0, 2.0)], vec![(-15.0, 3.0)], vec![(-13.0, 4.0)], vec![(0.0, 5.0)]];
        assert_eq!(history.power(at(20)), lines);
        assert_eq!(history.setpoint(at(20)), [[(-19.0, 9.0)]]);
    }

    #[test]
    fn it_keeps_ten_minutes_however_fast_the_polls() {
        let epoch = Instant::now();
        let mut history = History::new(epoch, Duration::from_secs(10));
        (0..20_000).for_each(|poll| history.add(epoch + Duration::from_millis(100) * poll, Some(1.0), None));

        assert_eq!(history.samples.capacity(), 600);
        assert_eq!(history.power(epoch + Duration::from_secs(1999)).concat().len(), 600);
        assert!(history.power(epoch + Duration::from_secs(2600)).is_empty());
    }
}
