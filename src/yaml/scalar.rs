//! Single values, in every spelling that has one meaning. Each is read from its text, so quotes make no difference.

use std::str::FromStr;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::de::{self, DeserializeOwned, IntoDeserializer};
use serde::{Deserialize, Deserializer};

/// Derives `Deserialize` from `FromStr`, and `JsonSchema` from the schema given.
macro_rules! scalar {
    ($name:ident, $schema:tt) => {
        impl<'de> serde::Deserialize<'de> for $name {
            fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
            }
        }

        impl schemars::JsonSchema for $name {
            fn inline_schema() -> bool {
                true
            }

            fn schema_name() -> std::borrow::Cow<'static, str> {
                stringify!($name).into()
            }

            fn json_schema(_: &mut schemars::SchemaGenerator) -> schemars::Schema {
                schemars::json_schema!($schema)
            }
        }
    };
}
pub(super) use scalar;

/// Text exactly as written, even where it looks like a number: `007` stays `007`.
#[derive(Debug, Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Text(pub String);
scalar!(Text, {"type": ["string", "number"]});

impl FromStr for Text {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        Ok(Self(text.to_owned()))
    }
}

/// `true`, `yes` or `on`; `false`, `no` or `off`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Flag(pub bool);
scalar!(Flag, {"type": "boolean"});

impl FromStr for Flag {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.trim().to_ascii_lowercase().as_str() {
            "true" | "yes" | "y" | "on" | "1" => Ok(Self(true)),
            "false" | "no" | "n" | "off" | "0" => Ok(Self(false)),
            _ => Err("expected true or false".into()),
        }
    }
}

/// A finite number.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Float(pub f64);
scalar!(Float, {"type": "number"});

impl FromStr for Float {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let number = whole_number(text).map(|whole| whole as f64).or_else(|| text.trim().replace('_', "").parse().ok());
        let expected = "expected a number such as 1500 or 0.5, with no unit, comma or space";
        number.filter(|number| number.is_finite()).map(Self).ok_or_else(|| expected.into())
    }
}

/// A whole number, decimal (also with leading zeros), `0x` hexadecimal or `0b` binary.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Int<T>(pub T);

pub trait Integer: TryFrom<i128> {
    const RANGE: (i128, i128);
}

macro_rules! integers {
    ($($type:ty),*) => {$(
        impl Integer for $type {
            const RANGE: (i128, i128) = (<$type>::MIN as i128, <$type>::MAX as i128);
        }
    )*};
}
integers!(u8, u16, u32, u64, i16, i32, i64, i128);

impl<'de, T: Integer> Deserialize<'de> for Int<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let (min, max) = T::RANGE;
        let number = whole_number(&String::deserialize(deserializer)?)
            .ok_or_else(|| de::Error::custom("expected a whole number, such as 32 or 0x20"))?;
        T::try_from(number).map(Self).map_err(|_| de::Error::custom(format!("must be from {min} to {max}")))
    }
}

impl<T: Integer> JsonSchema for Int<T> {
    fn inline_schema() -> bool {
        true
    }

    fn schema_name() -> std::borrow::Cow<'static, str> {
        "Int".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        match (i32::try_from(T::RANGE.0), u32::try_from(T::RANGE.1)) {
            (Ok(min), Ok(max)) => json_schema!({"type": "integer", "minimum": min, "maximum": max}),
            _ => json_schema!({"type": "integer"}),
        }
    }
}

fn whole_number(text: &str) -> Option<i128> {
    let text = text.trim().to_ascii_lowercase().replace('_', "");
    let (sign, digits) = text.strip_prefix('-').map_or((1, text.strip_prefix('+').unwrap_or(&text)), |rest| (-1, rest));
    let (radix, digits) = match digits.split_at_checked(2) {
        Some(("0x", rest)) => (16, rest),
        Some(("0b", rest)) => (2, rest),
        _ => (10, digits.strip_suffix(".0").unwrap_or(digits)),
    };
    u64::from_str_radix(digits, radix).ok().map(|magnitude| sign * i128::from(magnitude))
}

/// A variant of a `snake_case` enum, in any letter case, and with `-` or a space for `_`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Word<T>(pub T);

impl<'de, T: DeserializeOwned> Deserialize<'de> for Word<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let word = String::deserialize(deserializer)?
            .trim()
            .to_lowercase()
            .replace(|c: char| c == '-' || c.is_whitespace(), "_");
        T::deserialize(word.into_deserializer()).map(Self).map_err(|UnknownWord(message)| de::Error::custom(message))
    }
}

#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct UnknownWord(String);

impl de::Error for UnknownWord {
    fn custom<M: std::fmt::Display>(message: M) -> Self {
        Self(message.to_string())
    }

    fn unknown_variant(word: &str, allowed: &'static [&'static str]) -> Self {
        Self(format!("unknown word; {}", super::one_of(word, allowed)))
    }
}

impl<T: JsonSchema> JsonSchema for Word<T> {
    fn inline_schema() -> bool {
        true
    }

    fn schema_name() -> std::borrow::Cow<'static, str> {
        T::schema_name()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        T::json_schema(generator)
    }
}
