//! A battery whose registers the caller supplies, for a product that has no model in this crate.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use super::{Device, Pace, bare};
use crate::pdu::{Call, Reply};
use crate::plant::{self, Plant, Power};
use crate::record::Findings;
use crate::{Port, Rule, Space, Write};

/// What a [`RegisterMap`] shows in its registers. Positive power is discharge.
pub struct Battery {
    pub power_w: f64,
    pub reactive_power_var: f64,
    pub dc_power_w: f64,
    pub frequency_hz: f64,
    pub soc_pct: f64,
    pub soh_pct: f64,
    /// The lowest and the highest.
    pub cell_v: (f64, f64),
    pub cell_c: (f64, f64),
    pub max_charge_w: f64,
    pub max_discharge_w: f64,
    pub charged_wh: f64,
    pub discharged_wh: f64,
    pub running: bool,
    pub tripped: bool,
    pub warning: bool,
    pub local: bool,
    pub grid: bool,
}

/// What a write means beyond its registers.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum WriteEffect {
    None,
    Start,
    ResetAlarms,
}

/// The registers of a [`crate::Kind::Custom`] device. An error is an exception code. Times count from its start.
pub trait RegisterMap: Send {
    /// Whether it answers at this unit id besides its own.
    fn has_unit(&self, unit_id: u8) -> bool;

    fn request_gap(&self) -> Duration;

    fn read(&mut self, battery: &Battery, unit_id: u8, function: u8, first: u16, count: u16) -> Result<Vec<u16>, u8>;

    fn write(&mut self, now: Duration, unit_id: u8, write: &Write) -> Result<WriteEffect, u8>;

    /// The active and the reactive power that it is told to deliver. `None` for a battery that takes no setpoint.
    fn setpoint(&self) -> Option<(f64, f64)>;

    /// When its communication timeout runs out.
    fn timeout_at(&self) -> Option<Duration>;

    fn time_out(&mut self);
}

/// Builds the registers as they are at power-up.
#[derive(Clone)]
pub struct MapBuilder(pub Arc<dyn Fn() -> Box<dyn RegisterMap> + Send + Sync>);

impl fmt::Debug for MapBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("MapBuilder")
    }
}

pub struct Custom {
    /// Without one, it refuses every request.
    map: Option<Box<dyn RegisterMap>>,
    running: bool,
}

impl Custom {
    pub fn new(plant: &Plant) -> Self {
        Self { map: plant.options.register_map.as_ref().map(|builder| builder.0()), running: true }
    }

    fn battery(&self, plant: &Plant) -> Battery {
        Battery {
            power_w: plant.ac().w,
            reactive_power_var: plant.ac().var,
            dc_power_w: plant.dc_w(),
            frequency_hz: plant::FREQUENCY_HZ,
            soc_pct: plant.soc_pct,
            soh_pct: plant::SOH_PCT,
            cell_v: (plant.cell_v() - plant::CELL_SPREAD_V, plant.cell_v() + plant::CELL_SPREAD_V),
            cell_c: (plant::CELL_MIN_C, plant::CELL_MAX_C),
            max_charge_w: plant.max_charge_w(),
            max_discharge_w: plant.max_discharge_w(),
            charged_wh: plant.charged_wh,
            discharged_wh: plant.discharged_wh,
            running: self.running,
            tripped: plant.tripped,
            warning: plant.warning,
            local: plant.local,
            grid: plant.grid,
        }
    }

    fn setpoint(&self) -> Option<Power> {
        self.map.as_ref()?.setpoint().map(|(w, var)| Power { w, var })
    }
}

impl Device for Custom {
    fn functions(&self, _port: Port) -> &'static [u8] {
        &[]
    }

    fn has_unit(&self, unit_id: u8) -> bool {
        self.map.as_ref().is_some_and(|map| map.has_unit(unit_id))
    }

    fn pace(&self, _port: Port, _call: &Call) -> Option<Pace> {
        Some(Pace { lanes: (0, 0), gap: self.map.as_ref()?.request_gap() })
    }

    fn serve(
        &mut self,
        plant: &mut Plant,
        unit_id: u8,
        function: u8,
        call: &Call,
        findings: &mut Findings,
    ) -> Option<Reply> {
        let battery = self.battery(plant);
        let (map, (first, count)) = (self.map.as_mut()?, call.span());
        let result = match call {
            Call::Read(read) => {
                map.read(&battery, unit_id, function, first, count).map(|words| Reply::of_read(read.space, &words))
            }
            Call::Write(write) => map.write(plant.now, unit_id, write).map(|effect| {
                self.running |= effect == WriteEffect::Start;
                if effect == WriteEffect::ResetAlarms {
                    plant.acknowledge();
                }
                Reply::of_write(write)
            }),
            Call::ProductInfo | Call::Invalid => return None,
        };
        Some(result.unwrap_or_else(|code| {
            findings.add(
                Rule::UndefinedAddress,
                format!("function {function} at {first} ({first:#06x}) is outside the map"),
            );
            Reply::Exception(code)
        }))
    }

    fn read(&self, _plant: &Plant, _space: Space, _address: u16) -> Option<u16> {
        None
    }

    fn settle(&mut self, plant: &mut Plant) -> Power {
        if let Some(map) = self.map.as_mut().filter(|map| super::due(map.timeout_at(), plant)) {
            map.time_out();
            plant.watchdog_trips += 1;
        }
        let works = self.running && !plant.tripped;
        match self.setpoint() {
            None => bare::power(plant, works, works),
            Some(setpoint) if works && plant.grid && !plant.local => plant.limit(setpoint),
            Some(_) => Power::ZERO,
        }
    }

    fn next_timer(&self, plant: &Plant) -> Option<Duration> {
        if self.setpoint().is_some() { self.map.as_ref()?.timeout_at() } else { bare::next_step(plant) }
    }

    fn commanded(&self, _plant: &Plant) -> Power {
        self.setpoint().unwrap_or_default()
    }

    fn under_remote_control(&self) -> bool {
        self.setpoint().is_some_and(|setpoint| setpoint != Power::ZERO)
    }

    fn set_running(&mut self, _plant: &Plant, running: bool) {
        self.running = running;
    }
}
