//! Which devices are simulated, how they are built, and what is wrong with them.

use std::str::FromStr;

use bessgate_sim::{Fault, Injection, Kind, Options, Simulator};
use clap::value_parser;

use crate::cli::amount;
use crate::cli::demo::simulated::Simulated;
use crate::cli::units::UnitIds;
use crate::yaml::{TimeOrOff, one_of};

/// Units of one kind behind one address.
#[derive(Clone)]
pub struct Product {
    kind: Kind,
    unit_ids: Vec<u8>,
}

impl From<Kind> for Product {
    fn from(kind: Kind) -> Self {
        Self { kind, unit_ids: vec![kind.default_unit_id()] }
    }
}

impl FromStr for Product {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (name, ids) = text.split_once(':').map_or((text, None), |(name, ids)| (name, Some(ids)));
        let kind = Kind::every().find(|kind| [kind.name(), kind.profile()].contains(&name));
        let kind = kind.ok_or_else(|| format!("no such simulator; {}", one_of(name, Kind::every().map(Kind::name))))?;
        ids.map_or(Ok(kind.into()), |ids| ids.parse().map(|UnitIds(unit_ids)| Self { kind, unit_ids }))
    }
}

#[derive(Clone)]
struct AimedFault {
    /// `None` strikes every device.
    device: Option<String>,
    injection: Injection,
}

impl FromStr for AimedFault {
    type Err = bessgate_sim::ParseFaultError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (device, fault) = text.split_once(':').map_or((None, text), |(name, fault)| (Some(name.into()), fault));
        Ok(Self { device, injection: fault.parse()? })
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Devices")]
pub struct Setup {
    /// The state of charge at first [default: 55]
    #[arg(long, value_name = "PERCENT", value_parser = percent)]
    soc: Option<f64>,

    /// Such as 100kW
    #[arg(long, value_name = "POWER", value_parser = amount::rating_w)]
    rated_power: Option<f64>,

    /// Such as 5kWh; a small one makes the state of charge move fast
    #[arg(long, value_name = "ENERGY", value_parser = amount::capacity_wh)]
    capacity: Option<f64>,

    /// The Socomec's watchdog and the Eaton's timeouts, or off [default: 60s]
    #[arg(long, value_name = "DURATION")]
    watchdog: Option<TimeOrOff>,

    /// Eaton: units in the pool [default: 3]
    #[arg(long, value_name = "COUNT", value_parser = value_parser!(u16).range(1..=5))]
    pool: Option<u16>,

    /// BMS Mini: cells [default: 16]
    #[arg(long, value_name = "COUNT", value_parser = value_parser!(u16).range(1..=20))]
    cells: Option<u16>,

    /// StoraXe: racks [default: 4]
    #[arg(long, value_name = "COUNT", value_parser = value_parser!(u16).range(1..=128))]
    racks: Option<u16>,

    /// StoraXe: the version of its interface [default: 17]
    #[arg(long, value_name = "VERSION", value_parser = value_parser!(u16).range(13..=17))]
    interface_version: Option<u16>,

    /// Socomec: power modules [default: 3]
    #[arg(long, value_name = "COUNT", value_parser = value_parser!(u16).range(1..=3))]
    modules: Option<u16>,

    #[arg(long, value_name = "[DEVICE:]FAULT[,CONDITION]", help_heading = "Trouble", long_help = fault_help())]
    /// A fault of the link, such as silent or late=1500ms,reads; may be repeated. --help lists them
    fault: Vec<AimedFault>,

    /// The state that the devices start in; may be repeated
    #[arg(long, value_name = "STATE", help_heading = "Trouble", value_delimiter = ',')]
    start: Vec<Start>,

    /// Seeds garbage, noise and faults that have a probability
    #[arg(long, default_value_t = 0, help_heading = "Trouble")]
    seed: u64,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Start {
    /// Stopped by an alarm that a reset clears
    Alarm,
    /// With a warning that stops nothing
    Warning,
    /// Under local control, so that commands are refused
    Local,
    /// Without the grid
    NoGrid,
    /// Switched off
    Stopped,
    /// Switched on, the Socomec too
    Running,
}

impl Start {
    fn apply(self, simulator: &Simulator) {
        match self {
            Self::Alarm => simulator.trip(),
            Self::Warning => simulator.set_warning(true),
            Self::Local => simulator.set_local(true),
            Self::NoGrid => simulator.set_grid(false),
            Self::Stopped => simulator.set_running(false),
            Self::Running => simulator.set_running(true),
        }
    }
}

fn percent(text: &str) -> Result<f64, &'static str> {
    let number = text.trim_end_matches('%').parse().ok();
    number.filter(|number| (0.0..=100.0).contains(number)).ok_or("expected a number from 0 to 100")
}

fn fault_help() -> String {
    let lines = |words: &[&str]| words.chunks(6).map(|line| format!("\n  {}", line.join(", "))).collect::<String>();
    format!(
        "A fault of the link, for one device or for all; may be repeated\n\nFaults:{}\nConditions:{}",
        lines(&Fault::EXAMPLES),
        lines(&Injection::CONDITIONS)
    )
}

impl Setup {
    /// The units of each product. Several of a kind are numbered from 1.
    pub fn build(&self, products: &[Product]) -> Result<Vec<Vec<Simulated>>, String> {
        let count = |products: &[Product], kind| -> usize {
            products.iter().filter(|product| product.kind == kind).map(|product| product.unit_ids.len()).sum()
        };
        let mut groups: Vec<Vec<Simulated>> = Vec::new();
        for (index, Product { kind, unit_ids }) in products.iter().enumerate() {
            let numbered = unit_ids.iter().zip(count(&products[..index], *kind) + 1..);
            let units = numbered.map(|(unit_id, number)| {
                let suffix = if count(products, *kind) > 1 { format!("-{number}") } else { String::new() };
                Simulated::new(format!("{}{suffix}", kind.name()), self.options(*kind, *unit_id))
            });
            groups.push(units.collect());
        }
        self.make_trouble(&groups.concat())?;
        Ok(groups)
    }

    fn options(&self, kind: Kind, unit_id: u8) -> Options {
        let usual = Options::new(kind);
        Options {
            unit_id,
            seed: self.seed,
            soc_pct: self.soc.unwrap_or(usual.soc_pct),
            rated_power_w: self.rated_power,
            capacity_wh: self.capacity,
            watchdog: self.watchdog.map_or(usual.watchdog, |given| given.0),
            units: self.pool.unwrap_or(usual.units),
            cells: self.cells.unwrap_or(usual.cells),
            racks: self.racks.unwrap_or(usual.racks),
            interface_version: self.interface_version.unwrap_or(usual.interface_version),
            modules: self.modules.unwrap_or(usual.modules),
            ..usual
        }
    }

    fn make_trouble(&self, units: &[Simulated]) -> Result<(), String> {
        for unit in units {
            self.start.iter().for_each(|start| start.apply(&unit.simulator));
        }
        for AimedFault { device, injection } in &self.fault {
            let is_meant = |unit: &&Simulated| {
                device.as_deref().is_none_or(|name| name == unit.name || name == unit.simulator.kind().name())
            };
            if let (Some(name), None) = (device, units.iter().find(is_meant)) {
                let choice = one_of(name, units.iter().map(|unit| &unit.name));
                return Err(format!("--fault names a device that is not simulated; {choice}"));
            }
            units.iter().filter(is_meant).for_each(|unit| unit.simulator.inject(*injection));
        }
        Ok(())
    }
}
