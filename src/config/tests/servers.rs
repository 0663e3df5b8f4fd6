use std::path::Path;

use serde_json::json;

use crate::config::{Environment, Settings, effective, parse};

const SERVE: &str = "as: vertiv-netsure-lithium, serial: /dev/bus-b";

/// Two packs, with these further keys.
fn load(first: &str, second: &str) -> Result<Settings, String> {
    let entry = |name, keys| format!("{{name: {name}, profile: movicom-bms-mini, {keys}}}");
    let text = format!("devices: [{}, {}]", entry("a", first), entry("b", second));
    parse("site.yaml", &text, Path::new("/"), &Environment::default()).map_err(|error| error.to_string())
}

#[test]
fn devices_share_a_listener_and_a_served_port_with_a_unit_id_each() {
    let first = format!("tcp: 127.0.0.1, share: {{listen: 'localhost:5020'}}, serve: {{{SERVE}}}");
    let second =
        format!("tcp: 127.0.0.2, share: {{listen: '127.0.0.1:5020', unit_id: 2}}, serve: {{{SERVE}, unit_id: 40}}");
    let shown = &effective(&load(&first, &second).unwrap())["devices"][0];
    let share =
        json!({"listen": "127.0.0.1:5020", "unit_id": 32, "max_age": "2s", "max_clients": 8, "idle_timeout": "1m"});
    assert_eq!(shown["share"], share);
    assert_eq!([&shown["serve"]["unit_id"], &shown["serve"]["serial"]["baud"]], [39, 9600]);
}

#[test]
fn mistakes_are_refused_with_what_to_change() {
    let (share, serve) =
        ("tcp: 127.0.0.1, share: {listen: '127.0.0.1:5020'}", format!("tcp: 127.0.0.1, serve: {{{SERVE}}}"));
    let cases = [
        (share, "tcp: 127.0.0.2, share: {listen: '127.0.0.1:5020'}", "`share.unit_id`"),
        (
            share,
            "tcp: 127.0.0.2, share: {listen: '127.0.0.1:5020', unit_id: 2, max_clients: 2}",
            "the same `max_clients`",
        ),
        (share, "tcp: 127.0.0.2, share: {listen: 5021}", "such as 127.0.0.1:5020"),
        (&serve, &format!("tcp: 127.0.0.2, serve: {{{SERVE}}}"), "`serve.unit_id`"),
        (&serve, "serial: /dev/bus-b", "a serial port of its own"),
        ("serial: /dev/bus-b", &serve, "a serial port of its own"),
        (share, "tcp: 127.0.0.2, serve: {as: ads-tec-storaxe, serial: /dev/bus-b}", "only as vertiv-netsure-lithium"),
        (
            &serve,
            "tcp: 127.0.0.2, serve: {as: vertiv-netsure-lithium, serial: {path: /dev/bus-b, baud: 19200}}",
            "one setting",
        ),
        ("serial: /dev/bus-a", "serial: /dev/bus-a, unit_id: 2, tolerate: [unit_id]", "a bus of its own"),
        (share, "tcp: 127.0.0.2, tolerate: [unit]", "unit_id"),
        (share, "tcp: 127.0.0.2, max_registers_per_read: 0", "from 1 to 125"),
    ];
    for (first, second, advice) in cases {
        let error = load(first, second).unwrap_err();
        assert!(error.contains(advice), "{second} gave: {error}");
    }
}
