//! Reads whose replies differ in length, with which an RTU link tells a late reply from the one it waits for.

use std::collections::BTreeMap;

use super::blocks::Blocks;
use crate::model::modbus::{Port, Read, Space};
use crate::profile::plan::Plan;

const WANTED: usize = 3;

/// Short runs of whole values, from the tables that every state needs.
pub fn probes(plan: &Plan, blocks: &Blocks) -> Vec<Read> {
    let of_space = |space: Space| {
        let mut by_count = BTreeMap::new();
        for index in plan.polled.clone().chain(0..plan.polled.start) {
            let block = &plan.blocks[index];
            if (block.read.port, block.read.space) != (Port::Main, space) {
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
