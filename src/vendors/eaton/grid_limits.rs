//! The site's export and import limits (manual, 3.1.13 and 3.1.14), which manual control bypasses.

use std::collections::VecDeque;
use std::time::Duration;

use tokio::time::Instant;

use super::registers::X13_POWER;
use crate::control::driver::{MovingLimits, View};
use crate::model::modbus::{Port, Read, Space};
use crate::model::state::Quantity;

const EXPORT_LIMIT_KW: u16 = 31;
const IMPORT_LIMIT_KW: u16 = 32;
const EXPORT_CAUSE: &str = "grid_export_limit";
const IMPORT_CAUSE: &str = "grid_import_limit";

/// Registers 1 to 26 of the grid meter: all but its energy counters.
const METER: Read = Read { port: Port::Meter, ..Read::new(Space::Input, 1, 26) };
const METER_POWER_INDEX: usize = 17;

/// How long ago a new meter reading may have been measured: it was read since the last poll, and the meter lags.
const NEW_READING_AGE: Duration = Duration::from_millis(2500);
/// The same for a reading that has not changed, and so may not have been read again yet.
const REPEATED_READING_AGE: Duration = Duration::from_secs(6);
/// A meter that shows nothing of a larger change in the battery's power has stopped measuring.
const VISIBLE_CHANGE_W: f64 = 1000.0;

#[derive(Debug, Clone, Copy, Default)]
pub struct IgnoredLimits {
    pub export: bool,
    pub import: bool,
}

pub struct GridLimits {
    ignored: IgnoredLimits,
    /// The battery's power at the latest polls.
    powers: VecDeque<(Instant, f64)>,
    meter: Option<Meter>,
}

struct Meter {
    words: Vec<u16>,
    /// The battery's lowest and highest power while these words may have been measured.
    power_w: (f64, f64),
    /// What the site would import with the battery at rest. `None` while the meter is frozen.
    site_load_w: Option<f64>,
}

impl GridLimits {
    pub fn new(ignored: IgnoredLimits) -> Self {
        Self { ignored, powers: VecDeque::new(), meter: None }
    }

    pub fn observe(&mut self, view: &View, now: Instant) {
        while self.powers.len() > 2 && self.powers.front().is_some_and(|(at, _)| now > *at + REPEATED_READING_AGE) {
            self.powers.pop_front();
        }
        self.powers.extend(view.state[Quantity::Power].map(|watts| (now, watts)));
        // A meter that is not installed reads as zeros.
        let words = view.polled.words(METER).filter(|words| words.iter().any(|word| *word != 0));
        let before = self.meter.take();
        self.meter = words.and_then(|words| self.follow_meter(before, words, now));
    }

    /// The meter and the battery are measured at different times, so a reading gives only a range for the site's
    /// load. The estimate moves only as far as that range demands, or the setpoint would oscillate.
    fn follow_meter(&self, before: Option<Meter>, words: &[u16], now: Instant) -> Option<Meter> {
        let import_w = f64::from(words.get(METER_POWER_INDEX)?.cast_signed()) * 100.0;
        let estimate = |last_w: Option<f64>, (low, high): (f64, f64)| {
            last_w.map_or(low + import_w, |last_w| last_w.clamp(low + import_w, high + import_w))
        };
        match before {
            Some(meter) if meter.words == words => {
                let (low, high) = self.power_range_w(REPEATED_READING_AGE, now)?;
                let is_frozen = low > meter.power_w.1 + VISIBLE_CHANGE_W || high < meter.power_w.0 - VISIBLE_CHANGE_W;
                let site_load_w =
                    meter.site_load_w.filter(|_| !is_frozen).map(|last| estimate(Some(last), (low, high)));
                Some(Meter { site_load_w, ..meter })
            }
            before => {
                let power_w = self.power_range_w(NEW_READING_AGE, now)?;
                let site_load_w = Some(estimate(before.and_then(|meter| meter.site_load_w), power_w));
                Some(Meter { words: words.to_vec(), power_w, site_load_w })
            }
        }
    }

    /// Over this much time, and at least the last two polls.
    fn power_range_w(&self, time: Duration, now: Instant) -> Option<(f64, f64)> {
        let recent =
            self.powers.iter().rev().enumerate().take_while(|(index, (at, _))| *index < 2 || now <= *at + time);
        recent.map(|(_, (_, watts))| (*watts, *watts)).reduce(|all, one| (all.0.min(one.0), all.1.max(one.1)))
    }

    /// Without a meter, the export is judged at X11, where only the loads on X13 take a share.
    pub fn apply(&self, mut limits: MovingLimits, view: &View) -> MovingLimits {
        let backup_load_w = f64::from(view.input(X13_POWER).unwrap_or(0)) * 100.0;
        let limit_w =
            |address, is_ignored: bool| Some(f64::from(view.input(address).filter(|_| !is_ignored)?) * 1000.0);
        if let Some(import_w) = limit_w(IMPORT_LIMIT_KW, self.ignored.import) {
            limits.lower_charge(import_w - backup_load_w, IMPORT_CAUSE);
        }
        if let Some(export_w) = limit_w(EXPORT_LIMIT_KW, self.ignored.export) {
            let load_w = self.meter.as_ref().and_then(|meter| meter.site_load_w).unwrap_or(backup_load_w);
            limits.lower_discharge(export_w + load_w, EXPORT_CAUSE);
        }
        limits
    }
}

pub fn hint(cause: &str) -> Option<String> {
    let (kind, register) = match cause {
        EXPORT_CAUSE => ("export", EXPORT_LIMIT_KW),
        IMPORT_CAUSE => ("import", IMPORT_LIMIT_KW),
        _ => return None,
    };
    Some(format!(
        "the grid {kind} limit on the HMI (register {register}) has lowered the setpoint; 0 there is taken as no \
         {kind} at all. If the site has no such limit, set `options: {{ignore_{kind}_limit: true}}`"
    ))
}
