//! The settings of Timer0 (manual, 5.2), from a command, the site's limits and the HMI's.

use super::registers::{HMI_MAX_CHARGE_KW, HMI_MAX_DISCHARGE_KW, HMI_MAX_SOC, HMI_MIN_SOC};
use crate::control::ControlSettings;
use crate::control::driver::{Schedule, View};
use crate::model::command::ScheduleRequest;
use crate::model::state::Quantity;

const HMI_PEAK_SHAVE_LIMIT_KW: u16 = 30;
const MOST_W: f64 = 200_000.0;

/// In the order of their codes, from 1.
pub const MODES: [&str; 4] = ["charge", "discharge", "peak_shaving", "self_consumption"];

#[derive(Default)]
pub struct SiteLimits {
    max_charge_w: Option<f64>,
    max_discharge_w: Option<f64>,
    min_soc_pct: Option<f64>,
    max_soc_pct: Option<f64>,
}

impl SiteLimits {
    pub fn of(site: &ControlSettings) -> Self {
        Self {
            max_charge_w: site.max_charge_power_w,
            max_discharge_w: site.max_discharge_power_w,
            min_soc_pct: site.min_soc_pct,
            max_soc_pct: site.max_soc_pct,
        }
    }
}

/// A given value must lie in its range. A default is brought into it.
fn field(key: &str, given: Option<f64>, default: Option<f64>, (low, high): (f64, f64)) -> Result<f64, String> {
    match given {
        Some(value) if (low..=high).contains(&value) => Ok(value),
        Some(value) => Err(format!("`{key}` {value} is outside its limits of {low} to {high}")),
        None => default.map(|value| value.max(low).min(high)).ok_or(format!("`{key}` is needed")),
    }
}

pub fn complete(request: &ScheduleRequest, site: &SiteLimits, view: &View) -> Result<Schedule, String> {
    let (mode_code, mode) = (1..)
        .zip(MODES)
        .find(|(_, name)| *name == request.mode)
        .ok_or_else(|| format!("a schedule's `mode` is one of {}", MODES.join(", ")))?;
    let hmi_w = |address| view.input(address).map(|kw| f64::from(kw) * 1000.0);
    let kilowatts = |key, given, site: Option<f64>, hmi| {
        let watts = field(key, given, site.or(hmi_w(hmi)), (0.0, site.unwrap_or(MOST_W).min(MOST_W)))?;
        Ok::<u16, String>((watts / 1000.0).floor() as u16)
    };
    let soc_range = (site.min_soc_pct.unwrap_or(0.0), site.max_soc_pct.unwrap_or(100.0));
    let soc =
        |key, given, site: Option<f64>, hmi| field(key, given, site.or(view.input(hmi).map(f64::from)), soc_range);

    // A lower threshold would discharge the battery where nobody asked for it. The other modes do not use it.
    let uses_hmi_threshold = mode == "peak_shaving" && request.peak_shave_limit_w.is_none();
    if let Some(watts) = hmi_w(HMI_PEAK_SHAVE_LIMIT_KW).filter(|watts| uses_hmi_threshold && *watts > MOST_W) {
        return Err(format!(
            "the HMI's peak-shaving threshold of {} kW is above the 200 kW that a schedule can hold; give a \
             `peak_shave_limit_w` of at most {MOST_W}",
            watts / 1000.0
        ));
    }
    let schedule = Schedule {
        mode,
        mode_code,
        max_charge_kw: kilowatts(
            "max_charge_power_w",
            request.max_charge_power_w,
            site.max_charge_w,
            HMI_MAX_CHARGE_KW,
        )?,
        max_discharge_kw: kilowatts(
            "max_discharge_power_w",
            request.max_discharge_power_w,
            site.max_discharge_w,
            HMI_MAX_DISCHARGE_KW,
        )?,
        min_soc_pct: soc("min_soc_pct", request.min_soc_pct, site.min_soc_pct, HMI_MIN_SOC)?.ceil() as u16,
        max_soc_pct: soc("max_soc_pct", request.max_soc_pct, site.max_soc_pct, HMI_MAX_SOC)?.floor() as u16,
        peak_shave_limit_kw: kilowatts(
            "peak_shave_limit_w",
            request.peak_shave_limit_w,
            None,
            HMI_PEAK_SHAVE_LIMIT_KW,
        )?,
    };
    if schedule.min_soc_pct >= schedule.max_soc_pct {
        return Err(format!("min_soc_pct {} is not below max_soc_pct {}", schedule.min_soc_pct, schedule.max_soc_pct));
    }
    Ok(schedule)
}

/// The unit stops the timer there (5.2.6), and a keepalive would start it again.
pub fn has_reached_target(schedule: &Schedule, view: &View) -> bool {
    let soc = view.state[Quantity::Soc];
    match schedule.mode {
        "charge" => soc.is_none_or(|soc| soc >= f64::from(schedule.max_soc_pct)),
        "discharge" => soc.is_none_or(|soc| soc <= f64::from(schedule.min_soc_pct)),
        _ => false,
    }
}
