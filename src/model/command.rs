//! Commands, as they arrive on `<device>/set` and `<device>/set/<field>`.

use std::time::Duration;

/// The last levels of `<device>/set/<field>`.
pub const FIELDS: [&str; 5] = ["power_w", "reactive_power_var", "ttl_s", "mode", "action"];

/// Active and reactive power. Positive is discharge, and over-excited.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Power {
    pub active_w: f64,
    pub reactive_var: f64,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Setpoint {
    Total(Power),
    PerPhase([Power; 3]),
}

impl Setpoint {
    pub const ZERO: Self = Self::Total(Power { active_w: 0.0, reactive_var: 0.0 });

    pub fn parts(&self) -> &[Power] {
        match self {
            Self::Total(power) => std::slice::from_ref(power),
            Self::PerPhase(phases) => phases,
        }
    }

    pub fn map(self, mut change: impl FnMut(Power) -> Power) -> Self {
        match self {
            Self::Total(power) => Self::Total(change(power)),
            Self::PerPhase(phases) => Self::PerPhase(phases.map(change)),
        }
    }

    pub fn total(&self) -> Power {
        Power {
            active_w: self.parts().iter().map(|part| part.active_w).sum(),
            reactive_var: self.parts().iter().map(|part| part.reactive_var).sum(),
        }
    }

    pub fn is_zero(&self) -> bool {
        self.parts().iter().all(|part| *part == Power::default())
    }
}

/// What a `schedule` command gives; the driver fills in the rest.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct ScheduleRequest {
    pub mode: String,
    pub max_charge_power_w: Option<f64>,
    pub max_discharge_power_w: Option<f64>,
    pub min_soc_pct: Option<f64>,
    pub max_soc_pct: Option<f64>,
    pub peak_shave_limit_w: Option<f64>,
}

#[derive(Debug, Clone, PartialEq)]
pub enum PointValue {
    Number(f64),
    /// In lower case.
    Word(String),
}

#[derive(Debug, Clone, PartialEq)]
pub enum Action {
    Setpoint(Setpoint),
    /// `set/power_w`, which keeps the reactive power.
    ActivePower(f64),
    /// `set/reactive_power_var`, which keeps the active power.
    ReactivePower(f64),
    /// `set/ttl_s`.
    RememberTtl(Duration),
    Renew,
    Release,
    ResetAlarms,
    SetMode(String),
    Write {
        point: String,
        value: PointValue,
    },
    Schedule(ScheduleRequest),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Ttl {
    /// The device's `setpoint_ttl`.
    Configured,
    /// What `set/ttl_s` last said, else as configured.
    Remembered,
    Given(Duration),
}

#[derive(Debug, Clone, PartialEq)]
pub struct Command {
    pub id: Option<String>,
    pub action: Action,
    pub ttl: Ttl,
    /// It only repeats the retained command on its topic, so it may renew a lease but starts none.
    pub renew_only: bool,
}

/// A message that is not a command to be obeyed.
#[derive(Debug, Clone, PartialEq)]
pub struct BadCommand {
    pub id: Option<String>,
    pub reason: String,
}
