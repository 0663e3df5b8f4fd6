//! Advice for a config that is written as other programs want it, or that has a key in the wrong section.

use serde_json::Value;

use crate::yaml::Mistake;

/// The section, the keys as Home Assistant, evcc and others spell them, and what to write instead.
const FOREIGN_KEYS: &[(&str, &[&str], &str)] = &[
    ("", &["modbus", "batteries", "meters"], "list the batteries under `devices`"),
    (
        "",
        &["tables", "manufacturer", "name"],
        "if this file is a profile, give its path as a device's `profile` in the config",
    ),
    ("", &["log", "logger", "logging", "log_level"], "set the log level with --log-level or the variable BESSGATE_LOG"),
    ("", &["broker"], "write the broker as `mqtt: {url: mqtt://HOST:PORT}`"),
    (
        "mqtt",
        &["broker", "host", "server", "port", "address"],
        "write the host and the port as `url: mqtt://HOST:PORT`",
    ),
    ("mqtt", &["topic", "base_topic", "topic_prefix"], "write `prefix`"),
    ("mqtt", &["protocol"], "write `version: 5` or `version: 3.1.1`"),
    ("mqtt", &["certificate", "ca", "cafile"], "write `tls: {ca_file: FILE}`"),
    ("mqtt", &["client_cert", "client_key", "cert", "key"], "write `tls: {cert_file: FILE, key_file: FILE}`"),
    ("mqtt", &["discovery_prefix"], "write `home_assistant: {prefix: PREFIX}` at the top level"),
    ("home_assistant", &["enabled"], "write `discovery: true` or `discovery: false`"),
    ("http", &["port", "host", "address", "bind", "enabled"], "write `listen: 127.0.0.1:9810`"),
    (
        "devices",
        &["slave", "slave_id", "slaveid", "device_address", "device_id", "unit", "id"],
        "write the Modbus address as `unit_id`",
    ),
    (
        "devices",
        &["host", "hostname", "ip", "ip_address", "uri", "url"],
        "write `tcp: HOST:PORT`, or `rtu_over_tcp: HOST:PORT` for a transparent converter",
    ),
    ("devices", &["port"], "write a TCP port as `tcp: HOST:PORT`, and a serial port as `serial: /dev/ttyUSB0`"),
    ("devices", &["address"], "write a network address as `tcp: HOST:PORT`, and a Modbus address as `unit_id`"),
    (
        "devices",
        &["type", "method", "modbus", "rtu", "rtuovertcp"],
        "the key of the address chooses the link: `tcp: HOST:PORT`, `rtu_over_tcp: HOST:PORT` or `serial: PATH`",
    ),
    (
        "devices",
        &["device", "baudrate", "stopbits", "bytesize", "comset"],
        "write `serial: {path: /dev/ttyUSB0, baud: 9600, parity: none, stop_bits: 1}`",
    ),
    ("devices", &["scan_interval", "update_interval", "interval"], "write `poll_interval`, with a unit, such as 5s"),
    ("devices", &["delay"], "write `connect_delay`, with a unit, such as 2s"),
    ("devices", &["message_wait_milliseconds"], "write `request_gap`, with a unit, such as 30ms"),
    ("devices", &["swap"], "write `word_order` or `byte_order`"),
    (
        "devices",
        &["template", "model", "driver", "sensors", "registers"],
        "the registers come from `profile`; `bessgate profiles` lists the built-in ones",
    ),
    ("serial", &["port", "device"], "write `path`"),
    (
        "serial",
        &["bytesize", "data_bits", "databits", "method"],
        "bessgate always uses RTU with 8 data bits; remove this key",
    ),
    ("control", &["max_charge_power_kw"], "did you mean `max_charge_power_w`? It is in watts: 50 kW is 50000"),
    ("control", &["max_discharge_power_kw"], "did you mean `max_discharge_power_w`? It is in watts: 50 kW is 50000"),
];

/// Each section with an example of its form.
const FORMS: &[(&str, &str)] = &[
    ("mqtt", "mqtt: {url: mqtt://127.0.0.1:1883}"),
    ("tls", "tls: {ca_file: ca.pem}`; TLS is switched on by `url: mqtts://HOST"),
    ("home_assistant", "home_assistant: {discovery: true}"),
    ("buffer", "buffer: {max_size: 256MB}"),
    ("http", "http: {listen: 127.0.0.1:9810}"),
    ("group_intervals", "group_intervals: {grid_meter: 1s}"),
    ("options", "options: {NAME: VALUE}"),
    ("control", "control: {enabled: true}"),
];

pub fn hint(section: &str, mistake: Mistake<'_>) -> Option<String> {
    match mistake {
        Mistake::WrongShape if section == "devices" => Some(
            "expected a list of devices: start each with `- name: NAME`, and put its other keys below `name`".into(),
        ),
        Mistake::WrongShape => {
            let (_, form) = FORMS.iter().find(|(name, _)| *name == section)?;
            Some(format!("expected `key: value` lines, as in `{form}`"))
        }
        Mistake::UnknownKey(key) => {
            let foreign = FOREIGN_KEYS.iter().find(|(name, keys, _)| *name == section && keys.contains(&key));
            foreign.map(|(.., advice)| (*advice).to_owned()).or_else(|| misplaced(key))
        }
    }
}

/// Names the sections that do have this key.
fn misplaced(key: &str) -> Option<String> {
    // The generated file, since the code that generates it would stay in the daemon's memory.
    let schema: Value = serde_json::from_str(include_str!("../../schemas/config.schema.json")).ok()?;
    let has_key = |section: &Value| section["properties"].get(key).is_some();
    let sections = schema["definitions"].as_object()?.iter().filter(|(_, section)| has_key(section));
    let mut homes: Vec<String> = sections
        .map(|(name, _)| match name.as_str() {
            "Device" => "in an entry of `devices`".into(),
            "HomeAssistant" => "under `home_assistant`".into(),
            "Serial" | "Options" | "Control" => format!("under a device's `{}`", name.to_lowercase()),
            _ => format!("under `{}`", name.to_lowercase()),
        })
        .collect();
    homes.extend(has_key(&schema).then(|| "at the top level, without indentation".into()));
    (!homes.is_empty()).then(|| format!("it belongs {}", homes.join(", or ")))
}
