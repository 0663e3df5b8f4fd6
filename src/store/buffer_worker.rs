//! The thread that owns `buffer.db`: when it writes and reads, and how it gets over a failure.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::PoisonError;
use std::time::{Duration, Instant};

use tracing::{error, info, warn};

use super::buffer::{Buffer, Record};
use super::buffer_file::BufferFile;
use super::format::{self, FileError, remove_if_present};

/// Changes are gathered for this long, which leaves the write time to end within the second.
const WRITE_DELAY: Duration = Duration::from_millis(900);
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
    next_read: Instant,
    drops_logged: (u64, Option<Instant>),
}

impl Worker {
    pub fn new(buffer: Buffer, state_dir: &Path, max_bytes: u64) -> Self {
        let path = state_dir.join("buffer.db");
        Self { buffer, path, max_bytes, file: None, last_id: 0, next_read: Instant::now(), drops_logged: (0, None) }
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
        let mut desk = self.buffer.desk();
        while !desk.closing {
            let write = desk.changed.map(|at| (at + WRITE_DELAY, Job::Write));
            let read = (desk.wants_replay() && desk.undelivered_on_disk() > 0).then_some((self.next_read, Job::Read));
            let now = Instant::now();
            desk = match write.into_iter().chain(read).min_by_key(|(due, _)| *due) {
                Some((due, job)) if due <= now => return job,
                Some((due, _)) => {
                    self.buffer.work().wait_timeout(desk, due - now).unwrap_or_else(PoisonError::into_inner).0
                }
                None => self.buffer.work().wait(desk).unwrap_or_else(PoisonError::into_inner),
            };
        }
        Job::Close
    }

    fn write(&mut self) {
        let records = {
            let mut desk = self.buffer.desk();
            (desk.changed, desk.unwritten_bytes, desk.being_written) = (None, 0, desk.unwritten.len());
            Vec::from(std::mem::take(&mut desk.unwritten))
        };
        let outcome = match self.update(&records) {
            Err(damage @ FileError::Damaged(_)) => self.set_aside(&damage).and_then(|()| self.update(&records)),
            outcome => outcome,
        };
        if outcome.is_err() {
            let mut desk = self.buffer.desk();
            desk.dropped += std::mem::take(&mut desk.being_written) as u64;
        }
        self.report(outcome.err());
    }

    /// After a failure the file is closed, so that the next attempt finds whatever is there by then.
    fn update(&mut self, records: &[Record]) -> Result<(), FileError> {
        let file = match self.file.take() {
            Some(file) => file,
            None if format::exists(&self.path)? || !records.is_empty() => {
                let file = BufferFile::open(&self.path, self.max_bytes)?;
                let (known_ids, known_rows) = {
                    let desk = self.buffer.desk();
                    (desk.on_disk, desk.rows)
                };
                // On a failing disk the file is opened at each write, and counting its rows is slow.
                let rows = if file.ids()? == Some(known_ids) { known_rows } else { file.count()? };
                self.take_stock(&file, rows, 0, &BTreeSet::new())?;
                file
            }
            None => {
                self.note_no_file();
                return Ok(());
            }
        };
        if records.is_empty() && self.buffer.desk().undelivered_on_disk() == 0 {
            // Unlike deleting rows, this gives all the space back, and works on a full disk.
            drop(file);
            return self.remove();
        }
        let delivered = self.buffer.desk().delivered.clone();
        let removed = file.update(&delivered, self.last_id, records)?;
        self.last_id += records.len() as i64;
        self.buffer.desk().dropped += removed.dropped;
        let rows = (self.buffer.desk().rows + records.len() as u64).saturating_sub(removed.delivered + removed.dropped);
        self.take_stock(&file, rows, records.len(), &delivered)?;
        self.file = Some(file);
        Ok(())
    }

    fn take_stock(
        &mut self,
        file: &BufferFile,
        rows: u64,
        written: usize,
        deleted: &BTreeSet<i64>,
    ) -> Result<(), FileError> {
        let (ids, bytes) = (file.ids()?.unwrap_or_default(), file.bytes()?);
        self.last_id = self.last_id.max(ids.1);
        let mut desk = self.buffer.desk();
        (desk.on_disk, desk.rows, desk.file_bytes) = (ids, rows, bytes);
        desk.delivered.retain(|id| *id > ids.0 && *id <= ids.1 && !deleted.contains(id));
        desk.being_written -= written;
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
        let after = self.buffer.desk().position;
        let rows = file.read(after, REPLAY_BATCH)?;
        self.file = Some(file);
        if rows.last().is_none_or(|(id, _)| *id > self.last_id) {
            return Err(FileError::Damaged("rows are missing".into()));
        }
        let mut desk = self.buffer.desk();
        let is_wanted = desk.wants_replay() && desk.position == after;
        let Some(listener) = desk.listener.clone().filter(|_| is_wanted) else { return Ok(()) };
        for (id, record) in rows {
            desk.position = id;
            match record {
                _ if desk.delivered.contains(&id) => {}
                Some(record) if desk.paused.contains(&record.series()) => {}
                Some(record) => desk.to_replay.push_back((id, record)),
                None => {
                    desk.delivered.insert(id);
                    desk.dropped += 1;
                    desk.changed.get_or_insert_with(Instant::now);
                }
            }
        }
        if desk.to_replay.is_empty() {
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
        let mut desk = self.buffer.desk();
        desk.dropped += desk.undelivered_on_disk();
        (desk.on_disk, desk.rows, desk.file_bytes) = ((0, 0), 0, 0);
        desk.delivered.clear();
    }

    fn remove(&self) -> Result<(), FileError> {
        self.note_no_file();
        remove_if_present(&self.path)?;
        Ok(remove_if_present(&self.path.with_extension("db-journal"))?)
    }

    fn report(&self, error: Option<FileError>) {
        let text = error.map(|error| format!("{}: {error}", self.path.display()));
        let previous = std::mem::replace(&mut self.buffer.desk().error, text.clone());
        match text {
            _ if text == previous => {}
            Some(text) => error!("history is not being kept: {text}"),
            None => info!("history is being kept again in {}", self.path.display()),
        }
    }

    fn log_drops(&mut self, interval: Duration) {
        let dropped = self.buffer.desk().dropped;
        let (logged, at) = self.drops_logged;
        if dropped > logged && at.is_none_or(|at| at.elapsed() >= interval) {
            self.drops_logged = (dropped, Some(Instant::now()));
            warn!(dropped, "the buffer is dropping messages; unless a disk error is logged, raise buffer.max_size");
        }
    }
}
