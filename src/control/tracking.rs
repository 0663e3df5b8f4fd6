//! Compares the power that a machine measures with the setpoints that it was given.

use std::collections::VecDeque;
use std::time::Duration;

use tokio::time::Instant;

/// For this long a machine may still follow the setpoint before, or do what it did before the lease.
pub const RESPONSE_TIME: Duration = Duration::from_secs(8);
/// A deviation counts once it has lasted this long, and for this many readings.
const PERSISTENCE: Duration = Duration::from_secs(10);
const FEWEST_READINGS: usize = 3;
/// Faster polls add nothing.
const READING_INTERVAL: Duration = Duration::from_millis(500);

// Shares of the rated power
const NOISE: f64 = 0.03;
const STANDBY_DRAW: f64 = 0.05;
/// Between the two halves of `PERSISTENCE`. A machine that moves this much towards its setpoint is still ramping.
const SLOWEST_RAMP: f64 = 0.001;
/// A share of the setpoint.
const LOSSES: f64 = 0.15;
/// On a small machine the noise of the measurement does not shrink with the rating.
const SMALLEST_RATING_W: f64 = 6000.0;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Deviation {
    NotFollowing,
    OverLimit,
    WrongDirection,
}

impl Deviation {
    /// Those that end a lease, unless `control.warn_only` names them.
    pub const STOPS: [Self; 2] = [Self::WrongDirection, Self::OverLimit];

    pub const fn name(self) -> &'static str {
        match self {
            Self::NotFollowing => "not_following",
            Self::OverLimit => "over_limit",
            Self::WrongDirection => "wrong_direction",
        }
    }

    pub fn explain(self, measured_w: f64, (low, high): (f64, f64)) -> String {
        let advice = match self {
            Self::NotFollowing => "the lease goes on",
            Self::OverLimit => {
                "that is beyond a site limit. If the machine takes its setpoint in another unit, set \
                 `control.setpoint_scale`. To go on with a warning, set `control.warn_only: [over_limit]`"
            }
            Self::WrongDirection => {
                "if it really runs the wrong way, change `control.invert_setpoint`. If only its reading has the wrong \
                 sign, set `control.warn_only: [wrong_direction]`"
            }
        };
        let setpoint_w = measured_w.clamp(low, high);
        format!("{}: the machine measures {measured_w:.0} W at a setpoint of {setpoint_w:.0} W; {advice}", self.name())
    }
}

pub struct Tolerance {
    pub rated_w: f64,
    /// What other sources and loads on its terminals can add.
    pub shared_w: f64,
    pub site_charge_limit_w: Option<f64>,
    pub site_discharge_limit_w: Option<f64>,
}

impl Tolerance {
    fn deviation(&self, measured_w: f64, (low, high): (f64, f64)) -> Option<Deviation> {
        let (rated_w, nearest_w) = (self.rated_w.max(SMALLEST_RATING_W), measured_w.clamp(low, high));
        let (own_w, error_w) = (measured_w.abs() - self.shared_w, (measured_w - nearest_w).abs() - self.shared_w);
        let is_opposite = if measured_w < 0.0 { low >= 0.0 && high > 0.0 } else { high <= 0.0 && low < 0.0 };
        // Standby draw is small, and is not the mirror image of the setpoint.
        let is_mirrored = (0.5..=1.5).contains(&(own_w / nearest_w.abs()));
        let site_limit_w = if measured_w < 0.0 { self.site_charge_limit_w } else { self.site_discharge_limit_w };
        let is_far = error_w > (rated_w * STANDBY_DRAW).max(nearest_w.abs() * LOSSES);
        if is_far && is_opposite && (own_w > rated_w * STANDBY_DRAW || is_mirrored) {
            Some(Deviation::WrongDirection)
        } else if is_far && own_w > rated_w * STANDBY_DRAW && site_limit_w.is_some_and(|limit_w| own_w > limit_w) {
            Some(Deviation::OverLimit)
        } else {
            (error_w > (rated_w * NOISE).max(nearest_w.abs() * LOSSES)).then_some(Deviation::NotFollowing)
        }
    }
}

pub struct Tracker {
    judges_from: Instant,
    /// The latest readings, as long as each of them deviates.
    readings: VecDeque<(Instant, f64, Deviation)>,
    verdict: Option<Deviation>,
    is_following: bool,
}

impl Tracker {
    pub fn new(now: Instant) -> Self {
        Self { judges_from: now + RESPONSE_TIME, readings: VecDeque::new(), verdict: None, is_following: false }
    }

    /// `expected_w` spans the setpoints of the last [`RESPONSE_TIME`].
    pub fn observe(&mut self, measured_w: Option<f64>, expected_w: (f64, f64), tolerance: &Tolerance, now: Instant) {
        let deviation =
            measured_w.and_then(|measured_w| Some((measured_w, tolerance.deviation(measured_w, expected_w)?)));
        self.is_following = measured_w.is_some() && deviation.is_none();
        let Some((measured_w, deviation)) = deviation.filter(|_| now >= self.judges_from) else {
            self.readings.clear();
            self.verdict = None;
            return;
        };
        if self.readings.back().is_some_and(|(at, ..)| now < *at + READING_INTERVAL) {
            return;
        }
        self.readings.push_back((now, measured_w, deviation));
        let is_old = |reading: Option<&(Instant, _, _)>| reading.is_some_and(|(at, ..)| now >= *at + PERSISTENCE);
        while self.readings.len() > FEWEST_READINGS && is_old(self.readings.get(1)) {
            self.readings.pop_front();
        }
        let half = self.readings.len() / 2;
        let watts = self.readings.iter().map(|(_, watts, _)| watts / half as f64);
        let change_w = watts.clone().rev().take(half).sum::<f64>() - watts.take(half).sum::<f64>();
        let approach_w = if measured_w < expected_w.0 { change_w } else { -change_w };
        let has_lasted = self.readings.len() >= FEWEST_READINGS && is_old(self.readings.front());
        if has_lasted && approach_w <= tolerance.rated_w * SLOWEST_RAMP {
            let is_steady = self.readings.iter().all(|(.., other)| *other == deviation);
            self.verdict = Some(if is_steady { deviation } else { Deviation::NotFollowing });
        }
    }

    pub fn verdict(&self) -> Option<Deviation> {
        self.verdict
    }

    /// Whether the latest reading was near the setpoint.
    pub fn is_following(&self) -> bool {
        self.is_following
    }
}

#[cfg(test)]
mod tests {
    use super::Deviation::{NotFollowing, OverLimit, WrongDirection};
    use super::*;

    const SITE: Tolerance = Tolerance {
        rated_w: 200e3,
        shared_w: 0.0,
        site_charge_limit_w: Some(60e3),
        site_discharge_limit_w: Some(80e3),
    };

    /// The first verdict in five minutes of one reading a second, and its second.
    fn first_verdict(
        tolerance: &Tolerance,
        setpoint_w: f64,
        mut measure: impl FnMut(f64) -> f64,
    ) -> Option<(Deviation, u32)> {
        let start = Instant::now();
        let mut tracker = Tracker::new(start);
        (0..300).find_map(|second| {
            let now = start + Duration::from_secs(second.into());
            tracker.observe(Some(measure(second.into())), (setpoint_w, setpoint_w), tolerance, now);
            Some((tracker.verdict()?, second))
        })
    }

    #[test]
    fn a_steady_reading_is_judged_after_18_seconds() {
        let cases = [
            (50e3, -50e3, Some(WrongDirection)),
            (-50e3, 50e3, Some(WrongDirection)),
            (6e3, -6e3, Some(WrongDirection)),
            (50e3, -12e3, Some(WrongDirection)),
            (20e3, 200e3, Some(OverLimit)),
            (-50e3, -100e3, Some(OverLimit)),
            (0.0, 100e3, Some(OverLimit)),
            (20e3, 70e3, Some(NotFollowing)),
            (50e3, 5e3, Some(NotFollowing)),
            (50e3, -6e3, Some(NotFollowing)),
            (80e3, 84e3, None),
            (50e3, 44e3, None),
            (1e3, -3e3, None),
            (0.0, -4e3, None),
        ];
        for (setpoint_w, measured_w, expected) in cases {
            let verdict = first_verdict(&SITE, setpoint_w, |_| measured_w);
            assert_eq!(verdict, expected.map(|deviation| (deviation, 18)), "{measured_w} W at {setpoint_w} W");
        }
    }

    #[test]
    fn a_slow_and_noisy_ramp_towards_the_setpoint_is_no_deviation() {
        let mut random = fastrand::Rng::with_seed(1);
        let ramp = |second: f64| (-200e3 + 1e3 * second).min(50e3) + (random.f64() - 0.5) * 3e3;
        assert_eq!(first_verdict(&SITE, 50e3, ramp), None);
    }

    #[test]
    fn a_ramp_away_from_the_setpoint_is() {
        assert_eq!(first_verdict(&SITE, 50e3, |second| -2e3 * second), Some((WrongDirection, 18)));
    }

    #[test]
    fn a_load_on_the_same_terminals_is_allowed_for() {
        assert_eq!(first_verdict(&Tolerance { shared_w: 40e3, ..SITE }, -10e3, |_| 30e3), None);
        assert_eq!(first_verdict(&Tolerance { shared_w: f64::INFINITY, ..SITE }, -10e3, |_| 150e3), None);
    }
}
