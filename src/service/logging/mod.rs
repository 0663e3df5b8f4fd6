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

use clap::ValueEnum;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::layer::SubscriberExt;

use self::entry::Entry;
pub use self::entry::is_harmful;
use self::layer::QueueLayer;
use self::queue::Queue;
use self::sink::Sink;
pub use self::sink::erase_below_cursor;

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

/// A log that cannot be started must not keep the gateway from its devices.
pub fn start(level: LogLevel) {
    let sink = Sink::detect();
    match Queue::start(QUEUE_ENTRIES, move |entry| sink.write(entry)) {
        Ok(queue) => {
            let layer = QueueLayer { level: level.filter(), queue: QUEUE.get_or_init(|| queue).clone() };
            let _ = tracing::subscriber::set_global_default(tracing_subscriber::registry().with(layer));
        }
        Err(cause) => {
            let message = format_args!("there will be no log: cannot start its thread ({cause}); check the task limit");
            Sink::detect().write(&Entry::plain(tracing::Level::ERROR, message));
        }
    }
}

/// Waits until all is written, but for a second at most.
pub fn flush() {
    if let Some(queue) = QUEUE.get() {
        queue.flush(FLUSH_LIMIT);
    }
}

/// Says why the process ends, whatever the log level, and flushes.
pub fn fatal(message: &str) {
    let entry = Entry::fatal(message);
    match QUEUE.get().filter(|_| std::thread::current().name() != Some(queue::THREAD)) {
        Some(queue) => queue.push_past_the_limit(entry),
        None => Sink::detect().write(&entry),
    }
    flush();
}
