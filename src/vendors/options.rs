//! A device's `options`. Which ones exist depends on its profile, so they are kept as text until that is known.

use std::collections::BTreeMap;

use schemars::{Schema, SchemaGenerator, json_schema};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde::de::value::{Error, StrDeserializer};
use serde_json::{Map, Value, json};

use crate::yaml::{At, Key, Problem, Text, one_of};

/// Declares a vendor's options as the struct `OptionsFile`. Each doc comment goes into the config's JSON Schema.
macro_rules! options_file {
    ($($(#[doc = $doc:literal])+ $name:ident: $type:ty,)+) => {
        pub struct OptionsFile {
            $(pub $name: $crate::yaml::Key<$type>,)+
        }

        impl OptionsFile {
            pub const DECLARED: &[$crate::vendors::options::DeclaredOption] = &[$(
                $crate::vendors::options::DeclaredOption {
                    name: stringify!($name),
                    description: concat!($($doc),+),
                    schema: schemars::SchemaGenerator::subschema_for::<Option<$type>>,
                },
            )+];

            pub fn read(given: &$crate::vendors::options::GivenOptions) -> Result<Self, $crate::yaml::Problem> {
                Ok(Self { $($name: given.get(stringify!($name))?,)+ })
            }
        }
    };
}
pub(super) use options_file;

pub struct DeclaredOption {
    pub name: &'static str,
    pub description: &'static str,
    pub schema: fn(&mut SchemaGenerator) -> Schema,
}

#[derive(Default, PartialEq, Deserialize)]
#[serde(transparent)]
pub struct GivenOptions(BTreeMap<At<String>, Key<Text>>);

impl GivenOptions {
    pub fn get<T: DeserializeOwned>(&self, name: &str) -> Result<Key<T>, Problem> {
        let Some(Some(text)) = self.0.iter().find_map(|(key, text)| (key.value == name).then_some(text)) else {
            return Ok(None);
        };
        let value = T::deserialize(StrDeserializer::<Error>::new(&text.0));
        Ok(Some(At { value: value.map_err(|cause| text.problem(cause.to_string()))?, place: text.place }))
    }

    /// Another vendor's option is tolerated while it has no value. `is_known` tells those from slips.
    pub(super) fn refuse_unknown(
        &self,
        declared: &[DeclaredOption],
        is_known: impl Fn(&str) -> bool,
        profile: &str,
    ) -> Result<(), Problem> {
        let names: Vec<_> = declared.iter().map(|option| option.name).collect();
        let mut unknown = self.0.iter().filter(|(name, _)| !names.contains(&name.as_str()));
        let Some((name, value)) = unknown.find(|(name, value)| value.is_some() || !is_known(name)) else {
            return Ok(());
        };
        Err(value.as_ref().map_or(name.place, |value| value.place).problem(if names.is_empty() {
            format!("not an option of {profile}, which takes none")
        } else {
            format!("not an option of {profile}; {}", one_of(name, names))
        }))
    }
}

/// An option that several vendors have may fit the schema of any of them.
pub fn schema<'a>(declared: impl Iterator<Item = &'a DeclaredOption>, generator: &mut SchemaGenerator) -> Schema {
    let mut properties = Map::<String, Value>::new();
    for option in declared {
        let mut schema = (option.schema)(generator).to_value();
        schema["description"] = option.description.trim().into();
        if let Some(earlier) = properties.get(option.name) {
            schema = json!({"anyOf": [earlier, schema]});
        }
        properties.insert(option.name.to_owned(), schema);
    }
    let options = json!({"type": "object", "additionalProperties": false, "properties": properties});
    generator.definitions_mut().insert("Options".into(), options);
    json_schema!({"anyOf": [{"$ref": "#/definitions/Options"}, {"type": "null"}]})
}
