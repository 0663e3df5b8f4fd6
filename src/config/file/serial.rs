//! A serial port as it is written: its path, or its path and settings.

use std::fmt;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::de::value::MapAccessDeserializer;
use serde::de::{self, MapAccess, Visitor};
use serde::{Deserialize, Deserializer};

use crate::model::endpoint::Parity;
use crate::yaml::{At, Flag, Int, Key, Place, Text, Word};

#[derive(Default, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Serial {
    /// Such as /dev/ttyUSB0. A path under /dev/serial/by-id/ stays the same after replugging.
    pub path: At<Text>,
    /// Default: the profile's.
    pub baud: Key<Int<i64>>,
    /// Default: the profile's.
    pub parity: Option<Word<Parity>>,
    /// 1 or 2. Default: the profile's.
    pub stop_bits: Key<Int<i64>>,
    /// The adapter hands back what it sends. Default: false.
    pub echo: Option<Flag>,
}

#[derive(PartialEq)]
pub struct SerialOrPath(pub Serial);

impl<'de> Deserialize<'de> for SerialOrPath {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(SerialVisitor).map(Self)
    }
}

struct SerialVisitor;

impl<'de> Visitor<'de> for SerialVisitor {
    type Value = Serial;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a path, or settings such as {path: /dev/ttyUSB0, baud: 9600}")
    }

    fn visit_str<E: de::Error>(self, path: &str) -> Result<Serial, E> {
        Ok(Serial { path: At { value: Text(path.to_owned()), place: Place::File }, ..Serial::default() })
    }

    fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<Serial, A::Error> {
        Serial::deserialize(MapAccessDeserializer::new(map))
    }
}

impl JsonSchema for SerialOrPath {
    fn schema_name() -> std::borrow::Cow<'static, str> {
        "SerialOrPath".into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        json_schema!({"anyOf": [{"type": "string"}, generator.subschema_for::<Serial>()]})
    }
}
