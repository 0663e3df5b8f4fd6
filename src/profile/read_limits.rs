//! Limits on the reads of one device that its profile does not know.

use std::ops::Range;
use std::sync::Arc;

use super::Profile;
use super::plan::Block;

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct ReadLimits {
    /// A single value that is longer is still read whole.
    pub max_registers: Option<u16>,
    /// No request covers an address that has no point.
    pub skip_gaps: bool,
    /// PDU addresses that no request covers, whatever its function.
    pub skip_addresses: Vec<u16>,
}

impl ReadLimits {
    /// The profile with its requests divided to fit. `None` if nothing would be left of the state poll.
    pub fn apply(&self, profile: &Arc<Profile>) -> Option<Arc<Profile>> {
        if *self == Self::default() {
            return Some(Arc::clone(profile));
        }
        let mut limited = Profile::clone(profile);
        let plan = &mut limited.plan;
        // Where the pieces of each old block start among the new blocks, and where those of the last end.
        let mut starts = vec![0];
        for block in std::mem::take(&mut plan.blocks) {
            let piece =
                |spans| Block { read: block.read_of(&spans), spans: block.spans[spans].to_vec(), ..block.clone() };
            plan.blocks.extend(self.divide(&block).into_iter().map(piece));
            starts.push(plan.blocks.len());
        }
        plan.polled = starts[plan.polled.start]..starts[plan.polled.end];
        for job in &mut plan.jobs {
            job.blocks = job.blocks.iter().flat_map(|block| starts[*block]..starts[block + 1]).collect();
        }
        (!plan.polled.is_empty()).then(|| Arc::new(limited))
    }

    pub fn skips_any(&self, first: u16, last: u16) -> bool {
        self.skip_addresses.iter().any(|address| (first..=last).contains(address))
    }

    /// Ranges of the block's spans, each as long as the limits allow.
    fn divide(&self, block: &Block) -> Vec<Range<usize>> {
        let longest = self.max_registers.filter(|_| !block.read.space.holds_bits()).unwrap_or(u16::MAX);
        let mut pieces: Vec<Range<usize>> = Vec::new();
        for (index, span) in block.spans.iter().enumerate().filter(|(_, span)| !self.skips_any(span.first, span.last)) {
            let can_join = |piece: &Range<usize>| {
                let first = block.spans[piece.start].first;
                span.last - first < longest
                    && !self.skips_any(first, span.last)
                    && !(self.skip_gaps && block.has_gap_before(index))
            };
            match pieces.last_mut() {
                Some(piece) if can_join(piece) => piece.end = index + 1,
                _ => pieces.push(index..index + 1),
            }
        }
        pieces
    }
}
