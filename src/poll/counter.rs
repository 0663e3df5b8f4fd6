//! Checks a device's lifetime energy counter. An energy dashboard books a fall as a new meter and a jump as energy,
//! and forgets neither.

use std::time::Duration;

use tokio::time::Instant;

use crate::model::state::WrappedCounter;

/// A counter that has stayed low for this long, and counts up from there, has restarted.
const RESTART_AFTER: Duration = Duration::from_secs(15 * 60);
/// A change that the power does not explain counts once it has lasted for this many readings and this long.
const CONFIRMATION: (u32, Duration) = (3, Duration::from_secs(10));
/// For overload, and for losses between the counter and the terminals.
const POWER_MARGIN: f64 = 1.5;
/// Some counters move in whole kilowatt-hours, whatever their register's unit.
const LEAST_JUMP_WH: f64 = 1000.0;
/// Some devices update their counters this rarely.
const LONGEST_UPDATE_INTERVAL: Duration = Duration::from_secs(3600);
/// How long the gateway is taken to have been stopped. Its clock may not know.
const ASSUMED_DOWNTIME: Duration = Duration::from_secs(24 * 3600);

#[derive(Debug, Clone, Copy)]
pub struct Reading {
    pub wh: f64,
    /// The step of an integer register, and the value at which it wraps to zero.
    pub step_and_period_wh: Option<(f64, f64)>,
    /// False if a table that is read less often than the state only repeats its last reading.
    pub is_new: bool,
}

#[derive(Debug, Default)]
pub struct Counter {
    accepted: Option<Accepted>,
    /// What the wraps so far have taken off the register.
    wrapped_wh: f64,
    step_and_period_wh: Option<(f64, f64)>,
    doubtful: Option<Doubtful>,
}

#[derive(Debug, Clone, Copy)]
struct Accepted {
    wh: f64,
    read_at: Instant,
    /// How long before `read_at` the counter had last moved.
    still_for: Duration,
    source: Source,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Source {
    FirstReading,
    EarlierRun,
    LaterReading,
}

/// A run of withheld readings, of which none is lower than the one before.
#[derive(Debug, Clone, Copy)]
struct Doubtful {
    change: Change,
    since: Instant,
    first_wh: f64,
    last_wh: f64,
    readings: u32,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Change {
    Rise,
    Wrap,
    Fall,
}

impl Counter {
    pub fn resume(saved: WrappedCounter, now: Instant) -> Self {
        let wh = saved.total_wh - saved.wrapped_wh;
        let accepted = Accepted { wh, read_at: now, still_for: ASSUMED_DOWNTIME, source: Source::EarlierRun };
        Self { accepted: Some(accepted), wrapped_wh: saved.wrapped_wh, ..Self::default() }
    }

    /// `None` unless the counter has wrapped, or may do so before the next run.
    pub fn worth_saving(&self) -> Option<WrappedCounter> {
        let ((step, period), wh) = self.step_and_period_wh.zip(self.accepted.map(|accepted| accepted.wh))?;
        let total_wh = wh + self.wrapped_wh;
        (period <= step * 65_537.0 || total_wh >= period / 2.0)
            .then_some(WrappedCounter { total_wh, wrapped_wh: self.wrapped_wh })
    }

    /// Returns the value to publish. Zero is never passed on: it is what a device shows until it has loaded its counters.
    pub fn check(&mut self, reading: Option<Reading>, max_power_w: f64, now: Instant) -> Option<f64> {
        let reading = reading.filter(|reading| reading.wh != 0.0)?;
        self.step_and_period_wh = reading.step_and_period_wh;
        // A signed register wraps from its greatest value to its least.
        let wh = if reading.wh < 0.0 { reading.wh + self.step_and_period_wh?.1 } else { reading.wh };
        if self.accepted.is_some_and(|last| last.source == Source::EarlierRun && !self.fits_register(last)) {
            (self.accepted, self.wrapped_wh) = (None, 0.0);
        }
        let Some(last) = self.accepted else {
            return (reading.wh > 0.0).then(|| self.accept(wh, Source::FirstReading, now));
        };
        let (change, is_certain) = self.classify(last, wh, max_power_w, now);
        // A negative number is more often a marker, so only the counter's own course may lead to it.
        if !is_certain && (reading.wh < 0.0 || !self.is_confirmed(change, wh, reading.is_new, now)) {
            return None;
        }
        match (change, self.step_and_period_wh) {
            (Change::Wrap, Some((_, period))) => self.wrapped_wh += period,
            (Change::Fall, _) => self.wrapped_wh = 0.0,
            _ => {}
        }
        Some(self.accept(wh, Source::LaterReading, now))
    }

    /// What an earlier run has saved may stem from another profile.
    fn fits_register(&self, saved: Accepted) -> bool {
        self.step_and_period_wh.is_some_and(|(_, period)| {
            let wraps = self.wrapped_wh / period;
            saved.wh < period && (wraps - wraps.round()).abs() * period <= 1.0
        })
    }

    fn accept(&mut self, wh: f64, source: Source, now: Instant) -> f64 {
        let unchanged = self.accepted.filter(|last| last.wh == wh);
        let still_for = unchanged.map_or(Duration::ZERO, |last| last.still_for + (now - last.read_at));
        let still_for = still_for.min(LONGEST_UPDATE_INTERVAL);
        (self.accepted, self.doubtful) = (Some(Accepted { wh, read_at: now, still_for, source }), None);
        if self.wrapped_wh == 0.0 { wh } else { ((wh + self.wrapped_wh) * 1e3).round() / 1e3 }
    }

    /// The most that the counter can rise in this time.
    fn possible_rise_wh(&self, max_power_w: f64, time: Duration) -> f64 {
        let step = self.step_and_period_wh.map_or(0.0, |(step, _)| step);
        max_power_w * POWER_MARGIN * time.as_secs_f64() / 3600.0 + LEAST_JUMP_WH.max(2.0 * step)
    }

    /// The likeliest cause of a reading, and whether it needs no confirmation.
    fn classify(&self, last: Accepted, wh: f64, max_power_w: f64, now: Instant) -> (Change, bool) {
        let possible = self.possible_rise_wh(max_power_w, last.still_for + (now - last.read_at));
        let period = self.step_and_period_wh.map_or(f64::INFINITY, |(_, period)| period);
        let rise = if wh >= last.wh { wh - last.wh } else { wh + period - last.wh };
        let is_just_behind = rise > period * 15.0 / 16.0;
        if wh >= last.wh {
            // A low reading shortly before the wrap was taken for it, and the counter has yet to get there.
            let is_behind_a_wrap = is_just_behind && self.wrapped_wh > 0.0;
            return if is_behind_a_wrap { (Change::Fall, false) } else { (Change::Rise, rise <= possible) };
        }
        let is_from_end_to_start =
            last.wh >= period * 0.75 && wh <= period * 0.25 && last.source != Source::FirstReading;
        if !is_just_behind && (rise <= possible || is_from_end_to_start) {
            return (Change::Wrap, rise <= possible.min(period / 16.0));
        }
        (Change::Fall, last.source == Source::EarlierRun && self.wrapped_wh == 0.0)
    }

    /// Adds a withheld reading to its run.
    fn is_confirmed(&mut self, change: Change, wh: f64, is_new: bool, now: Instant) -> bool {
        let run = match self.doubtful.filter(|run| run.change == change && wh >= run.last_wh) {
            Some(run) => Doubtful { last_wh: wh, readings: run.readings.saturating_add(is_new.into()), ..run },
            None => Doubtful { change, since: now, first_wh: wh, last_wh: wh, readings: 1 },
        };
        self.doubtful = Some(run);
        match change {
            Change::Fall => now - run.since >= RESTART_AFTER && wh > run.first_wh,
            Change::Rise | Change::Wrap => {
                is_new && run.readings >= CONFIRMATION.0 && now - run.since >= CONFIRMATION.1
            }
        }
    }
}
