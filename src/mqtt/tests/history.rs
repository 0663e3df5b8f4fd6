//! History leaves the buffer only once the broker has taken it.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicBool, Ordering};

use tokio::time::Instant;

use super::picky::{Picky, Verdict, on_topic};
use super::*;
use crate::store::{Record, RecordKind};

/// Fills the buffer with these states of a device, and then one event.
pub fn fill(buffer: &Buffer, device: &str, states: u64) {
    let record = |kind, payload: String| Record { device: device.into(), kind, payload: payload.into() };
    (1..=states).for_each(|seq| buffer.push(record(RecordKind::State, format!(r#"{{"seq":{seq}}}"#))));
    buffer.push(record(RecordKind::Event, format!(r#"{{"name":"of-{device}"}}"#)));
}

#[tokio::test]
async fn a_broker_that_throttles_gets_every_state_result_and_retained_topic() {
    let (_directory, store) = store();
    fill(&store.buffer(), "pcs", 150);
    let (mut second, mut count) = (Instant::now(), 0);
    let broker = Picky::judging(move |_| {
        if second.elapsed() >= Duration::from_secs(1) {
            (second, count) = (Instant::now(), 0);
        }
        count += 1;
        if count > 50 { Verdict::Answer(0x97) } else { Verdict::Take }
    });
    let broker = broker.await;
    let mut gateway = Gateway::connected(&broker.settings, Some(store.buffer())).await;
    (0..60).for_each(|id| gateway.device.result(&id.to_string()));
    gateway.device.control("latest");
    gateway.device.state(151);

    let mut wanted: BTreeSet<_> = (1..=150).map(|seq| format!("history {seq}")).collect();
    wanted.extend((0..60).map(|id| format!("result {id}")).chain(["control latest".into(), "event of-pcs".into()]));
    until(|| wanted.is_subset(&broker.taken().into_iter().collect())).await;
    until(|| broker.taken().iter().any(|taken| taken.ends_with(" 151"))).await;
    until(|| store.buffer().stats().messages == 0).await;
    assert_eq!((gateway.outbox.stats().dropped, broker.log().connections), (Default::default(), 1));
}

#[tokio::test]
async fn history_that_nobody_takes_is_kept_holds_up_no_other_and_comes_later() {
    let (no_subscribers, not_authorized) = (0x10, 0x87);
    for code in [no_subscribers, not_authorized] {
        let (_directory, store) = store();
        fill(&store.buffer(), "pcs", 120);
        fill(&store.buffer(), "other", 3);
        let is_open = Arc::new(AtomicBool::new(false));
        let (opened, mut refuse) = (Arc::clone(&is_open), on_topic("pcs/history", Verdict::Answer(code)));
        let broker =
            Picky::judging(move |it| if opened.load(Ordering::Relaxed) { Verdict::Take } else { refuse(it) }).await;
        let _gateway = Gateway::connected(&broker.settings, Some(store.buffer())).await;
        until(|| store.buffer().stats().messages == 120).await;
        assert_eq!(broker.taken()[1..6], ["event of-pcs", "history 1", "history 2", "history 3", "event of-other"]);

        is_open.store(true, Ordering::Relaxed);
        until(|| store.buffer().stats().messages == 0).await;
        let later: Vec<_> = broker.taken().into_iter().skip(6).filter(|taken| taken != "status online").collect();
        assert_eq!(later, (1..=120).map(|seq| format!("history {seq}")).collect::<Vec<_>>());
    }
}

#[tokio::test]
async fn a_record_that_is_too_large_stays_and_those_behind_it_go() {
    let (_directory, store) = store();
    store.buffer().push(Record { device: "pcs".into(), kind: RecordKind::State, payload: vec![b' '; 5000].into() });
    fill(&store.buffer(), "pcs", 120);
    let broker = Picky::judging(|it| if it.payload.len() > 4096 { Verdict::Answer(0x95) } else { Verdict::Take }).await;
    let _gateway = Gateway::connected(&broker.settings, Some(store.buffer())).await;
    broker.takes("history 120").await;
    until(|| store.buffer().stats().messages == 1).await;
    assert_eq!(broker.log().connections, 1);
}
