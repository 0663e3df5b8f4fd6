//! What tells this gateway from others, in the default client id.

use std::fs::{self, File};
use std::hash::{BuildHasher, RandomState};
use std::io::{self, Write};
use std::path::Path;
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use super::Environment;

const FILE_NAME: &str = "gateway-id";
const DIGITS: usize = 32;
/// A disk that hangs must not keep the gateway from its devices.
const DISK_TIMEOUT: Duration = Duration::from_secs(2);

/// The host's id if that lasts. Otherwise a random one that is kept in `state_dir`, if that works.
pub fn gateway_id(environment: &Environment, state_dir: Option<&Path>) -> String {
    let stored = state_dir.filter(|_| environment.host_id_may_change).and_then(|state_dir| {
        let (state_dir, may_write) = (state_dir.to_owned(), environment.may_write_to_state_dir);
        let (report, outcome) = mpsc::channel();
        thread::Builder::new().spawn(move || report.send(read_or_create(&state_dir, may_write))).ok()?;
        outcome.recv_timeout(DISK_TIMEOUT).ok()?.ok()
    });
    stored.unwrap_or_else(|| environment.host_id.clone())
}

fn read_or_create(state_dir: &Path, may_write: bool) -> io::Result<String> {
    let path = state_dir.join(FILE_NAME);
    match fs::read(&path).as_deref().map(<[u8]>::trim_ascii) {
        Ok(id) if id.len() == DIGITS && id.iter().all(u8::is_ascii_hexdigit) => {
            return Ok(String::from_utf8_lossy(id).into_owned());
        }
        Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(error.kind().into()),
        _ if !may_write => return Err(io::ErrorKind::NotFound.into()),
        _ => {}
    }
    // The standard library seeds this hasher from the system. `fastrand` has only the time since the boot.
    let id = format!("{:016x}{:016x}", RandomState::new().hash_one(0), RandomState::new().hash_one(1));
    fs::create_dir_all(state_dir)?;
    let mut file = File::create(&path)?;
    file.write_all(format!("{id}\n").as_bytes())?;
    file.sync_all()?;
    Ok(id)
}
