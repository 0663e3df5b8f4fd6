//! Puts a battery's values into the points that a profile's `state` and `info` name.

use std::sync::Arc;

use bessgate_sim::Battery;

use crate::model::state::{GridState, Quantity, Status};
use crate::profile::Profile;
use crate::profile::image::{RegisterImage, candidates};
use crate::profile::plan::{AlarmSource, Choice, Formula, InfoKey, Plan, StatusRule};
use crate::profile::point::{Form, Point};

/// Of a repeated group, where the device says how many it has.
const PARTS: u16 = 2;
const USUAL_CELL_V: f64 = 3.35;
const LARGEST_LOW_VOLTAGE_BATTERY_W: f64 = 10_000.0;

pub struct Readings {
    profile: Arc<Profile>,
    cells: f64,
    shown: Option<Situation>,
}

/// All that is shown by codes and bits.
#[derive(Clone, Copy, PartialEq)]
struct Situation {
    status: Status,
    warning: bool,
    local: bool,
    grid: bool,
}

impl Readings {
    /// Sets the points that never change.
    pub fn new(profile: &Arc<Profile>, image: &mut RegisterImage, unit_id: u8, rated_w: f64, capacity_wh: f64) -> Self {
        let plan = &profile.plan;
        for point in &plan.points {
            for part in plan.groups[point.group].parts() {
                match &point.form {
                    Form::Number => image.set_number(point, part, 0.0),
                    Form::Text => image.set_text(point, part, &format!("SIM{unit_id:03}")),
                    Form::Version(_) => image.set_bits(point, part, 1),
                    Form::Enumeration(_) => {
                        image.set_bits(point, part, candidates(point).first().copied().unwrap_or(0))
                    }
                    Form::Flag | Form::BitField(_) | Form::Raw => {}
                }
            }
        }
        let mut set = |point: usize, value: f64| set_all(plan, point, value, image);
        for repeat in plan.groups.iter().filter_map(|group| group.repeat.as_ref()) {
            repeat.count_from.iter().take(1).for_each(|point| set(*point, PARTS.min(repeat.count).into()));
            repeat.bits_from.iter().for_each(|point| set(*point, f64::from((1 << PARTS) - 1)));
            repeat.when.iter().for_each(|point| set(*point, 1.0));
        }
        plan.version
            .iter()
            .for_each(|point| set(*point, plan.points.iter().map(|point| point.since).max().unwrap_or(0).into()));
        for register in profile.control.iter().flat_map(|control| control.setpoints()) {
            register.percent_of.iter().for_each(|point| set(*point, rated_w));
            register.phase_count().iter().for_each(|point| set(*point, 3.0));
        }
        for (key, point) in plan.mapping.info.iter().filter(|(_, point)| plan.points[*point].form == Form::Number) {
            match key {
                InfoKey::RatedPower => set(*point, rated_w),
                InfoKey::Capacity => set(*point, capacity_wh),
                InfoKey::SerialNumber => set(*point, 1000.0 + f64::from(unit_id)),
                InfoKey::Model | InfoKey::Firmware | InfoKey::Identifier => {}
            }
        }
        Self { profile: profile.clone(), cells: cells_in_series(plan, image, rated_w), shown: None }
    }

    pub fn show(&mut self, battery: &Battery, image: &mut RegisterImage) {
        let plan = &self.profile.plan;
        let situation =
            Situation { status: status(battery), warning: battery.warning, local: battery.local, grid: battery.grid };
        if self.shown.replace(situation) != Some(situation) {
            show_situation(plan, situation, image);
        }
        let volts = self.cells * (battery.cell_v.0 + battery.cell_v.1) / 2.0;
        let mut points: Vec<(usize, u16, f64)> = Vec::new();
        let mut add = |point: usize, value: f64| {
            points.extend(plan.groups[plan.points[point].group].parts().map(|part| (point, part, value)));
        };
        for (quantity, mapped) in &plan.mapping.quantities {
            mapped.iter().for_each(|point| add(*point, value_of(*quantity, battery, volts)));
        }
        for (quantity, formula) in &plan.mapping.formulas {
            let value = value_of(*quantity, battery, volts);
            match formula {
                Formula::Difference { discharge, charge } => {
                    add(*discharge, value.max(0.0));
                    add(*charge, (-value).max(0.0));
                }
                Formula::TimesVoltage(current) => add(*current, value / volts),
                Formula::FirstNonzero(mapped) => mapped.iter().for_each(|point| add(*point, value)),
            }
        }
        // Setting a sign may change the point that gives it, so points with values of their own come last.
        points.sort_by_key(|(point, ..)| !plan.points[*point].depends_on_others());
        for (point, part, value) in points {
            image.set_number(&plan.points[point], part, value);
        }
    }
}

fn set_all(plan: &Plan, point: usize, value: f64, image: &mut RegisterImage) {
    let point = &plan.points[point];
    plan.groups[point.group].parts().for_each(|part| image.set_number(point, part, value));
}

/// The first of some usual sizes whose voltage the profile's point can show.
fn cells_in_series(plan: &Plan, image: &mut RegisterImage, rated_w: f64) -> f64 {
    let sizes = if rated_w <= LARGEST_LOW_VOLTAGE_BATTERY_W {
        [16.0, 120.0, 216.0, 8.0, 4.0]
    } else {
        [216.0, 120.0, 16.0, 8.0, 4.0]
    };
    let mapped = plan.mapping.quantities.iter().find(|(quantity, _)| *quantity == Quantity::DcVoltage);
    let Some(point) = mapped.and_then(|(_, points)| points.first()).map(|point| &plan.points[*point]) else {
        return sizes[0];
    };
    let fits = |cells: &f64| {
        let volts = cells * USUAL_CELL_V;
        image.set_number(point, 0, volts);
        image.number(point, 0).is_some_and(|shown| (shown - volts).abs() < 1.0)
    };
    sizes.into_iter().find(fits).unwrap_or(sizes[0])
}

fn value_of(quantity: Quantity, battery: &Battery, volts: f64) -> f64 {
    match quantity {
        Quantity::Soc => battery.soc_pct,
        Quantity::Soh => battery.soh_pct,
        Quantity::Power => battery.power_w,
        Quantity::ReactivePower => battery.reactive_power_var,
        Quantity::Frequency => battery.frequency_hz,
        Quantity::DcPower => battery.dc_power_w,
        Quantity::DcVoltage => volts,
        Quantity::DcCurrent => battery.dc_power_w / volts,
        Quantity::MaxChargePower => battery.max_charge_w,
        Quantity::MaxDischargePower => battery.max_discharge_w,
        Quantity::EnergyCharged => battery.charged_wh,
        Quantity::EnergyDischarged => battery.discharged_wh,
        Quantity::CellVoltageMin => battery.cell_v.0,
        Quantity::CellVoltageMax => battery.cell_v.1,
        Quantity::TemperatureMin => battery.cell_c.0,
        Quantity::TemperatureMax => battery.cell_c.1,
    }
}

fn status(battery: &Battery) -> Status {
    match battery.power_w {
        _ if battery.tripped => Status::Fault,
        _ if !battery.running => Status::Off,
        power if power > 0.0 => Status::Discharging,
        power if power < 0.0 => Status::Charging,
        _ => Status::Idle,
    }
}

/// One point may give the status, alarms and more at once, so each gets the code that fits most of its uses.
fn show_situation(plan: &Plan, situation: Situation, image: &mut RegisterImage) {
    let mapping = &plan.mapping;
    let choices = [
        mapping.status.as_ref().map(|c| c.point),
        mapping.grid_state.as_ref().map(|c| c.point),
        mapping.remote_control.as_ref().map(|c| c.point),
    ];
    for index in choices.into_iter().flatten().chain(mapping.alarms.iter().map(|source| source.point)) {
        let point = &plan.points[index];
        // Of several that fit equally well, one with a harmless name, and else the first.
        let best = candidates(point)
            .into_iter()
            .rev()
            .max_by_key(|bits| (fit(plan, index, *bits, situation), sounds_normal(point, *bits)));
        plan.groups[point.group].parts().for_each(|part| image.set_bits(point, part, best.unwrap_or(0)));
    }
}

/// How well the status, the remote control, the grid state and the alarms fit, in their order of importance.
fn fit(plan: &Plan, index: usize, bits: u64, situation: Situation) -> (u8, bool, bool, usize) {
    let (mapping, point) = (&plan.mapping, &plan.points[index]);
    let is_running = matches!(situation.status, Status::Charging | Status::Discharging | Status::Idle);
    let status = match choose(mapping.status.as_ref(), index, point, bits) {
        Some(StatusRule::Is(status)) if status == situation.status => 2,
        Some(StatusRule::ByPower) if is_running => 2,
        Some(StatusRule::Is(Status::Standby)) if situation.status == Status::Off => 1,
        Some(StatusRule::Is(Status::Charging | Status::Discharging | Status::Idle)) if is_running => 1,
        _ => 0,
    };
    let remote = choose(mapping.remote_control.as_ref(), index, point, bits) == Some(!situation.local);
    let grid = choose(mapping.grid_state.as_ref(), index, point, bits)
        .is_some_and(|grid| (grid == GridState::Connected) == situation.grid);
    let is_right = |source: &&AlarmSource| {
        let is_first = mapping.alarms.iter().find(|first| first.is_warning == source.is_warning) == Some(*source);
        let wanted = is_first && if source.is_warning { situation.warning } else { situation.status == Status::Fault };
        point.codes(bits).any(|code| source.counts(code) && point.alarm_name(code).is_some()) == wanted
    };
    (status, remote, grid, mapping.alarms.iter().filter(|source| source.point == index).filter(is_right).count())
}

fn sounds_normal(point: &Point, bits: u64) -> bool {
    let Form::Enumeration(names) = &point.form else { return false };
    names
        .named
        .iter()
        .any(|(code, name)| point.shows(bits, *code) && ["ok", "normal", "running"].contains(&name.as_str()))
}

fn choose<T: Copy>(choice: Option<&Choice<T>>, index: usize, point: &Point, bits: u64) -> Option<T> {
    let choice = choice.filter(|choice| choice.point == index)?;
    choice.cases.iter().find(|(code, _)| point.shows(bits, *code)).map(|(_, value)| *value).or(choice.otherwise)
}
