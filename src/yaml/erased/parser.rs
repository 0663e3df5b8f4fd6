//! The parser's side: any deserializer as a [`Source`].

use std::fmt;
use std::marker::PhantomData;

use serde::Deserializer;
use serde::de::{self, DeserializeSeed, MapAccess, SeqAccess, Visitor};

use super::protocol::{Error, Found, Items, Pairs, Seed, Shape, Sink, Source, no_value};

/// Lets `seed` read the value of `deserializer`.
pub fn serve<'de, D: Deserializer<'de>>(deserializer: D, seed: Seed<'_>) -> Result<(), D::Error> {
    lend(Some(deserializer), |lent| seed(lent))
}

/// A part of the parser. Its error cannot pass through the trait objects, so it waits here.
struct Lent<'de, T, E> {
    part: T,
    error: Option<E>,
    input: PhantomData<&'de ()>,
}

fn lend<'de, T, E: de::Error>(part: T, to: impl FnOnce(&mut Lent<'de, T, E>) -> Result<(), Error>) -> Result<(), E> {
    let mut lent = Lent { part, error: None, input: PhantomData };
    to(&mut lent).map_err(|error| error.raise(lent.error))
}

impl<T, E> Lent<'_, T, E> {
    fn keep_error<R>(&mut self, result: Result<R, E>) -> Result<(), Error> {
        self.error = result.err();
        if self.error.is_some() { Err(Error::of_parser()) } else { Ok(()) }
    }
}

impl<'de, D: Deserializer<'de>> Source for Lent<'de, Option<D>, D::Error> {
    fn read(&mut self, shape: Shape, sink: Sink<'_>) -> Result<(), Error> {
        let (parser, sink) = (self.part.take().ok_or_else(no_value)?, Forward(sink));
        self.keep_error(match shape {
            Shape::Any => parser.deserialize_any(sink),
            Shape::Ignored => parser.deserialize_ignored_any(sink),
            Shape::Text => parser.deserialize_string(sink),
            Shape::Identifier => parser.deserialize_identifier(sink),
            Shape::Option => parser.deserialize_option(sink),
            Shape::Newtype(name) => parser.deserialize_newtype_struct(name, sink),
            Shape::List => parser.deserialize_seq(sink),
            Shape::Tuple(length) => parser.deserialize_tuple(length, sink),
            Shape::Map => parser.deserialize_map(sink),
            Shape::Struct(name, fields) => parser.deserialize_struct(name, fields, sink),
        })
    }
}

impl<'de, A: SeqAccess<'de>> Items for Lent<'de, A, A::Error> {
    fn next_item(&mut self, seed: Seed<'_>) -> Result<(), Error> {
        let result = self.part.next_element_seed(Serve(seed));
        self.keep_error(result)
    }
}

impl<'de, A: MapAccess<'de>> Pairs for Lent<'de, A, A::Error> {
    fn next_key(&mut self, seed: Seed<'_>) -> Result<(), Error> {
        let result = self.part.next_key_seed(Serve(seed));
        self.keep_error(result)
    }

    fn next_value(&mut self, seed: Seed<'_>) -> Result<(), Error> {
        let result = self.part.next_value_seed(Serve(seed));
        self.keep_error(result)
    }
}

struct Serve<'a>(Seed<'a>);

impl<'de> DeserializeSeed<'de> for Serve<'_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<(), D::Error> {
        serve(deserializer, self.0)
    }
}

struct Forward<'a>(Sink<'a>);

impl Forward<'_> {
    fn scalar<E: de::Error>(self, found: Found<'_>) -> Result<(), E> {
        self.0(found).map_err(|error| error.raise(None))
    }
}

macro_rules! scalars {
    ($($method:ident($($value:ident: $type:ty)?) => $found:expr;)*) => {$(
        fn $method<E: de::Error>(self $(, $value: $type)?) -> Result<(), E> {
            self.scalar($found)
        }
    )*};
}

impl<'de> Visitor<'de> for Forward<'_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a single value, a list, or `key: value` pairs")
    }

    scalars! {
        visit_unit() => Found::Unit;
        visit_none() => Found::None;
        visit_bool(value: bool) => Found::Bool(value);
        visit_i64(value: i64) => Found::Signed(value);
        visit_u64(value: u64) => Found::Unsigned(value);
        visit_i128(value: i128) => Found::Float(value as f64);
        visit_u128(value: u128) => Found::Float(value as f64);
        visit_f64(value: f64) => Found::Float(value);
        visit_str(value: &str) => Found::Text(value);
    }

    fn visit_some<D: Deserializer<'de>>(self, inner: D) -> Result<(), D::Error> {
        serve(inner, &mut |source| self.0(Found::Some(source)))
    }

    fn visit_newtype_struct<D: Deserializer<'de>>(self, inner: D) -> Result<(), D::Error> {
        serve(inner, &mut |source| self.0(Found::Newtype(source)))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, list: A) -> Result<(), A::Error> {
        lend(list, |items| self.0(Found::List(items)))
    }

    fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<(), A::Error> {
        lend(map, |pairs| self.0(Found::Map(pairs)))
    }
}
