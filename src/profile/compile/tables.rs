//! Puts each point in its table and its group, and checks that nothing overlaps.

use std::collections::hash_map::Entry;
use std::collections::{BTreeMap, HashMap, HashSet};
use std::ops::Range;

use super::points::{self, Shape};
use super::{Checked, ensure, name, only_if, space, within};
use crate::model::modbus::{Port, Read};
use crate::profile::format::{Cadence, PointFile, PortFile, ProfileFile, RepeatFile, TableFile};
use crate::profile::plan::{Group, Plan, Position, Repeat, position};
use crate::profile::point::Point;
use crate::yaml::{At, Place, Text, one_of};

const MAX_PARTS: u16 = 1000;
/// Keeps the lookups by name quick, and a device's memory small.
const MAX_POINTS: usize = 10_000;

/// A table, or one part's copy of it.
pub struct Table {
    pub cadence: Cadence,
    pub skip_gaps: bool,
    pub is_optional: bool,
    pub points: Range<usize>,
    /// Set if the table has this part alone.
    pub part: Option<u16>,
}

struct Claim {
    place: Read,
    bits: u64,
    point: usize,
}

struct Layout<'a> {
    file: &'a ProfileFile,
    plan: &'a mut Plan,
    tables: Vec<Table>,
    /// Each table's last address and its place in the file, by its first address.
    extents: BTreeMap<Position, (u16, Place)>,
    claims: HashMap<Position, Claim>,
    names: HashSet<(usize, &'a str)>,
    /// By group: whether its tables are `per_part`.
    per_part: HashMap<usize, bool>,
}

pub fn compile(file: &ProfileFile, plan: &mut Plan) -> Checked<Vec<Table>> {
    let (extents, claims, names, per_part) = Default::default();
    let mut layout = Layout { file, plan, tables: Vec::new(), extents, claims, names, per_part };
    for table in file.tables.iter() {
        layout.add_table(table)?;
    }
    let tables = layout.tables;
    for (group, _) in file.repeat.iter().flat_map(|repeat| &repeat.0) {
        let names = plan.groups.iter().map(|known| &known.name);
        if names.clone().all(|known| *known != group.0) {
            return Err(group.problem(format!("no table has such a group; {}", one_of(&group.0, names))));
        }
    }
    let is_polled = tables.iter().any(|table| table.cadence == Cadence::Poll);
    ensure(is_polled, &file.tables, "at least one table needs `read: poll`, to be read for every state")?;
    Ok(tables)
}

impl<'a> Layout<'a> {
    fn add_table(&mut self, table: &'a At<TableFile>) -> Checked<()> {
        let port = match table.port.map(|port| port.0) {
            None | Some(PortFile::Main) => Port::Main,
            Some(PortFile::Meter) => Port::Meter,
        };
        let space = (port, self.file.unit(table.unit.as_ref())?, space(&table.function)?);
        let [first, last] = table.addresses.value.map(|value| At { value, place: table.addresses.place });
        let (first, last) = (self.file.pdu_address(&first, 1)?, self.file.pdu_address(&last, 1)?);
        ensure(first <= last, &table.addresses, "give the first address and then the last, not a count")?;

        let cadence = table.read.unwrap_or_default().0;
        let per_part = table.per_part.unwrap_or_default().0;
        let start = self.plan.points.len();
        for (group_name, points) in &table.groups.0 {
            ensure(!points.is_empty(), group_name, "a group needs at least one point")?;
            let group = self.group(group_name, cadence, per_part)?;
            for point in points {
                self.add_point(point, group, table, (space, first), last)?;
            }
        }
        let Some(point) = self.plan.points.get(start) else {
            return Err(table.problem("a table needs at least one group of points"));
        };

        let (copies, stride) = match &self.plan.groups[point.group].repeat {
            Some(repeat) if per_part && table.groups.0.len() == 1 => (repeat.count, repeat.stride),
            _ if per_part => return Err(table.problem("a `per_part` table has one group, which `repeat` must name")),
            _ => (1, 0),
        };
        let is_detail = matches!(cadence, Cadence::Detail | Cadence::OnRequest);
        ensure(is_detail || !per_part, table, "a `per_part` table is read as `detail` or `on_request`")?;
        for part in 0..copies {
            let shifted = |address: u16| part.checked_mul(stride)?.checked_add(address);
            let past_end = || table.addresses.problem("the last part's table reaches past 65535");
            let (first, last) = shifted(first).zip(shifted(last)).ok_or_else(past_end)?;
            self.add_extent(table, (space, first), last)?;
            let (skip_gaps, points) = (table.skip_gaps.unwrap_or_default().0, start..self.plan.points.len());
            let is_optional = table.optional.unwrap_or_default().0;
            self.tables.push(Table { cadence, skip_gaps, is_optional, points, part: per_part.then_some(part) });
        }
        Ok(())
    }

    fn add_extent(&mut self, table: &TableFile, (space, first): Position, last: u16) -> Checked<()> {
        let before = self.extents.range((space, 0)..=(space, last)).next_back();
        if let Some((_, (_, place))) = before.filter(|(_, (other_last, _))| *other_last >= first) {
            return Err(table.addresses.problem(match place.line() {
                Some(line) if *place != table.addresses.place => format!("overlaps the table of line {line}"),
                _ => "the parts' tables overlap; check the group's `stride`".into(),
            }));
        }
        self.extents.insert((space, first), (last, table.addresses.place));
        Ok(())
    }

    fn group(&mut self, group_name: &At<Text>, cadence: Cadence, per_part: bool) -> Checked<usize> {
        let (name, on_request) = (name(group_name)?, cadence == Cadence::OnRequest);
        let groups = &mut self.plan.groups;
        let index = groups.iter().position(|group| group.name == name).unwrap_or(groups.len());
        if index == groups.len() {
            let repeated = self.file.repeat.iter().flat_map(|repeat| &repeat.0).find(|(group, _)| group.0 == name);
            let repeat = repeated.map(|(_, file)| repeat(file)).transpose()?;
            groups.push(Group { name: name.to_owned(), points: Vec::new(), repeat, on_request });
        }
        let agrees =
            (*self.per_part.entry(index).or_insert(per_part), groups[index].on_request) == (per_part, on_request);
        ensure(agrees, group_name, "all tables of a group must agree on `per_part` and on `read: on_request`")?;
        Ok(index)
    }

    fn add_point(
        &mut self,
        file: &'a At<PointFile>,
        group: usize,
        table: &TableFile,
        ((port, unit, space), first): Position,
        last: u16,
    ) -> Checked<()> {
        let index = self.plan.points.len();
        ensure(index < MAX_POINTS, file, format!("a profile has at most {MAX_POINTS} points"))?;
        let name = name(&file.name)?;
        ensure(name != "time", &file.name, "every detail message has its own `time`; choose another name")?;
        ensure(self.names.insert((group, name)), &file.name, "this group already has a point of this name")?;
        let shape = points::shape(file, space)?;

        let per_part = table.per_part.unwrap_or_default().0;
        let repeat = self.plan.groups[group].repeat.as_ref();
        let rule = "applies only to a repeated group whose parts share one table";
        only_if(repeat.is_some() && !per_part, file.stride.as_ref(), rule)?;
        let (parts, stride) = repeat.map_or((1, 0), |repeat| (repeat.count, repeat.stride));
        let stride = file.stride.as_ref().map_or(Ok(stride), |stride| within(stride, 1, u16::MAX))?;
        let to_last_part = u64::from(parts - 1) * u64::from(stride);
        let address = self.file.pdu_address(&file.address, to_last_part + u64::from(shape.length))?;
        let end = address + (shape.length - 1);
        let outside = "lies outside its table; check it and its length against the table's `addresses`";
        ensure(first <= address && end <= last, &file.address, outside)?;
        let outside = "its last part lies outside the table; widen `addresses`, or set `per_part: true`";
        ensure(per_part || u64::from(end) + to_last_part <= u64::from(last), &file.address, outside)?;

        let bits = shape.claim();
        let Shape { length, form, encoding, mask, no_value, range } = shape;
        self.plan.points.push(Point {
            name: name.into(),
            group,
            place: Read { port, unit, space, address, count: length },
            stride,
            since: self.file.since(file.since.as_ref())?.unwrap_or(0),
            polled: table.read.unwrap_or_default().0 == Cadence::Poll,
            form,
            encoding,
            mask,
            no_value,
            range,
            adjustments: None,
        });
        self.plan.groups[group].points.push(index);
        (0..parts).try_for_each(|part| self.claim(file, index, part, bits))
    }

    /// Points may share their registers only if they have different bits of them.
    fn claim(&mut self, file: &PointFile, point: usize, part: u16, bits: u64) -> Checked<()> {
        let place = self.plan.points[point].place_of(part);
        for address in place.address..=place.address + (place.count - 1) {
            match self.claims.entry(position(Read { address, ..place })) {
                Entry::Vacant(free) => {
                    free.insert(Claim { place, bits, point });
                }
                Entry::Occupied(mut taken) if taken.get().place == place && taken.get().bits & bits == 0 => {
                    taken.get_mut().bits |= bits;
                }
                Entry::Occupied(taken) => {
                    let other = &self.plan.points[taken.get().point];
                    let group = &self.plan.groups[other.group].name;
                    let hint = "check the addresses, the types and any stride";
                    return Err(file.address.problem(format!("overlaps `{group}.{}`; {hint}", other.name)));
                }
            }
        }
        Ok(())
    }
}

/// The points that tell which parts exist are looked up once all points are known.
fn repeat(file: &RepeatFile) -> Checked<Repeat> {
    Ok(Repeat {
        count: within(&file.count, 1, MAX_PARTS)?,
        stride: within(&file.stride, 1, u16::MAX)?,
        first: file.first.map_or(1, |first| first.0),
        ..Repeat::default()
    })
}
