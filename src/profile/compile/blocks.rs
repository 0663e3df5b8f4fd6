//! Plans the requests: as few as read every point, none leaving its table.

use std::collections::{BTreeMap, BTreeSet};

use super::points::MAX_READ;
use super::tables::Table;
use crate::model::modbus::Read;
use crate::profile::format::Cadence;
use crate::profile::plan::{Area, Block, Job, Plan, Span, position_key};

/// One part's instance of a point.
#[derive(Clone, Copy)]
struct Placed {
    place: Read,
    point: usize,
}

/// The points that are needed even where their group is not published.
struct Needed {
    for_state: BTreeSet<usize>,
    to_identify: BTreeSet<usize>,
}

pub fn compile(tables: &[Table], plan: &mut Plan) {
    let needed = needed(plan);
    let placed: Vec<_> = tables.iter().map(|table| (table, placed(table, plan))).collect();
    lay_out_storage(placed.iter().map(|(_, points)| points.as_slice()), plan);

    // The blocks of each group, or of each of its parts where those have tables of their own.
    let mut jobs: BTreeMap<(usize, Option<u16>), Vec<usize>> = BTreeMap::new();
    for cadence in [Cadence::Start, Cadence::Poll, Cadence::Detail, Cadence::OnRequest] {
        let first_block = plan.blocks.len();
        for (table, points) in placed.iter().filter(|(table, _)| table.cadence == cadence) {
            // Details are read group by group, since each has its own interval.
            let is_shared = matches!(cadence, Cadence::Start | Cadence::Poll);
            let mut sets: BTreeMap<Option<usize>, Vec<Placed>> = BTreeMap::new();
            for point in points {
                sets.entry((!is_shared).then_some(plan.points[point.point].group)).or_default().push(*point);
            }
            for request in sets.values().flat_map(|points| requests(points, table.skip_gaps)) {
                let groups: BTreeSet<usize> = request.iter().map(|placed| plan.points[placed.point].group).collect();
                for group in groups {
                    let blocks = jobs.entry((group, table.part)).or_default();
                    blocks.extend((cadence != Cadence::Poll).then_some(plan.blocks.len()));
                }
                plan.blocks.push(block(request, table, plan, &needed));
            }
        }
        if cadence == Cadence::Poll {
            plan.polled = first_block..plan.blocks.len();
        }
    }
    let first_polled = plan.blocks[plan.polled.clone()].first();
    plan.polled_area = first_polled.and_then(|block| plan.area_at(position_key(block.read))).cloned();
    let job = |((group, part), blocks): ((usize, Option<u16>), _)| Job {
        group,
        parts: part.map_or_else(|| plan.groups[group].parts(), |part| part..part + 1),
        blocks,
    };
    plan.jobs = jobs.into_iter().map(job).collect();
}

fn needed(plan: &Plan) -> Needed {
    let repeats = plan.groups.iter().filter_map(|group| group.repeat.as_ref());
    let mut for_state: BTreeSet<usize> =
        plan.mapping.quantities.iter().flat_map(|(_, points)| points).copied().collect();
    let groups: BTreeSet<usize> = for_state.iter().map(|point| plan.points[*point].group).collect();
    for_state
        .extend(groups.iter().filter_map(|group| plan.groups[*group].repeat.as_ref()).flat_map(|repeat| &repeat.when));
    for_state.extend(plan.mapping.formulas.iter().flat_map(|(_, formula)| formula.points()));
    for_state.extend(&plan.dependencies);
    let counting = repeats.flat_map(|repeat| repeat.count_from.iter().copied().chain(repeat.bits_from));
    let to_identify = plan.mapping.info.iter().map(|(_, point)| *point).chain(counting).chain(plan.version).collect();
    Needed { for_state, to_identify }
}

/// In the order of their addresses.
fn placed(table: &Table, plan: &Plan) -> Vec<Placed> {
    let instances = |point: usize| {
        let parts = table.part.map_or_else(|| plan.groups[plan.points[point].group].parts(), |part| part..part + 1);
        parts.map(move |part| Placed { place: plan.points[point].place_of(part), point })
    };
    let mut placed: Vec<_> = table.points.clone().flat_map(instances).collect();
    placed.sort_by_key(|placed| placed.place.address);
    placed
}

fn last_address(placed: &Placed) -> u16 {
    placed.place.address + (placed.place.count - 1)
}

fn lay_out_storage<'a>(tables: impl Iterator<Item = &'a [Placed]>, plan: &mut Plan) {
    for points in tables {
        let (Some(Placed { place, .. }), Some(last)) = (points.first(), points.last().map(last_address)) else {
            continue;
        };
        let slot = plan.since.len();
        plan.areas.push(Area { keys: position_key(*place)..position_key(Read { address: last, ..*place }) + 1, slot });
        plan.since.resize(slot + usize::from(last - place.address) + 1, 0);
        for sharing in points.chunk_by(|a, b| a.place == b.place) {
            let since = sharing.iter().map(|placed| plan.points[placed.point].since).min().unwrap_or(0);
            let start = slot + usize::from(sharing[0].place.address - place.address);
            plan.since[start..start + usize::from(sharing[0].place.count)].fill(since);
        }
    }
    plan.areas.sort_by_key(|area| area.keys.start);
}

fn requests(mut points: &[Placed], skip_gaps: bool) -> impl Iterator<Item = &[Placed]> {
    std::iter::from_fn(move || {
        let start = points.first()?.place.address;
        let joins = |pair: &&[Placed]| {
            let has_gap = pair[1].place.address.saturating_sub(last_address(&pair[0])) > 1;
            last_address(&pair[1]) - start < MAX_READ && !(skip_gaps && has_gap)
        };
        points.split_off(..1 + points.windows(2).take_while(joins).count())
    })
}

fn block(request: &[Placed], table: &Table, plan: &Plan, needed: &Needed) -> Block {
    let mut spans: Vec<_> =
        request.iter().map(|placed| Span { first: placed.place.address, last: last_address(placed) }).collect();
    spans.dedup();
    let holds_any = |points: &BTreeSet<usize>| request.iter().any(|placed| points.contains(&placed.point));
    let mut block = Block {
        read: request[0].place,
        spans,
        since: request.iter().map(|placed| plan.points[placed.point].since).min().unwrap_or(0),
        feeds_state: holds_any(&needed.for_state),
        identifies: holds_any(&needed.to_identify),
        is_optional: table.is_optional,
    };
    block.read = block.read_of(&(0..block.spans.len()));
    block
}
