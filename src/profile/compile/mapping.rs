//! Looks up every `group.point` that the file names, and checks that it suits its use.

use super::{Checked, ensure};
use crate::model::state::{Quantity, Status};
use crate::profile::format::{AlarmFile, ChoiceFile, InfoFile, ProfileFile, RepeatFile, StateFile, StatusFile};
use crate::profile::lists::PointNames;
use crate::profile::plan::{AlarmSource, Choice, InfoKey, Mapping, Plan, StatusRule};
use crate::profile::point::{Form, NO_ALARM, Point};
use crate::yaml::{At, Flag, Place, Text, Word, one_of};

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

/// A point, and the place that names it.
struct Found<'a> {
    index: usize,
    point: &'a Point,
    is_repeated: bool,
    place: Place,
}

fn find<'a>(plan: &'a Plan, name: &At<Text>) -> Checked<Found<'a>> {
    find_at(plan, &name.0, name.place)
}

fn find_all<'a>(plan: &'a Plan, names: &At<PointNames>) -> Checked<Vec<Found<'a>>> {
    ensure((1..=8).contains(&names.0.len()), names, "name 1 to 8 points")?;
    names.0.iter().map(|name| find_at(plan, name, names.place)).collect()
}

fn find_at<'a>(plan: &'a Plan, name: &str, place: Place) -> Checked<Found<'a>> {
    let (group_name, point_name) =
        name.split_once('.').ok_or_else(|| place.problem("name a point as `group.point`"))?;
    let group = plan.groups.iter().find(|group| group.name == group_name).ok_or_else(|| {
        place.problem(format!("no such group; {}", one_of(group_name, plan.groups.iter().map(|group| &group.name))))
    })?;
    let index =
        group.points.iter().copied().find(|index| &*plan.points[*index].name == point_name).ok_or_else(|| {
            let names = group.points.iter().map(|index| &plan.points[*index].name);
            place.problem(format!("`{}` has no such point; {}", group.name, one_of(point_name, names)))
        })?;
    Ok(Found { index, point: &plan.points[index], is_repeated: group.repeat.is_some(), place })
}

impl Found<'_> {
    fn require(self, holds: bool, otherwise: &str) -> Checked<Self> {
        if holds { Ok(self) } else { Err(self.place.problem(format!("`{}` {otherwise}", self.point.name))) }
    }

    fn number(self) -> Checked<Self> {
        let holds = self.point.form == Form::Number;
        self.require(holds, "is not a number")
    }

    fn integer(self) -> Checked<Self> {
        let kind = self.point.encoding.kind;
        self.require(kind.bits() > 0 && !kind.is_float(), "is not an integer, a bit, an enumeration or a bit field")
    }

    fn single(self) -> Checked<Self> {
        let holds = !self.is_repeated;
        self.require(holds, "is repeated, and this takes a single value")
    }

    fn polled(self) -> Checked<Self> {
        let holds = self.point.polled;
        self.require(holds, "must be fresh in every state, so its table needs `read: poll`")
    }

    /// The codes or bits that go by a word.
    fn codes(&self, word: &At<Text>) -> Checked<Vec<i128>> {
        let flag = [(0, "false".to_owned()), (1, "true".to_owned())];
        let named = match &self.point.form {
            Form::Enumeration(names) | Form::BitField(names) => names.named.as_slice(),
            Form::Flag => &flag,
            _ => return Err(word.problem(format!("`{}` has no words; give it `values` or `bits`", self.point.name))),
        };
        let is_word = |(_, name): &&(i128, String)| name.eq_ignore_ascii_case(&word.0);
        let codes: Vec<_> = named.iter().filter(is_word).map(|(code, _)| *code).collect();
        if codes.is_empty() {
            let choices = one_of(&word.0, named.iter().map(|(_, name)| name));
            return Err(word.problem(format!("`{}` has no such word; {choices}", self.point.name)));
        }
        Ok(codes)
    }
}

fn existence(plan: &mut Plan, group_name: &str, file: &RepeatFile) -> Checked<()> {
    let all = |names: &Option<At<PointNames>>| names.as_ref().map_or(Ok(Vec::new()), |names| find_all(plan, names));
    let count_from = all(&file.count_from)?.into_iter().map(|found| Ok(found.number()?.single()?.index));
    let count_from = count_from.collect::<Checked<_>>()?;
    let bits_from = file.bits_from.as_ref().map(|name| Ok(find(plan, name)?.integer()?.single()?.index)).transpose()?;
    let own = |found: Found<'_>| {
        let is_own = plan.groups[found.point.group].name == group_name;
        let is_number = found.point.encoding.kind.bits() > 0;
        Ok(found.require(is_own, "is not of this group")?.require(is_number, "is not a number or a bit")?.index)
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
        let Some(names) = file.quantity(quantity.key()) else { continue };
        let points = find_all(plan, names)?.into_iter().map(|found| quantity_source(quantity, found));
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
    Ok(Some(Choice { point: found.index, cases, otherwise: file.otherwise.map(meaning) }))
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
