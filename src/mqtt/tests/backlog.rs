//! The outbox behind a broker that is too slow, in virtual time.

use tokio::time::{Instant, advance};

use super::*;
use crate::mqtt::queue::Reach;

fn online(buffer: Option<Buffer>) -> (Outbox, Device) {
    let outbox = Outbox::new(&settings(1), buffer);
    outbox.lock().queue.connect();
    let device = Device::new(&outbox);
    (outbox, device)
}

fn drain(outbox: &Outbox) -> Vec<String> {
    let queue = &mut outbox.lock().queue;
    let mut sent = Vec::new();
    while let Some(message) = queue.pop(true, Instant::now()) {
        queue.settle(&message);
        sent.push(summary(&message.topic, &message.payload));
    }
    sent
}

#[tokio::test(start_paused = true)]
async fn a_state_that_has_waited_for_seconds_goes_to_the_buffer_or_is_counted() {
    let directory = tempfile::tempdir().unwrap();
    let store = Store::open(directory.path(), 1 << 20).unwrap();
    for (buffer, buffered, dropped) in [(None, None, 1), (Some(store.buffer()), Some(1), 0)] {
        let (outbox, mut device) = online(buffer);
        device.state(1);
        advance(Duration::from_secs(2)).await;
        device.state(2);
        advance(Duration::from_secs(2)).await;
        assert_eq!(drain(&outbox), ["state 2"]);
        let stats = outbox.stats();
        assert_eq!((stats.buffer.map(|buffer| buffer.messages), stats.dropped.states), (buffered, dropped));
    }
}

#[tokio::test(start_paused = true)]
async fn a_flood_of_results_is_bounded_and_costs_neither_states_nor_events() {
    const FLOOD: usize = 12_000;
    let (outbox, mut device) = online(None);
    device.event("overheat");
    for turn in 0..FLOOD {
        device.control(&turn.to_string());
        device.result(&turn.to_string());
    }
    device.state(1);
    let sent = drain(&outbox);
    assert_eq!(sent[..2], ["state 1", "event overheat"]);
    assert_eq!(sent[sent.len() - 2..], ["control 11999", "result 11999"]);
    let count = |leaf| sent.iter().filter(|message| message.starts_with(leaf)).count() as u64;
    let dropped = outbox.stats().dropped;
    assert!(dropped.results > 0 && dropped.retained > 0, "{dropped:?}");
    assert_eq!([count("result") + dropped.results, count("control") + dropped.retained], [FLOOD as u64; 2]);
}

#[tokio::test(start_paused = true)]
async fn a_topic_cleared_while_the_broker_is_away_is_cleared_once_it_is_back() {
    let (outbox, _) = online(None);
    outbox.publish_retained("discovery/config", "x");
    outbox.lock().queue.lose_broker(Reach::Away, None);
    outbox.clear_retained("discovery/config");
    for expected in [vec!["config "], vec![]] {
        outbox.lock().queue.connect();
        assert_eq!(drain(&outbox), expected);
    }
}
