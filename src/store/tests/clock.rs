//! The clock is set while messages wait in the buffer.

use std::time::UNIX_EPOCH;

use super::*;
use crate::model::time::Timestamp;
use crate::store::clock::{Clock, Now};

const DAY_S: i64 = 86_400;
/// 2026-01-01T00:00:00Z, the true time at boot.
const BOOT_S: i64 = 1_767_225_600;

/// One run of the gateway, on a PC whose clock is wrong by some seconds.
struct Run {
    store: Store,
    now: Arc<Mutex<Now>>,
}

fn message(unix_s: i64) -> String {
    format!(r#"{{"time":"{}","soc_pct":53.40}}"#, Timestamp(UNIX_EPOCH + Duration::from_secs(unix_s as u64)))
}

impl Run {
    async fn start(directory: &Path, since_boot_s: i64, error_s: i64) -> Self {
        let has_file = directory.join("buffer.db").exists();
        let store = if has_file { reopen(directory, MIB).await } else { Store::open(directory, MIB).unwrap() };
        let now = Now { since_boot: since_boot_s * 1000, wall: (BOOT_S + since_boot_s + error_s) * 1000 };
        let run = Self { store, now: Arc::new(Mutex::new(now)) };
        let now = Arc::clone(&run.now);
        run.store.buffer().state().clock = Clock::new(move || *locked(&now));
        run
    }

    fn set_clock(&self, by_s: i64) {
        locked(&self.now).wall += by_s * 1000;
    }

    /// A state that is read ten seconds later.
    fn read(&self) -> Record {
        let mut now = locked(&self.now);
        *now = Now { wall: now.wall + 10_000, since_boot: now.since_boot + 10_000 };
        Record { device: "pcs".into(), kind: RecordKind::State, payload: message(now.wall / 1000).into() }
    }

    fn buffer(&self) {
        self.store.buffer().push(self.read());
    }

    async fn written(&self) {
        let (buffer, messages) = (self.store.buffer(), self.store.buffer().stats().messages);
        until(|| buffer.state().undelivered_on_disk() == messages).await;
    }

    /// Asserts at which true seconds since boot the replayed messages are dated.
    async fn replays(&self, seconds: &[i64]) {
        let replayed: Vec<_> = replay(&self.store.buffer()).await.into_iter().map(|record| record.payload).collect();
        assert_eq!(replayed, seconds.iter().map(|second| message(BOOT_S + second)).collect::<Vec<_>>());
    }
}

#[tokio::test]
async fn a_step_either_way_corrects_what_is_on_disk_in_memory_and_still_under_way() {
    for error_s in [-3 * DAY_S, 3 * DAY_S, -BOOT_S, 40, -2] {
        let directory = tempfile::tempdir().unwrap();
        let run = Run::start(directory.path(), 0, error_s).await;
        run.buffer();
        run.written().await;
        run.buffer();
        let unacknowledged = run.read();
        run.set_clock(-error_s);
        run.store.buffer().push(unacknowledged);
        run.buffer();
        run.replays(&[10, 20, 30, 40]).await;
    }
}

#[tokio::test]
async fn a_step_just_before_the_replay_counts_without_a_write() {
    let directory = tempfile::tempdir().unwrap();
    let run = Run::start(directory.path(), 0, -DAY_S).await;
    run.buffer();
    run.written().await;
    run.set_clock(DAY_S);
    run.replays(&[10]).await;
}

#[tokio::test]
async fn several_steps_add_up_outlive_a_restart_and_leave_earlier_runs_alone() {
    let directory = tempfile::tempdir().unwrap();
    let first = Run::start(directory.path(), 0, -3 * DAY_S).await;
    for step_s in [5 * DAY_S, -DAY_S, -DAY_S] {
        first.buffer();
        first.written().await;
        first.set_clock(step_s);
    }
    first.store.close().await;

    let second = Run::start(directory.path(), 100, -7 * DAY_S).await;
    second.buffer();
    second.written().await;
    second.set_clock(7 * DAY_S);
    second.buffer();
    second.replays(&[10, 20, 30, 110, 120]).await;
}

#[tokio::test]
async fn a_new_row_is_not_shifted_by_the_step_of_a_deleted_one() {
    let directory = tempfile::tempdir().unwrap();
    let first = Run::start(directory.path(), 0, -DAY_S).await;
    (0..2).for_each(|_| first.buffer());
    first.written().await;
    first.set_clock(DAY_S);
    first.store.close().await;
    execute(&directory.path().join("buffer.db"), "DELETE FROM messages WHERE id = 2");

    let second = Run::start(directory.path(), 100, 0).await;
    second.buffer();
    second.replays(&[10, 110]).await;
}
