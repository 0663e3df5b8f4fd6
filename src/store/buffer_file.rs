//! `buffer.db`: the SQL.

use std::collections::BTreeSet;
use std::path::Path;
use std::time::Duration;

use bytes::Bytes;
use rusqlite::{Connection, Row, params};

use super::buffer::{Record, RecordKind};
use super::format::{FileError, VERSION, checksum, has_table};

const SCHEMA: &str = "CREATE TABLE messages (
    id INTEGER PRIMARY KEY,
    device TEXT NOT NULL,
    kind TEXT NOT NULL,
    payload BLOB NOT NULL,
    checksum INTEGER NOT NULL
)";
const CLOCK_STEPS: &str = "CREATE TABLE IF NOT EXISTS clock_steps (
    first_id INTEGER NOT NULL,
    last_id INTEGER NOT NULL,
    shift_ms INTEGER NOT NULL,
    checksum INTEGER NOT NULL
)";
/// Roughly what a row takes beyond its payload.
const ROW_OVERHEAD: u64 = 64;

/// How many rows an update has deleted.
pub struct Removed {
    pub delivered: u64,
    /// To make room.
    pub dropped: u64,
}

/// The clock was set after these rows were dated. Noting that spares rewriting them all.
pub struct ClockStep {
    pub first_id: i64,
    pub last_id: i64,
    pub shift_ms: i64,
}

impl ClockStep {
    fn checksum(&self) -> u32 {
        let fields = [self.first_id, self.last_id, self.shift_ms].map(|number| number.to_string());
        checksum(fields.each_ref().map(String::as_bytes))
    }
}

pub struct BufferFile {
    db: Connection,
    max_bytes: u64,
}

impl BufferFile {
    /// Creates the file if there is none.
    pub fn open(path: &Path, max_bytes: u64) -> Result<Self, FileError> {
        let db = Connection::open(path)?;
        db.busy_timeout(Duration::from_millis(500))?;
        // A rollback journal is empty between writes, so that the one file is all that `max_size` has to bound.
        db.execute_batch("PRAGMA journal_mode = TRUNCATE; PRAGMA cache_size = -256; PRAGMA temp_store = MEMORY")?;
        if number(&db, "PRAGMA user_version")? == 0 {
            db.execute_batch(&format!(
                "PRAGMA auto_vacuum = INCREMENTAL; BEGIN; {SCHEMA}; PRAGMA user_version = {VERSION}; COMMIT"
            ))?;
        }
        Ok(Self { db, max_bytes })
    }

    /// The ids in the file are above the first of these, up to the second. `None` if there are none.
    pub fn ids(&self) -> Result<Option<(i64, i64)>, FileError> {
        let sql = "SELECT (SELECT min(id) FROM messages), (SELECT max(id) FROM messages)";
        let (first, last): (Option<i64>, Option<i64>) = self.db.query_row(sql, [], |row| row.try_into())?;
        match first.zip(last) {
            Some((first, last)) if first < 1 || last > i64::MAX / 2 => {
                Err(FileError::Damaged("an id out of range".into()))
            }
            ids => Ok(ids.map(|(first, last)| (first - 1, last))),
        }
    }

    pub fn bytes(&self) -> Result<u64, FileError> {
        Ok(number(&self.db, "PRAGMA page_count")? * number(&self.db, "PRAGMA page_size")?)
    }

    /// Without the free pages, which new rows reuse.
    pub fn used_bytes(&self) -> Result<u64, FileError> {
        let free = number(&self.db, "PRAGMA freelist_count")? * number(&self.db, "PRAGMA page_size")?;
        Ok(self.bytes()?.saturating_sub(free))
    }

    /// Reads the whole file.
    pub fn count(&self) -> Result<u64, FileError> {
        number(&self.db, "SELECT count(*) FROM messages")
    }

    /// In one transaction: deletes what is delivered, appends `records` after `last_id`, and keeps to the size.
    pub fn update(&self, delivered: &BTreeSet<i64>, last_id: i64, records: &[Record]) -> Result<Removed, FileError> {
        let transaction = self.db.unchecked_transaction()?;
        let mut delete = self.db.prepare("DELETE FROM messages WHERE id = ?")?;
        let delivered = delivered.iter().map(|id| delete.execute([id])).sum::<Result<usize, _>>()? as u64;
        // Making room first lets the new rows reuse pages, so that a full file is not grown and shrunk each second.
        let mut dropped = self.make_room(records.iter().map(|new| new.payload.len() as u64 + ROW_OVERHEAD).sum())?;
        let mut insert = self.db.prepare("INSERT INTO messages VALUES (?, ?, ?, ?, ?)")?;
        for (id, Record { device, kind, payload }) in (last_id + 1..).zip(records) {
            let kind = name(*kind);
            let sum = checksum([device.as_bytes(), kind.as_bytes(), payload]);
            insert.execute(params![id, &**device, kind, &**payload, sum])?;
        }
        dropped += self.make_room(0)?;
        if self.bytes()? > self.max_bytes {
            self.db.prepare("PRAGMA incremental_vacuum")?.query_map([], |_| Ok(()))?.try_for_each(|step| step)?;
        }
        transaction.commit()?;
        Ok(Removed { delivered, dropped })
    }

    /// The oldest rows after an id. A record that fails its checksum is `None`.
    pub fn read(&self, after: i64, count: u32) -> Result<Vec<(i64, Option<Record>)>, FileError> {
        let sql = "SELECT id, device, kind, payload, checksum FROM messages WHERE id > ? ORDER BY id LIMIT ?";
        let mut select = self.db.prepare(sql)?;
        let rows = select.query_map(params![after, count], |row| Ok((row.get(0)?, record(row))))?;
        let rows: Vec<(i64, _)> = rows.collect::<Result<_, _>>()?;
        if rows.iter().zip(after + 1..).any(|((id, _), least)| *id < least) {
            return Err(FileError::Damaged("ids out of order".into()));
        }
        Ok(rows)
    }

    pub fn clock_steps(&self) -> Result<Vec<ClockStep>, FileError> {
        if !has_table(&self.db, "clock_steps")? {
            return Ok(Vec::new());
        }
        let mut select = self.db.prepare("SELECT first_id, last_id, shift_ms, checksum FROM clock_steps")?;
        let rows = select.query_map([], |row| <(i64, i64, i64, u32)>::try_from(row))?;
        rows.map(|row| {
            let (first_id, last_id, shift_ms, sum) = row?;
            let step = Some(ClockStep { first_id, last_id, shift_ms }).filter(|step| step.checksum() == sum);
            step.ok_or_else(|| FileError::Damaged("the checksum of a clock step is wrong".into()))
        })
        .collect()
    }

    /// It also forgets the steps whose rows are gone.
    pub fn record(&self, step: &ClockStep) -> Result<(), FileError> {
        let transaction = self.db.unchecked_transaction()?;
        self.db.execute(CLOCK_STEPS, [])?;
        self.db.execute("DELETE FROM clock_steps WHERE last_id < (SELECT min(id) FROM messages)", [])?;
        let values = params![step.first_id, step.last_id, step.shift_ms, step.checksum()];
        self.db.execute("INSERT INTO clock_steps VALUES (?, ?, ?, ?)", values)?;
        Ok(transaction.commit()?)
    }

    fn make_room(&self, for_bytes: u64) -> Result<u64, FileError> {
        let mut dropped = 0;
        loop {
            let used = self.used_bytes()?;
            let excess = (used + for_bytes).saturating_sub(self.max_bytes);
            let Some((before_first, last)) = self.ids()?.filter(|_| excess > 0) else { return Ok(dropped) };
            let row_bytes = (used / last.abs_diff(before_first).max(1)).max(ROW_OVERHEAD);
            let up_to = before_first.saturating_add_unsigned(excess.div_ceil(row_bytes));
            match self.db.execute("DELETE FROM messages WHERE id <= ?", [up_to])? {
                0 => return Err(FileError::Damaged("a row that cannot be deleted".into())),
                rows => dropped += rows as u64,
            }
        }
    }

    /// Makes SQLite answer as it does on a full disk, once the file has so many pages.
    #[cfg(test)]
    pub fn fill_disk_at(&self, pages: u32) {
        self.db.pragma_update(None, "max_page_count", pages).unwrap();
    }
}

fn number(db: &Connection, sql: &str) -> Result<u64, FileError> {
    Ok(db.query_row(sql, [], |row| row.get::<_, u32>(0))?.into())
}

fn name(kind: RecordKind) -> &'static str {
    match kind {
        RecordKind::State => "state",
        RecordKind::Event => "event",
    }
}

fn record(row: &Row<'_>) -> Option<Record> {
    let device = row.get_ref(1).ok()?.as_str().ok()?;
    let kind_name = row.get_ref(2).ok()?.as_str().ok()?;
    let payload = row.get_ref(3).ok()?.as_bytes().ok()?;
    let kind = [RecordKind::State, RecordKind::Event].into_iter().find(|kind| name(*kind) == kind_name)?;
    let intact = row.get::<_, u32>(4).ok()? == checksum([device.as_bytes(), kind_name.as_bytes(), payload]);
    intact.then(|| Record { device: device.into(), kind, payload: Bytes::copy_from_slice(payload) })
}
