//! Generates the JSON Schemas in `schemas/`. The CI step `schemas` holds them against the running gateway.

use std::path::Path;

use schemars::JsonSchema;
use schemars::generate::SchemaSettings;
use serde_json::{Map, Value, json};

use crate::model::report::{CommandResult, ControlStatus, Event, Info};
use crate::model::state::{GridState, Quantity, Status};
use crate::model::time::Timestamp;
use crate::profile::ProfileFile;

const DIALECT: &str = "http://json-schema.org/draft-07/schema#";

#[test]
fn the_schemas_are_current() {
    let mut profile = SchemaSettings::draft07().into_generator().into_root_schema_for::<ProfileFile>().to_value();
    let drivers = crate::vendors::drivers().into_iter().map(|driver| Value::from(driver.name));
    profile["properties"]["driver"]["enum"] = drivers.chain([Value::Null]).collect();
    let schemas = [
        ("config", "The config file", crate::config::schema().to_value()),
        ("profile", "A profile file", profile),
        ("state", "<device>/state and <device>/history", state()),
        ("detail", "<device>/detail/<group>", detail()),
        ("info", "<device>/info", published::<Info>()),
        ("control", "<device>/control", published::<ControlStatus>()),
        ("event", "<device>/event", published::<Event>()),
        ("result", "<device>/result", published::<CommandResult>()),
        ("command", "<device>/set", command()),
    ];
    for (name, title, schema) in schemas {
        let mut document = json!({"$schema": DIALECT, "title": format!("bessgate: {title}")});
        for (key, value) in schema.as_object().unwrap().iter().filter(|(key, _)| *key != "title") {
            document[key] = value.clone();
        }
        let text = format!("{document:#}\n");
        let path = Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("schemas/{name}.schema.json"));
        if std::env::var_os("UPDATE_GENERATED").is_some() {
            std::fs::write(&path, &text).unwrap();
        }
        let is_current = std::fs::read_to_string(&path).is_ok_and(|written| written == text);
        assert!(is_current, "{} is stale; run `UPDATE_GENERATED=1 cargo test`", path.display());
    }
}

/// As it is written: every key is there, if only as null.
fn published<T: JsonSchema>() -> Value {
    let settings = SchemaSettings::draft07().for_serialize().with(|settings| {
        settings.inline_subschemas = true;
        settings.meta_schema = None;
    });
    settings.into_generator().into_root_schema_for::<T>().to_value()
}

fn state() -> Value {
    let names = |what: &str| json!({"description": what, "type": "array", "items": {"type": "string"}});
    let mut properties = json!({
        "time": published::<Timestamp>(),
        "seq": {"description": "Rises by 1 with each state within a run.", "type": "integer", "minimum": 1},
        "status": published::<Status>(),
        "grid_state": published::<Option<GridState>>(),
        "remote_control": {"description": "Whether the device takes commands now.", "type": ["boolean", "null"]},
    });
    for quantity in Quantity::ALL {
        properties[quantity.key()] = json!({"type": ["number", "null"]});
    }
    properties["alarms"] = names("What has stopped the device, or will.");
    properties["warnings"] = names("What needs attention.");
    json!({
        "description": "The unit is in the name, and null is unknown. Positive power and current mean discharge; \
                        positive reactive power means over-excited.",
        "type": "object",
        "required": properties.as_object().unwrap().keys().collect::<Vec<_>>(),
        "properties": properties,
    })
}

fn detail() -> Value {
    json!({
        "description": "The points of one group, as docs/registers lists them. Null is unknown.",
        "type": "object",
        "required": ["time"],
        "properties": {"time": published::<Timestamp>()},
        "additionalProperties": {
            "type": ["number", "boolean", "string", "array", "null"],
            "items": {"description": "The names of the bits that are set, or raw registers.", "type": ["string", "integer"]},
        },
    })
}

fn command() -> Value {
    let (number, word) = (json!({"$ref": "#/definitions/number"}), json!({"type": "string"}));
    let ttl = json!({"$ref": "#/definitions/ttl_s"});
    let phases =
        json!({"description": "L1, L2 and L3.", "type": "array", "items": number, "minItems": 3, "maxItems": 3});
    let setpoint = |title: &str, keys: [&str; 2], value: &Value| {
        let mut form = form(title, &[], json!({keys[0]: value, keys[1]: value, "ttl_s": ttl}));
        form["anyOf"] = keys.map(|key| json!({"required": [key]})).into();
        form
    };
    let action = |name: &str, required: &[&str], mut properties: Value| {
        properties["action"] = json!({"const": name});
        form(name, &[&["action"], required].concat(), properties)
    };
    let schedule = json!({
        "mode": word,
        "max_charge_power_w": number,
        "max_discharge_power_w": number,
        "min_soc_pct": number,
        "max_soc_pct": number,
        "peak_shave_limit_w": number,
        "ttl_s": ttl,
    });
    let value = json!({"type": ["number", "string", "boolean"]});
    json!({
        "description": "Positive power means discharge. `commands` in <device>/info says which of these a device takes.",
        "oneOf": [
            setpoint("setpoint", ["power_w", "reactive_power_var"], &number),
            setpoint("setpoint by phase", ["phase_power_w", "phase_reactive_power_var"], &phases),
            action("release", &[], json!({})),
            action("renew", &[], json!({"ttl_s": ttl})),
            action("reset_alarms", &[], json!({})),
            action("set_mode", &["mode"], json!({"mode": word, "ttl_s": ttl})),
            action("write", &["point", "value"], json!({"point": word, "value": value, "ttl_s": ttl})),
            action("schedule", &["mode"], schedule),
        ],
        "definitions": {
            "number": {
                "description": "A number, also as text.",
                "type": ["number", "string"],
                "pattern": r"^\s*[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?\s*$",
            },
            "ttl_s": {
                "description": "For how many seconds the lease holds, from receipt. The limits hold for text too.",
                "allOf": [number],
                "exclusiveMinimum": 0,
                "maximum": 86_400,
            },
        },
    })
}

fn form(title: &str, required: &[&str], properties: Value) -> Value {
    let mut properties: Map<String, Value> = serde_json::from_value(properties).unwrap();
    properties
        .insert("id".into(), json!({"description": "Comes back in the result.", "type": ["string", "number", "null"]}));
    json!({"title": title, "type": "object", "required": required, "properties": properties, "additionalProperties": false})
}
