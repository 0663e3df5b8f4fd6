//! `energy.db`: the SQL. The file is only ever replaced as a whole, so one that is empty or partial is damaged.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::path::Path;

use rusqlite::{Connection, OpenFlags, params};

use super::format::{self, FileError, VERSION, checksum, remove_if_present};

const SCHEMA: &str = "CREATE TABLE counters (
    device TEXT NOT NULL,
    charged_wh INTEGER NOT NULL,
    discharged_wh INTEGER NOT NULL,
    checksum INTEGER NOT NULL
);
CREATE TABLE first_serials (device TEXT NOT NULL, serial_number TEXT NOT NULL, checksum INTEGER NOT NULL)";

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Reading {
    pub charged_wh: i64,
    pub discharged_wh: i64,
}

#[derive(Default)]
pub struct Contents {
    pub readings: BTreeMap<String, Reading>,
    pub first_serials: BTreeMap<String, String>,
}

pub fn read(path: &Path) -> Result<Contents, FileError> {
    let mut contents = Contents::default();
    if !format::exists(path)? {
        return Ok(contents);
    }
    let db = Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_ONLY)?;
    // A row that went missing would restart its counters unnoticed.
    let verdict: String = db.query_row("PRAGMA integrity_check(1)", [], |row| row.get(0))?;
    if verdict != "ok" {
        return Err(FileError::Damaged(verdict.replace('\n', " ")));
    }
    let mut select = db.prepare("SELECT device, charged_wh, discharged_wh, checksum FROM counters")?;
    for row in select.query_map([], |row| <(String, i64, i64, u32)>::try_from(row))? {
        let (device, charged_wh, discharged_wh, sum) = row?;
        let reading = Reading { charged_wh, discharged_wh };
        if sum != row_checksum(&device, reading) {
            return Err(FileError::Damaged(format!("the checksum of {device:?} is wrong")));
        }
        contents.readings.insert(device, reading);
    }
    if format::has_table(&db, "first_serials")? {
        let mut select = db.prepare("SELECT device, serial_number, checksum FROM first_serials")?;
        for row in select.query_map([], |row| <(String, String, u32)>::try_from(row))? {
            let (device, serial, sum) = row?;
            if sum != checksum([device.as_bytes(), serial.as_bytes()]) {
                return Err(FileError::Damaged(format!("the checksum of the serial number of {device:?} is wrong")));
            }
            contents.first_serials.insert(device, serial);
        }
    }
    Ok(contents)
}

/// When this returns, the readings survive a power cut.
pub fn write(path: &Path, contents: &Contents) -> Result<(), FileError> {
    let draft = path.with_extension("db.new");
    remove_if_present(&draft)?;
    let db = Connection::open(&draft)?;
    db.execute_batch(&format!(
        "PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; BEGIN; {SCHEMA}; PRAGMA user_version = {VERSION}"
    ))?;
    let mut insert = db.prepare("INSERT INTO counters VALUES (?, ?, ?, ?)")?;
    for (device, reading) in &contents.readings {
        insert.execute(params![device, reading.charged_wh, reading.discharged_wh, row_checksum(device, *reading)])?;
    }
    let mut insert = db.prepare("INSERT INTO first_serials VALUES (?, ?, ?)")?;
    for (device, serial) in &contents.first_serials {
        insert.execute(params![device, serial, checksum([device.as_bytes(), serial.as_bytes()])])?;
    }
    db.execute_batch("COMMIT")?;
    File::open(&draft)?.sync_all()?;
    fs::rename(&draft, path)?;
    if let Some(directory) = path.parent() {
        File::open(directory)?.sync_all()?;
    }
    Ok(())
}

fn row_checksum(device: &str, reading: Reading) -> u32 {
    let (charged, discharged) = (reading.charged_wh.to_string(), reading.discharged_wh.to_string());
    checksum([device.as_bytes(), charged.as_bytes(), discharged.as_bytes()])
}
