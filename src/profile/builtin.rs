//! The profiles that are embedded in the program.

use std::sync::{Arc, OnceLock};

use super::Profile;
use crate::yaml::Source;

#[derive(Debug)]
pub struct Builtin {
    pub name: &'static str,
    pub description: &'static str,
    pub source: &'static str,
}

macro_rules! embed {
    ($name:literal, $description:literal) => {
        Builtin {
            name: $name,
            description: $description,
            source: include_str!(concat!("../../config/profiles/", $name, ".yaml")),
        }
    };
}

pub static BUILTIN: [Builtin; 5] = [
    embed!("eaton-xstorage-compact", "Eaton xStorage Compact, Modbus map 1.6.6"),
    embed!("movicom-bms-mini", "Movicom BMS Mini"),
    embed!("vertiv-netsure-lithium", "Lithium packs for Vertiv NetSure, Modbus table 1.2"),
    embed!("ads-tec-storaxe", "ads-tec StoraXe, master interface 17"),
    embed!("socomec-sunsys-pcs2", "Socomec SUNSYS PCS², protocol revision 10"),
];

static COMPILED: [OnceLock<Option<Arc<Profile>>>; 5] = [const { OnceLock::new() }; 5];

impl Profile {
    /// Compiles the profile on its first use, so that a site pays only for those it has.
    pub fn builtin(name: &str) -> Option<Arc<Self>> {
        let (builtin, compiled) =
            BUILTIN.iter().zip(&COMPILED).find(|(builtin, _)| builtin.name.eq_ignore_ascii_case(name))?;
        compiled.get_or_init(|| Self::from_source(&Source::new(builtin.name, builtin.source)).ok()).clone()
    }
}
