//! Devices whose replies break the standard, or that refuse reads in ways of their own.

use bessgate_sim::{Fault, Kind, Options, Simulator};
use serde_json::{Value, json};
use tokio::time::Instant;

use super::connections::{Log, faulty};
use super::field::{EVERY_WAY, RTU_OVER_TCP, SERIAL, TCP, TestSite, ms, reach};
use super::rig::{Rig, pass, seconds};

const IN_EVERY_REPLY: [(&str, Fault, &str); 6] = [
    (TCP, Fault::UnitId(0), "unit_id"),
    (SERIAL, Fault::UnitId(0), "unit_id"),
    (RTU_OVER_TCP, Fault::UnitId(255), "unit_id"),
    (TCP, Fault::TransactionId(0), "transaction_id"),
    (TCP, Fault::TransactionId(0xABCD), "transaction_id"),
    (TCP, Fault::Length(6), "length"),
];

fn refused(simulator: &Simulator) -> usize {
    simulator.requests().iter().filter(|request| request.exception.is_some()).count()
}

#[tokio::test(start_paused = true)]
async fn without_the_option_nothing_is_published_and_the_log_names_it() {
    for (way, fault, word) in IN_EVERY_REPLY {
        let log = Log::default();
        let _capture = log.capture();
        let rig = reach(&faulty(Kind::NetSure, fault), way).await;
        pass(60).await;
        assert_eq!(rig.all("dev/state").len(), 0, "{fault:?} at {way}");
        log.assert_has(&format!("try `tolerate: [{word}]`"));
    }
}

#[tokio::test(start_paused = true)]
async fn one_hint_names_all_that_a_reply_needs() {
    let (log, pack) = (Log::default(), faulty(Kind::NetSure, Fault::UnitId(0)));
    let _capture = log.capture();
    pack.inject(Fault::TransactionId(0));
    pack.inject(Fault::Length(6));
    let _rig = reach(&pack, &format!("{TCP}, tolerate: [length]")).await;
    pass(5).await;
    log.assert_has("try `tolerate: [unit_id, transaction_id, length]`");
}

#[tokio::test(start_paused = true)]
async fn a_deviation_that_shows_only_in_some_replies_is_named_too() {
    for (fault, word) in [(Fault::LongException, "length"), (Fault::TransactionId(1), "transaction_id")] {
        let (log, pack) = (Log::default(), faulty(Kind::NetSure, fault));
        let _capture = log.capture();
        pack.inject(Fault::RefuseProductInfo);
        let _rig = reach(&pack, TCP).await;
        pass(10).await;
        log.assert_has(&format!("try `tolerate: [{word}]`"));
    }
}

#[tokio::test(start_paused = true)]
async fn with_the_option_no_poll_is_lost_and_no_late_reply_is_taken_for_the_next() {
    for (way, fault, word) in IN_EVERY_REPLY {
        for kind in [Kind::NetSure, Kind::Socomec] {
            let mut site =
                TestSite::start_despite(Some(fault.into()), kind, &format!("{way}, tolerate: [{word}]")).await;
            assert_eq!(site.states_despite(&[]).await, 10, "{fault:?} at {way}");
            for (skipped, delay) in (0..).zip([990, 1010, 1500, 2030, 3010]) {
                site.endure(&[Fault::Late(ms(delay)).times(1).after(skipped)], 3).await;
            }
            site.endure(&[Fault::Late(ms(1300)).into()], 9).await;
            for delay in [0, 30, 130, 950] {
                site.endure(&[Fault::Late(ms(25)).into(), Fault::Repeated(ms(delay)).into()], 4).await;
            }
        }
    }
}

#[tokio::test(start_paused = true)]
async fn an_exception_with_a_wrong_length_is_learned_from() {
    let pack = faulty(Kind::NetSure, Fault::LongException);
    pack.inject(Fault::Unreadable { first: 0x1008, last: 0x1008 });
    let state = reach(&pack, &format!("{TCP}, tolerate: [length]")).await.next("dev/state").await;
    assert_eq!([&state["soc_pct"], &state["soh_pct"]], [&Value::Null, &json!(97)]);
}

#[tokio::test(start_paused = true)]
async fn a_wrong_echo_confirms_a_write_only_with_the_option() {
    let inhibit = json!({"action": "write", "point": "inhibit_charging", "value": true});
    for way in EVERY_WAY {
        for fault in [Fault::EchoAddress(0), Fault::WrongEcho] {
            let log = Log::default();
            let _capture = log.capture();
            let strict = reach(&faulty(Kind::BmsMini, fault), &format!("{way}, control: {{enabled: true}}")).await;
            let keys = format!("{way}, control: {{enabled: true}}, tolerate: [write_echo]");
            let tolerant = reach(&faulty(Kind::BmsMini, fault), &keys).await;
            pass(5).await;
            tolerant.apply(inhibit.clone()).await;
            tolerant.apply(json!({"action": "release"})).await;
            assert!(!log.take().iter().any(|entry| entry.contains("tolerate")));
            strict.command(inhibit.clone()).await;
            log.assert_has("try `tolerate: [write_echo]`");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_write_that_breaks_every_connection_fails_and_is_not_sent_without_end() {
    let bms = Simulator::new(Kind::BmsMini);
    let rig = Rig::controlling(&bms, "", "").await;
    bms.inject(Fault::Close.on_writes().times(100));
    let result = rig.command(json!({"action": "write", "point": "inhibit_charging", "value": true})).await;
    assert_eq!(result["status"], "failed");
    assert!(bms.writes().len() < 20, "{} writes", bms.writes().len());
}

#[tokio::test(start_paused = true)]
async fn a_lease_holds_on_a_device_with_every_deviation() {
    for kind in [Kind::Eaton, Kind::StoraXe, Kind::Socomec] {
        let device = faulty(kind, Fault::UnitId(9));
        [Fault::TransactionId(0), Fault::Length(6), Fault::EchoAddress(0)]
            .into_iter()
            .for_each(|fault| device.inject(fault));
        let rig = Rig::controlling(&device, "", "tolerate: [unit_id, transaction_id, length, write_echo]").await;
        pass(20).await;
        rig.apply(json!({"power_w": 25_000})).await;
        let mark = rig.mark();
        pass(100).await;
        assert_eq!(device.commanded_power_w(), 25_000.0, "{kind:?}");
        let polls = rig.since(mark, "dev/state").len();
        assert!(polls >= 90, "{polls} polls of {kind:?}");
        rig.apply(json!({"action": "release"})).await;
        assert_eq!((device.commanded_power_w(), device.breaches()), (0.0, vec![]), "{kind:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_register_that_sleeps_is_null_alone_and_comes_back() {
    for way in EVERY_WAY {
        for code in [1, 2, 3, 4, 0x55] {
            let pack = Simulator::new(Kind::NetSure);
            let rig = reach(&pack, way).await;
            rig.next("dev/state").await;
            let mark = rig.mark();
            pack.inject(Fault::Refused { first: 0x1008, last: 0x1008, code });
            pass(200).await;
            let states = rig.since(mark, "dev/state");
            assert!(states.len() >= 198, "{} states with exception {code} at {way}", states.len());
            assert!(states.iter().all(|state| state.payload["soc_pct"].is_null() && state.payload["soh_pct"] == 97));
            pack.clear_faults();
            let woken = Instant::now();
            rig.until("dev/state", |state| state["soc_pct"].is_number()).await;
            assert!(woken.elapsed() <= seconds(13), "{:?}", woken.elapsed());
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_pack_that_refuses_its_undefined_registers_loses_no_value() {
    for code in [3, 4] {
        let pack = faulty(Kind::NetSure, Fault::Refused { first: 0x100A, last: 0x100A, code });
        pack.inject(Fault::Refused { first: 0x100C, last: 0x100D, code });
        let rig = reach(&pack, SERIAL).await;
        pass(25).await;
        assert_eq!(rig.all("dev/state")[0]["soh_pct"], 97);
        assert!(rig.last("dev/detail/pack").as_object().unwrap().values().all(|value| !value.is_null()));
        pack.clear_log();
        pass(100).await;
        assert_eq!(refused(&pack), 0);
    }
}

#[tokio::test(start_paused = true)]
async fn a_limit_on_the_length_of_a_read_is_learned_or_stated() {
    let plain = Rig::one(&Simulator::new(Kind::Socomec), "").await;
    let (learning, told) =
        (faulty(Kind::Socomec, Fault::LongestRead(10)), faulty(Kind::Socomec, Fault::LongestRead(10)));
    let rigs = [Rig::one(&learning, "").await, Rig::one(&told, "max_registers_per_read: 10").await];
    pass(60).await;
    learning.clear_log();
    pass(60).await;
    assert_eq!((refused(&learning), refused(&told)), (0, 0));
    for rig in rigs {
        for key in ["soc_pct", "max_charge_power_w", "energy_charged_wh", "frequency_hz"] {
            assert_eq!(rig.last("dev/state")[key], plain.last("dev/state")[key], "{key}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn skipped_addresses_and_gaps_are_never_read() {
    for (keys, soc) in [("skip_gaps: true", json!(55)), ("skip_addresses: [0x1008, 0x100A, 0x100C]", Value::Null)] {
        let pack = Simulator::new(Kind::NetSure);
        pack.set_current(0.0);
        pack.inject(Fault::Silent.at(0x100A));
        pack.inject(Fault::Silent.at(0x100C));
        let rig = reach(&pack, &format!("{SERIAL}, {keys}")).await;
        pass(25).await;
        assert!(pack.requests().iter().all(|request| request.answered), "{keys}");
        assert_eq!([&rig.last("dev/state")["soc_pct"], &rig.last("dev/state")["soh_pct"]], [&soc, &json!(97)]);
        assert!(rig.last("dev/detail/pack")["cycles"].is_number());
    }
}

#[tokio::test(start_paused = true)]
async fn unit_255_is_read_on_a_serial_line() {
    let pack = Simulator::with_options(Options { unit_id: 255, ..Options::new(Kind::NetSure) });
    assert_eq!(reach(&pack, &format!("{SERIAL}, unit_id: 255")).await.next("dev/state").await["soh_pct"], 97);
}
