//! Defaults, and the forms that mean the same.

use std::time::Duration;

use serde_json::json;

use super::*;
use crate::model::modbus::Order;

const fn ms(milliseconds: u64) -> Duration {
    Duration::from_millis(milliseconds)
}

#[test]
fn the_gateway_has_a_default_for_everything() {
    let settings = load_text("devices: []").unwrap();
    let mqtt = &settings.mqtt;
    assert_eq!((&mqtt.broker, &mqtt.tls), (&host("127.0.0.1", 1883), &None));
    assert_eq!((mqtt.prefix.as_str(), mqtt.qos, mqtt.version), ("bessgate", 1, MqttVersion::V5));
    assert_eq!(settings.home_assistant, HomeAssistantSettings { discovery: true, prefix: "homeassistant".into() });
    assert_eq!((settings.state_dir, settings.buffer_max_bytes, settings.http_listen), (None, 256_000_000, None));
}

#[test]
fn a_device_needs_only_a_name_a_profile_and_an_address() {
    let pcs = device(SOCOMEC, &["tcp: PCS.example"]);
    assert_eq!(pcs.endpoint, Endpoint::Tcp { address: host("pcs.example", 502), meter_port: None, control_port: None });
    assert_eq!((pcs.poll_interval, pcs.detail_interval, pcs.timeout), (ms(1000), Some(ms(10_000)), ms(1000)));
    assert_eq!((pcs.unit_id, pcs.pacing.request_gap, &pcs.control), (1, ms(20), &None));

    let eaton = device(EATON, &["tcp: 127.0.0.1"]);
    let ports = Endpoint::Tcp { address: host("127.0.0.1", 510), meter_port: Some(516), control_port: Some(520) };
    assert_eq!((&eaton.endpoint, eaton.unit_id), (&ports, 0));

    let bms = device(BMS_MINI, &["serial: /dev/bus-a"]);
    let line =
        SerialSettings { path: "/dev/bus-a".into(), baud: 9600, parity: Parity::None, stop_bits: 1, echo: false };
    assert_eq!((&bms.endpoint, bms.unit_id, bms.word_order), (&Endpoint::Serial(line), 32, Order::LowFirst));
}

#[test]
fn allow_takes_the_profiles_hazardous_points() {
    let bms = device(BMS_MINI, &["tcp: localhost", "control: {enabled: true, allow: [Inhibit-Charging]}"]);
    assert_eq!(bms.control.as_ref().unwrap().allow, ["inhibit_charging"]);
}

#[test]
fn control_is_off_until_enabled() {
    assert_eq!(device(SOCOMEC, &["tcp: localhost", "control: {max_soc_pct: 90}"]).control, None);
    assert_eq!(device(NETSURE, &["tcp: localhost", "control: {enabled: no}"]).control, None);
    let control = device(SOCOMEC, &["tcp: localhost", "control: {enabled: true}"]).control.clone().unwrap();
    assert_eq!((control.setpoint_ttl, control.grace), (Some(ms(900_000)), ms(45_000)));
    assert_eq!((control.min_soc_pct, control.allow.len(), control.reset_watchdog_alarm), (None, 0, false));
}

#[test]
fn an_address_offset_may_be_negative() {
    assert_eq!(device(NETSURE, &["serial: /dev/bus-a", "address_offset: -1"]).address_offset, -1);
}

#[test]
fn a_slow_line_gets_time_for_the_longest_frame() {
    // 264 characters of 10 bits are 2.2 s at 1200 baud, and the device gets 0.5 s to answer.
    assert_eq!(device(NETSURE, &["serial: {path: /dev/bus-a, baud: 1200}"]).timeout, ms(2700));
    assert_eq!(device(NETSURE, &["serial: {path: /dev/bus-a, baud: 9600}"]).timeout, ms(1000));
}

#[test]
fn a_websocket_url_has_a_default_port_and_path() {
    for (url, port, path, has_tls) in [
        ("ws://localhost", 80, "/mqtt", false),
        ("wss://me:a/b@localhost?token=x", 443, "/mqtt?token=x", true),
        ("WS://localhost:9001/", 9001, "/", false),
        ("wss://localhost:8884/site/mqtt", 8884, "/site/mqtt", true),
    ] {
        let mqtt = load_text(&format!("mqtt: {{url: '{url}'}}\ndevices: []")).unwrap().mqtt;
        assert_eq!((mqtt.broker, mqtt.tls.is_some()), (host("localhost", port), has_tls), "{url}");
        assert_eq!(mqtt.websocket_path.as_deref(), Some(path));
    }
}

#[test]
fn every_key_reaches_its_setting() {
    let settings = load_text(EVERY_KEY).unwrap();
    let mqtt = MqttSettings {
        broker: host("::1", 8884),
        websocket_path: None,
        tls: Some(TlsSettings::default()),
        prefix: "a/b".into(),
        qos: 0,
        client_id: "007".into(),
        username: Some("true".into()),
        password: None,
        version: MqttVersion::V311,
    };
    assert_eq!(settings.mqtt, mqtt);
    assert_eq!(settings.home_assistant, HomeAssistantSettings { discovery: false, prefix: "ha".into() });
    assert_eq!((settings.state_dir, settings.buffer_max_bytes), (Some("/var/lib/site".into()), 1_500_000_000));
    assert_eq!(settings.http_listen.map(|listen| listen.address), Some(([127, 0, 0, 1], 9810).into()));

    let [eaton, bms, storaxe, pcs] = &settings.devices[..] else { panic!("not four devices") };
    let ports = Endpoint::Tcp { address: host("localhost", 1510), meter_port: Some(1516), control_port: Some(1520) };
    assert_eq!((&eaton.endpoint, eaton.group_intervals["grid_meter"]), (&ports, Some(ms(1000))));
    assert_eq!((eaton.pacing.request_gap, eaton.pacing.write_gap), (ms(600), Some(ms(600))));
    let control = eaton.control.as_ref().unwrap();
    assert_eq!((control.setpoint_ttl, control.allow.join(" ").as_str()), (None, "bypass island"));

    let line =
        SerialSettings { path: "/dev/bus-a".into(), baud: 19200, parity: Parity::Even, stop_bits: 2, echo: true };
    assert_eq!((&bms.endpoint, bms.unit_id, bms.address_offset), (&Endpoint::Serial(line), 33, 1));
    assert_eq!((bms.poll_interval, bms.detail_interval), (ms(1500), None));
    assert_eq!((bms.timeout, bms.connect_delay), (ms(250), ms(2000)));
    assert_eq!((bms.word_order, bms.byte_order), (Order::HighFirst, Order::LowFirst));
    assert!(bms.log_frames);
    assert_eq!(bms.vendor.effective_options(), json!({"invert_current": true}));

    let options = json!({
        "interface_version": 17,
        "racks": 128,
        "power_units": 12,
        "watchdog_timeout": "20s",
        "run_state": "grid",
        "setpoint_format": "float",
        "invert_reactive_power": true,
    });
    assert_eq!(storaxe.vendor.effective_options(), options);

    assert_eq!(pcs.endpoint, Endpoint::RtuOverTcp(host("127.0.0.1", 4001)));
    assert_eq!(pcs.vendor.effective_options(), json!({"allow_overload": true, "watchdog_confirmed": true}));
    let control = ControlSettings {
        max_charge_power_w: Some(50000.0),
        max_discharge_power_w: Some(0.0),
        min_soc_pct: Some(10.5),
        max_soc_pct: Some(95.0),
        setpoint_ttl: Some(ms(3_600_000)),
        grace: ms(0),
        allow: Vec::new(),
        reset_watchdog_alarm: true,
        warn_only: Vec::new(),
        invert_setpoint: false,
        setpoint_scale: 1.0,
    };
    assert_eq!(pcs.control, Some(control));
}

#[test]
fn other_spellings_give_the_same_settings() {
    let clean = load_text(EVERY_KEY).unwrap();
    for (from, to) in [
        ("\n", "\r\n"),
        ("\n", "  # a comment\n"),
        ("mqtt: {", "\u{feff}---\nmqtt: {"),
        ("mqtts://[::1]:8884", "SSL://[0:0::1]:8884/"),
        ("prefix: a/b", "prefix: a/b/"),
        ("qos: 0", "qos: '0'"),
        ("'007'", "007"),
        ("'true'", "true"),
        ("3.1.1", "v3.1.1"),
        (": true", ": yes"),
        (": true", ": 'ON'"),
        (": false", ": Off"),
        ("1.5GB", "1500 mb"),
        ("127.0.0.1:9810", "localhost:9810"),
        ("eaton-xstorage-compact", "Eaton_xStorage-Compact"),
        ("localhost:1510\n    options: {", "LocalHost\n    options: {summary_port: 1510, "),
        ("grid_meter", "Grid_Meter"),
        ("600ms", "0.6 s"),
        ("never", "NEVER"),
        ("[bypass, island]", "[Island, BYPASS, island]"),
        ("unit_id: 33", "unit_id: 0x21"),
        ("19200", "\"19200\""),
        ("even", "Even"),
        ("1.5s", "1500 ms"),
        ("detail_interval: off", "detail_interval: false"),
        ("high_first", "High-First"),
        ("50000", "'50_000.0'"),
        ("1h", "60M"),
        ("devices:\n  - name: eaton", "x-gap: &gap {request_gap: 9s}\ndevices:\n  - <<: *gap\n    name: eaton"),
    ] {
        assert!(EVERY_KEY.contains(from), "{from}");
        assert!(load_text(&EVERY_KEY.replace(from, to)).unwrap() == clean, "{to}");
    }
}

#[test]
fn the_effective_settings_load_as_the_same() {
    let settings = load_text(EVERY_KEY).unwrap();
    let printed = serde_saphyr::to_string(&effective(&settings)).unwrap();
    assert!(load_text(&printed).unwrap() == settings, "{printed}");
}

#[test]
fn thousands_of_devices_share_one_anchor_and_one_profile() {
    let mut text = format!("x-pcs: &pcs {{profile: {SOCOMEC}, control: {{enabled: true}}}}\ndevices:\n");
    for n in 1..=2000 {
        text += &format!("  - {{<<: *pcs, name: pcs-{n}, tcp: '127.0.0.1:{n}'}}\n");
    }
    let devices = load_text(&text).unwrap().devices;
    assert_eq!(devices.len(), 2000);
    assert!(Arc::ptr_eq(&devices[0].profile, &devices[1999].profile));
}

#[test]
fn only_devices_change_without_a_restart() {
    let (empty, full) = (load_text("devices: []").unwrap(), load_text(EVERY_KEY).unwrap());
    assert_eq!(empty.changes_needing_restart(&full), ["mqtt", "home_assistant", "state_dir", "buffer", "http"]);
    let with_a_device = load_text(&one_device(SOCOMEC, &["tcp: localhost"])).unwrap();
    assert_eq!(empty.changes_needing_restart(&with_a_device), [""; 0]);
}
