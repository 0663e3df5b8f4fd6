//! Where a value came from, kept for the checks that follow parsing.

use std::borrow::Cow;
use std::ops::Deref;

use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde::{Deserialize, Deserializer};
use serde_saphyr::{Location, Spanned};

use super::erased::{Gap, read_wrapped};

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub enum Place {
    /// The file as a whole.
    #[default]
    File,
    /// Both count from 1.
    Text { line: usize, column: usize },
    /// An environment variable, by name.
    Variable(&'static str),
}

impl Place {
    pub fn line(self) -> Option<usize> {
        match self {
            Self::Text { line, .. } => Some(line),
            Self::File | Self::Variable(_) => None,
        }
    }

    pub fn problem(self, message: impl Into<String>) -> Problem {
        Problem { place: self, message: message.into() }
    }
}

impl From<Location> for Place {
    fn from(location: Location) -> Self {
        match (usize::try_from(location.line()), usize::try_from(location.column())) {
            (Ok(line @ 1..), Ok(column)) => Self::Text { line, column },
            _ => Self::File,
        }
    }
}

/// What is wrong, and where. [`super::Source::error`] adds the file's name and the key.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Problem {
    pub place: Place,
    pub message: String,
}

/// A value and its place. The place of a value that came through an alias is where it is written out.
#[derive(Debug, Clone, Copy, Default)]
pub struct At<T> {
    pub value: T,
    pub place: Place,
}

/// A key that may be left out, or left empty.
pub type Key<T> = Option<At<T>>;

impl<T> At<T> {
    pub fn problem(&self, message: impl Into<String>) -> Problem {
        self.place.problem(message)
    }
}

impl<T> Deref for At<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.value
    }
}

// Compared by value alone, so that it can be the key of a map.
impl<T: PartialEq> PartialEq for At<T> {
    fn eq(&self, other: &Self) -> bool {
        self.value == other.value
    }
}

impl<T: Eq> Eq for At<T> {}

impl<T: Ord> PartialOrd for At<T> {
    fn partial_cmp(&self, other: &Self) -> Option<std::cmp::Ordering> {
        Some(self.cmp(other))
    }
}

impl<T: Ord> Ord for At<T> {
    fn cmp(&self, other: &Self) -> std::cmp::Ordering {
        self.value.cmp(&other.value)
    }
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for At<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let (Spanned { value: Gap, defined, .. }, value) = read_wrapped(deserializer)?;
        Ok(Self { value, place: defined.into() })
    }
}

impl<T: JsonSchema> JsonSchema for At<T> {
    fn inline_schema() -> bool {
        true
    }

    fn schema_name() -> Cow<'static, str> {
        T::schema_name()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        generator.subschema_for::<T>()
    }
}
