//! What all devices share: a battery, the power through it, and the state of the site.

use std::time::Duration;

use crate::{Condition, CurrentLimits, GridLimits, Kind, Options};

/// Active power, positive when discharging, and reactive power in the device's own sign.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Power {
    pub w: f64,
    pub var: f64,
}

impl Power {
    pub const ZERO: Self = Self { w: 0.0, var: 0.0 };

    pub fn active(w: f64) -> Self {
        Self { w, var: 0.0 }
    }

    pub fn va(self) -> f64 {
        self.w.hypot(self.var)
    }

    pub fn factor(self) -> f64 {
        if self == Self::ZERO { 1.0 } else { self.w.abs() / self.va() }
    }

    pub fn share(self, share: f64) -> Self {
        Self { w: self.w * share, var: self.var * share }
    }

    /// What phase 0, 1 or 2 carries. The phases differ a little, so that a swap shows.
    pub fn phase(self, phase: u16) -> Self {
        self.share((0.99 + 0.01 * f64::from(phase)) / 3.0)
    }

    pub fn phase_current_a(self, phase: u16) -> f64 {
        self.phase(phase).va() / phase_voltage_v(phase)
    }
}

pub fn phase_voltage_v(phase: u16) -> f64 {
    230.2 + 0.4 * f64::from(phase)
}

pub fn line_voltage_v(phase: u16) -> f64 {
    phase_voltage_v(phase) * 3f64.sqrt()
}

pub const FREQUENCY_HZ: f64 = 50.02;
pub const SOH_PCT: f64 = 97.0;
pub const CELL_MIN_C: f64 = 22.0;
pub const CELL_MAX_C: f64 = 27.0;
/// How far the lowest and the highest cell lie from the average.
pub const CELL_SPREAD_V: f64 = 0.012;

/// The settings at the Eaton's HMI.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct HmiLimits {
    pub charge_kw: u16,
    pub discharge_kw: u16,
    pub min_soc_pct: u16,
    pub max_soc_pct: u16,
}

pub struct Plant {
    pub options: Options,
    /// Time since the simulator was made.
    pub now: Duration,
    pub rebooted_at: Option<Duration>,
    pub rated_w: f64,
    pub capacity_wh: f64,
    pub cells_in_series: f64,
    pub efficiency: f64,
    pub soc_pct: f64,
    pub charged_wh: f64,
    pub discharged_wh: f64,
    pub power: Power,
    pub ripple_w: f64,
    pub charge_limit_w: f64,
    pub discharge_limit_w: f64,
    pub grid: bool,
    pub local: bool,
    pub tripped: bool,
    pub cause_pending: bool,
    pub warning: bool,
    /// The unit, rack or module, counted from 0, that has failed while the rest runs.
    pub failed_part: Option<u16>,
    pub watchdog_trips: u32,
    /// A bare battery's current, positive when discharging; `None` while it cycles by itself.
    pub current_a: Option<f64>,
    pub hmi: HmiLimits,
    pub grid_limits: GridLimits,
    pub current_limits: CurrentLimits,
    pub conditions: Vec<Condition>,
    pub own_power_w: f64,
    pub backup_load_w: f64,
    pub site_load_w: f64,
    pub pv_w: f64,
}

impl Plant {
    pub fn new(options: Options) -> Self {
        let plant = Self::for_kind(options);
        if plant.options.kind.is_residential() { plant.in_a_house() } else { plant }
    }

    fn for_kind(options: Options) -> Self {
        let (rated_w, cells_in_series, efficiency) = match options.kind {
            Kind::Eaton => (40e3 * f64::from(options.units), 110.0, 0.97),
            Kind::StoraXe => (200e3, 204.0, 0.97),
            Kind::Socomec => (f64::from(options.modules * 100 / 3) * 1e3, 176.0, 0.97),
            Kind::SunSpec => (10e3, 110.0, 0.97),
            Kind::BmsMini => (5e3, f64::from(options.cells), 1.0),
            Kind::NetSure => (5e3, 16.0, 1.0),
            Kind::Victron => (9e3, 16.0, 1.0),
            Kind::Deye => (10e3, if options.high_voltage { 128.0 } else { 16.0 }, 1.0),
            Kind::Custom => (5e3, 16.0, 1.0),
            _ => (5e3, 128.0, 1.0),
        };
        let rated_w = options.rated_power_w.unwrap_or(rated_w);
        let bare = matches!(options.kind, Kind::BmsMini | Kind::NetSure);
        let capacity_wh = options.capacity_wh.unwrap_or(if bare { cells_in_series * 320.0 } else { rated_w * 1.25 });
        let rated_kw = (rated_w / 1e3) as u16;
        Self {
            now: Duration::ZERO,
            rebooted_at: None,
            rated_w,
            capacity_wh,
            cells_in_series,
            efficiency,
            soc_pct: options.soc_pct,
            // Above 65,535 kWh on the large systems, so that the high word counts.
            charged_wh: if bare { 812_500.0 } else { 135_421e3 },
            discharged_wh: if bare { 774_250.0 } else { 121_870e3 },
            power: Power::ZERO,
            ripple_w: 0.0,
            charge_limit_w: rated_w,
            discharge_limit_w: rated_w,
            grid: true,
            local: false,
            tripped: false,
            cause_pending: false,
            warning: false,
            failed_part: None,
            watchdog_trips: 0,
            current_a: None,
            hmi: HmiLimits { charge_kw: rated_kw, discharge_kw: rated_kw, min_soc_pct: 0, max_soc_pct: 100 },
            grid_limits: GridLimits::default(),
            current_limits: CurrentLimits::default(),
            conditions: Vec::new(),
            own_power_w: 0.0,
            backup_load_w: 3_200.0,
            site_load_w: 25_000.0,
            pv_w: 8_400.0,
            options,
        }
    }

    /// By itself the battery gives 800 W.
    fn in_a_house(self) -> Self {
        // A Victron's counters have 16 bits. The others are above that, so that the high word counts.
        let earlier_wh = if self.options.kind == Kind::Victron { 0.0 } else { 7e6 };
        Self {
            capacity_wh: self.options.capacity_wh.unwrap_or(10e3),
            charged_wh: earlier_wh + 812_000.0,
            discharged_wh: earlier_wh + 774_000.0,
            backup_load_w: 0.0,
            site_load_w: 2_000.0,
            pv_w: 1_200.0,
            ..self
        }
    }

    /// Lets the present power flow until `time`.
    pub fn flow_until(&mut self, time: Duration) {
        let hours = time.saturating_sub(self.now).as_secs_f64() / 3600.0;
        let dc_wh = self.to_dc(self.power.w) * hours;
        self.soc_pct = (self.soc_pct - 100.0 * dc_wh / self.capacity_wh).clamp(0.0, 100.0);
        self.discharged_wh += self.power.w.max(0.0) * hours;
        self.charged_wh -= self.power.w.min(0.0) * hours;
        self.now = time;
    }

    pub fn has(&self, condition: Condition) -> bool {
        self.conditions.contains(&condition)
    }

    /// An alarm reset, which works only once the cause is gone.
    pub fn acknowledge(&mut self) {
        if !self.cause_pending {
            self.tripped = false;
            self.failed_part = None;
            self.conditions.retain(|condition| *condition != Condition::EarthFuseFault);
        }
    }

    /// How many of its units, racks or modules work.
    pub fn working(&self, parts: u16) -> u16 {
        parts - u16::from(self.failed_part.is_some_and(|part| part < parts))
    }

    /// The share of the power that one of `parts` carries.
    pub fn share_of(&self, part: u16, parts: u16) -> f64 {
        if self.failed_part == Some(part) { 0.0 } else { 1.0 / f64::from(self.working(parts)) }
    }

    fn available_w(&self) -> f64 {
        let parts = match self.options.kind {
            Kind::Eaton => self.options.units,
            Kind::StoraXe => self.options.racks,
            Kind::Socomec => self.options.modules,
            _ => 1,
        };
        self.rated_w * f64::from(self.working(parts)) / f64::from(parts)
    }

    pub fn max_charge_w(&self) -> f64 {
        if self.soc_pct < 100.0 { self.charge_limit_w.min(self.available_w()) } else { 0.0 }
    }

    pub fn max_discharge_w(&self) -> f64 {
        if self.soc_pct > 0.0 { self.discharge_limit_w.min(self.available_w()) } else { 0.0 }
    }

    /// As much of a request as the battery and the converter allow.
    pub fn limit(&self, request: Power) -> Power {
        let w = request.w.min(self.max_discharge_w()).max(-self.max_charge_w());
        let spare = self.spare_var(w);
        Power { w, var: request.var.min(spare).max(-spare) }
    }

    pub fn spare_var(&self, w: f64) -> f64 {
        (self.rated_w * self.rated_w - w * w).max(0.0).sqrt()
    }

    /// The power that the registers report.
    pub fn ac(&self) -> Power {
        Power { w: self.power.w + self.ripple_w, var: self.power.var }
    }

    fn to_dc(&self, ac_w: f64) -> f64 {
        if ac_w > 0.0 { ac_w / self.efficiency } else { ac_w * self.efficiency }
    }

    pub fn dc_w(&self) -> f64 {
        self.to_dc(self.ac().w)
    }

    pub fn cell_v(&self) -> f64 {
        match self.options.kind {
            Kind::BmsMini | Kind::NetSure | Kind::Custom => 3.2 + 0.0025 * self.soc_pct,
            kind if kind.is_residential() => 3.2 + 0.0025 * self.soc_pct,
            _ => 3.3 + 0.008 * self.soc_pct,
        }
    }

    pub fn dc_v(&self) -> f64 {
        self.cell_v() * self.cells_in_series
    }

    pub fn dc_a(&self) -> f64 {
        self.dc_w() / self.dc_v()
    }

    pub fn stored_wh(&self) -> f64 {
        self.capacity_wh * self.soc_pct / 100.0
    }

    /// Day, hour, minute and second of a clock that starts on 14 March 2025 and stays in March.
    pub fn clock(&self) -> [u16; 4] {
        let seconds = self.now.as_secs() + ((13 * 24 + 9) * 60 + 26) * 60 + 53;
        [seconds / 86_400 % 31 + 1, seconds / 3600 % 24, seconds / 60 % 60, seconds % 60].map(|part| part as u16)
    }
}
