//! Reads blocks piece by piece, and keeps what is known about each on this device.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::split::{Split, is_about_addresses};
use crate::model::modbus::{Failure, Read, Reply};
use crate::profile::plan::{Block, Plan};
use crate::profile::{Profile, Registers};

#[derive(Debug)]
pub struct Blocks {
    profile: Arc<Profile>,
    records: Vec<Record>,
    /// By block. Only details that are failing have one.
    retries: BTreeMap<usize, Retry>,
}

#[derive(Debug)]
struct Retry {
    /// In a row.
    failures: u8,
    at: Instant,
}

#[derive(Debug, Default)]
struct Record {
    split: Option<Box<Split>>,
    /// Since the last outage.
    has_answered: bool,
    refusal_is_logged: bool,
}

/// How far a pass over some blocks has come.
#[derive(Debug, Clone, Copy)]
pub struct Cursor {
    pub block: usize,
    span: usize,
    /// When the pass was due.
    pub started: Instant,
}

impl Cursor {
    pub fn at(block: usize, started: Instant) -> Self {
        Self { block, span: 0, started }
    }
}

/// One request of a pass.
#[derive(Debug, Clone)]
pub struct Step {
    pub block: usize,
    piece: Range<usize>,
    pub started: Instant,
    pub read: Read,
}

impl Step {
    pub fn whole(plan: &Plan, block: usize, started: Instant) -> Self {
        Self { block, piece: 0..plan.blocks[block].spans.len(), started, read: plan.blocks[block].read }
    }
}

impl Blocks {
    pub fn new(profile: &Arc<Profile>) -> Self {
        let records = profile.plan.blocks.iter().map(|_| Record::default()).collect();
        Self { profile: profile.clone(), records, retries: BTreeMap::new() }
    }

    /// The next request among `blocks`, which are in rising order.
    pub fn seek(&self, cursor: Cursor, blocks: impl Iterator<Item = usize>) -> Option<Step> {
        blocks.filter(|block| *block >= cursor.block).find_map(|index| {
            let block = &self.profile.plan.blocks[index];
            let from = if index == cursor.block { cursor.span } else { 0 };
            let piece = match &self.records[index].split {
                Some(split) => split.piece(from, cursor.started)?,
                None => Some(from..block.spans.len()).filter(|piece| !piece.is_empty())?,
            };
            Some(Step { block: index, read: block.read_of(&piece), piece, started: cursor.started })
        })
    }

    /// Stores a reply, or learns from a refusal, and says where the pass goes on. Any other failure is the caller's.
    pub fn take(
        &mut self,
        step: &Step,
        result: &Result<Reply, Failure>,
        registers: &mut Registers,
        now: Instant,
        hints: &mut Vec<String>,
    ) -> Result<Cursor, Failure> {
        let (block, record) = (&self.profile.plan.blocks[step.block], &mut self.records[step.block]);
        let span = match result {
            Ok(Reply::Words(words)) if words.len() == usize::from(step.read.count) => {
                registers.store(step.read, words);
                record.has_answered = true;
                let was_overturned = record.split.take_if(|split| split.rules_out(&step.piece)).is_some();
                if was_overturned && step.read != block.read { 0 } else { step.piece.end }
            }
            Ok(_) => return Err(Failure::BadReply("it does not have the registers that were asked for".into())),
            Err(failure @ Failure::Exception(code)) if is_about_addresses(failure) => {
                let split = || Box::new(Split::new(block, record.has_answered, now));
                registers.forget(step.read);
                record.split.get_or_insert_with(split).on_refusal(block, &step.piece, *code, now)
            }
            Err(failure) if block.is_optional && shows_absent_unit(failure, step, &self.profile.plan) => {
                registers.forget(step.read);
                if !record.has_answered && !std::mem::replace(&mut record.refusal_is_logged, true) {
                    hints.extend(absent_unit_hint(step.read, &self.profile));
                }
                step.piece.end
            }
            Err(failure) => return Err(failure.clone()),
        };
        self.retries.remove(&step.block);
        if let Some(split) = &mut record.split
            && split.piece(span, step.started).is_none()
            && split.end_pass()
            && !std::mem::replace(&mut record.refusal_is_logged, true)
        {
            hints.push(refusal_hint(block, split, self.profile.address_base));
        }
        Ok(Cursor { block: step.block, span, started: step.started })
    }

    /// Leaves a block that has failed alone for a while, which doubles from `first` up to `longest`.
    pub fn back_off(&mut self, block: usize, (first, longest): (Duration, Duration), now: Instant) {
        let failures = self.retries.get(&block).map_or(0, |retry| retry.failures);
        let at = now + (first * (1 << failures.min(16))).min(longest);
        self.retries.insert(block, Retry { failures: failures.saturating_add(1), at });
    }

    /// Set if the block is not worth a request until then.
    pub fn idle_until(&self, block: usize) -> Option<Instant> {
        let retry_at = self.retries.get(&block).map(|retry| retry.at);
        retry_at.max(self.records[block].split.as_ref().and_then(|split| split.idle_until()))
    }

    pub fn has_answered(&self, block: usize) -> bool {
        self.records[block].has_answered
    }

    pub fn rules_out(&self, block: usize, piece: &Range<usize>) -> bool {
        self.records[block].split.as_ref().is_some_and(|split| split.rules_out(piece))
    }

    /// Has the next pass try again what was refused.
    pub fn recheck(&mut self, now: Instant) {
        self.records.iter_mut().flat_map(|record| &mut record.split).for_each(|split| split.recheck_now(now));
    }

    pub fn start_over(&mut self, now: Instant) {
        self.recheck(now);
        self.retries.clear();
        self.records.iter_mut().for_each(|record| record.has_answered = false);
    }
}

/// Silence counts only before the first state. Within a state poll, it is more likely to be the link's.
fn shows_absent_unit(failure: &Failure, step: &Step, plan: &Plan) -> bool {
    match failure {
        Failure::Exception(10 | 11) => true,
        Failure::Timeout(_) => step.read.unit.is_some() && step.block < plan.polled.start,
        _ => false,
    }
}

fn absent_unit_hint(read: Read, profile: &Profile) -> Option<String> {
    let (name, id) = profile.units.iter().find(|(_, id)| read.unit == Some(*id))?;
    let address = u64::from(read.address) + u64::from(profile.address_base);
    Some(format!(
        "unit {id}, the device's `{name}`, gives no value at {address}, so null is published; if it has another id, set \
         `unit_ids: {{{name}: ID}}`"
    ))
}

fn refusal_hint(block: &Block, split: &Split, address_base: u32) -> String {
    let mut addresses = split.refused().map(|span| u64::from(block.spans[span].first) + u64::from(address_base));
    let first = addresses.next().unwrap_or_default();
    let others = match addresses.count() {
        0 => String::new(),
        count => format!(" and {count} more"),
    };
    format!(
        "the device refuses the value at {first} ({first:#06x}){others} of function {} with exception {}, so null is \
         published; if it should have them, check `profile`, its `function` and `address_offset`; \
         `skip_addresses` stops the retries",
        block.read.space.read_function(),
        split.code()
    )
}
