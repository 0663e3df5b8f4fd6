//! What outlives a restart: the buffer of undelivered messages, and integrated energy counters.
//!
//! The files are described in `docs/storage.md`. Only the store's own threads touch the disk.

mod buffer;
mod buffer_file;
mod buffer_worker;
mod clock;
mod energy;
mod energy_file;
mod format;
mod record_kind;
#[cfg(test)]
mod tests;
mod write_pace;

use std::fs::{self, File, TryLockError};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, mpsc};
use std::thread;
use std::time::Duration;

use tracing::{error, warn};

pub use buffer::{Buffer, BufferStats, Record, RecordKind, Series};
pub use clock::ClockSetting;
pub use energy::EnergyMeter;
use energy::EnergyStore;

/// How long the start waits for the directory. After that, the devices go first.
const OPEN_TIMEOUT: Duration = Duration::from_secs(3);
const OPEN_RETRY_INTERVAL: Duration = Duration::from_secs(2);
const CLOSE_TIMEOUT: Duration = Duration::from_secs(3);

/// The one fault of the store that stops the start: the other process may be controlling the same devices.
#[derive(Debug, thiserror::Error)]
#[error("state_dir {}: another bessgate is using it; stop that one, or give each its own state_dir", .0.display())]
pub struct DirectoryInUse(PathBuf);

/// Dropping it ends the threads as [`Store::close`] does, but without waiting for their last writes.
pub struct Store {
    buffer: Buffer,
    energy: Arc<EnergyStore>,
    /// The first is dropped to end the store's thread. The second disconnects when that has unlocked the directory.
    running: Mutex<Option<(mpsc::Sender<()>, mpsc::Receiver<()>)>>,
}

impl Store {
    /// If the directory cannot be created, or the disk hangs, the store logs that and opens as soon as it can.
    pub fn open(state_dir: &Path, buffer_max_bytes: u64) -> Result<Self, DirectoryInUse> {
        let (buffer, energy) = (Buffer::default(), Arc::new(EnergyStore::new(state_dir)));
        buffer.state().max_bytes = buffer_max_bytes;
        let ((stop, running), (has_ended, ended), (report, first_attempt)) =
            (mpsc::channel(), mpsc::channel(), mpsc::channel());
        let task = Task { path: state_dir.into(), buffer: buffer.clone(), energy: Arc::clone(&energy), running };
        let spawned = thread::Builder::new().name("store".into()).spawn(move || {
            task.run(buffer_max_bytes, &report);
            drop::<mpsc::Sender<()>>(has_ended);
        });
        match (spawned, first_attempt.recv_timeout(OPEN_TIMEOUT)) {
            (Err(cause), _) => {
                report_unusable(&buffer, format!("cannot start a thread ({cause}); check the task limit"))
            }
            (_, Err(_)) => warn!("state_dir {}: the disk does not answer; starting without it", state_dir.display()),
            (_, Ok(outcome)) => outcome?,
        }
        Ok(Self { buffer, energy, running: Mutex::new(Some((stop, ended))) })
    }

    pub fn buffer(&self) -> Buffer {
        self.buffer.clone()
    }

    /// For a device that has no lifetime counters of its own.
    pub fn energy_meter(&self, device: &str) -> EnergyMeter {
        self.energy.meter(device)
    }

    /// Writes what is still in memory and unlocks the directory. Gives up on a disk that hangs.
    pub async fn close(&self) {
        let Some((stop, ended)) = locked(&self.running).take() else { return };
        self.buffer.close();
        drop(stop);
        let outcome = tokio::task::spawn_blocking(move || ended.recv_timeout(CLOSE_TIMEOUT)).await;
        if matches!(outcome, Ok(Err(mpsc::RecvTimeoutError::Timeout))) {
            warn!("the last writes to state_dir have not ended after {CLOSE_TIMEOUT:?}; check the disk");
        }
    }
}

impl Drop for Store {
    fn drop(&mut self) {
        self.buffer.close();
    }
}

/// The store's thread: it opens the directory, starts the buffer's thread, and saves the energy counters.
struct Task {
    path: PathBuf,
    buffer: Buffer,
    energy: Arc<EnergyStore>,
    running: mpsc::Receiver<()>,
}

impl Task {
    fn run(self, buffer_max_bytes: u64, first_attempt: &mpsc::Sender<Result<(), DirectoryInUse>>) {
        let mut is_first = true;
        let lock = loop {
            let problem = match fs::create_dir_all(&self.path).map(|()| lock_directory(&self.path)) {
                Ok(Ok(lock)) => break lock,
                Ok(Err(_)) if is_first && first_attempt.send(Err(DirectoryInUse(self.path.clone()))).is_ok() => return,
                Ok(Err(in_use)) => in_use.to_string(),
                Err(cause) => format!(
                    "state_dir {}: cannot create it ({cause}); choose a directory that this user may write to",
                    self.path.display()
                ),
            };
            report_unusable(&self.buffer, problem);
            is_first = false;
            let _ = first_attempt.send(Ok(()));
            if self.running.recv_timeout(OPEN_RETRY_INTERVAL) != Err(mpsc::RecvTimeoutError::Timeout) {
                return;
            }
        };
        self.energy.load();
        let _ = first_attempt.send(Ok(()));
        let worker = buffer_worker::Worker::new(self.buffer.clone(), &self.path, buffer_max_bytes);
        thread::scope(|scope| {
            if let Err(cause) = thread::Builder::new().name("buffer".into()).spawn_scoped(scope, || worker.run()) {
                report_unusable(&self.buffer, format!("cannot start a thread ({cause}); check the task limit"));
            }
            self.energy.save_until(&self.running);
        });
        // Closing is not enough while a child process that is just being started has a copy of the descriptor.
        let _ = lock.as_ref().map(File::unlock);
    }
}

/// Logs each problem once.
fn report_unusable(buffer: &Buffer, problem: String) {
    if buffer.state().error.replace(problem.clone()).as_ref() != Some(&problem) {
        error!("nothing is being stored: {problem}");
    }
}

/// Locks the directory itself, which works on a full or read-only disk too, and leaves nothing stale behind.
fn lock_directory(path: &Path) -> Result<Option<File>, DirectoryInUse> {
    let attempt = File::open(path).map_err(TryLockError::Error).and_then(|file| file.try_lock().map(|()| file));
    match attempt {
        Ok(file) => Ok(Some(file)),
        Err(TryLockError::WouldBlock) => Err(DirectoryInUse(path.into())),
        Err(TryLockError::Error(error)) => {
            warn!("state_dir {}: cannot lock it ({error}); make sure that no other bessgate uses it", path.display());
            Ok(None)
        }
    }
}

/// No lock in this module is held during disk I/O.
fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
