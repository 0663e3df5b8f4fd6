//! A file's text, and the limits on what is parsed.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use serde::de::{DeserializeOwned, IgnoredAny};
use serde_saphyr::{Budget, Options};

use super::erased::Erased;
use super::explain::{Hints, MAX_NESTING, explain, line_at};
use super::extensions::WithoutExtensions;
use super::key_path::key_path;
use super::placeholder::placeholder_in;
use super::spaces::with_plain_spaces;
use super::{Error, Place, Problem, encoding};

const MAX_FILE_BYTES: u64 = 4 << 20;
/// Each repetition of a key costs one more pass over the text.
const MAX_SECTIONS: usize = 64;
/// Keys and values, with those that aliases repeat. A device with every key set has about a hundred.
const MAX_NODES: usize = 500_000;

/// Not `Debug`, since the text may hold a password.
pub struct Source<'a> {
    name: String,
    text: Cow<'a, str>,
}

impl<'a> Source<'a> {
    /// `name` stands for the file in errors.
    pub fn new(name: impl Into<String>, text: impl Into<Cow<'a, str>>) -> Self {
        let mut text = text.into();
        if text.contains('\r') || text.starts_with('\u{feff}') {
            text = text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n").into();
        }
        let text = with_plain_spaces(&text).map_or(text, Cow::from);
        Self { name: name.into(), text }
    }

    pub fn read(path: &Path) -> Result<Self, Error> {
        let name = path.display().to_string();
        read_text(path).map(|text| Self::new(&name, text)).map_err(|error| unreadable(&name, &error))
    }

    #[cfg(test)]
    pub fn from_bytes(name: &str, bytes: &[u8]) -> Result<Self, Error> {
        decode(bytes).map(|text| Self::new(name, text)).map_err(|error| unreadable(name, &error))
    }

    /// The document must be a map, or empty. Give `T` and the structs in it `#[serde(deny_unknown_fields)]`, and avoid
    /// `flatten` and `untagged`, which lose the places.
    pub fn parse<T: DeserializeOwned>(&self) -> Result<T, Error> {
        self.parse_text(&self.text, &|_, _| None)
    }

    /// As [`Self::parse`], for a file in which one top-level key may be repeated. Returns the document once for each
    /// repetition, with the others left out.
    pub fn parse_sections<T: DeserializeOwned>(&self, key: &str, hints: &Hints) -> Result<Vec<T>, Error> {
        let starts: Vec<usize> = self.top_level_positions(key).take(MAX_SECTIONS).collect();
        if starts.len() < 2 {
            return Ok(vec![self.parse_text(&self.text, hints)?]);
        }
        let parse_section = |kept: &usize| {
            let mut text = self.text.to_string();
            // A key that starts with a dot is skipped. It has the same length, so that every place stays.
            for (number, start) in starts.iter().enumerate().filter(|(_, start)| *start != kept) {
                text.replace_range(*start..start + key.len(), &format!(".{number:_>width$}", width = key.len() - 1));
            }
            self.parse_text(&text, hints)
        };
        starts.iter().map(parse_section).collect()
    }

    /// Tells kinds of file apart before they are parsed.
    pub fn has_top_level_key(&self, key: &str) -> bool {
        let parsed = self.parse::<BTreeMap<String, IgnoredAny>>();
        parsed.map_or_else(|_| self.top_level_positions(key).next().is_some(), |keys| keys.contains_key(key))
    }

    fn top_level_positions(&self, key: &str) -> impl Iterator<Item = usize> {
        let starts = self.text.match_indices(key).map(|(start, _)| start);
        starts.filter(move |start| {
            (*start == 0 || self.text[..*start].ends_with('\n')) && self.text[start + key.len()..].starts_with(':')
        })
    }

    fn parse_text<T: DeserializeOwned>(&self, text: &str, hints: &Hints) -> Result<T, Error> {
        self.check_indentation()?;
        let parsed = serde_saphyr::from_str_with_options(text, options()).and_then(|document| match document {
            Erased(Some(WithoutExtensions(document))) => Ok(document),
            Erased(None) => serde_saphyr::from_str_with_options("{}", options()).map(|Erased(empty)| empty),
        });
        parsed.map_err(|error| self.error(explain(&error, &self.text, hints)))
    }

    pub fn error(&self, Problem { place, message }: Problem) -> Error {
        match place {
            Place::File => Error::in_file(&self.name, message),
            Place::Variable(name) => Error::in_file(format!("environment variable {name}"), message),
            Place::Text { line, column } => {
                let without_comment = line_at(place, &self.text).split(" #").next().unwrap_or_default();
                let message = match placeholder_in(without_comment) {
                    Some(placeholder) => {
                        format!("this line has {placeholder}; write the value itself. As it stands: {message}")
                    }
                    None => message,
                };
                Error { file: self.name.clone(), line: Some(line), key: key_path(&self.text, line, column), message }
            }
        }
    }

    fn check_indentation(&self) -> Result<(), Error> {
        for (index, line) in self.text.lines().enumerate() {
            let content = line.trim_start();
            let is_tabbed = line.trim_start_matches(' ').starts_with('\t');
            if !is_tabbed || content.is_empty() || content.starts_with('#') {
                continue;
            }
            let message = "indented with a tab; YAML takes only spaces";
            return Err(Error { line: Some(index + 1), ..Error::in_file(&self.name, message) });
        }
        Ok(())
    }
}

/// Reads a small text file in any supported encoding, and stops early in a large or endless one.
pub fn read_text(path: &Path) -> io::Result<String> {
    let mut bytes = Vec::new();
    File::open(path)?.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes)?;
    decode(&bytes)
}

fn unreadable(name: &str, error: &io::Error) -> Error {
    Error::in_file(name, format!("cannot read this file: {error}"))
}

fn decode(bytes: &[u8]) -> io::Result<String> {
    if bytes.len() as u64 > MAX_FILE_BYTES {
        return Err(io::Error::other("it is larger than 4 MB"));
    }
    encoding::decode(bytes).ok_or_else(|| io::Error::other("it is not text; save it as UTF-8"))
}

fn options() -> Options {
    let mut budget = Budget::default();
    budget.max_depth = MAX_NESTING;
    budget.max_nodes = MAX_NODES;
    budget.max_total_scalar_bytes = 16 << 20;
    budget.max_merge_keys = budget.max_aliases;
    // A thousand devices may well share one anchor.
    budget.enforce_alias_anchor_ratio = false;

    let mut options = Options::default();
    options.budget = Some(budget);
    options.emit_comments = false;
    options.with_snippet = false;
    // Or `password: !secret mqtt` would log in with the password `mqtt`.
    options.reject_unsupported_tags = true;
    options
}
