//! The thread that owns `buffer.db`: when it writes and reads, and how it gets over a failure.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::PoisonError;
use std::time::{Duration, Instant};

use tracing::{error, info, warn};

use super::buffer::{Buffer, Record};
use super::buffer_file::{BufferFile, ClockStep};
use super::clock::shifted;
use super::format::{self, FileError, remove_if_present};
use super::write_pace::PROMPT;

/// At most 1,000 messages a second: brokers drop what a subscriber is too slow for (Mosquitto, beyond 1,000).
const REPLAY_BATCH: u32 = 100;
const REPLAY_INTERVAL: Duration = Duration::from_millis(100);
const RETRY_INTERVAL: Duration = Duration::from_secs(5);
const LOG_INTERVAL: Duration = Duration::from_secs(60);

enum Job {
    Write,
    Read,
    Close,
}

pub struct Worker {
    buffer: Buffer,
    path: PathBuf,
    max_bytes: u64,
    /// There is no file, and SQLite is not touched, while there is nothing to keep.
    file: Option<BufferFile>,
    /// The highest id so far. It carries over to the next file, so that a late acknowledgement hits nothing.
    last_id: i64,
    /// The rows after this id are from this run, and the file dates them by a clock with this offset.
    this_run: Option<(i64, i64)>,
    next_read: Instant,
    drops_logged: (u64, Option<Instant>),
}

impl Worker {
    pub fn new(buffer: Buffer, state_dir: &Path, max_bytes: u64) -> Self {
        let path = state_dir.join("buffer.db");
        Self {
            buffer,
            path,
            max_bytes,
            file: None,
            last_id: 0,
            this_run: None,
            next_read: Instant::now(),
            drops_logged: (0, None),
        }
    }

    pub fn run(mut self) {
        // Finds what an earlier run has left, and cuts it to a `max_size` that may have been lowered.
        self.write();
        loop {
            match self.wait() {
                Job::Write => self.write(),
                Job::Read => self.read(),
                Job::Close => break,
            }
            self.log_drops(LOG_INTERVAL);
        }
        self.write();
        self.log_drops(Duration::ZERO);
    }

    fn wait(&self) -> Job {
        let mut state = self.buffer.state();
        while !state.closing {
            let write = state.write_due.map(|due| (due, Job::Write));
            let read = (state.wants_replay() && state.undelivered_on_disk() > 0).then_some((self.next_read, Job::Read));
            let now = Instant::now();
            state = match write.into_iter().chain(read).min_by_key(|(due, _)| *due) {
                Some((due, job)) if due <= now => return job,
                Some((due, _)) => {
                    self.buffer.work().wait_timeout(state, due - now).unwrap_or_else(PoisonError::into_inner).0
                }
                None => self.buffer.work().wait(state).unwrap_or_else(PoisonError::into_inner),
            };
        }
        Job::Close
    }

    fn write(&mut self) {
        let (records, offset) = {
            let mut state = self.buffer.state();
            (state.write_due, state.unwritten_bytes, state.being_written) = (None, 0, state.unwritten.len());
            (std::mem::take(&mut state.unwritten), state.clock.offset())
        };
        let redate =
            |(old, dated_by): (Record, i64)| Record { payload: shifted(old.payload, offset - dated_by), ..old };
        let records: Vec<_> = records.into_iter().map(redate).collect();
        let outcome = match self.update(&records, offset) {
            Err(damage @ FileError::Damaged(_)) => self.set_aside(&damage).and_then(|()| self.update(&records, offset)),
            outcome => outcome,
        };
        if outcome.is_err() {
            let mut state = self.buffer.state();
            state.dropped += std::mem::take(&mut state.being_written) as u64;
        }
        self.report(outcome.err());
    }

    /// After a failure the file is closed, so that the next attempt finds whatever is there by then.
    fn update(&mut self, records: &[Record], offset: i64) -> Result<(), FileError> {
        let file = match self.file.take() {
            Some(file) => file,
            None if format::exists(&self.path)? || !records.is_empty() => {
                let file = BufferFile::open(&self.path, self.max_bytes)?;
                let (known_ids, known_rows) = {
                    let state = self.buffer.state();
                    (state.on_disk, state.rows)
                };
                // On a failing disk the file is opened at each write, and counting its rows is slow.
                let rows = if file.ids()? == Some(known_ids) { known_rows } else { file.count()? };
                // A new row must not take the id of a deleted one, to which a step of the clock applied.
                self.last_id = file.clock_steps()?.iter().fold(self.last_id, |last, step| last.max(step.last_id));
                self.update_stats(&file, rows, 0, &BTreeSet::new())?;
                file
            }
            None => {
                self.note_no_file();
                return Ok(());
            }
        };
        if records.is_empty() && self.buffer.state().undelivered_on_disk() == 0 {
            // Unlike deleting rows, this gives all the space back, and works on a full disk.
            drop(file);
            return self.remove();
        }
        if let Some(step) = self.unrecorded_step(offset) {
            file.record(&step)?;
        }
        self.this_run = Some((self.this_run.map_or(self.last_id, |(after_id, _)| after_id), offset));
        let delivered = self.buffer.state().delivered.clone();
        let removed = file.update(&delivered, self.last_id, records)?;
        self.last_id += records.len() as i64;
        self.buffer.state().dropped += removed.dropped;
        let rows =
            (self.buffer.state().rows + records.len() as u64).saturating_sub(removed.delivered + removed.dropped);
        self.update_stats(&file, rows, records.len(), &delivered)?;
        self.file = Some(file);
        Ok(())
    }

    /// How far the clock has been set since this run last wrote.
    fn unrecorded_step(&self, offset: i64) -> Option<ClockStep> {
        let (after_id, recorded) = self.this_run?;
        let step = ClockStep { first_id: after_id + 1, last_id: self.last_id, shift_ms: offset - recorded };
        (step.shift_ms != 0 && step.first_id <= step.last_id).then_some(step)
    }

    fn update_stats(
        &mut self,
        file: &BufferFile,
        rows: u64,
        written: usize,
        deleted: &BTreeSet<i64>,
    ) -> Result<(), FileError> {
        let (ids, bytes, used_bytes) = (file.ids()?.unwrap_or_default(), file.bytes()?, file.used_bytes()?);
        self.last_id = self.last_id.max(ids.1);
        let mut state = self.buffer.state();
        (state.on_disk, state.rows, state.file_bytes, state.used_bytes) = (ids, rows, bytes, used_bytes);
        state.delivered.retain(|id| *id > ids.0 && *id <= ids.1 && !deleted.contains(id));
        state.being_written -= written;
        Ok(())
    }

    fn read(&mut self) {
        self.next_read = Instant::now() + REPLAY_INTERVAL;
        let outcome = match self.offer_batch() {
            Err(damage @ FileError::Damaged(_)) => self.set_aside(&damage),
            outcome => outcome,
        };
        if let Err(error) = outcome {
            self.next_read = Instant::now() + RETRY_INTERVAL;
            self.report(Some(error));
        }
    }

    fn offer_batch(&mut self) -> Result<(), FileError> {
        if self.file.is_none() && !format::exists(&self.path)? {
            self.note_no_file();
            return Ok(());
        }
        let file = self.file.take().map_or_else(|| BufferFile::open(&self.path, self.max_bytes), Ok)?;
        let after = self.buffer.state().position;
        let rows = file.read(after, REPLAY_BATCH)?;
        let mut steps = file.clock_steps()?;
        let offset = self.buffer.state().clock.offset();
        steps.extend(self.unrecorded_step(offset));
        self.file = Some(file);
        if rows.last().is_none_or(|(id, _)| *id > self.last_id) {
            return Err(FileError::Damaged("rows are missing".into()));
        }
        let mut state = self.buffer.state();
        let is_wanted = state.wants_replay() && state.position == after;
        let Some(listener) = state.listener.clone().filter(|_| is_wanted) else { return Ok(()) };
        for (id, record) in rows {
            state.position = id;
            match record {
                _ if state.delivered.contains(&id) => {}
                Some(record) if state.paused.contains(&record.series()) => {}
                Some(record) => {
                    let steps = steps.iter().filter(|step| (step.first_id..=step.last_id).contains(&id));
                    let payload = shifted(record.payload, steps.fold(0, |sum, step| step.shift_ms.saturating_add(sum)));
                    state.to_replay.push_back((id, Record { payload, ..record }));
                }
                None => {
                    state.delivered.insert(id);
                    state.dropped += 1;
                    self.buffer.write_by(Instant::now() + PROMPT, &mut state);
                }
            }
        }
        if state.to_replay.is_empty() {
            self.next_read = Instant::now();
        }
        listener.notify_one();
        Ok(())
    }

    fn set_aside(&mut self, damage: &FileError) -> Result<(), FileError> {
        self.file = None;
        let aside = self.path.with_extension("db.damaged");
        fs::rename(&self.path, &aside)?;
        error!("{}: {damage}; its history is lost, and the file is kept as {}", self.path.display(), aside.display());
        self.remove()
    }

    fn note_no_file(&self) {
        let mut state = self.buffer.state();
        state.dropped += state.undelivered_on_disk();
        (state.on_disk, state.rows, state.file_bytes, state.used_bytes) = ((0, 0), 0, 0, 0);
        state.delivered.clear();
    }

    fn remove(&self) -> Result<(), FileError> {
        self.note_no_file();
        remove_if_present(&self.path)?;
        Ok(remove_if_present(&self.path.with_extension("db-journal"))?)
    }

    fn report(&self, error: Option<FileError>) {
        let text = error.map(|error| format!("{}: {error}", self.path.display()));
        let previous = std::mem::replace(&mut self.buffer.state().error, text.clone());
        match text {
            _ if text == previous => {}
            Some(text) => error!("history is not being kept: {text}"),
            None => info!("history is being kept again in {}", self.path.display()),
        }
    }

    fn log_drops(&mut self, interval: Duration) {
        let dropped = self.buffer.state().dropped;
        let (logged, at) = self.drops_logged;
        if dropped > logged && at.is_none_or(|at| at.elapsed() >= interval) {
            self.drops_logged = (dropped, Some(Instant::now()));
            warn!(dropped, "the buffer is dropping messages; unless a disk error is logged, raise buffer.max_size");
        }
    }
}
