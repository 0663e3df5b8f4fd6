//! What outlives a restart: the buffer of undelivered messages, and integrated energy counters.
//!
//! The files are described in `docs/storage.md`. Once the store is open, only its own threads touch the disk.

mod buffer;
mod buffer_file;
mod buffer_worker;
mod energy;
mod energy_file;
mod format;
#[cfg(test)]
mod tests;

use std::fs::{self, File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, mpsc};
use std::thread;
use std::time::Duration;

use tracing::warn;

pub use buffer::{Buffer, BufferStats, Record, RecordKind, Series};
pub use energy::EnergyMeter;
use energy::Ledger;

const CLOSE_TIMEOUT: Duration = Duration::from_secs(3);

#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    #[error("state_dir {}: cannot create it ({source}); choose a directory that this user may write to", path.display())]
    Create { path: PathBuf, source: io::Error },
    #[error("state_dir {}: another bessgate is using it; stop that one, or give each its own state_dir", .0.display())]
    InUse(PathBuf),
    #[error("cannot start a thread for the state_dir ({0}); check the limits on tasks and memory")]
    Thread(#[from] io::Error),
}

/// Dropping it ends the threads as [`Store::close`] does, but without waiting for their last writes.
pub struct Store {
    buffer: Buffer,
    ledger: Arc<Ledger>,
    /// Dropped to end the ledger's thread.
    ledger_running: Mutex<Option<mpsc::Sender<()>>>,
    /// Disconnects when both threads have ended and the directory is unlocked.
    ended: Mutex<Option<mpsc::Receiver<()>>>,
}

/// The hold on the directory, shared by the threads.
struct Tenancy {
    lock: Option<File>,
    _ended: mpsc::Sender<()>,
}

impl Store {
    /// Locks the directory and reads the energy counters, so call it before any device is controlled.
    pub fn open(state_dir: &Path, buffer_max_bytes: u64) -> Result<Self, StoreError> {
        fs::create_dir_all(state_dir).map_err(|source| StoreError::Create { path: state_dir.into(), source })?;
        let (ended_sender, ended) = mpsc::channel();
        let tenancy = Arc::new(Tenancy { lock: lock_directory(state_dir)?, _ended: ended_sender });
        let (ledger_running, ledger_stop) = mpsc::channel();
        let store = Self {
            buffer: Buffer::default(),
            ledger: Arc::new(Ledger::load(state_dir)),
            ledger_running: Mutex::new(Some(ledger_running)),
            ended: Mutex::new(Some(ended)),
        };
        let worker = buffer_worker::Worker::new(store.buffer(), state_dir, buffer_max_bytes);
        spawn("buffer", tenancy.clone(), move || worker.run())?;
        let ledger = store.ledger.clone();
        spawn("energy", tenancy, move || ledger.save_until(&ledger_stop))?;
        Ok(store)
    }

    pub fn buffer(&self) -> Buffer {
        self.buffer.clone()
    }

    /// For a device that has no lifetime counters of its own.
    pub fn energy_meter(&self, device: &str) -> EnergyMeter {
        self.ledger.meter(device)
    }

    /// Writes what is still in memory and unlocks the directory. Gives up on a disk that hangs.
    pub async fn close(&self) {
        let Some(ended) = locked(&self.ended).take() else { return };
        self.buffer.close();
        locked(&self.ledger_running).take();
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

impl Drop for Tenancy {
    fn drop(&mut self) {
        // Closing is not enough while a child process that is just being started has a copy of the descriptor.
        let _ = self.lock.as_ref().map(File::unlock);
    }
}

/// Locks the directory itself, which works on a full or read-only disk too, and leaves nothing stale behind.
fn lock_directory(path: &Path) -> Result<Option<File>, StoreError> {
    let attempt = File::open(path).map_err(TryLockError::Error).and_then(|file| file.try_lock().map(|()| file));
    match attempt {
        Ok(file) => Ok(Some(file)),
        Err(TryLockError::WouldBlock) => Err(StoreError::InUse(path.into())),
        Err(TryLockError::Error(error)) => {
            warn!("state_dir {}: cannot lock it ({error}); make sure that no other bessgate uses it", path.display());
            Ok(None)
        }
    }
}

fn spawn(name: &str, tenancy: Arc<Tenancy>, work: impl FnOnce() + Send + 'static) -> io::Result<()> {
    let body = move || {
        work();
        drop(tenancy);
    };
    thread::Builder::new().name(name.into()).spawn(body).map(drop)
}

/// No lock in this module is held during disk I/O.
fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
