//! Devices with several unit ids, and the defaults that a profile gives.

use std::time::Duration;

use super::*;

fn device(keys: &str) -> Result<Arc<DeviceSettings>, String> {
    let settings =
        parse("test.yaml", &format!("devices: [{{name: a, {keys}}}]"), Path::new("."), &Environment::default());
    settings.map(|mut settings| settings.devices.remove(0)).map_err(|error| error.to_string())
}

#[test]
fn the_config_replaces_a_unit_id_in_every_read_and_write() {
    let victron = device("profile: victron-gx, tcp: 127.0.0.1, unit_ids: {inverter: 246}").unwrap();
    let units: std::collections::BTreeSet<_> = victron.profile.places().map(|place| place.unit).collect();
    assert_eq!(units, [None, Some(225), Some(246)].into());
}

#[test]
fn a_wrong_unit_is_refused_with_the_choices() {
    for (keys, message) in [
        ("profile: victron-gx, tcp: 127.0.0.1, unit_ids: {batery: 1}", "did you mean `battery`?"),
        ("profile: sungrow-sh, tcp: 127.0.0.1, unit_ids: {battery: 1}", "give its id as `unit_id`"),
        ("profile: sigenergy-sigenstor, serial: /dev/bus, unit_ids: {inverter: 0}", "on Modbus RTU"),
    ] {
        let error = device(keys).unwrap_err();
        assert!(error.contains(message), "{error}");
    }
}

#[test]
fn a_profile_gives_the_timeout_and_the_connect_delay_unless_the_config_does() {
    let times = |keys: &str| {
        let huawei = device(&format!("profile: huawei-luna2000, tcp: 127.0.0.1, {keys}")).unwrap();
        (huawei.timeout, huawei.connect_delay)
    };
    assert_eq!(times(""), (Duration::from_secs(10), Duration::from_millis(1500)));
    assert_eq!(times("timeout: 2s, connect_delay: 0s"), (Duration::from_secs(2), Duration::ZERO));
}

#[test]
fn only_a_timeout_beyond_the_profiles_is_warned_about() {
    for (keys, is_warned) in [("", false), ("timeout: 11s", true)] {
        let text = format!(
            "devices: [{{name: a, profile: huawei-luna2000, tcp: 127.0.0.1, control: {{enabled: true}}, {keys}}}]"
        );
        let settings = parse("test.yaml", &text, Path::new("."), &Environment::default()).unwrap();
        assert_eq!(warnings(&settings).iter().any(|warning| warning.contains("with a timeout of")), is_warned);
    }
}
