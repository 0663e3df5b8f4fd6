use super::*;

fn warnings_of(text: &str) -> String {
    warnings(&load_text(text).unwrap()).join("\n")
}

#[test]
fn a_controlled_socomec_needs_its_watchdog_confirmed() {
    let keys = ["tcp: localhost", "control: {enabled: true}", "options: {watchdog_confirmed: true}"];
    assert_eq!(warnings_of(&one_device(SOCOMEC, &keys[..1])), "");
    assert!(warnings_of(&one_device(SOCOMEC, &keys[..2])).starts_with("a: unless its communication watchdog is on"));
    assert_eq!(warnings_of(&one_device(SOCOMEC, &keys)), "");
}

#[test]
fn control_needs_a_brisk_link() {
    let with = |key| {
        warnings_of(&one_device(
            SOCOMEC,
            &["tcp: localhost", "control: {enabled: true}", "options: {watchdog_confirmed: true}", key],
        ))
    };
    assert!(with("timeout: 5s").contains("less often than every 5 s"));
    assert!(with("request_gap: 300ms").contains("too little room"));
    assert_eq!(with("timeout: 4s") + &with("request_gap: 250ms"), "");
}

#[test]
fn a_password_should_not_cross_the_network_in_the_clear() {
    let with = |url| warnings_of(&format!("mqtt: {{url: '{url}'}}\n{}", one_device(SOCOMEC, &["tcp: localhost"])));
    assert!(with("mqtt://a:b@192.0.2.1").contains("goes to 192.0.2.1:1883 unencrypted"));
    assert!(with("mqtt://:b@localhost").contains("no username"));
    for url in ["mqtts://a:b@192.0.2.1", "mqtt://a:b@localhost", "mqtt://a:b@[::1]", "mqtt://192.0.2.1"] {
        assert_eq!(with(url), "");
    }
}

#[test]
fn a_full_bus_is_shown_with_its_arithmetic() {
    let bus = |interval: &str| {
        let pack = |n| {
            let keys = format!("serial: /dev/bus-a, poll_interval: {interval}, detail_interval: off");
            format!("- {{name: p{n}, profile: {NETSURE}, unit_id: {n}, {keys}}}\n")
        };
        warnings_of(&format!("devices:\n{}", (39..55).map(pack).collect::<String>()))
    };
    // 10 registers: 8 + 25 characters and twice 3.5 of silence, of 10 bits each, are 41.7 ms at 9600 baud.
    assert_eq!(bus("1s"), "");
    let expected = "/dev/bus-a cannot carry its polls at 9600 8N1: 16 × 41.7 ms every 500ms = 133 %";
    assert!(bus("500ms").starts_with(expected), "{}", bus("500ms"));
}

#[test]
fn details_count_towards_the_load_of_a_bus() {
    let with = |details| warnings_of(&one_device(SOCOMEC, &["serial: /dev/bus-a", details]));
    assert_eq!(with("detail_interval: off"), "");
    assert!(with("detail_interval: 100ms").contains("ms every 100ms"));
}

#[test]
fn a_timeout_shorter_than_the_reply_is_pointed_out() {
    let warning = warnings_of(&one_device(NETSURE, &["serial: /dev/bus-a", "timeout: 40ms"]));
    assert!(warning.contains("timeout is 40ms, but one read takes 41 ms"), "{warning}");
}
