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
    /// The deviations of the measured power that raise a warning, and end no lease.
    pub warn_only: Vec<String>,
    pub invert_setpoint: bool,
    pub setpoint_scale: f64,
}

impl ControlSettings {
    pub fn allows(&self, name: &str) -> bool {
        self.allow.iter().any(|allowed| allowed == name)
    }

    /// What the active power is multiplied by, just before it is written.
    pub fn setpoint_factor(&self) -> f64 {
        if self.invert_setpoint { -self.setpoint_scale } else { self.setpoint_scale }
    }
}
