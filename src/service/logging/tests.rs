use std::sync::mpsc::{self, Receiver};

use tracing::{Level, debug, info, info_span, warn};

use super::*;

const PATIENCE: Duration = Duration::from_secs(60);

fn logged<T: Send + 'static>(level: LogLevel, show: fn(&Entry) -> T, log: impl FnOnce()) -> Vec<T> {
    let (sender, receiver) = mpsc::channel();
    let queue = Queue::start(100, move |entry| sender.send(show(entry)).unwrap()).unwrap();
    let layer = QueueLayer { level: level.filter(), queue: queue.clone() };
    tracing::subscriber::with_default(tracing_subscriber::registry().with(layer), log);
    queue.flush(PATIENCE);
    receiver.try_iter().collect()
}

#[test]
fn the_device_comes_from_the_span_or_from_the_event() {
    let lines = logged(LogLevel::Warn, Entry::to_string, || {
        info_span!("poll", device = "pcs-1").in_scope(|| {
            warn!(attempts = 3, "no reply");
            warn!(device = %"pcs-2", "its own");
            info!("below the level");
        });
        warn!("no device");
    });
    assert_eq!(lines, ["pcs-1: no reply attempts=3", "pcs-2: its own", "no device"]);
}

#[test]
fn a_line_has_the_time_and_the_level_and_colour_only_on_request() {
    let lines = logged(LogLevel::Debug, |entry| [false, true].map(|colour| sink::line(entry, colour)), || debug!("hi"));
    let [plain, coloured] = &lines[0];
    let (time, rest) = plain.split_once(' ').unwrap();
    assert!(humantime::parse_rfc3339(time).is_ok(), "{time}");
    assert_eq!(rest, "DEBUG hi\n");
    assert!(coloured.ends_with("\x1b[2mDEBUG\x1b[0m hi\n"), "{coloured}");
}

#[test]
fn the_journal_gets_the_priority_and_the_fields_of_span_and_event() {
    let show = |entry: &Entry| {
        sink::with_record(entry, |record| {
            let field = |name: &str| record.key_values().get(name.into()).map(|value| value.to_string());
            (record.level(), record.args().to_string(), [field("device"), field("unit"), field("message")])
        })
    };
    let records =
        logged(LogLevel::Info, show, || info_span!("poll", device = "pcs-1").in_scope(|| warn!(unit = 7, "late")));
    let fields = [Some("pcs-1".to_owned()), Some("7".to_owned()), None];
    assert_eq!(records, [(log::Level::Warn, "pcs-1: late unit=7".to_owned(), fields)]);
}

#[test]
fn outside_text_cannot_forge_a_line_or_fill_the_memory() {
    let lines = logged(LogLevel::Info, Entry::to_string, || {
        info!(id = "a\rb", "{}", "é\nERROR \x1b[2J\u{202e}");
        info!("{}", "x".repeat(1 << 20));
    });
    assert_eq!(lines[0], r"é\nERROR \u{1b}[2J\u{202e} id=a\rb");
    assert!(lines[1].len() < 2100 && lines[1].ends_with('…'));
}

/// Its writer waits until each entry is received.
fn stalled_queue(capacity: usize) -> (Queue, Receiver<String>) {
    let (sender, receiver) = mpsc::sync_channel(0);
    (Queue::start(capacity, move |entry| drop(sender.send(entry.to_string()))).unwrap(), receiver)
}

#[test]
fn a_stalled_log_holds_nobody_up_and_its_drops_are_counted() {
    let (queue, log) = stalled_queue(8);
    (0..1000).for_each(|n| queue.push(Entry::plain(Level::INFO, n)));
    queue.flush(Duration::from_millis(1));
    queue.push_past_the_limit(Entry::fatal("the end"));

    let lines: Vec<_> =
        std::iter::repeat_with(|| log.recv_timeout(PATIENCE).unwrap()).take_while(|line| line != "the end").collect();
    let (report, kept) = lines.split_last().unwrap();
    assert!((8..=9).contains(&kept.len()), "{kept:?}");
    assert!(report.starts_with(&format!("{} log entries were dropped", 1000 - kept.len())), "{report}");
}

#[test]
fn drops_are_reported_even_if_nothing_more_is_logged() {
    let (queue, log) = stalled_queue(8);
    (0..20).for_each(|n| queue.push(Entry::plain(Level::INFO, n)));
    assert!((0..10).any(|_| log.recv_timeout(PATIENCE).unwrap().contains("were dropped")));
}
