//! Finds the key that a place in the text belongs to. This runs only to word an error.

use std::borrow::Cow;
use std::fmt::Write;

use serde_saphyr::granit_parser::{Event, Parser};

enum Level<'a> {
    List {
        index: usize,
    },
    /// `key` is set between a key and the end of its value.
    Map {
        key: Option<Cow<'a, str>>,
    },
}

/// Such as `devices[2].control.grace`. The place of a key gives the path of the map that holds it.
pub fn key_path(text: &str, line: usize, column: usize) -> Option<String> {
    let mut levels = Vec::new();
    for event in Parser::new_from_str(text) {
        let (event, span) = event.ok()?;
        let is_node = matches!(
            event,
            Event::Scalar { .. } | Event::Alias { .. } | Event::SequenceStart { .. } | Event::MappingStart { .. }
        );
        if is_node && (span.start.line(), span.start.col() + 1) >= (line, column) {
            return render(&levels);
        }
        match event {
            Event::SequenceStart { .. } => levels.push(Level::List { index: 0 }),
            Event::MappingStart { .. } => levels.push(Level::Map { key: None }),
            Event::SequenceEnd { .. } | Event::MappingEnd { .. } => {
                levels.pop();
                step(&mut levels, "?".into());
            }
            Event::Scalar { value, .. } => step(&mut levels, value),
            Event::Alias { .. } => step(&mut levels, "?".into()),
            _ => {}
        }
    }
    None
}

fn step<'a>(levels: &mut [Level<'a>], node: Cow<'a, str>) {
    match levels.last_mut() {
        Some(Level::List { index }) => *index += 1,
        Some(Level::Map { key }) => *key = key.is_none().then_some(node),
        None => {}
    }
}

fn render(levels: &[Level<'_>]) -> Option<String> {
    let mut path = String::new();
    for level in levels {
        match level {
            Level::List { index } => write!(path, "[{index}]").ok()?,
            Level::Map { key: Some(key) } if is_plain_key(key) => write!(path, ".{key}").ok()?,
            Level::Map { .. } => break,
        }
    }
    Some(path.strip_prefix('.').unwrap_or(&path).to_owned()).filter(|path| !path.is_empty())
}

/// Whether the text looks like a key, and not like a line that lost its colon.
pub fn is_plain_key(key: &str) -> bool {
    key.len() <= 40 && key.chars().all(|c| c.is_alphanumeric() || "_-. ".contains(c))
}
