//! The types' side: a [`Source`] as a deserializer.

use serde::de::{DeserializeSeed, IgnoredAny, IntoDeserializer, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, forward_to_deserialize_any};

use super::protocol::{Error, Found, Items, Pairs, Seed, Shape, Source, no_value};

/// The name by which a [`Gap`] makes itself known.
const GAP: &str = "yaml::Gap";

/// See [`super::read_wrapped`].
pub struct Gap;

impl<'de> Deserialize<'de> for Gap {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_unit_struct(GAP, IgnoredAny).map(|_| Self)
    }
}

/// Reads what is written in the place of a [`Gap`].
pub type Filler<'a> = Option<&'a dyn Fn(Value<'_>) -> Result<(), Error>>;

/// A value, a list or a map of the parser's.
pub struct Value<'a, S: ?Sized = dyn Source + 'a> {
    pub source: &'a mut S,
    pub filler: Filler<'a>,
}

impl Value<'_> {
    /// `visit` takes only what fits the shape, so that the rest of the visitor is not compiled.
    fn read<'de, V: Visitor<'de>>(
        self,
        shape: Shape,
        visitor: V,
        visit: impl Fn(V, Found<'_>, Filler<'_>) -> Result<V::Value, Error>,
    ) -> Result<V::Value, Error> {
        let (mut visitor, mut read) = (Some(visitor), None);
        self.source.read(shape, &mut |found| {
            visit(visitor.take().ok_or_else(no_value)?, found, self.filler).map(|value| read = Some(value))
        })?;
        read.ok_or_else(no_value)
    }
}

fn visit_any<'de, V: Visitor<'de>>(visitor: V, found: Found<'_>, filler: Filler<'_>) -> Result<V::Value, Error> {
    match found {
        Found::Unit => visitor.visit_unit(),
        Found::None | Found::Some(_) => visit_option(visitor, found, filler),
        Found::Bool(value) => visitor.visit_bool(value),
        Found::Signed(value) => visitor.visit_i64(value),
        Found::Unsigned(value) => visitor.visit_u64(value),
        Found::Float(value) => visitor.visit_f64(value),
        Found::Text(text) => visitor.visit_str(text),
        Found::Newtype(source) => visitor.visit_newtype_struct(Value::<dyn Source> { source, filler }),
        Found::List(source) => visitor.visit_seq(Value::<dyn Items> { source, filler }),
        Found::Map(source) => visitor.visit_map(Value::<dyn Pairs> { source, filler }),
    }
}

fn visit_option<'de, V: Visitor<'de>>(visitor: V, found: Found<'_>, filler: Filler<'_>) -> Result<V::Value, Error> {
    match found {
        Found::Some(source) => visitor.visit_some(Value::<dyn Source> { source, filler }),
        Found::None | Found::Unit => visitor.visit_none(),
        _ => Err(Error::expected(&visitor)),
    }
}

fn visit_text<'de, V: Visitor<'de>>(visitor: V, found: Found<'_>, _: Filler<'_>) -> Result<V::Value, Error> {
    let Found::Text(text) = found else { return Err(Error::expected(&visitor)) };
    visitor.visit_str(text)
}

fn visit_list<'de, V: Visitor<'de>>(visitor: V, found: Found<'_>, filler: Filler<'_>) -> Result<V::Value, Error> {
    let Found::List(source) = found else { return Err(Error::expected(&visitor)) };
    visitor.visit_seq(Value::<dyn Items> { source, filler })
}

fn visit_map<'de, V: Visitor<'de>>(visitor: V, found: Found<'_>, filler: Filler<'_>) -> Result<V::Value, Error> {
    let Found::Map(source) = found else { return Err(Error::expected(&visitor)) };
    visitor.visit_map(Value::<dyn Pairs> { source, filler })
}

macro_rules! shapes {
    ($($method:ident($($argument:ident: $type:ty),*) => $shape:expr, $visit:ident;)*) => {$(
        fn $method<V: Visitor<'de>>(self, $($argument: $type,)* visitor: V) -> Result<V::Value, Error> {
            self.read($shape, visitor, $visit)
        }
    )*};
}

type Names = &'static [&'static str];

impl<'de> Deserializer<'de> for Value<'_> {
    type Error = Error;

    shapes! {
        deserialize_any() => Shape::Any, visit_any;
        deserialize_ignored_any() => Shape::Ignored, visit_any;
        deserialize_str() => Shape::Text, visit_text;
        deserialize_string() => Shape::Text, visit_text;
        deserialize_identifier() => Shape::Identifier, visit_text;
        deserialize_option() => Shape::Option, visit_option;
        deserialize_newtype_struct(name: &'static str) => Shape::Newtype(name), visit_any;
        deserialize_seq() => Shape::List, visit_list;
        deserialize_tuple(length: usize) => Shape::Tuple(length), visit_list;
        deserialize_map() => Shape::Map, visit_map;
        deserialize_struct(name: &'static str, fields: Names) => Shape::Struct(name, fields), visit_map;
    }

    forward_to_deserialize_any! { bool i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char bytes byte_buf unit tuple_struct }

    fn deserialize_unit_struct<V: Visitor<'de>>(self, name: &'static str, visitor: V) -> Result<V::Value, Error> {
        let Some(fill) = self.filler.filter(|_| name == GAP) else { return self.deserialize_any(visitor) };
        fill(Value { source: self.source, filler: None })?;
        visitor.visit_unit()
    }

    /// No variant in these files has data.
    fn deserialize_enum<V: Visitor<'de>>(self, _: &'static str, _: Names, visitor: V) -> Result<V::Value, Error> {
        visitor.visit_enum(String::deserialize(self)?.into_deserializer())
    }
}

/// Gives `seed` the value that `next` brings, if any.
fn read_next<'de, S: DeserializeSeed<'de>>(
    seed: S,
    filler: Filler<'_>,
    next: impl FnOnce(Seed<'_>) -> Result<(), Error>,
) -> Result<Option<S::Value>, Error> {
    let (mut seed, mut read) = (Some(seed), None);
    next(&mut |source| {
        let value = Value::<dyn Source> { source, filler };
        seed.take().ok_or_else(no_value)?.deserialize(value).map(|value| read = Some(value))
    })?;
    Ok(read)
}

impl<'de> SeqAccess<'de> for Value<'_, dyn Items + '_> {
    type Error = Error;

    fn next_element_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>, Error> {
        read_next(seed, self.filler, |seed| self.source.next_item(seed))
    }
}

impl<'de> MapAccess<'de> for Value<'_, dyn Pairs + '_> {
    type Error = Error;

    fn next_key_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>, Error> {
        read_next(seed, self.filler, |seed| self.source.next_key(seed))
    }

    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value, Error> {
        read_next(seed, self.filler, |seed| self.source.next_value(seed))?.ok_or_else(no_value)
    }
}
