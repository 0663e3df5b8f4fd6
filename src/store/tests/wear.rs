//! How much an outage writes to the disk.

use std::collections::BTreeSet;

use super::*;
use crate::store::buffer_file::BufferFile;
use crate::store::write_pace::WritePace;

fn bytes_written_by_this_thread() -> u64 {
    let counters = fs::read_to_string("/proc/thread-self/io").unwrap();
    counters.lines().find_map(|line| line.strip_prefix("wchar: ")).unwrap().parse().unwrap()
}

#[test]
fn a_full_buffer_and_an_alarm_that_chatters_write_under_half_a_gigabyte_a_day() {
    const HOUR_S: u64 = 3600;
    let directory = tempfile::tempdir().unwrap();
    let file = BufferFile::open(&directory.path().join("buffer.db"), MIB / 16).unwrap();
    let (mut pace, start) = (WritePace::default(), std::time::Instant::now());
    let (mut batch, mut due, mut last_id, mut after_a_minute) = (Vec::new(), None, 0, 0);
    for second in 0..60 + HOUR_S {
        let now = start + Duration::from_secs(second);
        if due.take_if(|due| *due <= now).is_some() {
            file.update(&BTreeSet::new(), last_id, &batch).unwrap();
            last_id += std::mem::take(&mut batch).len() as i64;
        }
        if second == 60 {
            after_a_minute = bytes_written_by_this_thread();
        }
        for (kind, size) in [(RecordKind::State, 500), (RecordKind::Event, 80)] {
            let deadline = pace.deadline(kind, now);
            assert!(deadline - now < Duration::from_secs(if second < 50 { 1 } else { 30 }));
            due = Some(due.map_or(deadline, |due| deadline.min(due)));
            batch.push(Record { device: "pcs".into(), kind, payload: vec![b'x'; size].into() });
        }
    }
    let per_day = (bytes_written_by_this_thread() - after_a_minute) * 24;
    assert!((50_000_000..500_000_000).contains(&per_day), "{per_day}");
}

#[test]
fn a_rare_event_and_a_new_outage_are_written_within_a_second() {
    let (mut pace, start) = (WritePace::default(), std::time::Instant::now());
    let mut is_prompt = |kind, second| {
        let now = start + Duration::from_secs(second);
        pace.deadline(kind, now) - now < Duration::from_secs(1)
    };
    assert_eq!([0, 30, 60].map(|second| is_prompt(RecordKind::State, second)), [true, true, false]);
    assert_eq!([61, 62].map(|second| is_prompt(RecordKind::Event, second)), [true, false]);
    assert!(is_prompt(RecordKind::State, 200));
}
