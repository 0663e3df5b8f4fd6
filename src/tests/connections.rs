//! Connections that break, adapters that echo, and what the log says of them.

use std::fmt::Debug;
use std::sync::{Arc, Mutex};

use bessgate_sim::{Fault, Kind, Simulator};
use serde_json::json;
use tokio::time::{Instant, timeout};
use tracing::field::Field;
use tracing::subscriber::{DefaultGuard, NoSubscriber};
use tracing::{Dispatch, Event, Level, Subscriber};
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};

use super::field::{
    EVERY_WAY, RECOVERY, RTU_OVER_TCP, SERIAL, SERIAL_WITH_ECHO, TCP, TestSite, longest_gap, ms, reach, times,
};
use super::rig::{Rig, pass, seconds};
use crate::model::modbus::Port;

/// The messages of this thread that the default log level shows.
#[derive(Clone, Default)]
pub struct Log(Arc<Mutex<Vec<String>>>);

impl Log {
    /// While there is only one subscriber, tracing lets a thread without it switch a message off for all.
    pub fn capture(&self) -> (Dispatch, DefaultGuard) {
        let second = Dispatch::new(NoSubscriber::new());
        (second, tracing::subscriber::set_default(tracing_subscriber::registry().with(self.clone())))
    }

    pub fn take(&self) -> Vec<String> {
        std::mem::take(&mut self.0.lock().unwrap())
    }

    pub fn assert_has(&self, words: &str) {
        let entries = self.take();
        assert!(entries.iter().any(|entry| entry.contains(words)), "no {words:?} in {entries:#?}");
    }
}

impl<S: Subscriber> Layer<S> for Log {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        event.record(&mut |field: &Field, value: &dyn Debug| {
            if field.name() == "message" && *event.metadata().level() <= Level::INFO {
                self.0.lock().unwrap().push(format!("{value:?}"));
            }
        });
    }
}

pub fn faulty(kind: Kind, fault: Fault) -> Simulator {
    let simulator = Simulator::new(kind);
    simulator.inject(fault);
    simulator
}

#[tokio::test(start_paused = true)]
async fn a_half_open_or_closed_connection_is_replaced() {
    for way in [TCP, RTU_OVER_TCP] {
        let mut site = TestSite::start(Kind::Socomec, way).await;
        site.endure(&[Fault::HalfOpen.into()], 0).await;
        assert_eq!(site.simulator.connection_count(), 2, "{way}");
        site.endure(&[Fault::HalfOpen.times(4)], 30).await;
        site.endure(&[Fault::Close.into()], 20).await;
        assert_eq!(site.states_despite(&[Fault::Close.times(1)]).await, 10, "{way}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_device_that_closes_idle_connections_misses_no_poll() {
    for way in [TCP, RTU_OVER_TCP] {
        let mut site = TestSite::start(Kind::NetSure, way).await;
        assert_eq!(site.states_despite(&[Fault::CloseIdle(ms(300)).into()]).await, 10, "{way}");
        assert!(site.simulator.connection_count() >= 10);
    }
}

#[tokio::test(start_paused = true)]
async fn connect_delay_waits_for_a_device_that_needs_a_pause() {
    let log = Log::default();
    let _capture = log.capture();
    let pause = Fault::ConnectPause(ms(1500));
    let rig = reach(&faulty(Kind::BmsMini, pause), TCP).await;
    pass(30).await;
    assert_eq!(rig.all("dev/state").len(), 0);
    log.assert_has("connect_delay");

    for way in [TCP, RTU_OVER_TCP] {
        let keys = format!("{way}, connect_delay: 1.5s");
        let mut site = TestSite::start_despite(Some(pause.into()), Kind::NetSure, &keys).await;
        site.endure(&[Fault::Close.times(1)], 5).await;
        let lost = site.simulator.requests().iter().filter(|request| !request.executed).count();
        assert_eq!(lost, 1, "only the one at which it closed, at {way}");
    }
}

#[tokio::test(start_paused = true)]
async fn an_echo_is_skipped_with_the_option() {
    let mut site = TestSite::start_despite(Some(Fault::Echo.into()), Kind::Socomec, SERIAL_WITH_ECHO).await;
    assert_eq!(site.states_despite(&[]).await, 10);
    site.endure(&[Fault::Late(ms(1200)).times(2), Fault::Noise.into()], 8).await;
}

#[tokio::test(start_paused = true)]
async fn a_wrong_echo_setting_is_named_and_nothing_is_written() {
    let cases = [
        (SERIAL, Fault::Echo, "set `echo: true`"),
        (RTU_OVER_TCP, Fault::Echo, "switch its echo off"),
        (SERIAL_WITH_ECHO, Fault::Late(ms(0)), "take `echo: true` out"),
    ];
    for (way, fault, advice) in cases {
        let (log, socomec) = (Log::default(), faulty(Kind::Socomec, fault));
        let _capture = log.capture();
        let rig = reach(&socomec, &format!("{way}, control: {{enabled: true}}")).await;
        pass(10).await;
        assert_ne!(rig.command(json!({"power_w": 5000})).await["status"], "applied");
        assert_eq!((rig.all("dev/state"), socomec.writes()), (vec![], vec![]), "{way}");
        log.assert_has(advice);
    }
}

#[tokio::test(start_paused = true)]
async fn the_echo_of_a_write_is_not_its_confirmation() {
    let bms = faulty(Kind::BmsMini, Fault::Echo);
    let rig = reach(&bms, &format!("{SERIAL_WITH_ECHO}, control: {{enabled: true}}")).await;
    pass(5).await;
    let inhibit = json!({"action": "write", "point": "inhibit_charging", "value": true});
    rig.apply(inhibit.clone()).await;
    rig.apply(json!({"action": "release"})).await;
    assert_eq!(bms.writes()[0].function, 6);

    // The write is carried out, so a read-back would not notice.
    bms.inject(Fault::ReplyLost.on_writes());
    assert_eq!(rig.command(inhibit).await["status"], "failed");
}

#[tokio::test(start_paused = true)]
async fn a_release_reaches_a_device_whose_replies_are_lost() {
    for way in EVERY_WAY {
        let socomec = Simulator::new(Kind::Socomec);
        let rig = reach(&socomec, &format!("{way}, control: {{enabled: true}}")).await;
        pass(3).await;
        rig.apply(json!({"power_w": 20_000, "ttl_s": 10})).await;
        socomec.inject(Fault::ReplyLost);
        pass(16).await;
        assert_eq!(socomec.commanded_power_w(), 0.0, "{way}");
        assert_eq!(rig.last("dev/control")["state"], "releasing", "{way}");
        socomec.clear_faults();
        assert!(timeout(RECOVERY, rig.released()).await.is_ok(), "{way}");
        assert_eq!(socomec.breaches(), []);
    }
}

#[tokio::test(start_paused = true)]
async fn a_slow_or_absent_device_delays_no_other_link() {
    let entry = |(name, port)| format!("{{name: {name}, profile: socomec-sunsys-pcs2, tcp: '127.0.0.1:{port}'}}");
    let entries = [("absent", 1), ("mute", 2), ("slow", 3), ("sound", 4)].map(entry);
    let (mute, slow) = (faulty(Kind::Socomec, Fault::Silent), faulty(Kind::Socomec, Fault::Late(ms(900))));
    let sound = Simulator::new(Kind::Socomec);
    let simulators = [("mute", &mute), ("slow", &slow), ("sound", &sound)];
    let rig = Rig::start(&format!("devices: [{}]", entries.join(", ")), &simulators).await;
    pass(19.5).await;
    let states = times(&rig.since(0, "sound/state"));
    assert_eq!(states.len(), 20);
    assert!(longest_gap(&states) <= ms(1025));
}

#[tokio::test(start_paused = true)]
async fn losing_the_eatons_meter_port_costs_only_the_meters() {
    let eaton = Simulator::new(Kind::Eaton);
    let rig = Rig::controlling(&eaton, "", "").await;
    rig.apply(json!({"power_w": 10_000})).await;
    rig.refuse_port(Port::Meter, true);
    eaton.inject(Fault::HalfOpen);
    rig.next("dev/state").await;
    pass(3).await;

    let mark = rig.mark();
    pass(100).await;
    assert!(rig.since(mark, "dev/state").len() >= 99);
    assert_eq!(rig.since(mark, "dev/detail/grid_meter").len(), 0);
    assert!(rig.since(mark, "dev/detail/pcs/1").len() >= 9);
    assert_eq!(rig.all("dev/availability"), ["offline", "online"]);
    assert_eq!((eaton.power_w(), eaton.breaches()), (10_000.0, vec![]));

    rig.refuse_port(Port::Meter, false);
    let returned = Instant::now();
    rig.next("dev/detail/grid_meter").await;
    assert!(returned.elapsed() <= RECOVERY, "{:?}", returned.elapsed());
}

#[tokio::test(start_paused = true)]
async fn a_device_that_is_down_for_a_day_makes_a_handful_of_log_entries() {
    let (log, socomec) = (Log::default(), Simulator::new(Kind::Socomec));
    let _capture = log.capture();
    let rig = Rig::controlling(&socomec, "", "").await;
    log.take();
    socomec.inject(Fault::Silent);
    pass(600).await;
    rig.refuse_port(Port::Main, true);
    tokio::time::sleep(seconds(24 * 3600)).await;
    socomec.clear_faults();
    rig.refuse_port(Port::Main, false);
    assert!(timeout(RECOVERY, rig.next("dev/state")).await.is_ok());

    let entries = log.take();
    assert!(entries.len() <= 5, "{entries:#?}");
    assert!(entries[0].contains("no reply in 1s") && entries[1].contains("refused"), "{entries:#?}");
    assert!(entries[2].starts_with("online"), "{entries:#?}");
}
