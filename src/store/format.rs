//! What the two files share: the format version, the checksum and the ways to fail.

use std::fs::File;
use std::io::{self, ErrorKind, Read};
use std::path::Path;

use crc::{CRC_32_ISO_HDLC, Crc};
use rusqlite::{Connection, ErrorCode};

/// SQLite's `user_version`. Every later release must still read version 1.
pub const VERSION: u32 = 1;

#[derive(Debug, thiserror::Error)]
pub enum FileError {
    #[error("it has format version {0}, from a later bessgate, and is left as it is; upgrade, or move the file away")]
    Newer(u32),
    #[error("it is damaged ({0})")]
    Damaged(String),
    #[error("{0}; check the disk's free space, and that this user may write there")]
    Disk(String),
}

impl From<io::Error> for FileError {
    fn from(error: io::Error) -> Self {
        Self::Disk(error.to_string())
    }
}

impl From<rusqlite::Error> for FileError {
    fn from(error: rusqlite::Error) -> Self {
        match error.sqlite_error_code() {
            Some(
                ErrorCode::DiskFull
                | ErrorCode::SystemIoFailure
                | ErrorCode::CannotOpen
                | ErrorCode::ReadOnly
                | ErrorCode::PermissionDenied
                | ErrorCode::DatabaseBusy
                | ErrorCode::DatabaseLocked
                | ErrorCode::FileLockingProtocolFailed
                | ErrorCode::OutOfMemory,
            ) => Self::Disk(error.to_string()),
            _ => Self::Damaged(error.to_string()),
        }
    }
}

/// Whether the file exists. Refuses a newer one by its header alone, since even opening it with SQLite may write.
pub fn exists(path: &Path) -> Result<bool, FileError> {
    let mut header = [0; 64];
    match File::open(path).and_then(|mut file| file.read_exact(&mut header)) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(false),
        Err(error) if error.kind() == ErrorKind::UnexpectedEof => return Ok(true),
        other => other?,
    }
    let [.., a, b, c, d] = header;
    match u32::from_be_bytes([a, b, c, d]) {
        version if version > VERSION && header.starts_with(b"SQLite format 3\0") => Err(FileError::Newer(version)),
        _ => Ok(true),
    }
}

/// Version 1 has gained tables that an earlier release ignores, so a file may lack them.
pub fn has_table(db: &Connection, name: &str) -> Result<bool, FileError> {
    Ok(db.prepare("SELECT 1 FROM sqlite_schema WHERE type = 'table' AND name = ?")?.exists([name])?)
}

/// zlib's CRC-32 of the fields, each followed by a line feed. SQLite does not notice damage within a value.
pub fn checksum<const N: usize>(fields: [&[u8]; N]) -> u32 {
    static CRC: Crc<u32> = Crc::<u32>::new(&CRC_32_ISO_HDLC);
    let mut digest = CRC.digest();
    for field in fields {
        digest.update(field);
        digest.update(b"\n");
    }
    digest.finalize()
}

pub fn remove_if_present(path: &Path) -> io::Result<()> {
    match std::fs::remove_file(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
        other => other,
    }
}
