//! The packaged config, the schema and the manual stay true.

use serde_json::Value;

use super::*;

const PACKAGED: &str = include_str!("../../../config/config.yaml");
const MANUAL: &str = include_str!("../../../docs/configuration.md");

#[test]
fn the_packaged_config_has_the_defaults_and_no_device() {
    assert_eq!(load_text(PACKAGED).unwrap(), load_text("devices: []").unwrap());
}

#[test]
fn its_examples_load_when_uncommented() {
    let (head, examples) = PACKAGED.split_once("\ndevices:").unwrap();
    let mut head = head.to_owned();
    for key in
        ["qos:", "version:", "username:", "prefix:", "state_dir:", "buffer:", "  max_size:", "http:", "  listen:"]
    {
        assert!(head.contains(&format!("# {key}")), "{key}");
        head = head.replace(&format!("# {key}"), key);
    }
    let settings = load_text(&format!("{head}\ndevices:{}", examples.replace("\n# ", "\n"))).unwrap();
    let profiles: Vec<_> = settings.devices.iter().map(|device| device.profile.name.as_str()).collect();
    assert_eq!(profiles, [EATON, BMS_MINI, NETSURE, STORAXE, SOCOMEC]);
    assert!(settings.devices.iter().all(|device| device.control.is_none()));
    assert_eq!(warnings(&settings), [""; 0]);
}

#[test]
fn the_manuals_examples_load() {
    let examples: Vec<_> = MANUAL.split("```yaml\n").skip(1).filter_map(|rest| rest.split("```").next()).collect();
    assert!(!examples.is_empty());
    for example in examples {
        assert!(!load_text(example).unwrap().devices.is_empty());
    }
}

#[test]
fn every_key_is_described_in_the_schema_and_in_the_manual() {
    let schema = schema().to_value();
    let sections = schema["definitions"].as_object().unwrap().values().chain([&schema]);
    let keys: Vec<_> = sections.filter_map(|section| section["properties"].as_object()).flatten().collect();
    assert!(keys.len() > 60, "{}", keys.len());
    for (key, definition) in keys {
        assert!(matches!(definition["description"], Value::String(_)), "{key} has no description");
        assert!(
            MANUAL.contains(&format!("{key}`")) || MANUAL.contains(&format!("`{key}.")),
            "{key} is not in the manual"
        );
    }
}
