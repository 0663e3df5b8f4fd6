//! The site's rules for one controlled device: the `control` section of the config, checked.

use std::time::Duration;

#[derive(Debug, Clone, PartialEq)]
pub struct ControlSettings {
    pub max_charge_power_w: Option<f64>,
    pub max_discharge_power_w: Option<f64>,
    pub min_soc_pct: Option<f64>,
    pub max_soc_pct: Option<f64>,
    /// `None` is `never`.
    pub setpoint_ttl: Option<Duration>,
    pub grace: Duration,
    /// Hazardous modes and points, in lower case.
    pub allow: Vec<String>,
    pub reset_watchdog_alarm: bool,
}
