//! Puts trait objects between the YAML parser and the types that it fills.
//!
//! Without them, the compiler copies the parser for each type, which adds over a megabyte to the daemon's memory. The
//! crate erased-serde does the same job, but it turns errors into text, and the messages need their kind and place.

mod parser;
mod protocol;
mod value;

use serde::{Deserialize, Deserializer};

use self::protocol::Source;
pub use self::value::Gap;
use self::value::{Filler, Value};

/// A `T` that is read through trait objects.
pub struct Erased<T>(pub T);

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Erased<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        read(deserializer, None).map(Self)
    }
}

/// Reads a `W`, and the `T` that is written where `W` has its [`Gap`]. So `W` is compiled once, and not for each `T`.
pub fn read_wrapped<'de, W, T, D>(deserializer: D) -> Result<(W, T), D::Error>
where
    W: Deserialize<'de>,
    T: Deserialize<'de>,
    D: Deserializer<'de>,
{
    let inner = std::cell::Cell::new(None);
    let wrapper = read(deserializer, Some(&|value| T::deserialize(value).map(|read| inner.set(Some(read)))))?;
    Ok((wrapper, inner.into_inner().ok_or_else(protocol::no_value)?))
}

fn read<'de, T: Deserialize<'de>, D: Deserializer<'de>>(deserializer: D, filler: Filler<'_>) -> Result<T, D::Error> {
    let mut read = None;
    parser::serve(deserializer, &mut |source| {
        T::deserialize(Value::<dyn Source> { source, filler }).map(|value| read = Some(value))
    })?;
    read.ok_or_else(protocol::no_value)
}
