//! Reads whose replies differ in length, with which an RTU link tells a late reply from the one it waits for.

use std::collections::{BTreeMap, BTreeSet};

use super::blocks::Blocks;
use crate::model::modbus::{Port, Read, Space};
use crate::profile::plan::Plan;

const WANTED: usize = 3;

pub fn probes(plan: &Plan, blocks: &Blocks) -> Vec<Read> {
    let units: BTreeSet<_> = plan.blocks.iter().map(|block| block.read.unit).collect();
    let of_unit = |unit| {
        let of_state = short_reads(plan, blocks, unit, plan.polled.end);
        if of_state.is_empty() { short_reads(plan, blocks, unit, plan.blocks.len()) } else { of_state }
    };
    units.into_iter().flat_map(of_unit).collect()
}

/// Short runs of whole values from the blocks before `end`, those of the state poll first.
fn short_reads(plan: &Plan, blocks: &Blocks, unit: Option<u8>, end: usize) -> Vec<Read> {
    let of_space = |space: Space| {
        let mut by_count = BTreeMap::new();
        for index in (plan.polled.start..end).chain(0..plan.polled.start) {
            let block = &plan.blocks[index];
            if (block.read.port, block.read.unit, block.read.space) != (Port::Main, unit, space) {
                continue;
            }
            for start in 0..block.spans.len() {
                let ends = (start + 1..=block.spans.len()).take(WANTED);
                let without_gaps = ends.take_while(|end| *end == start + 1 || !block.has_gap_before(end - 1));
                for run in without_gaps.map(|end| start..end).filter(|run| !blocks.rules_out(index, run)) {
                    let read = block.read_of(&run);
                    by_count.entry(read.count).or_insert(read);
                }
            }
        }
        // The replies to a few coils are all one byte long.
        by_count.into_values().take(if space.holds_bits() { 1 } else { WANTED }).collect::<Vec<_>>()
    };
    let spaces = [Space::Coil, Space::DiscreteInput, Space::Holding, Space::Input];
    spaces.into_iter().map(of_space).max_by_key(Vec::len).unwrap_or_default()
}
