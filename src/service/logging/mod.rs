//! Takes the program's `tracing` events to the journal or to standard error, without ever making the caller wait.
//!
//! An event inside a span with a `device` field, or with one of its own, is shown as `pcs-1: message` and can be
//! found with `journalctl DEVICE=pcs-1`.

mod entry;
mod layer;
mod queue;
mod sink;
#[cfg(test)]
mod tests;

use std::sync::OnceLock;
use std::time::Duration;
use std::{io, panic, process};

use clap::ValueEnum;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::layer::SubscriberExt;

use self::entry::Entry;
use self::layer::QueueLayer;
use self::queue::Queue;
use self::sink::Sink;

const QUEUE_ENTRIES: usize = 4096;
const FLUSH_LIMIT: Duration = Duration::from_secs(1);

static QUEUE: OnceLock<Queue> = OnceLock::new();

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum LogLevel {
    Off,
    Error,
    #[value(alias = "warning")]
    Warn,
    Info,
    Debug,
    Trace,
}

impl LogLevel {
    pub fn from_environment() -> Result<Self, String> {
        match std::env::var_os("BESSGATE_LOG").filter(|level| !level.is_empty()) {
            Some(level) => Self::from_str(level.to_string_lossy().trim(), true)
                .map_err(|_| "BESSGATE_LOG must be one of off, error, warn, info, debug and trace".into()),
            None => Ok(Self::Info),
        }
    }

    const fn filter(self) -> LevelFilter {
        match self {
            Self::Off => LevelFilter::OFF,
            Self::Error => LevelFilter::ERROR,
            Self::Warn => LevelFilter::WARN,
            Self::Info => LevelFilter::INFO,
            Self::Debug => LevelFilter::DEBUG,
            Self::Trace => LevelFilter::TRACE,
        }
    }
}

pub fn start(level: LogLevel) -> io::Result<()> {
    let sink = Sink::detect();
    let queue = Queue::start(QUEUE_ENTRIES, move |entry| sink.write(entry))?;
    let layer = QueueLayer { level: level.filter(), queue: QUEUE.get_or_init(|| queue).clone() };
    tracing::subscriber::set_global_default(tracing_subscriber::registry().with(layer)).map_err(io::Error::other)
}

/// Waits until all is written, but for a second at most.
pub fn flush() {
    if let Some(queue) = QUEUE.get() {
        queue.flush(FLUSH_LIMIT);
    }
}

/// Says why the process ends, whatever the log level, and flushes.
pub fn last_words(message: &str) {
    let entry = Entry::last_words(message);
    match QUEUE.get() {
        Some(queue) => queue.push_past_the_limit(entry),
        None => Sink::detect().write(&entry),
    }
    flush();
}

/// Makes a panic in any task or thread end the process, so that systemd restarts it and no device is left unserved.
pub fn exit_on_panic() {
    panic::set_hook(Box::new(|panic| {
        last_words(&format!("stopping on an internal fault, please report it: {panic}"));
        process::exit(1);
    }));
}
