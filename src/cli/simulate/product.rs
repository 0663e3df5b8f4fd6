//! Which devices are simulated, how they are built, and what is wrong with them.

use std::path::Path;
use std::str::FromStr;
use std::sync::Arc;

use bessgate_sim::{Fault, Injection, Kind, Options, Simulator, sunspec};
use clap::value_parser;

use super::from_profile::with_profile;
use crate::cli::amount;
use crate::cli::demo::simulated::Simulated;
use crate::cli::units::UnitIds;
use crate::profile::{DriverSpec, Profile};
use crate::vendors;
use crate::yaml::{TimeOrOff, one_of};

/// Leaves room for a number in a device's name.
const MAX_NAME_LENGTH: usize = 60;

/// Units of one kind behind one address.
#[derive(Clone)]
pub struct Product {
    kind: Kind,
    name: String,
    /// With its path or its name, unless it is the usual one of `kind`.
    profile: Option<(String, Arc<Profile>)>,
    unit_ids: Vec<u8>,
}

impl From<Kind> for Product {
    fn from(kind: Kind) -> Self {
        Self { kind, name: kind.name().into(), profile: None, unit_ids: vec![kind.default_unit_id()] }
    }
}

impl Product {
    fn named(name: &str) -> Result<Self, String> {
        if name.contains(['/', '.']) {
            let path = std::path::absolute(name).map_err(|cause| format!("{name}: {cause}"))?;
            let profile = vendors::load_profile(Path::new(name)).map_err(|error| error.to_string())?;
            return Ok(Self::of_profile(path.to_string_lossy().into_owned(), profile));
        }
        let kind = Kind::every().find(|kind| [kind.name(), kind.profile()].contains(&name));
        let product =
            kind.map(Self::from).or_else(|| Some(Self::of_profile(name.into(), vendors::builtin_profile(name)?)));
        product.ok_or_else(|| {
            let choice = one_of(name, Kind::every().map(Kind::name));
            format!("no such simulator; {choice}, or the path of a profile file such as ./my-battery.yaml")
        })
    }

    /// A profile with a `driver` depends on that vendor's behaviour, so it gets that vendor's simulator.
    fn of_profile(reference: String, profile: Arc<Profile>) -> Self {
        let has_driver =
            |kind: &Kind| vendors::builtin_profile(kind.profile()).is_some_and(|own| own.driver == profile.driver);
        let kind =
            Kind::every().filter(|_| profile.driver != DriverSpec::GENERIC).find(has_driver).unwrap_or(Kind::Custom);
        let name = profile.name.replace('.', "-").chars().take(MAX_NAME_LENGTH).collect();
        Self { kind, name, unit_ids: vec![profile.defaults.unit_id], profile: Some((reference, profile)) }
    }
}

impl FromStr for Product {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.rsplit_once(':').filter(|(_, ids)| !ids.contains(['/', '.'])) {
            Some((name, ids)) => Ok(Self { unit_ids: ids.parse::<UnitIds>()?.0, ..Self::named(name)? }),
            None => Self::named(text),
        }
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

    /// The Socomec's watchdog, the Eaton's timeouts, and the timeout of a profile with only a keepalive; or off [default: 60s]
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
    #[arg(long, value_name = "VERSION", value_parser = value_parser!(u16).range(12..=17))]
    interface_version: Option<u16>,

    /// Socomec: power modules [default: 3]
    #[arg(long, value_name = "COUNT", value_parser = value_parser!(u16).range(1..=3))]
    modules: Option<u16>,

    /// SunSpec: which models it has
    #[arg(long, value_name = "PRODUCT", default_value = "storage")]
    sunspec: SunSpecProduct,

    /// SunSpec: the address of its marker, usually 40000, 0 or 50000
    #[arg(long, value_name = "ADDRESS", default_value_t = 40_000, value_parser = value_parser!(u16).range(..=60_000))]
    sunspec_base: u16,

    #[arg(long, value_name = "[DEVICE:]FAULT[,CONDITION]", help_heading = "Trouble", long_help = fault_help())]
    /// A fault of the link, such as silent or late=1500ms,reads; may be repeated. --help lists them
    fault: Vec<AimedFault>,

    /// The state that the devices start in; may be repeated
    #[arg(long, value_name = "STATE", help_heading = "Trouble", value_delimiter = ',')]
    start: Vec<Start>,

    /// A less common state from one device's manual, which the others ignore; may be repeated
    #[arg(long, value_name = "STATE", help_heading = "Trouble", value_delimiter = ',', value_parser = device_state())]
    state: Vec<bessgate_sim::Condition>,

    /// Seeds garbage, noise and faults that have a probability
    #[arg(long, default_value_t = 0, help_heading = "Trouble")]
    seed: u64,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum SunSpecProduct {
    /// A battery inverter with the 700-series models and 802
    Storage,
    /// A battery inverter that takes its setpoint only in percent
    PercentOnly,
    /// A solar inverter with a battery, controlled through model 124
    Hybrid,
    /// A solar inverter without a battery
    Solar,
}

impl From<SunSpecProduct> for sunspec::Product {
    fn from(product: SunSpecProduct) -> Self {
        match product {
            SunSpecProduct::Storage => Self::Storage,
            SunSpecProduct::PercentOnly => Self::PercentOnly,
            SunSpecProduct::Hybrid => Self::Hybrid,
            SunSpecProduct::Solar => Self::Solar,
        }
    }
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

fn device_state() -> impl clap::builder::TypedValueParser<Value = bessgate_sim::Condition> {
    use clap::builder::{PossibleValuesParser, TypedValueParser};
    let states = bessgate_sim::Condition::NAMED;
    PossibleValuesParser::new(states.map(|(name, _)| name)).try_map(move |given| {
        states.iter().find(|(name, _)| *name == given).map(|(_, state)| *state).ok_or("no such state")
    })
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
        let count = |products: &[Product], name: &str| -> usize {
            products.iter().filter(|product| product.name == name).map(|product| product.unit_ids.len()).sum()
        };
        let mut groups: Vec<Vec<Simulated>> = Vec::new();
        for (index, product) in products.iter().enumerate() {
            let numbered = product.unit_ids.iter().zip(count(&products[..index], &product.name) + 1..);
            let units = numbered.map(|(unit_id, number)| {
                let suffix = if count(products, &product.name) > 1 { format!("-{number}") } else { String::new() };
                self.unit(format!("{}{suffix}", product.name), product, *unit_id)
            });
            groups.push(units.collect());
        }
        self.make_trouble(&groups.concat())?;
        Ok(groups)
    }

    fn unit(&self, name: String, product: &Product, unit_id: u8) -> Simulated {
        let options = self.options(product.kind, unit_id);
        let Some((reference, profile)) = &product.profile else { return Simulated::new(name, options) };
        let is_custom = product.kind == Kind::Custom;
        let mut unit = Simulated::new(name, if is_custom { with_profile(options, profile) } else { options });
        unit.profile = Some((reference.clone(), profile.clone()));
        if is_custom {
            // Small enough for a counter of one register.
            unit.simulator.set_energy(12_500.0, 11_200.0);
        }
        unit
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
            sunspec: sunspec::Setup { product: self.sunspec.into(), base: self.sunspec_base, ..usual.sunspec },
            ..usual
        }
    }

    fn make_trouble(&self, units: &[Simulated]) -> Result<(), String> {
        for unit in units {
            self.start.iter().for_each(|start| start.apply(&unit.simulator));
            self.state.iter().for_each(|state| unit.simulator.set_condition(*state, true));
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
