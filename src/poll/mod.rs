//! Decides what one device reads next, and turns the replies into values. No I/O, no clock.

mod alarms;
mod blocks;
mod counter;
mod details;
mod energy;
mod identity;
pub mod map_reader;
pub mod normalizer;
mod parts;
mod plausibility;
mod probes;
mod readings;
mod settings;
mod split;
#[cfg(test)]
pub mod tests;
mod timing;
mod values;

use std::ops::Range;
use std::sync::Arc;

use blocks::{Blocks, Cursor, Step};
use details::Schedule;
use identity::Identity;
use map_reader::MapReader;
use normalizer::Normalizer;
use parts::Parts;
use readings::Readings;
pub use settings::PollSettings;
use timing::Timing;
use tokio::time::Instant;
use values::Values;

use crate::model::modbus::{Failure, Read, Reply, Request};
use crate::model::report::{Detail, Info};
use crate::model::state::{State, WrappedCounters};
pub use crate::profile::Registers;
use crate::profile::plan::InfoKey;

/// Splitting a block down to single points takes long, so a poll that meets nothing but refusals fails early.
const MAX_FRUITLESS_REFUSALS: u16 = 16;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Lane {
    State,
    Detail,
}

/// What one reply has brought.
#[derive(Debug, Default)]
pub struct Progress {
    /// Set if a state poll has ended.
    pub poll: Option<Result<(), Failure>>,
    pub details: Vec<Detail>,
    pub info_changed: bool,
    /// Warnings for the log. None comes twice.
    pub hints: Vec<String>,
}

#[derive(Debug)]
pub struct Poller {
    settings: Arc<PollSettings>,
    normalizer: Box<dyn Normalizer>,
    /// Takes the place of `blocks` and `poll`.
    map_reader: Option<Box<dyn MapReader>>,
    registers: Registers,
    blocks: Blocks,
    timing: Timing,
    poll: Poll,
    /// Whether the tables of `read: start` have been read since the last outage.
    identified: bool,
    parts: Parts,
    readings: Readings,
    identity: Identity,
    schedule: Schedule,
    /// A detail was due at the end of the last poll, and none has been read since.
    detail_is_waiting: bool,
    detail_is_starving: bool,
}

/// The state poll that is under way, or comes next.
#[derive(Debug)]
struct Poll {
    step: Step,
    has_read: bool,
    refusals: u16,
    /// The device refused all of the poll before.
    follows_refusal: bool,
}

impl Poller {
    pub fn new(mut settings: PollSettings, normalizer: Box<dyn Normalizer>, now: Instant) -> Self {
        if let Some(limited) = settings.read_limits.apply(&settings.profile) {
            settings.profile = limited;
        }
        let settings = &Arc::new(settings);
        let plan = &settings.profile.plan;
        Self {
            settings: settings.clone(),
            registers: Registers::new(&settings.profile, settings.word_order),
            blocks: Blocks::new(&settings.profile),
            timing: Timing::new(settings.poll_interval, settings.profile.min_poll_interval, now),
            poll: Poll { step: Step::whole(plan, 0, now), has_read: false, refusals: 0, follows_refusal: false },
            identified: false,
            parts: Parts::new(plan),
            readings: Readings::new(&settings.profile),
            identity: Identity::new(&settings.profile, normalizer.product_decoder(), now),
            map_reader: normalizer.map_reader(settings.read_limits.max_registers),
            schedule: Schedule::new(settings, &*normalizer, now),
            normalizer,
            detail_is_waiting: false,
            detail_is_starving: false,
        }
    }

    /// When the next request of the state poll is due, and what it is.
    pub fn next_state(&self) -> (Instant, Request) {
        (self.timing.due(), Request::Read(self.state_read()))
    }

    fn state_read(&self) -> Read {
        self.map_reader.as_ref().map_or(self.poll.step.read, |reader| reader.next_read())
    }

    /// `None` while the state fails.
    pub fn next_detail(&self) -> Option<(Instant, Request)> {
        if !self.identified || self.timing.is_failing() {
            return None;
        }
        let product = self.identity.product_due().map(|due| (due, Request::ProductInformation));
        let table = self.schedule.next().map(|(due, read)| (due, Request::Read(read)));
        product.into_iter().chain(table).min_by_key(|(due, _)| *due)
    }

    /// True between two polls, if a due detail has had no turn for a whole poll.
    pub fn detail_is_starving(&self) -> bool {
        self.detail_is_starving
    }

    /// A reply to anything but the lane's next request changes nothing.
    pub fn on_reply(
        &mut self,
        lane: Lane,
        request: &Request,
        result: &Result<Reply, Failure>,
        now: Instant,
    ) -> Progress {
        let mut progress = Progress::default();
        match (lane, request) {
            (Lane::State, Request::Read(read)) if *read == self.state_read() => {
                self.on_state_reply(result, now, &mut progress);
            }
            (Lane::State, _) => {}
            (Lane::Detail, _) => self.on_detail_reply(request, result, now, &mut progress),
        }
        if progress.info_changed {
            self.readings.energy.note_info(self.info());
        }
        progress
    }

    /// Goes on from what [`Self::wrapped_counters`] gave in an earlier run.
    pub fn resume_counters(&mut self, saved: WrappedCounters, now: Instant) {
        self.readings.energy.resume(saved, now);
    }

    pub fn wrapped_counters(&self) -> WrappedCounters {
        self.readings.energy.worth_saving()
    }

    /// Of the last good poll.
    pub fn state(&self) -> &State {
        self.readings.state()
    }

    pub fn registers(&self) -> &Registers {
        &self.registers
    }

    /// Without `commands`. What was once read stays through an outage.
    pub fn info(&self) -> Info {
        self.identity.info(&self.settings.profile, self.normalizer.supplied_keys())
    }

    /// What no such device can give in the last good poll, such as "a frequency of 5796.9 Hz".
    pub fn impossible_reading(&self, rated_power_w: Option<f64>, behind_range: bool) -> Option<String> {
        let values = Values::new(&self.settings, &*self.normalizer, &self.registers, &self.parts);
        plausibility::impossible_reading(self.state(), &values, rated_power_w, behind_range)
    }

    /// Makes the coming poll read the serial number again. Returns false if that poll is under way already.
    pub fn check_serial_number(&mut self) -> bool {
        self.map_reader.iter_mut().for_each(|reader| reader.reread_serial_number());
        let block = self.serial_number_block().filter(|_| self.identified && !self.poll.has_read);
        if let Some(step) =
            block.and_then(|block| self.blocks.seek(Cursor::at(block, self.timing.due()), block..=block))
        {
            self.poll.step = step;
        }
        !self.poll.has_read
    }

    /// Where the serial number is in a table of `read: start`.
    fn serial_number_block(&self) -> Option<usize> {
        let plan = &self.settings.profile.plan;
        let (_, point) = plan.mapping.info.iter().find(|(key, _)| *key == InfoKey::SerialNumber)?;
        (0..plan.polled.start).find(|block| plan.blocks[*block].read.overlaps(&plan.points[*point].place))
    }

    /// While hurried, the state is polled at least once a second, also when it fails.
    pub fn set_hurried(&mut self, hurried: bool, now: Instant) {
        self.timing.set_hurried(hurried, now);
    }

    /// Brings the next poll forward, as far as the vendor's minimum allows.
    pub fn poll_soon(&mut self, now: Instant) {
        self.timing.poll_soon(now);
    }

    /// For each unit id, three harmless reads of one function with different counts, or as many as the profile allows.
    pub fn probes(&self) -> Vec<Read> {
        let from_profile = || probes::probes(&self.settings.profile.plan, &self.blocks);
        self.map_reader.as_ref().map_or_else(from_profile, |reader| reader.probes())
    }

    /// Whether every table that exists and is not turned off has been tried once.
    pub fn has_read_everything(&self) -> bool {
        self.identified
            && self.identity.has_tried_product()
            && self.schedule.has_tried_all(&self.blocks, &self.parts, self.registers.version())
    }

    fn on_state_reply(&mut self, result: &Result<Reply, Failure>, now: Instant, progress: &mut Progress) {
        if let Some(reader) = &mut self.map_reader {
            self.timing.on_reply(true, now);
            if let Some(outcome) = reader.on_reply(result, &mut self.registers, &mut progress.hints) {
                self.end_poll(outcome, now, progress);
            }
            return;
        }
        let polled = self.settings.profile.plan.polled.clone();
        let is_polled = polled.contains(&self.poll.step.block);
        self.detail_is_starving = false;
        self.timing.on_reply(is_polled, now);
        let outcome = match self.blocks.take(&self.poll.step, result, &mut self.registers, now, &mut progress.hints) {
            Err(failure) => Err(failure),
            Ok(cursor) => {
                self.poll.has_read |= is_polled && result.is_ok();
                self.poll.refusals = self.poll.refusals.saturating_add((is_polled && result.is_err()).into());
                let gives_up = !self.poll.has_read && self.poll.refusals >= MAX_FRUITLESS_REFUSALS;
                let is_due =
                    |block: &usize| !self.identified || polled.contains(block) || *block == self.poll.step.block;
                match self.blocks.seek(cursor, (cursor.block..polled.end).filter(is_due)) {
                    Some(step) if !gives_up => {
                        self.poll.step = step;
                        return;
                    }
                    _ if self.poll.has_read => Ok(()),
                    _ => Err(result.clone().err().unwrap_or(Failure::ILLEGAL_ADDRESS)),
                }
            }
        };
        // What a device refuses while it refuses everything says nothing about what it has.
        let is_refused = outcome.as_ref().is_err_and(split::is_about_addresses);
        if is_refused || self.poll.follows_refusal {
            self.blocks.recheck(now);
        }
        self.end_poll(outcome, now, progress);

        let first = if self.identified { polled.start } else { 0 };
        let due = self.timing.due();
        let step = self.blocks.seek(Cursor::at(first, due), first..polled.end);
        let step = step.unwrap_or_else(|| Step::whole(&self.settings.profile.plan, polled.start, due));
        self.poll = Poll { step, has_read: false, refusals: 0, follows_refusal: is_refused };
    }

    fn end_poll(&mut self, outcome: Result<(), Failure>, now: Instant, progress: &mut Progress) {
        self.timing.end_poll(outcome.is_ok(), now);
        match outcome {
            Ok(()) => self.on_good_poll(now, progress),
            Err(_) => self.on_failed_poll(self.settings.profile.plan.polled.clone(), now),
        }
        progress.poll = Some(outcome);
    }

    fn on_good_poll(&mut self, now: Instant, progress: &mut Progress) {
        if !std::mem::replace(&mut self.identified, true) {
            self.readings.note_slow_reading();
        }
        self.take_stock(progress);
        let values = Values::new(&self.settings, &*self.normalizer, &self.registers, &self.parts);
        self.readings.update(&values);
        progress.hints.extend(self.readings.complete(
            &mut *self.normalizer,
            &self.registers,
            &self.settings.profile.plan,
            now,
        ));
        progress.info_changed |= self.identity.follow_vendor(self.normalizer.info());
        let exists =
            |detail: &Detail| self.map_reader.is_none() || detail.points.iter().any(|point| !point.words.is_empty());
        let values = Values::new(&self.settings, &*self.normalizer, &self.registers, &self.parts);
        for job in self.schedule.take_polled(&self.blocks, now) {
            progress.details.extend(values.details(job).filter(exists));
        }
        self.schedule.choose(&self.blocks, &self.parts, self.registers.version(), now);
        let is_waiting = self.next_detail().is_some_and(|(due, _)| due <= now);
        self.detail_is_starving = is_waiting && self.detail_is_waiting;
        self.detail_is_waiting = is_waiting;
    }

    fn on_failed_poll(&mut self, polled: Range<usize>, now: Instant) {
        self.detail_is_waiting = false;
        for block in &self.settings.profile.plan.blocks[polled] {
            self.registers.forget(block.read);
        }
        // The device may come back restarted, updated or replaced.
        if self.timing.outage_has_begun() {
            self.identified = false;
            self.registers.forget_all();
            self.blocks.start_over(now);
            self.schedule.start_over(now);
            self.identity.start_over(now);
            self.map_reader.iter_mut().for_each(|reader| reader.start_over());
        }
    }

    fn on_detail_reply(
        &mut self,
        request: &Request,
        result: &Result<Reply, Failure>,
        now: Instant,
        progress: &mut Progress,
    ) {
        (self.detail_is_waiting, self.detail_is_starving) = (false, false);
        match request {
            Request::ProductInformation => progress.info_changed = self.identity.on_product(result, now),
            Request::Read(read) if self.schedule.next().is_some_and(|(_, next)| next == *read) => {
                let finished =
                    self.schedule.on_reply(result, &mut self.blocks, &mut self.registers, now, &mut progress.hints);
                self.take_stock(progress);
                self.readings.note_slow_reading();
                self.readings.energy.note_detail_read(read);
                let values = Values::new(&self.settings, &*self.normalizer, &self.registers, &self.parts);
                progress.details.extend(finished.into_iter().flat_map(|job| values.details(job)));
                self.schedule.choose(&self.blocks, &self.parts, self.registers.version(), now);
            }
            _ => {}
        }
    }

    /// Brings up to date what the device is and which parts it has.
    fn take_stock(&mut self, progress: &mut Progress) {
        let plan = &self.settings.profile.plan;
        let reported = plan.version.and_then(|point| self.registers.number(&plan.points[point], 0));
        if let Some(version) = self.normalizer.version(reported.map(|number| number as u16)) {
            self.registers.set_version(version);
        }
        if self.parts.update(plan, &*self.normalizer, &mut self.registers) {
            self.readings.note_slow_reading();
        }
        let values = Values::new(&self.settings, &*self.normalizer, &self.registers, &self.parts);
        progress.info_changed |= self.identity.update(&values);
    }
}
