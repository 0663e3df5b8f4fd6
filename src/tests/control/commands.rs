//! The forms of a command, and rules 5, 6, 8 and 10: which ones run, and at what pace.

use bessgate_sim::{Fault, Kind, Simulator, Write};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use serde_json::{Value, json};

use super::{INVERTERS, SOCOMEC_KEEPALIVE, discharging, running, stopped, word, writes, writes_but_keepalives};
use crate::control::parse_command;
use crate::mqtt::Inbound;
use crate::tests::rig::{Rig, pass, seconds};

fn outcomes(rig: &Rig, mark: usize) -> Vec<(Value, Value)> {
    let results = rig.since(mark, "dev/result").into_iter();
    results.map(|result| (result.payload["id"].clone(), result.payload["status"].clone())).collect()
}

#[tokio::test(start_paused = true)]
async fn a_bad_command_is_rejected_with_a_reason_and_changes_nothing() {
    let (rig, storaxe) = discharging(Kind::StoraXe, "").await;
    let lease = rig.last("dev/control");
    let bad = [
        ("set", r#"{"power_kw": 5}"#, "power_kw"),
        ("set", r#"{"power_w": 5, "power_w": 6}"#, "twice"),
        ("set", "{}", "needs power_w"),
        ("set", r#"{"ttl_s": 60}"#, "needs power_w"),
        ("set", r#"{"power_w": null}"#, "must be a number"),
        ("set", r#"{"power_w": true}"#, "must be a number"),
        ("set", r#"{"power_w": "NaN"}"#, "must be a number"),
        ("set", r#"{"power_w": "1,500"}"#, "must be a number"),
        ("set", r#"{"power_w": 1e999}"#, "JSON object"),
        ("set", r#"{"power_w": 1e300}"#, "range"),
        ("set", r#"{"power_w": 5, "ttl_s": 0}"#, "above 0"),
        ("set", r#"{"power_w": 5, "ttl_s": 86401}"#, "at most 86400"),
        ("set", r#"{"power_w": 5, "phase_power_w": [1, 1, 1]}"#, "not both"),
        ("set", r#"{"power_w": 5, "id": {}}"#, "`id`"),
        ("set", r#"{"action": "release", "power_w": 5}"#, "power_w"),
        ("set", r#"{"action": "stop"}"#, "unknown action"),
        ("set", r#"{"action": "set_mode"}"#, "`mode` is missing"),
        ("set", r#"{"action": "set_mode", "mode": "turbo"}"#, "auto, off"),
        ("set", r#"{"action": "set_mode", "mode": "auto", "ttl_s": 5}"#, "no meaning"),
        ("set", r#"{"action": "schedule", "mode": "charge"}"#, "takes the actions"),
        ("set", r#"{"action": "write", "point": "x", "value": 1}"#, "cos_phi"),
        ("set", r#"{"action": "write", "point": "cos_phi", "value": 1.01}"#, "from 0 to 1"),
        ("set", r#"{"action": "write", "point": "data_exchange", "value": 1.5}"#, "from 0 to 65535"),
        ("set", "-5000", "set/power_w"),
        ("set", "", "JSON object"),
        ("set/power_w", "", "must be a number"),
        ("set/power_w", "unavailable", "must be a number"),
        ("set/power_w", "inf", "must be a number"),
        ("set/power_kw", "5", "unknown field"),
        ("set/action", "write", "release, renew or reset_alarms"),
    ];
    for (topic, payload, words) in bad {
        let result = rig.send(&format!("dev/{topic}"), payload).await;
        assert_eq!(result["status"], "rejected", "{payload}");
        assert!(result["reason"].as_str().unwrap().contains(words), "{payload} gave {result}");
    }
    assert_eq!(rig.send("dev/set", r#"{"id": "mine", "power_kw": 5}"#).await["id"], "mine");
    assert_eq!(writes(&storaxe), []);
    assert_eq!(rig.last("dev/control"), lease);
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, cases: 2000, ..Config::default() })]

    #[test]
    fn no_payload_makes_the_parser_panic(
        field in prop::option::of("power_w|ttl_s|mode|action|\\PC{0,50}"),
        payload in prop_oneof![
            any::<Vec<u8>>(),
            "\\PC{0,60}|-?[0-9]{1,30}(e-?[0-9]{1,3})?".prop_map(String::into_bytes),
            r#"\{("(power_w|ttl_s|action|value|id|phase_power_w|\PC{45})":(-?[0-9]{1,9}(e-?[0-9]{1,3})?|"(write|renew|\PC{0,50})"|\[1,2,3\]),){0,4}"power_w":1\}"#
                .prop_map(String::into_bytes),
        ],
    ) {
        if let Err(bad) = parse_command(field.as_deref(), &payload) {
            prop_assert!((1..1000).contains(&bad.reason.len()));
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_field_keeps_the_other_and_json_is_whole() {
    let (rig, storaxe) = Rig::with(Kind::StoraXe, "").await;
    let held = || (storaxe.commanded_power_w(), storaxe.commanded_reactive_power_var());
    rig.send("dev/set/power_w", "-5000").await;
    rig.send("dev/set/reactive_power_var", " 1500.0\n").await;
    assert_eq!(held(), (-5000.0, 1500.0));
    rig.send("dev/set/power_w", "\"2000\"").await;
    assert_eq!(held(), (2000.0, 1500.0));
    rig.apply(json!({"power_w": "3000.0"})).await;
    assert_eq!(held(), (3000.0, 0.0));
    rig.send("dev/set/action", "release").await;
    rig.send("dev/set/reactive_power_var", "700").await;
    assert_eq!(held(), (0.0, 700.0));

    rig.publish("dev/set/power_w", "100").await;
    rig.publish("dev/set/reactive_power_var", "200").await;
    pass(1).await;
    assert_eq!(held(), (100.0, 200.0), "also of a setpoint that has yet to be written");
}

#[tokio::test(start_paused = true)]
async fn set_ttl_renews_the_lease_and_holds_for_later_fields() {
    let (rig, socomec) = discharging(Kind::Socomec, "setpoint_ttl: 20s").await;
    assert_eq!(rig.send("dev/set/ttl_s", "100").await["status"], "applied");
    assert_eq!(rig.last("dev/control")["ttl_s"], 100);
    pass(99).await;
    assert_eq!(writes(&socomec), []);
    pass(2).await;
    assert_eq!(socomec.power_w(), 0.0);
    rig.rejects(json!({"action": "renew"}), "no lease").await;

    rig.send("dev/set/power_w", "25000").await;
    pass(90).await;
    rig.send("dev/set/action", "renew").await;
    pass(99).await;
    assert_eq!(socomec.power_w(), 25_000.0);
    rig.apply(json!({"power_w": 25_000})).await;
    pass(21).await;
    assert_eq!(socomec.power_w(), 0.0, "JSON takes the configured one");
}

#[tokio::test(start_paused = true)]
async fn retained_and_oversized_commands_are_rejected() {
    let (rig, storaxe) = Rig::with(Kind::StoraXe, "").await;
    let payload = r#"{"power_w": 5000, "id": "old"}"#.into();
    rig.deliver(Inbound::Command { device: "dev".into(), field: None, payload, retained: true }).await;
    rig.deliver(Inbound::Oversized { device: "dev".into(), bytes: 5000 }).await;
    pass(5).await;
    assert_eq!(outcomes(&rig, 0), [(json!("old"), json!("rejected")), (json!(null), json!("rejected"))]);
    assert_eq!(writes(&storaxe), []);
}

#[tokio::test(start_paused = true)]
async fn a_command_for_an_absent_device_does_not_run_when_it_returns() {
    let (rig, storaxe) = Rig::with(Kind::StoraXe, "").await;
    storaxe.inject(Fault::Silent);
    pass(10).await;
    rig.rejects(json!({"power_w": 5000}), "offline").await;
    storaxe.clear_faults();
    pass(30).await;
    assert_eq!(writes(&storaxe), []);
}

#[tokio::test(start_paused = true)]
async fn waiting_setpoints_are_superseded_by_the_latest() {
    let (rig, eaton) = discharging(Kind::Eaton, "").await;
    let mark = rig.mark();
    for kilowatts in 1..=4 {
        rig.publish("dev/set", json!({"power_w": kilowatts * 1000, "id": kilowatts})).await;
        pass(0.05).await;
    }
    rig.publish("dev/set", json!({"power_w": 900_000, "id": 5})).await;
    pass(3).await;
    assert_eq!(writes(&eaton), [Write::registers(2, [word(-40), 0])]);
    let expected = [("1", "superseded"), ("2", "superseded"), ("3", "superseded"), ("5", "rejected"), ("4", "applied")];
    assert_eq!(outcomes(&rig, mark), expected.map(|(id, status)| (json!(id), json!(status))));
}

#[tokio::test(start_paused = true)]
async fn a_setpoint_during_a_start_up_takes_it_over() {
    let socomec = stopped(Kind::Socomec);
    let rig = Rig::controlling(&socomec, "", "").await;
    rig.publish("dev/set", json!({"power_w": 50_000, "id": "first"})).await;
    pass(0.5).await;
    assert_eq!(rig.last("dev/control")["state"], "starting");
    rig.publish("dev/set", json!({"power_w": -25_000, "id": "second"})).await;
    pass(10).await;
    let setpoints: Vec<u16> = writes(&socomec).iter().filter_map(|write| write.value_at(0x1102)).collect();
    assert_eq!(setpoints, [0, word(-4096)]);
    let expected = [("first", "accepted"), ("second", "accepted"), ("first", "superseded"), ("second", "applied")];
    assert_eq!(outcomes(&rig, 0), expected.map(|(id, status)| (json!(id), json!(status))));
}

#[tokio::test(start_paused = true)]
async fn zero_or_a_release_during_a_start_up_puts_it_back() {
    for kind in [Kind::StoraXe, Kind::Socomec] {
        for stop in [json!({"power_w": 0}), json!({"action": "release"})] {
            let simulator = stopped(kind);
            let rig = Rig::controlling(&simulator, "", "").await;
            rig.publish("dev/set", json!({"power_w": 50_000})).await;
            pass(0.3).await;
            rig.apply(stop.clone()).await;
            pass(20).await;
            assert_eq!(rig.last("dev/state")["status"], "off", "{kind:?} {stop}");
            assert_eq!(rig.all("dev/result")[..].iter().filter(|result| result["status"] == "superseded").count(), 1);
            assert!(!simulator.under_remote_control());
        }
    }
}

#[tokio::test(start_paused = true)]
async fn an_equal_setpoint_renews_the_lease_and_writes_nothing() {
    for kind in INVERTERS {
        let (rig, simulator) = discharging(kind, "setpoint_ttl: 10s").await;
        for _ in 0..5 {
            pass(7).await;
            rig.apply(json!({"power_w": 25_000})).await;
        }
        assert_eq!(writes_but_keepalives(&simulator), []);
        assert_eq!(simulator.power_w(), 25_000.0);
    }
}

#[tokio::test(start_paused = true)]
async fn a_setpoint_is_rejected_in_fault_in_local_mode_and_on_an_island() {
    type Happening = fn(&Simulator);
    let cases: [(&[Kind], Happening, &str); 3] = [
        (&INVERTERS, Simulator::trip, "fault"),
        (&INVERTERS, |simulator| simulator.set_local(true), "local mode"),
        (&[Kind::Eaton, Kind::StoraXe], |simulator| simulator.set_grid(false), "island"),
    ];
    for (kinds, happen, reason) in cases {
        for kind in kinds {
            let simulator = running(*kind);
            let rig = Rig::controlling(&simulator, "reset_watchdog_alarm: true", "").await;
            happen(&simulator);
            pass(3).await;
            rig.rejects(json!({"power_w": 5000}), reason).await;
            pass(30).await;
            assert_eq!(writes(&simulator), [], "{kind:?}: {reason}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_flood_of_commands_keeps_the_pacing_the_polls_and_the_keepalives() {
    for kind in INVERTERS {
        let (rig, simulator) = discharging(kind, "").await;
        let mark = rig.mark();
        for count in 0..3000 {
            rig.publish("dev/set/power_w", 1000 + count % 50 * 100).await;
            pass(0.01).await;
        }
        pass(2).await;
        assert_eq!(simulator.breaches(), []);
        assert_eq!(outcomes(&rig, mark).len(), 3000);
        assert!(rig.since(mark, "dev/state").len() >= 31, "{kind:?}");
        assert!((simulator.power_w() - 5900.0).abs() < 4.0);

        let (interval, lateness) = if kind == Kind::Socomec { (1.0, 0.05) } else { (10.0, 0.51) };
        let requests = simulator.requests();
        let keepalives =
            requests.iter().filter(|sent| sent.is_write() && [12, 132, SOCOMEC_KEEPALIVE].contains(&sent.address));
        let times: Vec<_> = keepalives.map(|sent| sent.at).collect();
        assert!(times.len() >= 3 && times.windows(2).all(|pair| pair[1] - pair[0] <= seconds(interval + lateness)));
    }
}

#[tokio::test(start_paused = true)]
async fn a_flood_of_releases_and_actions_does_not_starve_the_socomecs_keepalive() {
    let (rig, socomec) = discharging(Kind::Socomec, "").await;
    let flood = [("action", "release"), ("power_w", "5000"), ("action", "reset_alarms"), ("mode", "normal")];
    for (field, payload) in flood.iter().cycle().take(3000) {
        rig.publish(&format!("dev/set/{field}"), payload).await;
        pass(0.007).await;
    }
    let times: Vec<_> =
        socomec.requests().iter().filter(|sent| sent.address == SOCOMEC_KEEPALIVE).map(|sent| sent.at).collect();
    assert!(times.len() >= 20 && times.windows(2).all(|pair| pair[1] - pair[0] <= seconds(1.2)));
    assert_eq!(socomec.breaches(), []);
}

#[tokio::test(start_paused = true)]
async fn a_setpoint_does_not_overtake_the_reset_before_it() {
    let storaxe = running(Kind::StoraXe);
    let rig = Rig::controlling(&storaxe, "", "poll_interval: 1m").await;
    pass(10).await;
    rig.publish("dev/set/action", "reset_alarms").await;
    rig.apply(json!({"power_w": 25_000})).await;
    assert_eq!((writes(&storaxe)[0].clone(), storaxe.power_w()), (Write::coil(242, true), 25_000.0));
}
