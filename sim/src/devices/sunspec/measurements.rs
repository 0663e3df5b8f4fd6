//! The value of each point that cannot be written. `None` is "not implemented".

use super::map::{self, Point, Value};
use super::setup::Product;
use crate::plant::{CELL_MAX_C, CELL_SPREAD_V, FREQUENCY_HZ, Plant, Power, SOH_PCT, line_voltage_v, phase_voltage_v};

const SOLAR_VOLTAGE_V: f64 = 612.4;
const OVER_TEMPERATURE: u32 = 1 << 7;
const GRID_DISCONNECT: u32 = 1 << 4;

#[derive(Clone, Copy, PartialEq)]
pub enum Mode {
    Running,
    WithoutGrid,
    Stopped,
    Fault,
}

pub fn value(model: u16, point: &Point, mode: Mode, plant: &Plant) -> Option<Value> {
    let name = point.name;
    let number = match (model, point.part) {
        _ if point.kind == map::Type::Text => return text(model, point, plant).map(Value::Text),
        (1, _) if name == "DA" => Some(plant.options.unit_id.into()),
        (103, _) => inverter(name, mode, plant),
        (120 | 702, _) => ratings(name, plant),
        (124, _) => storage(name, mode, plant),
        (160, None) if name == "N" => Some(map::modules(&plant.options.sunspec).into()),
        (160, Some(part)) => module(name, part, plant),
        (701, _) => ac(name, mode, plant),
        (713 | 714, _) => dc(name, plant),
        (802, _) => battery(name, mode, plant),
        _ => None,
    };
    number.map(Value::Number)
}

fn product(plant: &Plant) -> Product {
    plant.options.sunspec.product
}

fn text(model: u16, point: &Point, plant: &Plant) -> Option<String> {
    let inputs = plant.options.sunspec.solar_inputs;
    Some(match (model, point.name, point.part) {
        (1, "Mn", _) => "Simulated".into(),
        // Some makers pad with spaces.
        (1, "Md", _) => format!("{:<32}", format!("{:?}", product(plant))),
        (1, "Vr", _) => "2.4.1".into(),
        (1, "SN", _) => format!("SIM{:06}", plant.options.unit_id),
        (160, _, Some(part)) if part < inputs => format!("MPPT {}", part + 1),
        (160, _, Some(part)) if part == inputs => format!("StCha {}", part + 1),
        (160, _, Some(part)) => format!("StDisCha {}", part + 1),
        (714, ..) => "Battery".into(),
        _ => return None,
    })
}

fn events(mode: Mode) -> f64 {
    f64::from(match mode {
        Mode::Fault => OVER_TEMPERATURE,
        Mode::WithoutGrid => GRID_DISCONNECT,
        Mode::Running | Mode::Stopped => 0,
    })
}

/// The points of one phase end in its letter or its number.
fn phase(name: &str) -> u16 {
    match name.as_bytes().last() {
        Some(b'B' | b'2') => 1,
        Some(b'C' | b'3') => 2,
        _ => 0,
    }
}

/// Its AC power is that of the solar inputs and the battery together.
fn inverter(name: &str, mode: Mode, plant: &Plant) -> Option<f64> {
    let ac = Power::active(if mode == Mode::Running { plant.pv_w + plant.ac().w } else { 0.0 });
    Some(match name {
        "A" => (0..3).map(|phase| ac.phase_current_a(phase)).sum(),
        "AphA" | "AphB" | "AphC" => ac.phase_current_a(phase(name)),
        "PhVphA" | "PhVphB" | "PhVphC" => phase_voltage_v(phase(name)),
        "PPVphAB" => line_voltage_v(0),
        "W" => ac.w,
        "Hz" if plant.grid => FREQUENCY_HZ,
        "VA" => ac.va(),
        "VAr" => ac.var,
        "PF" => 100.0,
        "WH" => 31_415_920.0,
        "DCW" => ac.w / plant.efficiency,
        "TmpCab" => 41.5,
        "St" => match mode {
            Mode::Stopped => 1.0,
            Mode::Running => 4.0,
            Mode::Fault => 7.0,
            Mode::WithoutGrid => 8.0,
        },
        "Evt1" => events(mode),
        _ => return None,
    })
}

fn ratings(name: &str, plant: &Plant) -> Option<f64> {
    let has_battery = product(plant) != Product::Solar;
    Some(match name {
        "DERTyp" if has_battery => 82.0,
        "DERTyp" => 4.0,
        "WRtg" | "VARtg" | "WMaxRtg" | "VAMaxRtg" | "WChaRteMaxRtg" | "WDisChaRteMaxRtg" => plant.rated_w,
        "WHRtg" if has_battery => plant.capacity_wh,
        "MaxChaRte" | "WChaRteMax" if has_battery => plant.max_charge_w(),
        "MaxDisChaRte" | "WDisChaRteMax" if has_battery => plant.max_discharge_w(),
        "VNomRtg" => 400.0,
        _ => return None,
    })
}

fn charge_status(mode: Mode, plant: &Plant) -> f64 {
    match plant.power.w {
        _ if mode != Mode::Running => 1.0,
        watts if watts > 0.0 => 3.0,
        watts if watts < 0.0 => 4.0,
        _ => 6.0,
    }
}

fn storage(name: &str, mode: Mode, plant: &Plant) -> Option<f64> {
    Some(match name {
        _ if product(plant) == Product::Solar => return None,
        "WChaMax" => plant.rated_w,
        "WChaGra" | "WDisChaGra" => 100.0,
        "MinRsvPct" => 0.0,
        "ChaState" => plant.soc_pct,
        "ChaSt" => charge_status(mode, plant),
        _ => return None,
    })
}

fn module(name: &str, part: u16, plant: &Plant) -> Option<f64> {
    let inputs = plant.options.sunspec.solar_inputs;
    let (power_w, voltage_v, energy_wh) = match part.checked_sub(inputs) {
        None => (plant.pv_w / f64::from(inputs), SOLAR_VOLTAGE_V, 16_180_330.0),
        Some(0) => ((-plant.ac().w).max(0.0), plant.dc_v(), plant.charged_wh),
        Some(_) => (plant.ac().w.max(0.0), plant.dc_v(), plant.discharged_wh),
    };
    Some(match name {
        "ID" => f64::from(part + 1),
        "DCA" => power_w / voltage_v,
        "DCV" => voltage_v,
        "DCW" => power_w,
        "DCWH" => energy_wh,
        _ => return None,
    })
}

fn ac(name: &str, mode: Mode, plant: &Plant) -> Option<f64> {
    let ac = plant.ac();
    Some(match name {
        "ACType" => 2.0,
        "St" => f64::from(mode != Mode::Stopped),
        "InvSt" => match mode {
            Mode::Stopped => 0.0,
            Mode::Running => 3.0,
            Mode::Fault => 6.0,
            Mode::WithoutGrid => 7.0,
        },
        "ConnSt" => f64::from(mode == Mode::Running),
        "Alrm" => events(mode),
        "DERMode" => 1.0,
        "W" => ac.w,
        "VA" => ac.va(),
        "Var" => ac.var,
        "PF" => ac.factor().copysign(ac.w),
        "A" => (0..3).map(|phase| ac.phase_current_a(phase)).sum(),
        "LLV" => line_voltage_v(1),
        "LNV" => phase_voltage_v(1),
        "Hz" if plant.grid => FREQUENCY_HZ,
        "TotWhInj" => plant.discharged_wh,
        "TotWhAbs" => plant.charged_wh,
        "TmpCab" => 41.5,
        "TmpSnk" => 48.2,
        "WL1" | "WL2" | "WL3" => ac.phase(phase(name)).w,
        "AL1" | "AL2" | "AL3" => ac.phase_current_a(phase(name)),
        "VL1" | "VL2" | "VL3" => phase_voltage_v(phase(name)),
        _ => return None,
    })
}

fn dc(name: &str, plant: &Plant) -> Option<f64> {
    Some(match name {
        "WHRtg" => plant.capacity_wh,
        "WHAvail" => plant.stored_wh(),
        "SoC" => plant.soc_pct,
        "SoH" => SOH_PCT,
        "Sta" => f64::from(plant.warning),
        "PrtAlrms" | "DCAlrm" => 0.0,
        "NPrt" | "PrtTyp" | "ID" | "DCSta" => 1.0,
        "DCA" => plant.dc_a(),
        "DCV" => plant.dc_v(),
        "DCW" => plant.dc_w(),
        "DCWhInj" | "DCWhAbs" if product(plant) == Product::PercentOnly => 7.3e17,
        "DCWhInj" => plant.discharged_wh / plant.efficiency,
        "DCWhAbs" => plant.charged_wh * plant.efficiency,
        "Tmp" => CELL_MAX_C,
        _ => return None,
    })
}

fn battery(name: &str, mode: Mode, plant: &Plant) -> Option<f64> {
    Some(match name {
        "AHRtg" => plant.capacity_wh / (3.7 * plant.cells_in_series),
        "WHRtg" => plant.capacity_wh,
        "WChaRteMax" | "WDisChaRteMax" => plant.rated_w,
        "SoC" => plant.soc_pct,
        "SoH" => SOH_PCT,
        "NCyc" => (plant.discharged_wh / plant.capacity_wh).floor(),
        "ChaSt" => charge_status(mode, plant),
        "LocRemCtl" => f64::from(plant.local),
        "AlmRst" => 0.0,
        "Typ" => 4.0,
        "State" => 3.0,
        // The over-temperature warning.
        "Evt1" => 4.0 * f64::from(plant.warning),
        "V" => plant.dc_v(),
        "CellVMax" => plant.cell_v() + CELL_SPREAD_V,
        "CellVMin" => plant.cell_v() - CELL_SPREAD_V,
        "CellVAvg" => plant.cell_v(),
        "A" => plant.dc_a(),
        // The inverter sets the limits: the battery could do more.
        "AChaMax" | "ADisChaMax" => 1.5 * plant.rated_w / plant.dc_v(),
        "W" => plant.dc_w(),
        "SetOp" => 1.0,
        "SetInvState" => 3.0,
        _ => return None,
    })
}
