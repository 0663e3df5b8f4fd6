//! Output for people: colour, tables, amounts, and a part of the screen that is redrawn.

pub mod live;
mod table;
pub mod units;

use std::fmt::Display;
use std::io::{self, IsTerminal};
use std::sync::LazyLock;

pub use table::{Cell, Table};

use crate::service::logging::is_harmful;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Tone {
    #[default]
    Plain,
    Heading,
    Faint,
    Good,
    Caution,
    Bad,
}

impl Tone {
    /// The text, made harmless, and in colour if standard output is a terminal that wants it.
    pub fn paint(self, text: impl Display) -> String {
        static COLOUR: LazyLock<bool> =
            LazyLock::new(|| is_interactive() && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty()));
        let text = harmless(&text.to_string());
        let code = match self {
            Self::Plain => return text,
            Self::Heading => "1",
            Self::Faint => "2",
            Self::Good => "32",
            Self::Caution => "33",
            Self::Bad => "31",
        };
        if *COLOUR { format!("\x1b[{code}m{text}\x1b[0m") } else { text }
    }
}

/// Whether standard output is a terminal that can move its cursor.
pub fn is_interactive() -> bool {
    io::stdout().is_terminal() && std::env::var_os("TERM").is_none_or(|term| term != "dumb")
}

pub fn harmless(text: &str) -> String {
    escape(text, |c| c.escape_default().to_string())
}

/// On one line. JSON's own escapes leave out some characters on which a terminal acts.
pub fn json_line(value: &serde_json::Value) -> String {
    escape(&value.to_string(), |c| format!("\\u{:04x}", u32::from(c)))
}

fn escape(text: &str, spelling: impl Fn(char) -> String) -> String {
    text.chars().fold(String::with_capacity(text.len()), |mut escaped, c| {
        if is_harmful(c) {
            escaped.push_str(&spelling(c));
        } else {
            escaped.push(c);
        }
        escaped
    })
}
