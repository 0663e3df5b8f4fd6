//! How a simulated device is built and set up.

use std::time::Duration;

use crate::{Kind, MapBuilder, sunspec};

/// What is fixed when a device is installed. A product ignores the fields that name another.
#[derive(Clone, Debug)]
pub struct Options {
    pub kind: Kind,
    pub unit_id: u8,
    /// Seeds garbage, noise and faults that have a probability.
    pub seed: u64,
    /// Keeps every request. Off, memory stays flat.
    pub log: bool,
    /// Whether it runs at first: all but the Socomec do.
    pub running: bool,
    /// The state of charge at first: 55 %.
    pub soc_pct: f64,
    /// By default 40 kW per Eaton unit, 200 kW for a StoraXe, 33, 66 or 100 kW for a Socomec by
    /// its modules, 9 kW for a Victron, 10 kW for a Deye, and 5 kW for the others.
    pub rated_power_w: Option<f64>,
    /// By default an hour and a quarter at rated power; 100 Ah for a bare battery; 10 kWh for a
    /// residential system.
    pub capacity_wh: Option<f64>,
    /// Adds a ripple to the reported power, so that no read gives the same as the one before.
    pub vary_power: bool,
    /// Socomec's Switch-On to Battery Ready, StoraXe's balancing, Eaton's start-up: 1 s.
    pub start_delay: Duration,
    /// Socomec's Enable to Inverter Ready, StoraXe's `auto` to the grid: 0.5 s.
    pub connect_delay: Duration,
    /// Socomec's watchdog, as set at the display, and Eaton's two timeouts: 60 s. `None` is off.
    pub watchdog: Option<Duration>,
    /// Exception 2 for reads across a hole in the map of a BMS Mini or a NetSure, or between Eaton's two meters.
    pub refuse_holes: bool,
    /// A bare battery, SMA, Huawei or SolarEdge that reports discharge, not charge, as positive current.
    pub reversed_current: bool,
    /// Victron: phases with an inverter, 1 to 3, the default.
    pub phases: u16,
    /// Deye: a model for high-voltage batteries, whose registers have other scales.
    pub high_voltage: bool,
    /// Kostal: the owner has chosen big-endian values.
    pub high_word_first: bool,
    /// Sungrow: without the signed battery power. Deye: without remote mode.
    pub old_firmware: bool,
    /// Eaton: units in the pool, 1 to 5; 3 by default.
    pub units: u16,
    /// BMS Mini: cells present, 1 to 20; 16 by default.
    pub cells: u16,
    /// NetSure: the data of the reply to function 0x11, in place of the manual's example.
    pub product_info: Option<Vec<u8>>,
    /// StoraXe: 1 to 128; 4 by default.
    pub racks: u16,
    /// StoraXe: 1 to 12 and at most one per rack; 2 by default.
    pub power_units: u16,
    /// StoraXe: 12 to 17, the default. Registers of later versions hold garbage.
    pub interface_version: u16,
    /// Socomec: power modules, 1 to 3, the default.
    pub modules: u16,
    /// Socomec: register 0x1170. 0 is generic, 3 and 4 are lead-acid, 5 (Samsung) is the default.
    pub battery_type: u16,
    /// Socomec: a generic battery takes its current limits from 0x110B and 0x110C.
    pub remote_limits: bool,
    /// Socomec: inactivity before sleep, 30 minutes.
    pub sleep_after: Duration,
    /// Socomec: the length of a procedure, 5 minutes.
    pub procedure_time: Duration,
    pub sunspec: sunspec::Setup,
    /// The registers of [`Kind::Custom`].
    pub register_map: Option<MapBuilder>,
}

impl Options {
    /// The defaults for a product.
    pub fn new(kind: Kind) -> Self {
        Self {
            kind,
            unit_id: kind.default_unit_id(),
            seed: 0,
            log: true,
            running: kind != Kind::Socomec,
            soc_pct: 55.0,
            rated_power_w: None,
            capacity_wh: None,
            vary_power: false,
            start_delay: Duration::from_secs(1),
            connect_delay: Duration::from_millis(500),
            watchdog: Some(Duration::from_secs(60)),
            refuse_holes: false,
            reversed_current: false,
            phases: 3,
            high_voltage: false,
            high_word_first: false,
            old_firmware: false,
            units: 3,
            cells: 16,
            product_info: None,
            racks: 4,
            power_units: 2,
            interface_version: 17,
            modules: 3,
            battery_type: 5,
            remote_limits: false,
            sleep_after: Duration::from_secs(30 * 60),
            procedure_time: Duration::from_secs(5 * 60),
            sunspec: sunspec::Setup::default(),
            register_map: None,
        }
    }

    /// Brings each count within what its manual allows.
    pub(crate) fn bounded(mut self) -> Self {
        self.units = self.units.clamp(1, 5);
        self.phases = self.phases.clamp(1, 3);
        self.cells = self.cells.clamp(1, 20);
        self.racks = self.racks.clamp(1, 128);
        self.power_units = self.power_units.clamp(1, self.racks.min(12));
        self.interface_version = self.interface_version.clamp(12, 17);
        self.modules = self.modules.clamp(1, 3);
        self.sunspec.base = self.sunspec.base.min(60_000);
        self.sunspec.solar_inputs = self.sunspec.solar_inputs.min(10);
        self.soc_pct = self.soc_pct.clamp(0.0, 100.0);
        self
    }
}
