//! Which detail is read next, and which groups are due to be published.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::PollSettings;
use super::blocks::{Blocks, Cursor, Step};
use super::normalizer::{Normalizer, REFRESH_INTERVAL};
use super::parts::Parts;
use super::timing::next_slot;
use crate::model::modbus::{Failure, Read, Reply};
use crate::profile::Registers;
use crate::profile::plan::{Job, Plan};

/// How soon a table that failed once is tried again at the latest.
const FIRST_RETRY: Duration = Duration::from_secs(10);

#[derive(Debug)]
pub struct Schedule {
    settings: Arc<PollSettings>,
    /// Jobs that need requests of their own.
    turns: Vec<Turn>,
    /// Jobs that lie within the state poll, wholly or in part.
    polled: Vec<Polled>,
    next: Option<Next>,
}

#[derive(Debug)]
struct Turn {
    job: usize,
    purpose: Purpose,
    interval: Duration,
    /// Its regular time, which keeps its phase when `due` has to be another.
    slot: Instant,
    due: Instant,
    /// Set while the job is half read, with the time of its last reply.
    progress: Option<(Cursor, Instant)>,
    has_read: bool,
    has_failed: bool,
    /// Since the start or the last outage.
    has_run: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Purpose {
    Publish,
    /// Reads only the blocks that the state or `info` needs.
    RefreshState,
    /// Reads all blocks, for the vendor's code.
    RefreshGroup,
}

#[derive(Debug)]
struct Polled {
    job: usize,
    interval: Duration,
    due: Option<Instant>,
}

#[derive(Debug)]
struct Next {
    turn: usize,
    due: Instant,
    step: Step,
}

impl Schedule {
    pub fn new(settings: &Arc<PollSettings>, normalizer: &dyn Normalizer, now: Instant) -> Self {
        let plan = &settings.profile.plan;
        let (mut turns, mut polled) = (Vec::new(), Vec::new());
        for (index, job) in plan.jobs.iter().enumerate() {
            let group = &plan.groups[job.group];
            let default = settings.detail_interval.filter(|_| !group.on_request);
            let interval = settings.group_intervals.get(&group.name).copied().unwrap_or(default);
            if let Some(interval) = interval {
                if job.blocks.is_empty() || group.points.iter().any(|point| plan.points[*point].polled) {
                    polled.push(Polled { job: index, interval, due: None });
                }
                if !job.blocks.is_empty() {
                    turns.push(Turn::new(index, Purpose::Publish, interval, now));
                }
            }
            let is_needed =
                job.blocks.iter().any(|block| plan.blocks[*block].feeds_state || plan.blocks[*block].identifies);
            let refresh = (normalizer.refresh_interval(&group.name).map(|every| (Purpose::RefreshGroup, every)))
                .or(is_needed.then_some((Purpose::RefreshState, REFRESH_INTERVAL)));
            if let Some((purpose, every)) = refresh.filter(|(_, every)| interval.is_none_or(|own| own > *every)) {
                turns.push(Turn::new(index, purpose, every, now));
            }
        }
        // The first round goes in this order, and the state waits for some of it.
        turns.sort_by_key(|turn| {
            let feeds_state = plan.jobs[turn.job].blocks.iter().any(|block| plan.blocks[*block].feeds_state);
            (turn.purpose != Purpose::RefreshGroup, !feeds_state)
        });
        turns.shrink_to_fit();
        Self { settings: settings.clone(), turns, polled, next: None }
    }

    pub fn next(&self) -> Option<(Instant, Read)> {
        self.next.as_ref().map(|next| (next.due, next.step.read))
    }

    /// Picks the turn that is most overdue for its interval, so that an overloaded link stretches all intervals alike.
    pub fn choose(&mut self, blocks: &Blocks, parts: &Parts, version: u16, now: Instant) {
        let plan = &self.settings.profile.plan;
        let turns = self.turns.iter().enumerate().filter(|(_, turn)| parts.are_worth_reading(&plan.jobs[turn.job]));
        let candidates = turns.filter_map(|(index, turn)| {
            let (due, step) = turn.next(plan, blocks, version)?;
            let overdue = now.saturating_duration_since(due).as_secs_f64() / turn.interval.as_secs_f64().max(1e-3);
            Some((overdue, Next { turn: index, due, step }))
        });
        self.next = candidates.min_by(|a, b| b.0.total_cmp(&a.0).then(a.1.due.cmp(&b.1.due))).map(|(_, next)| next);
    }

    /// Takes the reply to [`Self::next`], and returns the job if that is now to be published.
    pub fn on_reply(
        &mut self,
        result: &Result<Reply, Failure>,
        blocks: &mut Blocks,
        registers: &mut Registers,
        now: Instant,
        hints: &mut Vec<String>,
    ) -> Option<usize> {
        let plan = &self.settings.profile.plan;
        let Next { turn: index, step, .. } = self.next.take()?;
        let turn = &mut self.turns[index];
        let first_retry = turn.interval.min(FIRST_RETRY);
        let cursor = blocks.take(&step, result, registers, now, hints);
        turn.has_read |= cursor.is_ok() && result.is_ok();
        let cursor = cursor.unwrap_or_else(|failure| {
            // What the device is has not changed with one lost reply, and the limits depend on it.
            if step.block >= plan.polled.end {
                registers.forget(plan.blocks[step.block].read);
            }
            // A port that takes no connection has cost the device no request, and is to be found soon.
            let stretch = if matches!(failure, Failure::Connect(_)) { 1 } else { 6 };
            blocks.back_off(step.block, (first_retry, (first_retry * stretch).max(FIRST_RETRY)), now);
            turn.has_failed = true;
            Cursor::at(step.block + 1, step.started)
        });
        if turn.seek(cursor, plan, blocks, registers.version()).is_some() {
            turn.progress = Some((cursor, now));
            return None;
        }

        let is_published = turn.purpose == Purpose::Publish;
        let slot = if turn.has_run || !is_published {
            next_slot(turn.slot, turn.interval, now)
        } else {
            now + turn.interval.mul_f64(phase(index))
        };
        let is_retried = turn.has_failed && (!turn.has_read || !is_published);
        let due = if is_retried { slot.min(now + first_retry) } else { slot };
        let publishes = is_published && turn.has_read;
        let due = due.max(now + self.settings.register_gap);
        *turn = Turn { slot, has_run: true, ..Turn::new(turn.job, turn.purpose, turn.interval, due) };
        publishes.then_some(turn.job)
    }

    /// The jobs to publish from the poll that has just ended: each from the poll that is nearest to its time.
    /// One that has blocks of its own is among them only while the device serves none of those.
    pub fn take_polled(&mut self, blocks: &Blocks, now: Instant) -> impl Iterator<Item = usize> {
        let (plan, poll_interval) = (&self.settings.profile.plan, self.settings.poll_interval);
        self.polled.iter_mut().filter_map(move |polled| {
            let (due, nearly_now) = (polled.due.unwrap_or(now), now + poll_interval.min(polled.interval) / 2);
            let is_unserved = |block: &usize| blocks.idle_until(*block).is_some();
            (due <= nearly_now && plan.jobs[polled.job].blocks.iter().all(is_unserved)).then(|| {
                polled.due = Some(next_slot(due, polled.interval, nearly_now));
                polled.job
            })
        })
    }

    pub fn has_tried_all(&self, blocks: &Blocks, parts: &Parts, version: u16) -> bool {
        let plan = &self.settings.profile.plan;
        let is_wanted = |turn: &&Turn| parts.are_worth_reading(&plan.jobs[turn.job]);
        self.turns.iter().filter(is_wanted).all(|turn| turn.has_run || turn.next(plan, blocks, version).is_none())
    }

    pub fn start_over(&mut self, now: Instant) {
        self.next = None;
        for turn in &mut self.turns {
            *turn = Turn::new(turn.job, turn.purpose, turn.interval, now);
        }
    }
}

/// The first round is read at once. The second begins after this share of the interval, which spreads the turns evenly
/// however many of them exist: steps of the golden ratio never bunch.
fn phase(turn: usize) -> f64 {
    1.0 - (turn as f64 * 0.618_033_988_75).fract()
}

impl Turn {
    fn new(job: usize, purpose: Purpose, interval: Duration, due: Instant) -> Self {
        Self {
            job,
            purpose,
            interval,
            slot: due,
            due,
            progress: None,
            has_read: false,
            has_failed: false,
            has_run: false,
        }
    }

    fn blocks(&self, plan: &Plan, known: &Blocks, version: u16) -> impl Iterator<Item = usize> {
        let Job { blocks, .. } = &plan.jobs[self.job];
        blocks.iter().copied().filter(move |index| {
            let block = &plan.blocks[*index];
            let is_needed = block.feeds_state || (block.identifies && !known.has_answered(*index));
            block.since <= version && (self.purpose != Purpose::RefreshState || is_needed)
        })
    }

    fn seek(&self, cursor: Cursor, plan: &Plan, blocks: &Blocks, version: u16) -> Option<Step> {
        let is_ready = |block: &usize| blocks.idle_until(*block).is_none_or(|until| until <= cursor.started);
        blocks.seek(cursor, self.blocks(plan, blocks, version).filter(is_ready))
    }

    /// A half-read job queues anew after each reply, so that a long one holds up no other.
    fn next(&self, plan: &Plan, blocks: &Blocks, version: u16) -> Option<(Instant, Step)> {
        let resumed =
            self.progress.and_then(|(cursor, since)| Some((since, self.seek(cursor, plan, blocks, version)?)));
        resumed.or_else(|| {
            let ready = self.blocks(plan, blocks, version).map(|block| blocks.idle_until(block)).min()?;
            let due = ready.map_or(self.due, |ready| ready.max(self.due));
            Some((due, self.seek(Cursor::at(0, due), plan, blocks, version)?))
        })
    }
}
