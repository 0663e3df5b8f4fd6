//! YAML files as people save them, and errors that say where to look.
//!
//! Read a [`Source`], [`Source::parse`] it into types built from the lenient scalars, and wrap in [`At`] each value
//! that a later check may refuse: `source.error(value.problem("..."))` then names its file, line and key.
//!
//! No message repeats a value from the file, since one slip in quoting or indentation can put a password anywhere.

pub mod bounds;
mod encoding;
mod erased;
mod error;
mod explain;
mod extensions;
mod key_path;
mod place;
mod placeholder;
mod quantity;
mod scalar;
mod source;
mod spaces;
#[cfg(test)]
mod tests;

pub use error::{Error, one_of};
pub use explain::Mistake;
pub use place::{At, Key, Place, Problem};
pub use placeholder::placeholder_in;
pub use quantity::{Size, Time, TimeOrNever, TimeOrOff};
pub use scalar::{Flag, Float, Int, Text, Word};
pub use source::{Source, read_text};
