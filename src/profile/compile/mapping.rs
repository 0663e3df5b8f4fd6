//! Checks which points feed the state and `info`, and which say what parts exist.

use super::lookup::{Found, find, find_all};
use super::{Checked, ensure};
use crate::model::state::{Quantity, Status};
use crate::profile::format::{
    AlarmFile, ChoiceFile, FormulaFile, InfoFile, ProfileFile, RepeatFile, StateFile, StatusFile,
};
use crate::profile::lists::{AnyShape, PointNames};
use crate::profile::plan::{AlarmSource, Choice, Formula, InfoKey, Mapping, Plan, StatusRule};
use crate::profile::point::{Form, NO_ALARM};
use crate::yaml::{At, Flag, Text, Word};

/// Keeps the work of one poll small.
const MAX_ALARM_POINTS: usize = 1000;

pub fn compile(file: &ProfileFile, plan: &mut Plan) -> Checked<()> {
    if let Some(version) = &file.version {
        let found = find(plan, version)?.number()?.single()?;
        ensure(found.point.since == 0, version, "the version itself cannot have `since`")?;
        plan.version = Some(found.index);
    }
    for (group, repeat) in file.repeat.iter().flat_map(|repeat| &repeat.0) {
        existence(plan, &group.0, repeat)?;
    }
    plan.mapping = state(plan, file.state.as_ref().unwrap_or(&StateFile::default()))?;
    plan.mapping.info = info(plan, file.info.as_ref().unwrap_or(&InfoFile::default()))?;
    Ok(())
}

fn existence(plan: &mut Plan, group_name: &str, file: &RepeatFile) -> Checked<()> {
    let all = |names: &Option<At<PointNames>>| names.as_ref().map_or(Ok(Vec::new()), |names| find_all(plan, names));
    let count_from = all(&file.count_from)?.into_iter().map(|found| Ok(found.number()?.single()?.index));
    let count_from = count_from.collect::<Checked<_>>()?;
    let bits_from = file.bits_from.as_ref().map(|name| Ok(find(plan, name)?.integer()?.single()?.index)).transpose()?;
    let own = |found: Found<'_>| {
        let is_own = plan.groups[found.point.group].name == group_name;
        Ok(found.require(is_own, "is not of this group")?.numeric()?.index)
    };
    let when = all(&file.when)?.into_iter().map(own).collect::<Checked<_>>()?;
    let group = plan.groups.iter_mut().find(|group| group.name == group_name);
    if let Some(repeat) = group.and_then(|group| group.repeat.as_mut()) {
        (repeat.count_from, repeat.bits_from, repeat.when) = (count_from, bits_from, when);
    }
    Ok(())
}

fn state(plan: &Plan, file: &StateFile) -> Checked<Mapping> {
    let mut mapping = Mapping {
        status: choice(plan, file.status.as_ref(), |Word(status)| status_rule(status))?,
        grid_state: choice(plan, file.grid_state.as_ref(), |Word(state)| state)?,
        remote_control: choice(plan, file.remote_control.as_ref(), |Flag(remote)| remote)?,
        ..Mapping::default()
    };
    for quantity in Quantity::ALL {
        let Some(given) = file.quantity(quantity.key()) else { continue };
        let names = match &given.value {
            AnyShape::Single(name) => vec![name.0.clone()],
            AnyShape::List(names) => names.iter().map(|name| name.0.clone()).collect(),
            AnyShape::Map(value) => {
                let formula = formula(plan, quantity, &At { value, place: given.place }, &mapping)?;
                mapping.formulas.push((quantity, formula));
                continue;
            }
        };
        let points = find_all(plan, &At { value: PointNames(names), place: given.place })?
            .into_iter()
            .map(|found| quantity_source(quantity, found));
        mapping.quantities.push((quantity, points.collect::<Checked<_>>()?));
    }
    for (sources, is_warning) in [(&file.alarms, false), (&file.warnings, true)] {
        for source in sources.iter().flatten() {
            let limit = format!("at most {MAX_ALARM_POINTS} points raise alarms and warnings");
            ensure(mapping.alarms.len() < MAX_ALARM_POINTS, &source.point, limit)?;
            mapping.alarms.push(alarm_source(plan, source, is_warning)?);
        }
    }
    Ok(mapping)
}

/// `earlier` has the keys that come before this one.
fn formula(plan: &Plan, quantity: Quantity, file: &At<&FormulaFile>, earlier: &Mapping) -> Checked<Formula> {
    use Quantity::*;
    let source = |found: Found<'_>| quantity_source(quantity, found.single()?);
    let point = |name| source(find(plan, name)?);
    match file.value {
        FormulaFile { charge: Some(charge), discharge: Some(discharge), current: None, first_nonzero: None } => {
            let rule = "`charge` and `discharge` apply only to `power_w`, `dc_power_w` and `dc_current_a`";
            ensure(matches!(quantity, Power | DcPower | DcCurrent), file, rule)?;
            Ok(Formula::Difference { discharge: point(discharge)?, charge: point(charge)? })
        }
        FormulaFile { charge: None, discharge: None, current: Some(current), first_nonzero: None } => {
            let rule = "applies only to `max_charge_power_w` and `max_discharge_power_w`";
            ensure(matches!(quantity, MaxChargePower | MaxDischargePower), current, rule)?;
            ensure(earlier.has(DcVoltage), current, "needs `dc_voltage_v`, to turn the current into a power")?;
            Ok(Formula::TimesVoltage(point(current)?))
        }
        FormulaFile { charge: None, discharge: None, current: None, first_nonzero: Some(names) } => {
            find_all(plan, names)?.into_iter().map(source).collect::<Checked<_>>().map(Formula::FirstNonzero)
        }
        _ => Err(file.problem("give `charge` and `discharge`, or `current`, or `first_nonzero`")),
    }
}

/// What control relies on must be as fresh as the state; only an extreme can be taken over several parts.
fn quantity_source(quantity: Quantity, found: Found<'_>) -> Checked<usize> {
    use Quantity::*;
    let found = found.number()?;
    Ok(match quantity {
        CellVoltageMin | CellVoltageMax | TemperatureMin | TemperatureMax => found.index,
        Soh | EnergyCharged | EnergyDischarged => found.single()?.index,
        _ => found.single()?.polled()?.index,
    })
}

fn choice<F: Copy, T: Copy>(
    plan: &Plan,
    file: Option<&ChoiceFile<F>>,
    meaning: impl Fn(F) -> T,
) -> Checked<Option<Choice<T>>> {
    let Some(file) = file else { return Ok(None) };
    let found = find(plan, &file.point)?.integer()?.single()?.polled()?;
    let mut cases = Vec::new();
    for (word, value) in &file.values.0 {
        cases.extend(found.codes(word)?.into_iter().map(|code| (code, meaning(*value))));
    }
    let (otherwise, if_unknown) = (file.otherwise.map(&meaning), file.if_unknown.map(&meaning));
    Ok(Some(Choice { point: found.index, cases, otherwise, if_unknown }))
}

fn status_rule(status: StatusFile) -> StatusRule {
    StatusRule::Is(match status {
        StatusFile::Running => return StatusRule::ByPower,
        StatusFile::Charging => Status::Charging,
        StatusFile::Discharging => Status::Discharging,
        StatusFile::Idle => Status::Idle,
        StatusFile::Standby => Status::Standby,
        StatusFile::Starting => Status::Starting,
        StatusFile::Off => Status::Off,
        StatusFile::Fault => Status::Fault,
        StatusFile::Unknown => Status::Unknown,
    })
}

fn alarm_source(plan: &Plan, file: &AlarmFile, is_warning: bool) -> Checked<AlarmSource> {
    let found = find(plan, &file.point)?.integer()?;
    let codes = |words: &Vec<At<Text>>| words.iter().map(|word| found.codes(word)).collect::<Checked<Vec<_>>>();
    let only = file.only.as_ref().map(codes).transpose()?.map(|codes| codes.concat());
    let except = file.except.as_ref().map(codes).transpose()?.unwrap_or_default().concat();
    if let Form::Enumeration(names) = &found.point.form {
        let can_clear = only.is_some() || !except.is_empty() || names.named.iter().any(|(_, word)| word == NO_ALARM);
        let hint = format!("every code would count; call the harmless one `{NO_ALARM}`, or give `only` or `except`");
        ensure(can_clear, &file.point, hint)?;
    }
    Ok(AlarmSource { point: found.index, is_warning, only, except })
}

fn info(plan: &Plan, file: &InfoFile) -> Checked<Vec<(InfoKey, usize)>> {
    const OWN_KEYS: [&str; 10] = [
        "profile",
        "manufacturer",
        "model",
        "serial_number",
        "firmware",
        "rated_power_w",
        "capacity_wh",
        "state_keys",
        "energy_source",
        "commands",
    ];
    let fixed = [
        (InfoKey::Model, &file.model),
        (InfoKey::SerialNumber, &file.serial_number),
        (InfoKey::Firmware, &file.firmware),
        (InfoKey::RatedPower, &file.rated_power_w),
        (InfoKey::Capacity, &file.capacity_wh),
    ];
    let fixed = fixed.into_iter().filter_map(|(key, name)| Some((key, name.as_ref()?)));
    let mut taken = OWN_KEYS.to_vec();
    let mut sources = Vec::new();
    for (key, name) in fixed.chain(file.identifiers.iter().flatten().map(|name| (InfoKey::Identifier, name))) {
        let found = find(plan, name)?.single()?;
        let found = match key {
            InfoKey::RatedPower | InfoKey::Capacity => found.number()?,
            InfoKey::Identifier => {
                let is_free = !taken.contains(&&*found.point.name);
                taken.push(&found.point.name);
                found.require(is_free, "is already a key of `info`; rename the point")?
            }
            _ => found,
        };
        sources.push((key, found.index));
    }
    Ok(sources)
}
