use std::ops::Range;

use super::*;
use crate::store::buffer_file::BufferFile;
use crate::store::format::FileError;

/// As large as a real state.
fn states(seqs: Range<u64>) -> Vec<Record> {
    seqs.map(|seq| Record { device: "pcs".into(), kind: RecordKind::State, payload: format!("{seq:450}").into() })
        .collect()
}

fn push(store: &Store, seqs: Range<u64>) {
    states(seqs).into_iter().for_each(|record| store.buffer().push(record));
}

async fn directory_with(seqs: Range<u64>) -> tempfile::TempDir {
    let directory = tempfile::tempdir().unwrap();
    let store = Store::open(directory.path(), MIB).unwrap();
    push(&store, seqs);
    store.close().await;
    directory
}

fn bytes_in(directory: &Path) -> u64 {
    fs::read_dir(directory).unwrap().filter_map(|entry| entry.ok()?.metadata().ok()).map(|file| file.len()).sum()
}

#[tokio::test]
async fn records_reach_the_disk_without_a_close() {
    let (directory, after_crash) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    let store = Store::open(directory.path(), MIB).unwrap();
    push(&store, 0..5);
    until(|| store.buffer().state().undelivered_on_disk() == 5).await;
    fs::copy(directory.path().join("buffer.db"), after_crash.path().join("buffer.db")).unwrap();
    assert_eq!(replay(&reopen(after_crash.path(), MIB).await.buffer()).await, states(0..5));
}

#[tokio::test]
async fn a_record_is_deleted_only_when_it_is_acknowledged() {
    let directory = directory_with(0..4).await;
    let store = Store::open(directory.path(), MIB).unwrap();
    let (buffer, ready) = (store.buffer(), Arc::new(Notify::new()));
    buffer.start_replay(ready.clone());
    ready.notified().await;
    let ids: Vec<_> = std::iter::from_fn(|| buffer.next_to_replay()).map(|(id, _)| id).collect();
    buffer.acknowledge(ids[2]);
    buffer.acknowledge(ids[0]);
    store.close().await;
    assert_eq!(replay(&reopen(directory.path(), MIB).await.buffer()).await, [states(1..2), states(3..4)].concat());
}

#[tokio::test]
async fn a_paused_series_is_kept_and_holds_up_no_other() {
    let directory = directory_with(0..250).await;
    let store = reopen(directory.path(), MIB).await;
    let (buffer, ready) = (store.buffer(), Arc::new(Notify::new()));
    let event = Record { device: "pcs".into(), kind: RecordKind::Event, payload: "{}".into() };
    buffer.push(event.clone());
    let series = ("pcs".into(), RecordKind::State);
    buffer.pause(Series::clone(&series));
    buffer.start_replay(ready.clone());
    let (id, first) = loop {
        match buffer.next_to_replay() {
            Some(next) => break next,
            None => ready.notified().await,
        }
    };
    assert_eq!(first, event);
    buffer.acknowledge(id);
    assert_eq!(buffer.stats().messages, 250);
    buffer.resume(&series);
    assert_eq!(replay(&buffer).await, states(0..250));
}

#[tokio::test]
async fn the_oldest_make_room_and_space_is_given_back() {
    let directory = directory_with(0..1500).await;
    let store = reopen(directory.path(), MIB).await;
    let buffer = store.buffer();
    push(&store, 1500..5000);
    store.close().await;
    let stats = buffer.stats();
    assert!((MIB * 9 / 10..=MIB).contains(&bytes_in(directory.path())), "{stats:?}");
    assert_eq!((stats.messages + stats.dropped, stats.bytes), (5000, bytes_in(directory.path())));

    let store = reopen(directory.path(), MIB / 8).await;
    until(|| store.buffer().stats().bytes <= MIB / 8).await;
    assert!(bytes_in(directory.path()) <= MIB / 8);
    let kept = store.buffer().stats().messages;
    assert!(kept > 200, "{kept}");
    assert_eq!(replay(&store.buffer()).await, states(5000 - kept..5000));
    until(|| bytes_in(directory.path()) == 0).await;
}

#[tokio::test]
async fn delivered_records_use_no_space_while_others_keep_the_file() {
    let directory = directory_with(0..300).await;
    let store = reopen(directory.path(), MIB).await;
    let buffer = store.buffer();
    let full = buffer.stats();
    assert!(full.used_bytes >= 300 * 450 && full.max_bytes == MIB, "{full:?}");

    buffer.push(Record { device: "pcs".into(), kind: RecordKind::Event, payload: "{}".into() });
    buffer.pause(("pcs".into(), RecordKind::Event));
    buffer.start_replay(Arc::default());
    until(|| {
        std::iter::from_fn(|| buffer.next_to_replay()).for_each(|(id, _)| buffer.acknowledge(id));
        buffer.stats().used_bytes < full.used_bytes / 4
    })
    .await;
    assert!(buffer.stats().bytes >= full.bytes);
}

#[tokio::test]
async fn a_damaged_file_is_set_aside_and_a_new_one_begun() {
    let header = 0..4096;
    let middle_of_the_rows = 16_384..32_768;
    for damage in [header, middle_of_the_rows] {
        let directory = directory_with(0..100).await;
        let path = directory.path().join("buffer.db");
        let mut bytes = fs::read(&path).unwrap();
        bytes[damage].fill(0x55);
        fs::write(&path, &bytes).unwrap();

        let store = Store::open(directory.path(), MIB).unwrap();
        store.buffer().start_replay(Arc::default());
        let aside = directory.path().join("buffer.db.damaged");
        until(|| aside.exists()).await;
        push(&store, 100..103);
        store.close().await;
        assert_eq!(fs::read(aside).unwrap(), bytes);
        assert_eq!(replay(&reopen(directory.path(), MIB).await.buffer()).await, states(100..103));
    }
}

#[tokio::test]
async fn a_record_that_has_changed_on_disk_is_dropped_alone() {
    let directory = directory_with(0..3).await;
    execute(&directory.path().join("buffer.db"), "UPDATE messages SET payload = x'37' WHERE id = 2");
    let store = reopen(directory.path(), MIB).await;
    assert_eq!(replay(&store.buffer()).await, [states(0..1), states(2..3)].concat());
    assert_eq!(store.buffer().stats().dropped, 1);
}

#[test]
fn a_full_disk_is_not_taken_for_damage_and_what_is_stored_stays() {
    let directory = tempfile::tempdir().unwrap();
    let file = BufferFile::open(&directory.path().join("buffer.db"), MIB).unwrap();
    file.update(&[].into(), 0, &states(0..3)).unwrap();
    file.fill_disk_at(5);
    assert!(matches!(file.update(&[].into(), 3, &states(3..100)), Err(FileError::Disk(_))));
    assert_eq!(file.ids().unwrap(), Some((0, 3)));
}

#[tokio::test]
async fn a_failing_disk_costs_only_what_came_while_it_failed() {
    let directory = directory_with(0..2).await;
    let store = reopen(directory.path(), MIB).await;
    let journal = directory.path().join("buffer.db-journal");
    format::remove_if_present(&journal).unwrap();
    fs::create_dir(&journal).unwrap();
    push(&store, 2..4);
    until(|| store.buffer().stats().dropped == 2 && store.buffer().is_failing()).await;
    assert!(store.buffer().stats().last_error.unwrap().contains("check the disk"));

    fs::remove_dir(&journal).unwrap();
    push(&store, 4..6);
    assert_eq!(replay(&store.buffer()).await, [states(0..2), states(4..6)].concat());
    assert_eq!(store.buffer().stats().last_error, None);
}
