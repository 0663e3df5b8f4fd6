mod bench;
mod bms_mini;
mod details;
mod eaton;
mod netsure;
mod own_profile;
mod properties;
mod refusals;
mod socomec;
mod storaxe;
mod timing;

const EATON: &str = "eaton-xstorage-compact";
const BMS_MINI: &str = "movicom-bms-mini";
const NETSURE: &str = "vertiv-netsure-lithium";
const STORAXE: &str = "ads-tec-storaxe";
const SOCOMEC: &str = "socomec-sunsys-pcs2";
