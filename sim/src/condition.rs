//! States that one product's manual allows, beyond those that all products share.

use crate::Simulator;

/// A product ignores the conditions of another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Condition {
    /// Eaton: the system controller is in control. Socomec: maintenance mode.
    Service,
    /// Eaton: in bypass until a client asks for grid-tied mode, which takes the start delay.
    NotTied,
    /// Eaton: the last unit is offline, and the others run.
    UnitOffline,
    /// Eaton: register 1 gives map version 1.3.00.
    OldMap,
    /// Eaton: no grid meter is installed, so its registers read 0.
    NoGridMeter,
    /// Eaton: the grid meter repeats its last values.
    GridMeterFrozen,
    /// StoraXe: the inverter does not control each phase, so registers 36 to 47 are undefined.
    NoPhaseControl,
    /// StoraXe: the inverter has no island, sleep or standby state, and refuses them.
    FewStates,
    /// StoraXe: active power ramps at a tenth of the rating per second, and reactive power beyond the present limit
    /// is refused.
    Ramping,
    /// Socomec: remote commands are disabled, without local mode.
    RemoteCommandsDisabled,
    /// Socomec: the battery must not be charged at so low a power.
    ChargePowerTooLow,
    /// Socomec: the battery must be neither charged nor discharged.
    RestTime,
    /// Socomec: the battery must not be discharged before a full charge.
    FullChargeRequest,
    /// Socomec: an alarm that only the monitoring tables show. An alarm reset clears it.
    EarthFuseFault,
    /// BMS Mini: the link to the cell monitor is lost, and the cells read 0.
    CellMonitorOffline,
    /// BMS Mini: the cell monitor's data is not current.
    CellDataStale,
    /// BMS Mini: the first cell's wire is broken, and it reads 0 V.
    CellWireBroken,
    /// BMS Mini: the current sensor's wires are damaged, and it reads full scale.
    CurrentSensorFault,
    /// BMS Mini: the first cell's sensor is shorted, and reads 150 °C. NetSure: the cell sensor is disconnected, and
    /// reads −40 °C.
    TemperatureSensorFault,
}

impl Condition {
    /// Each with its name on the command line.
    pub const NAMED: [(&str, Self); 19] = [
        ("service", Self::Service),
        ("not-tied", Self::NotTied),
        ("unit-offline", Self::UnitOffline),
        ("old-map", Self::OldMap),
        ("no-grid-meter", Self::NoGridMeter),
        ("grid-meter-frozen", Self::GridMeterFrozen),
        ("no-phase-control", Self::NoPhaseControl),
        ("few-states", Self::FewStates),
        ("ramping", Self::Ramping),
        ("remote-commands-disabled", Self::RemoteCommandsDisabled),
        ("charge-power-too-low", Self::ChargePowerTooLow),
        ("rest-time", Self::RestTime),
        ("full-charge-request", Self::FullChargeRequest),
        ("earth-fuse-fault", Self::EarthFuseFault),
        ("cell-monitor-offline", Self::CellMonitorOffline),
        ("cell-data-stale", Self::CellDataStale),
        ("cell-wire-broken", Self::CellWireBroken),
        ("current-sensor-fault", Self::CurrentSensorFault),
        ("temperature-sensor-fault", Self::TemperatureSensorFault),
    ];
}

/// The Eaton's registers 30 to 32.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct GridLimits {
    pub peak_shave_kw: u16,
    pub export_kw: u16,
    pub import_kw: u16,
}

impl Default for GridLimits {
    fn default() -> Self {
        Self { peak_shave_kw: 94, export_kw: 250, import_kw: 300 }
    }
}

/// The battery's current limits, which a StoraXe or a Socomec reports apart from its power limits.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct CurrentLimits {
    pub charge_a: Option<f64>,
    pub discharge_a: Option<f64>,
}

impl Simulator {
    pub fn set_condition(&self, condition: Condition, holds: bool) {
        self.change_plant(|plant| {
            plant.conditions.retain(|other| *other != condition);
            plant.conditions.extend(holds.then_some(condition));
        });
    }

    /// Manual control does not keep them.
    pub fn set_grid_limits(&self, limits: GridLimits) {
        self.change_plant(|plant| plant.grid_limits = limits);
    }

    /// The device reports them, and leaves it to the client to keep them.
    pub fn set_current_limits(&self, limits: CurrentLimits) {
        self.change_plant(|plant| plant.current_limits = limits);
    }
}
