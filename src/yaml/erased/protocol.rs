//! What the two sides say to each other, without type parameters.

use std::fmt::Display;

use serde::de::{self, Expected, Unexpected};

/// What a type asks the parser for.
#[derive(Clone, Copy)]
pub enum Shape {
    Any,
    Ignored,
    Text,
    Identifier,
    Option,
    Newtype(&'static str),
    List,
    Tuple(usize),
    Map,
    Struct(&'static str, &'static [&'static str]),
}

/// What the parser has found.
pub enum Found<'a> {
    Unit,
    None,
    Bool(bool),
    Signed(i64),
    Unsigned(u64),
    Float(f64),
    Text(&'a str),
    Some(&'a mut dyn Source),
    Newtype(&'a mut dyn Source),
    List(&'a mut dyn Items),
    Map(&'a mut dyn Pairs),
}

pub type Sink<'a> = &'a mut dyn FnMut(Found<'_>) -> Result<(), Error>;
pub type Seed<'a> = &'a mut dyn FnMut(&mut dyn Source) -> Result<(), Error>;

/// One value, which can be read once.
pub trait Source {
    fn read(&mut self, shape: Shape, sink: Sink<'_>) -> Result<(), Error>;
}

/// At the end of the list, `seed` is not called.
pub trait Items {
    fn next_item(&mut self, seed: Seed<'_>) -> Result<(), Error>;
}

/// At the end of the map, `seed` is not called.
pub trait Pairs {
    fn next_key(&mut self, seed: Seed<'_>) -> Result<(), Error>;
    fn next_value(&mut self, seed: Seed<'_>) -> Result<(), Error>;
}

#[derive(Debug, thiserror::Error)]
#[error("{0:?}")]
pub struct Error(Box<Kind>);

#[derive(Debug)]
enum Kind {
    /// The parser's own error, which waits on the parser's side.
    Parser,
    Custom(String),
    InvalidType(String),
    UnknownVariant(String, &'static [&'static str]),
    UnknownField(String, &'static [&'static str]),
    MissingField(&'static str),
}

impl Error {
    pub fn of_parser() -> Self {
        Self(Box::new(Kind::Parser))
    }

    /// The same error as the parser's type, which adds the place.
    pub fn raise<E: de::Error>(self, of_parser: Option<E>) -> E {
        match *self.0 {
            Kind::Parser => of_parser.unwrap_or_else(no_value),
            Kind::Custom(message) => E::custom(message),
            Kind::InvalidType(expected) => E::invalid_type(Unexpected::Other("this value"), &expected.as_str()),
            Kind::UnknownVariant(variant, expected) => E::unknown_variant(&variant, expected),
            Kind::UnknownField(field, expected) => E::unknown_field(&field, expected),
            Kind::MissingField(field) => E::missing_field(field),
        }
    }

    pub fn expected(expected: &dyn Expected) -> Self {
        Self(Box::new(Kind::InvalidType(expected.to_string())))
    }
}

// What was found is left out, since no message may repeat a value from the file.
impl de::Error for Error {
    fn custom<M: Display>(message: M) -> Self {
        Self(Box::new(Kind::Custom(message.to_string())))
    }

    fn invalid_type(_: Unexpected<'_>, expected: &dyn Expected) -> Self {
        Self::expected(expected)
    }

    fn invalid_value(_: Unexpected<'_>, expected: &dyn Expected) -> Self {
        Self::expected(expected)
    }

    fn invalid_length(_: usize, expected: &dyn Expected) -> Self {
        Self::expected(expected)
    }

    fn unknown_variant(variant: &str, expected: &'static [&'static str]) -> Self {
        Self(Box::new(Kind::UnknownVariant(variant.to_owned(), expected)))
    }

    fn unknown_field(field: &str, expected: &'static [&'static str]) -> Self {
        Self(Box::new(Kind::UnknownField(field.to_owned(), expected)))
    }

    fn missing_field(field: &'static str) -> Self {
        Self(Box::new(Kind::MissingField(field)))
    }
}

pub fn no_value<E: de::Error>() -> E {
    E::custom("the value is missing")
}
