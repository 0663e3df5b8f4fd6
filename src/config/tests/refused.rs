//! Each mistake, with its line.

use super::*;

#[track_caller]
fn assert_refused(text: &str, line: usize, expected: &str) {
    let Err(error) = load_text(text) else { panic!("accepted:\n{text}") };
    assert!(error.line == Some(line) && error.to_string().contains(expected), "{text}\ngave: {error}");
}

#[test]
fn mistakes_in_the_gateways_keys() {
    for (section, key, expected) in [
        ("mqtt", "url: localhost:1883", "mqtt.url: expected mqtt://HOST:PORT"),
        ("mqtt", "url: http://localhost", "mqtt.url: expected mqtt://HOST:PORT"),
        ("mqtt", "url: ws://localhost/a b", "mqtt.url: write spaces"),
        ("mqtt", "url: mqtt://localhost:65536", "from 1 to 65535"),
        ("mqtt", "url: mqtt://::1", "goes in brackets"),
        ("mqtt", "url: mqtt://localhost/site", "mqtt.prefix"),
        ("mqtt", "prefix: a/+/b", "mqtt.prefix: a prefix cannot hold the wildcards"),
        ("mqtt", "prefix: a/#", "wildcards"),
        ("mqtt", "prefix: $SYS", "belong to the broker"),
        ("mqtt", "prefix: a//b", "one / between"),
        ("mqtt", "prefix: \"a\\0\"", "one / between"),
        ("mqtt", "prefix: homeassistant", "must differ"),
        ("mqtt", "qos: 3", "mqtt.qos: must be from 0 to 2"),
        ("mqtt", "version: 3", "must be 5 or 3.1.1"),
        ("mqtt", "client_id: ''", "mqtt.client_id: expected 1 to"),
        ("mqtt", "password: #1", "the value is missing"),
        ("mqtt", "password: !secret broker", "tags (`!`) are not supported"),
        ("mqtt", "password: a\n  version: 3.1.1", "set mqtt.username"),
        ("mqtt", "password_file: /nonexistent", "mqtt.password_file: cannot read the file"),
        ("mqtt", "password_file: a\n  password: b", "given twice"),
        ("mqtt", "username: a\n  url: mqtt://b@localhost", "given twice"),
        ("mqtt", "user: a", "did you mean `username`?"),
        ("mqtt", "tls: {ca_file: ca.pem}", "mqtt.tls.ca_file: has no effect unless"),
        ("mqtt", "tls: {cert_file: a}\n  url: mqtts://localhost", "needs mqtt.tls.key_file"),
        ("mqtt", "tls: {key_file: a}\n  url: mqtts://localhost", "needs mqtt.tls.cert_file"),
        ("mqtt", "tls: {ca_file: a}\n  url: mqtts://localhost", "cannot read the file"),
        ("home_assistant", "prefix: '#'", "home_assistant.prefix: a prefix cannot"),
        ("home_assistant", "discovery: maybe", "expected true or false"),
        ("buffer", "max_size: 256", "with its unit"),
        ("buffer", "max_size: 1kB", "must be from 16kB to 1TB"),
        ("http", "listen: 9810", "http.listen: expected an IP address"),
    ] {
        assert_refused(&format!("devices: []\n{section}:\n  {key}\n"), 3, expected);
    }
    assert_refused("mqtt: {}\ndevice: []", 2, "did you mean `devices`?");
    assert!(load_text("# nothing\n").unwrap_err().message.contains("holds no settings"));
}

#[test]
fn mistakes_in_a_devices_keys() {
    for (profile, key, expected) in [
        (EATON, "poll_interval: 499ms", "devices[0].poll_interval: must be at least 500ms, the vendor's minimum"),
        (STORAXE, "poll_interval: 999ms", "at least 1s, the vendor's minimum"),
        (STORAXE, "detail_interval: 0.5s", "at least 1s, the vendor's minimum"),
        (EATON, "group_intervals: {grid_meter: 100ms}", "group_intervals.grid_meter: must be at least 500ms"),
        (EATON, "group_intervals: {gridmeter: 1s}", "no such group; did you mean `grid_meter`?"),
        (NETSURE, "poll_interval: 0s", "must be"),
        (SOCOMEC, "poll_interval: 1000", "needs its unit"),
        (SOCOMEC, "poll_interval: 2h", "must be from 20ms to 1h"),
        (SOCOMEC, "pol_interval: 1s", "did you mean `poll_interval`?"),
        (SOCOMEC, "request_gap: 19ms", "at least 20ms, the vendor's minimum"),
        (SOCOMEC, "timeout: 0s", "must be from 10ms to 1m"),
        (SOCOMEC, "connect_delay: 18446744073709551615s", "at most 365d"),
        (SOCOMEC, "unit_id: 256", "must be from 0 to 255"),
        (SOCOMEC, "word_order: big", "allowed: high_first, low_first"),
        (SOCOMEC, "address_offset: 65000", "within 0 to 65535"),
        // The highest address is a writable one, 0x5115.
        (BMS_MINI, "address_offset: 44779", "to 44778, to keep"),
        (EATON, "address_offset: -2", "within 0 to 65535"),
        (SOCOMEC, "serial: /dev/bus-a", "keep only one of"),
        (SOCOMEC, "options: {racks: 2}", "racks: not an option of socomec-sunsys-pcs2; allowed: allow_overload, watch"),
        (NETSURE, "options: {meter_port: 2}", "which takes none"),
        (EATON, "options: {summary_port: 510}", "is the summary port too"),
        (EATON, "options: {meter_port: 0}", "must be from 1 to 65535"),
        (STORAXE, "options: {racks: 129}", "must be from 0 to 128"),
        (STORAXE, "options: {power_units: 13}", "must be from 0 to 12"),
        (STORAXE, "options: {watchdog_timeout: 19s}", "must be from 20s to 15m"),
        (STORAXE, "options: {watchdog_timeout: 901s}", "must be from 20s to 15m"),
        (STORAXE, "options: {watchdog_timeout: 20.5s}", "whole seconds"),
        (NETSURE, "control: {enabled: true}", "control.enabled: vertiv-netsure-lithium is read-only"),
        (SOCOMEC, "control: true", "control: expected `key: value`"),
        (SOCOMEC, "control: {min_soc_pct: 50, max_soc_pct: 50}", "must be below max_soc_pct"),
        (SOCOMEC, "control: {max_soc_pct: 101}", "must be from 0 to 100"),
        (SOCOMEC, "control: {max_charge_power_w: -5}", "must be 0 or more"),
        (SOCOMEC, "control: {max_discharge_power_w: NaN}", "expected a number"),
        (SOCOMEC, "control: {max_charge_power_w: 50kW}", "with no unit"),
        (SOCOMEC, "control: {max_charge_power_kw: 50}", "did you mean `max_charge_power_w`?"),
        (SOCOMEC, "control: {setpoint_ttl: 25h}", "must be from 100ms to 24h"),
        (SOCOMEC, "control: {grace: never}", "expected a duration"),
        (SOCOMEC, "control: {allow: [island]}", "allow[0]: not a hazardous mode or point of socomec-sunsys-pcs2"),
        (EATON, "control: {allow: [drop, iland]}", "did you mean `island`?"),
    ] {
        assert_refused(&one_device(profile, &["tcp: localhost:1502", key]), 5, expected);
    }
}

#[test]
fn mistakes_in_an_address() {
    for (profile, key, expected) in [
        (SOCOMEC, "tcp: 192.0.2.300", "four numbers from 0 to 255"),
        (SOCOMEC, "tcp: 192.000.002.010", "without leading zeros"),
        (SOCOMEC, "tcp: localhost:0", "from 1 to 65535"),
        (SOCOMEC, "tcp: tcp://localhost", "nothing like tcp://"),
        (SOCOMEC, "tcp: [::1]", "'single quotes'"),
        (SOCOMEC, "serial: COM3", "devices[0].serial: expected the whole path"),
        (SOCOMEC, "serial: {baud: 9600}", "`path` is missing"),
        (SOCOMEC, "serial: {path: /dev/bus-a, baud: 0}", "serial.baud: must be from 300"),
        (SOCOMEC, "serial: {path: /dev/bus-a, stop_bits: 3}", "must be from 1 to 2"),
        (SOCOMEC, "unit_id: 0\n    serial: /dev/bus-a", "from 1 to 255"),
        (SOCOMEC, "unit_id: 0\n    rtu_over_tcp: localhost", "from 1 to 255"),
        (EATON, "serial: /dev/bus-a", "has only Modbus TCP"),
        (EATON, "rtu_over_tcp: localhost", "has only Modbus TCP"),
        (EATON, "tcp: localhost:520", "ports must differ"),
    ] {
        assert_refused(&one_device(profile, &[key]), 4, expected);
    }
    assert_refused(&one_device(SOCOMEC, &[]), 2, "devices[0]: has no address");
}

#[test]
fn mistakes_in_a_name_or_a_profile() {
    let named = |name| one_device(SOCOMEC, &["tcp: localhost"]).replace("name: a", &format!("name: {name}"));
    for name in ["a/b", "a b", "''", "_", "süd", "a+"] {
        assert_refused(&named(name), 2, "devices[0].name: a name has 1 to 64 letters");
    }
    assert_refused(&named("status"), 2, "the gateway's own topic");
    assert_refused(&one_device("socomec", &["tcp: localhost"]), 3, "did you mean `socomec-sunsys-pcs2`?");
    assert_refused(&one_device("./own.yaml", &["tcp: localhost"]), 3, "/etc/site/own.yaml");
    assert_refused("devices:\n  - name: a\n    tcp: localhost\n", 2, "`profile` is missing");
}

#[test]
fn mistakes_between_devices() {
    for (profile, first, second, expected) in [
        (NETSURE, "name: a, tcp: h1", "name: a, tcp: h2", "duplicate name: a (line 2) has it already"),
        (NETSURE, "name: a-1, tcp: h1", "name: A_1, tcp: h2", "cannot tell A_1 from a-1 (line 2)"),
        (NETSURE, "name: a, tcp: h", "name: b, tcp: 'H:502', unit_id: 39", "b and a (line 2) both have unit_id 39"),
        (NETSURE, "name: a, serial: /dev/x", "name: b, serial: /dev//x", "both have unit_id 39 on /dev/x"),
        (NETSURE, "name: a, serial: /dev/x", "name: b, serial: {path: /dev/x, baud: 19200}", "b has 19200 8N1, but a"),
        (NETSURE, "name: a, serial: /dev/x", "name: b, serial: {path: /dev/x, echo: yes}", "one bus has one setting"),
        (
            NETSURE,
            "name: a, tcp: h",
            "name: b, rtu_over_tcp: h, unit_id: 2",
            "h:502 cannot be both tcp and rtu_over_tcp",
        ),
        (EATON, "name: a, tcp: h", "name: b, tcp: 'h:1510', options: {meter_port: 1}", "h:520 is also a port of a"),
    ] {
        let text = format!("devices:\n- {{profile: {profile}, {first}}}\n- {{profile: {profile}, {second}}}\n");
        assert_refused(&text, 3, expected);
    }
}
