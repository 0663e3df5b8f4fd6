//! The mistakes of a new user, each with a message that names the fix.

use super::*;
use crate::model::modbus::Failure;
use crate::profile::Profile;
use crate::vendors::{BUILTIN, builtin_profile};

const EXAMPLE_PROFILE: &str = include_str!("../../../config/examples/my-battery.yaml");

#[track_caller]
fn assert_says(message: &str, expected: &str) {
    assert!(message.contains(expected), "{message:?} lacks {expected:?}");
}

fn error_of(text: &str) -> String {
    load_text(text).unwrap_err().to_string()
}

#[test]
fn a_key_of_another_program_or_section_is_answered_with_ours() {
    for (key, advice) in [
        ("control: true", "line 5: devices[0].control: expected `key: value` lines, as in `control: {enabled: true}`"),
        ("control: enabled", "`control: {enabled: true}`"),
        ("control: [enabled]", "`control: {enabled: true}`"),
        ("slave: 1", "line 5: devices[0]: unknown key `slave`; write the Modbus address as `unit_id`"),
        ("host: 192.0.2.1", "write `tcp: HOST:PORT`"),
        ("port: 502", "as `tcp: HOST:PORT`"),
        ("scan_interval: 5", "write `poll_interval`"),
        ("baud: 9600", "it belongs under a device's `serial`"),
        ("min_soc_pct: 10", "it belongs under a device's `control`"),
        ("watchdog_confirmed: true", "it belongs under a device's `options`"),
        ("state_dir: /tmp", "it belongs at the top level"),
        ("control: {max_charge_power_kw: 50}", "It is in watts"),
    ] {
        assert_says(&error_of(&one_device(SOCOMEC, &["tcp: localhost", key])), advice);
    }
    for (text, advice) in [
        ("mqtt:\n  broker: localhost", "`url: mqtt://HOST:PORT`"),
        ("mqtt: mqtt://localhost", "as in `mqtt: {url:"),
        ("mqtt: {tls: true}", "`url: mqtts://HOST`"),
        ("http: 9810", "`http: {listen:"),
        ("devices:\n  name: a\n  tcp: localhost", "start each with `- name: NAME`"),
        ("mqtt:\n  url: mqtt://${HOST}", "does not expand"),
        (EXAMPLE_PROFILE, "if this file is a profile"),
    ] {
        assert_says(&error_of(text), advice);
    }
}

#[test]
fn devices_pasted_below_others_join_them() {
    let first = format!("devices:\n- &pcs {{name: a, profile: {SOCOMEC}, tcp: 192.0.2.1}}\nmqtt: {{prefix: p}}\n");
    let pasted = "devices:\n  - <<: *pcs\n    name: b\n    tcp: 192.0.2.2\n";
    let settings = load_text(&format!("{first}devices:\n{pasted}")).unwrap();
    assert_eq!(settings.devices.iter().map(|device| &*device.name).collect::<Vec<_>>(), ["a", "b"]);
    assert_eq!(settings.mqtt.prefix, "p");
    assert_says(&error_of(&format!("{first}{pasted}    timeout: 1")), "line 8: devices[0].timeout: a duration needs");
    assert_says(&error_of(&format!("{first}{}", pasted.replace("name: b", "name: a"))), "duplicate name");
}

#[test]
fn limits_that_look_like_kilowatts_or_fractions_are_pointed_out() {
    let with = |keys: &str| {
        let text = one_device(STORAXE, &["tcp: localhost", &format!("control: {{enabled: true, {keys}}}")]);
        warnings(&load_text(&text).unwrap()).join("\n")
    };
    assert_says(
        &with("max_charge_power_w: 50"),
        "a: control.max_charge_power_w is 50 watts; if you meant 50 kW, write 50000",
    );
    assert_says(&with("max_discharge_power_w: 200"), "write 200000");
    assert_says(&with("min_soc_pct: 0.1"), "if you meant 10 %, write 10");
    assert_says(&with("max_soc_pct: 1"), "write 100");
    assert_eq!(with("max_charge_power_w: 0, max_discharge_power_w: 1000, min_soc_pct: 1, max_soc_pct: 95"), "");
}

#[test]
fn a_point_in_another_unit_than_its_key_is_pointed_out() {
    let with = |from: &str, to: &str| {
        assert!(EXAMPLE_PROFILE.contains(from), "{from}");
        profile_warnings(&Profile::parse("own.yaml", EXAMPLE_PROFILE.replace(from, to).as_bytes()).unwrap()).join("\n")
    };
    assert_eq!(with("my-battery", "unchanged"), "");
    let renamed = EXAMPLE_PROFILE
        .replace("name: charged_wh", "name: charged_kwh")
        .replace("counters.charged_wh", "counters.charged_kwh");
    let warning = profile_warnings(&Profile::parse("own.yaml", renamed.as_bytes()).unwrap()).join("\n");
    assert_says(&warning, "state.energy_charged_wh takes the point `charged_kwh`");
    assert_says(&warning, "multiply its `scale` by 1000");
    assert_says(&with("dc_voltage_v: system.voltage_v", "dc_voltage_v: system.current_a"), "another unit");
    assert_says(&with("identity.capacity_wh", "identity.rated_power_w"), "info.capacity_wh takes");
    assert_says(&with("[-50000, 50000]", "[-50, 50]"), "ends at 50 watts");
    for builtin in BUILTIN {
        assert_eq!(profile_warnings(&builtin_profile(builtin.name).unwrap()), [""; 0], "{}", builtin.name);
    }
}

#[test]
fn a_placeholder_that_loads_is_pointed_out_without_its_text() {
    let with = |keys: &str| {
        warnings(
            &load_text(&format!("mqtt:\n  username: a\n  {keys}\n{}", one_device(SOCOMEC, &["tcp: localhost"])))
                .unwrap(),
        )
        .join("\n")
    };
    for password in ["${HUNTER}", "$HUNTER", "'!secret HUNTER'", "'{{ HUNTER }}'", "“HUNTER”"] {
        let warning = with(&format!("password: {password}"));
        assert!(warning.starts_with("mqtt.password ") && !warning.contains("HUNTER"), "{password}: {warning}");
    }
    assert_says(&with("prefix: site/${NAME}"), "BESSGATE_MQTT__PREFIX");
    assert_eq!(with("password: pa$$w0rd{1}"), "");
}

#[test]
fn a_failure_names_the_other_framing_and_the_other_function() {
    let silence = Failure::Timeout(std::time::Duration::from_secs(1));
    for profile in [SOCOMEC, NETSURE] {
        assert_says(&explain(&silence, &device(profile, &["tcp: localhost"])), "use `rtu_over_tcp` in place of `tcp`");
        assert_says(&explain(&silence, &device(profile, &["rtu_over_tcp: localhost"])), "use `tcp` in place of");
    }
    let own = device(concat!(env!("CARGO_MANIFEST_DIR"), "/config/examples/my-battery.yaml"), &["tcp: localhost"]);
    for code in [1, 2] {
        assert_says(&explain(&Failure::Exception(code), &own), "holding registers need `function: 3`");
    }
}

#[test]
fn a_read_only_device_is_not_sent_to_a_key_that_it_refuses() {
    let reason = |name| why_no_control(&builtin_profile(name).unwrap());
    assert_eq!(reason(NETSURE), "vertiv-netsure-lithium is read-only: it takes no commands");
    assert_says(&reason(SOCOMEC), "control.enabled");
}
