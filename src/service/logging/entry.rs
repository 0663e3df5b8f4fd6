//! One entry of the log, with all its text made harmless.

use std::fmt::{self, Write};

use tracing::Level;
use tracing::field::{Field, Visit};

use crate::model::time::Timestamp;

/// Of each value. With the length of the queue, this bounds its memory.
const MAX_TEXT_BYTES: usize = 2000;

pub struct Entry {
    pub time: Timestamp,
    pub level: Level,
    pub target: &'static str,
    pub fields: Fields,
    /// It says why the process ends.
    pub is_fatal: bool,
}

impl Entry {
    pub fn new(level: Level, target: &'static str, fields: Fields) -> Self {
        Self { time: Timestamp::now(), level, target, fields, is_fatal: false }
    }

    pub fn plain(level: Level, message: impl fmt::Display) -> Self {
        let mut fields = Fields::default();
        fields.set("message", format_args!("{message}"));
        Self::new(level, env!("CARGO_CRATE_NAME"), fields)
    }

    pub fn fatal(message: &str) -> Self {
        Self { is_fatal: true, ..Self::plain(Level::ERROR, message) }
    }
}

/// The device, the message and the other fields: `pcs-1: no reply attempts=3`.
impl fmt::Display for Entry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(device) = self.fields.get("device") {
            write!(f, "{device}: ")?;
        }
        f.write_str(self.fields.get("message").unwrap_or_default())?;
        let mut others = self.fields.iter().filter(|(name, _)| !matches!(*name, "device" | "message"));
        others.try_for_each(|(name, value)| write!(f, " {name}={value}"))
    }
}

#[derive(Clone, Default)]
pub struct Fields(Vec<(&'static str, String)>);

impl Fields {
    pub fn iter(&self) -> impl Iterator<Item = (&'static str, &str)> {
        self.0.iter().map(|(name, value)| (*name, value.as_str()))
    }

    fn get(&self, wanted: &str) -> Option<&str> {
        self.iter().find_map(|(name, value)| (name == wanted).then_some(value))
    }

    /// Takes over those of an outer span, except the ones that it has itself.
    pub fn inherit(&mut self, outer: &Self) {
        for (name, value) in outer.iter() {
            if self.get(name).is_none() {
                self.0.push((name, value.to_owned()));
            }
        }
    }

    fn set(&mut self, name: &'static str, value: fmt::Arguments<'_>) {
        let mut text = Escaped(String::new());
        // `Escaped` cannot fail, and what a failing `Display` did write is still worth keeping.
        let _ = text.write_fmt(value);
        if text.0.len() >= MAX_TEXT_BYTES {
            text.0.push('…');
        }
        self.0.retain(|(other, _)| *other != name);
        self.0.push((name, text.0));
    }
}

impl Visit for Fields {
    fn record_str(&mut self, field: &Field, value: &str) {
        self.set(field.name(), format_args!("{value}"));
    }

    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        self.set(field.name(), format_args!("{value:?}"));
    }
}

/// Whether it could start a line, steer a terminal or reverse what follows it.
pub fn is_harmful(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// For text from a device or a command.
struct Escaped(String);

impl Write for Escaped {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        for c in text.chars() {
            if self.0.len() >= MAX_TEXT_BYTES {
                break;
            } else if is_harmful(c) {
                self.0.extend(c.escape_default());
            } else {
                self.0.push(c);
            }
        }
        Ok(())
    }
}
