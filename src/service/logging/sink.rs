//! Where entries end up. Writing may block, so only the log's own thread does it.

use std::io::{self, IsTerminal, Write};
use std::sync::atomic::{AtomicBool, Ordering};

use systemd_journal_logger::{JournalLog, connected_to_journal};
use tracing::Level;

use super::entry::Entry;

/// Fields that the journal's entry has already. One of ours with such a name shows only in the message.
const JOURNAL_OWN_FIELDS: [&str; 3] = ["message", "priority", "target"];

const ERASE_BELOW: &str = "\r\x1b[J";

static ERASES_BELOW: AtomicBool = AtomicBool::new(false);

/// For a command that draws below the cursor: each line of the log then erases that first.
pub fn erase_below_cursor(is_wanted: bool) {
    ERASES_BELOW.store(is_wanted && io::stderr().is_terminal(), Ordering::Relaxed);
}

pub struct Sink {
    journal: Option<JournalLog>,
    colour: bool,
}

impl Sink {
    pub fn detect() -> Self {
        let no_colour = std::env::var_os("NO_COLOR").is_some_and(|value| !value.is_empty());
        let is_dumb = std::env::var_os("TERM").is_some_and(|term| term == "dumb");
        Self {
            journal: connected_to_journal().then(JournalLog::new).and_then(Result::ok),
            colour: io::stderr().is_terminal() && !no_colour && !is_dumb,
        }
    }

    pub fn write(&self, entry: &Entry) {
        let send = |journal: &JournalLog| with_record(entry, |record| journal.journal_send(record)).is_ok();
        if !self.journal.as_ref().is_some_and(send) {
            let erase = if ERASES_BELOW.load(Ordering::Relaxed) { ERASE_BELOW } else { "" };
            // With standard error closed there is nobody to tell.
            let _ = io::stderr().write_all([erase, &line(entry, self.colour)].concat().as_bytes());
        }
    }
}

pub fn with_record<T>(entry: &Entry, use_record: impl FnOnce(&log::Record<'_>) -> T) -> T {
    // The library sends `Info` as notice, `Debug` as info and `Trace` as debug.
    let level = match entry.level {
        Level::ERROR => log::Level::Error,
        Level::WARN => log::Level::Warn,
        Level::INFO => log::Level::Debug,
        Level::DEBUG | Level::TRACE => log::Level::Trace,
    };
    let fields: Vec<_> = entry.fields.iter().filter(|(name, _)| !JOURNAL_OWN_FIELDS.contains(name)).collect();
    let (message, fields) = (format_args!("{entry}"), fields.as_slice());
    use_record(&log::Record::builder().level(level).target(entry.target).args(message).key_values(&fields).build())
}

pub fn line(entry: &Entry, colour: bool) -> String {
    let code = match entry.level {
        Level::ERROR => "1;31",
        Level::WARN => "33",
        Level::INFO => "32",
        Level::DEBUG | Level::TRACE => "2",
    };
    let paint = |text: String| if colour { format!("\x1b[{code}m{text}\x1b[0m") } else { text };
    if entry.is_fatal {
        format!("{} {entry}\n", paint("error:".into()))
    } else {
        format!("{} {} {entry}\n", entry.time, paint(format!("{:5}", entry.level.as_str())))
    }
}
