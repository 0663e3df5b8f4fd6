pub mod bench;
mod counters;
mod derived;
mod details;
mod own_profile;
mod properties;
mod refusals;
mod timing;

pub const EATON: &str = "eaton-xstorage-compact";
pub const BMS_MINI: &str = "movicom-bms-mini";
pub const NETSURE: &str = "vertiv-netsure-lithium";
pub const STORAXE: &str = "ads-tec-storaxe";
pub const SOCOMEC: &str = "socomec-sunsys-pcs2";
