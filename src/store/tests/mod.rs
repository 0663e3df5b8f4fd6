mod buffer;
mod clock;
mod energy;
mod wear;

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Notify;
use tokio::time::{Instant, sleep, timeout};

use super::*;
use crate::model::state::{Quantity, State};

const MIB: u64 = 1 << 20;

async fn until(mut condition: impl FnMut() -> bool) {
    let waiting = async {
        while !condition() {
            sleep(Duration::from_millis(5)).await;
        }
    };
    timeout(Duration::from_secs(60), waiting).await.expect("it should have happened by now");
}

/// Takes and acknowledges all that the buffer has.
async fn replay(buffer: &Buffer) -> Vec<Record> {
    buffer.start_replay(Arc::new(Notify::new()));
    let mut records = Vec::new();
    until(|| {
        while let Some((id, record)) = buffer.next_to_replay() {
            records.push(record);
            buffer.acknowledge(id);
        }
        buffer.stats().messages == 0
    })
    .await;
    records
}

/// Reopens the store, and waits until it has found the buffer's file.
async fn reopen(directory: &Path, max_bytes: u64) -> Store {
    let store = Store::open(directory, max_bytes).unwrap();
    until(|| store.buffer().stats().messages > 0).await;
    store
}

/// The counters, charged first, after a state with this power.
fn measure(meter: &mut EnergyMeter, now: Instant, power_w: Option<f64>) -> [Option<f64>; 2] {
    let mut state = State::default();
    state[Quantity::Power] = power_w;
    meter.apply(&mut state, now, Duration::from_secs(3600));
    [state[Quantity::EnergyCharged], state[Quantity::EnergyDischarged]]
}

fn execute(path: &Path, sql: &str) {
    rusqlite::Connection::open(path).unwrap().execute_batch(sql).unwrap();
}

#[tokio::test]
async fn a_second_instance_is_refused_until_the_first_has_closed() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("not/yet/there");
    let first = Store::open(&path, MIB).unwrap();
    let error = Store::open(&path, MIB).err().unwrap().to_string();
    assert!(error.contains("not/yet/there: another bessgate is using it"), "{error}");
    first.close().await;
    Store::open(&path, MIB).unwrap().close().await;
    assert_eq!(fs::read_dir(&path).unwrap().count(), 0, "with nothing to keep, nothing is written");
}

#[tokio::test]
async fn a_state_dir_that_cannot_be_created_is_opened_once_it_can_be() {
    let directory = tempfile::tempdir().unwrap();
    let (mount, disk) = (directory.path().join("mount"), copy_of_the_releases_state_dir());
    fs::write(&mount, "in the way").unwrap();
    let store = Store::open(&mount, MIB).unwrap();
    let mut meter = store.energy_meter("eaton");
    assert!(store.buffer().stats().last_error.unwrap().contains("mount: cannot create it"));
    assert_eq!(measure(&mut meter, Instant::now(), None), [None, None]);
    store.buffer().push(Record { device: "pcs".into(), kind: RecordKind::State, payload: "{}".into() });

    std::os::unix::fs::symlink(disk.path(), directory.path().join("link")).unwrap();
    fs::rename(directory.path().join("link"), &mount).unwrap();
    until(|| !store.buffer().is_failing()).await;
    assert_eq!(measure(&mut meter, Instant::now(), None), [Some(14.0), Some(64.0)]);
    assert_eq!(replay(&store.buffer()).await.len(), 11);
}

/// Written by bessgate 0.1.0, which steered a simulated Eaton beside a NetSure, lost its broker, and was stopped.
fn copy_of_the_releases_state_dir() -> tempfile::TempDir {
    let directory = tempfile::tempdir().unwrap();
    for file in fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/src/store/tests/release-0.1.0")).unwrap() {
        let file = file.unwrap();
        fs::copy(file.path(), directory.path().join(file.file_name())).unwrap();
    }
    directory
}

/// Users have such directories: neither the files nor these values may ever change.
#[tokio::test]
async fn a_state_dir_of_release_0_1_0_opens_whole() {
    let directory = copy_of_the_releases_state_dir();
    let stored: Vec<(String, String, Vec<u8>)> = {
        let db = rusqlite::Connection::open(directory.path().join("buffer.db")).unwrap();
        let mut select = db.prepare("SELECT device, kind, payload FROM messages ORDER BY id").unwrap();
        select.query_map([], |row| row.try_into()).unwrap().map(Result::unwrap).collect()
    };
    assert_eq!(stored.len(), 10);
    assert_eq!(stored[8].2, br#"{"time":"2026-12-24T09:55:45.759Z","kind":"lease_ended","name":"shutdown"}"#);

    // The second run reads what the first has made of the files.
    for is_last_run in [false, true] {
        let store = reopen(directory.path(), MIB).await;
        for (device, counters) in [("eaton", [14.0, 64.0]), ("netsure", [0.0, 2.0])] {
            let mut meter = store.energy_meter(device);
            meter.set_serial_number("S-1");
            assert_eq!(measure(&mut meter, Instant::now(), None), counters.map(Some));
        }
        if is_last_run {
            let plain = |Record { device, kind, payload }| {
                (device.to_string(), format!("{kind:?}").to_lowercase(), payload.to_vec())
            };
            assert_eq!(replay(&store.buffer()).await.into_iter().map(plain).collect::<Vec<_>>(), stored);
        }
        store.close().await;
        assert_eq!((store.buffer().stats().dropped, store.buffer().stats().last_error), (0, None));
    }
}

/// Users have such directories: this test may never change. Its checksums are from Python's `zlib.crc32`.
#[tokio::test]
async fn a_state_dir_of_format_version_1_is_read() {
    let directory = tempfile::tempdir().unwrap();
    execute(
        &directory.path().join("buffer.db"),
        r#"PRAGMA auto_vacuum = INCREMENTAL; PRAGMA user_version = 1;
        CREATE TABLE messages (id INTEGER PRIMARY KEY, device TEXT NOT NULL, kind TEXT NOT NULL,
                               payload BLOB NOT NULL, checksum INTEGER NOT NULL);
        INSERT INTO messages VALUES (7, 'pcs-1', 'state', CAST('{"seq":41}' AS BLOB), 3252666969),
                                    (8, 'pcs-1', 'event', CAST('{"name":"overheat"}' AS BLOB), 3503481914);"#,
    );
    execute(
        &directory.path().join("energy.db"),
        "PRAGMA user_version = 1;
        CREATE TABLE counters (device TEXT NOT NULL, charged_wh INTEGER NOT NULL,
                               discharged_wh INTEGER NOT NULL, checksum INTEGER NOT NULL);
        INSERT INTO counters VALUES ('eaton', 120500, 98000, 2295075098);",
    );
    let store = reopen(directory.path(), MIB).await;
    assert_eq!(measure(&mut store.energy_meter("eaton"), Instant::now(), None), [Some(120_500.0), Some(98_000.0)]);
    let expected = [(RecordKind::State, r#"{"seq":41}"#), (RecordKind::Event, r#"{"name":"overheat"}"#)]
        .map(|(kind, payload)| Record { device: "pcs-1".into(), kind, payload: payload.into() });
    assert_eq!(replay(&store.buffer()).await, expected);
}

#[tokio::test]
async fn files_of_a_later_version_are_reported_and_left_untouched() {
    let directory = tempfile::tempdir().unwrap();
    let paths = ["buffer.db", "energy.db"].map(|name| directory.path().join(name));
    for path in &paths {
        execute(path, "PRAGMA journal_mode = WAL; PRAGMA user_version = 2; CREATE TABLE future (x)");
    }
    let before = paths.clone().map(|path| fs::read(path).unwrap());

    let store = Store::open(directory.path(), MIB).unwrap();
    let (buffer, mut meter, start) = (store.buffer(), store.energy_meter("eaton"), Instant::now());
    buffer.push(Record { device: "pcs".into(), kind: RecordKind::State, payload: "{}".into() });
    measure(&mut meter, start, Some(1000.0));
    assert_eq!(measure(&mut meter, start + Duration::from_secs(3600), Some(1000.0)), [None, None]);
    store.close().await;

    assert!(buffer.stats().last_error.unwrap().contains("format version 2"));
    assert_eq!(buffer.stats().dropped, 1);
    assert_eq!(paths.map(|path| fs::read(path).unwrap()), before);
    assert_eq!(fs::read_dir(directory.path()).unwrap().count(), 2);
}
