//! The registry of built-in profiles, and a folder for each vendor that needs more than a profile.

mod bms_mini;
mod eaton;
mod generic;
mod netsure;
mod options;
mod signature;
pub mod socomec;
mod storaxe;
mod sunspec;
mod vendor;

use std::path::Path;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use schemars::{Schema, SchemaGenerator};

pub use self::options::GivenOptions;
pub use self::signature::{Signature, TcpPorts};
use self::vendor::Registration;
pub use self::vendor::{DeviceContext, SharedVendor, Vendor};
use crate::model::modbus::Pacing;
use crate::profile::{DriverSpec, Profile};
use crate::yaml::{Error, Problem, Source};

macro_rules! builtin {
    ($name:literal, $description:literal) => {
        builtin!($name, $description, vendor::GENERIC)
    };
    ($name:literal, $description:literal, $registration:expr) => {
        Builtin {
            name: $name,
            description: $description,
            source: include_str!(concat!("../../config/profiles/", $name, ".yaml")),
            registration: &$registration,
        }
    };
}

/// One line for each file in config/profiles. Only a vendor with a folder has the third argument.
pub const BUILTIN: &[Builtin] = &[
    builtin!("eaton-xstorage-compact", "Eaton xStorage Compact, Modbus map 1.6.6", eaton::REGISTRATION),
    builtin!("movicom-bms-mini", "Movicom BMS Mini", bms_mini::REGISTRATION),
    builtin!("vertiv-netsure-lithium", "Lithium packs for Vertiv NetSure, Modbus table 1.2", netsure::REGISTRATION),
    builtin!("ads-tec-storaxe", "ads-tec StoraXe, master interface 17", storaxe::REGISTRATION),
    builtin!("socomec-sunsys-pcs2", "Socomec SUNSYS PCS², protocol revision 10", socomec::REGISTRATION),
    builtin!("sunspec", "Any battery system with the SunSpec models", sunspec::REGISTRATION),
    builtin!("victron-gx", "Victron GX devices, such as the Cerbo"),
    builtin!("sma-sunny-boy-storage", "SMA Sunny Boy Storage and Sunny Tripower Smart Energy"),
    builtin!("sungrow-sh", "Sungrow SH hybrid inverters"),
    builtin!("huawei-luna2000", "Huawei SUN2000 with LUNA2000"),
    builtin!("solaredge-storedge", "SolarEdge StorEdge"),
    builtin!("kostal-plenticore", "Kostal Plenticore"),
    builtin!("deye-three-phase", "Deye and Sunsynk three-phase hybrid inverters"),
    builtin!("sigenergy-sigenstor", "Sigenergy SigenStor, protocol V2.9"),
    builtin!("pylontech-high-voltage", "Pylontech high-voltage stacks"),
];

/// A profile that is embedded in the program.
pub struct Builtin {
    pub name: &'static str,
    pub description: &'static str,
    pub source: &'static str,
    registration: &'static Registration,
}

/// Compiles the profile on its first use, so that a site pays only for those it has.
pub fn builtin_profile(name: &str) -> Option<Arc<Profile>> {
    static COMPILED: [OnceLock<Option<Arc<Profile>>>; BUILTIN.len()] = [const { OnceLock::new() }; BUILTIN.len()];
    let (builtin, compiled) =
        BUILTIN.iter().zip(&COMPILED).find(|(builtin, _)| builtin.name.eq_ignore_ascii_case(name))?;
    compiled.get_or_init(|| compile_profile(&Source::new(builtin.name, builtin.source)).ok()).clone()
}

pub fn load_profile(path: &Path) -> Result<Arc<Profile>, Error> {
    compile_profile(&Source::read(path)?)
}

pub fn compile_profile(source: &Source<'_>) -> Result<Arc<Profile>, Error> {
    Profile::from_source(source, &drivers(), &[])
}

/// A built-in profile or the one in `path`, with other ids for some of its `units`.
pub fn with_unit_ids(name: &str, path: Option<&Path>, unit_ids: &[(String, u8)]) -> Result<Arc<Profile>, Error> {
    let embedded = || BUILTIN.iter().find(|builtin| builtin.name == name).map_or("", |builtin| builtin.source);
    let source = path.map_or_else(|| Ok(Source::new(name, embedded())), Source::read)?;
    Profile::from_source(&source, &drivers(), unit_ids)
}

/// The values that a profile's `driver` key may have.
pub fn drivers() -> Vec<DriverSpec> {
    registrations().iter().map(|registration| registration.driver).collect()
}

/// Checks a device's `options`, and returns the code that its profile names.
pub fn configure(profile: &Profile, options: Option<&GivenOptions>) -> Result<SharedVendor, Problem> {
    let registration = registrations().into_iter().find(|registration| registration.driver == profile.driver);
    let Registration { options: declared, configure, .. } = registration.unwrap_or(&vendor::GENERIC);
    let none = GivenOptions::default();
    let options = options.unwrap_or(&none);
    let is_known =
        |name: &str| BUILTIN.iter().flat_map(|builtin| builtin.registration.options).any(|option| option.name == name);
    options.refuse_unknown(declared, is_known, &profile.name)?;
    configure(options)
}

/// The options of all vendors, for the config's JSON Schema.
pub fn options_schema(generator: &mut SchemaGenerator) -> Schema {
    options::schema(registrations().iter().flat_map(|registration| registration.options), generator)
}

/// How `scan` recognizes each built-in profile that it can.
pub fn signatures() -> impl DoubleEndedIterator<Item = &'static Signature> {
    let of_profile =
        |builtin: &'static Builtin| builtin.registration.signatures.iter().filter(|s| s.profile == builtin.name);
    BUILTIN.iter().flat_map(of_profile)
}

/// A pace that every product with a signature allows, and a tenth more for a reply that crosses a timeout.
pub fn probe_pacing() -> Pacing {
    let pacings: Vec<_> =
        signatures().filter_map(|signature| Some(builtin_profile(signature.profile)?.pacing)).collect();
    let longest = |gap: fn(&Pacing) -> Duration| pacings.iter().map(gap).max().unwrap_or_default() * 11 / 10;
    Pacing {
        request_gap: longest(|pacing| pacing.request_gap),
        write_gap: None,
        register_gap: longest(|pacing| pacing.register_gap),
    }
}

/// One for each driver.
fn registrations() -> Vec<&'static Registration> {
    let mut registrations = vec![&vendor::GENERIC];
    for Builtin { registration, .. } in BUILTIN {
        if registrations.iter().all(|earlier| earlier.driver.name != registration.driver.name) {
            registrations.push(registration);
        }
    }
    registrations
}
