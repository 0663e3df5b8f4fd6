//! What takes time, on a paused clock.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use http_body_util::BodyExt;
use hyper::Method;
use serde_json::{Value, json};
use tokio::time::{sleep, timeout};

use super::record::SiteRecord;
use super::routes::{Response, Routes};
use crate::config::{self, Environment, Settings};
use crate::model::modbus::Space;
use crate::model::number::Number;
use crate::model::report::{Detail, DetailMessage, Event, EventKind, Info, Observer, PointValue, Report};
use crate::model::state::{Quantity, State, StateMessage};
use crate::model::time::Timestamp;
use crate::mqtt::{Listener, Outbox};

pub struct Rig {
    settings: Settings,
    recorded: Arc<SiteRecord>,
    pub routes: Routes,
}

impl Rig {
    pub fn new() -> Self {
        let yaml = "devices: [{name: pack, profile: movicom-bms-mini, tcp: '127.0.0.1:502', poll_interval: 1s}]";
        let settings = config::parse("config.yaml", yaml, Path::new("."), &Environment::default()).unwrap();
        let recorded = Arc::new(SiteRecord::new(Outbox::new(&settings.mqtt, None)));
        Self { settings, routes: Routes::new(Arc::clone(&recorded)), recorded }
    }

    async fn get(&self, path: &str) -> Response {
        self.routes.answer(&Method::GET, &path.parse().unwrap()).await
    }

    async fn text(&self, path: &str) -> String {
        let body = self.get(path).await.into_body().collect().await.unwrap().to_bytes();
        String::from_utf8(body.into()).unwrap()
    }

    fn start_device(&mut self, name: &str, info: &Info) -> Box<dyn Observer> {
        let settings = config::DeviceSettings { name: name.into(), ..(*self.settings.devices[0]).clone() };
        let mut observer = self.recorded.observer_for(&Arc::new(settings));
        observer.observe(&Report::Info(info));
        observer.observe(&Report::Availability { online: true });
        observer
    }

    async fn status(&self) -> Value {
        serde_json::from_str(&self.text("/status.json?device=pack&group=cells&today_s=7200&history=day").await).unwrap()
    }
}

#[tokio::test(start_paused = true)]
async fn health_fails_once_the_gateway_stops_answering() {
    let rig = Rig::new();
    sleep(Duration::from_secs(60)).await;
    rig.recorded.note_progress();
    assert_eq!(rig.get("/healthz").await.status(), 200);

    sleep(Duration::from_secs(11)).await;
    assert_eq!(rig.get("/healthz").await.status(), 503);
    assert_eq!(rig.status().await["healthy"], false);
}

#[tokio::test(start_paused = true)]
async fn values_that_are_not_read_again_go_even_if_no_poll_fails() {
    let mut rig = Rig::new();
    let (time, mut state) = (Timestamp::now(), State::default());
    state[Quantity::Soc] = Some(42.0);
    let point = PointValue { name: "count".into(), value: 16.into(), space: Space::Input, address: 0, words: vec![16] };
    let detail = Detail { group: "cells".into(), points: vec![point] };
    let mut observer = rig.recorded.observer_for(&rig.settings.devices[0]);
    observer.observe(&Report::Availability { online: true });
    observer.observe(&Report::State(StateMessage { time, seq: 1, state: &state }));
    observer.observe(&Report::Detail(DetailMessage { time, detail: &detail }));

    sleep(Duration::from_secs(12)).await;
    assert!(rig.text("/metrics").await.contains("bessgate_soc_pct{device=\"pack\"} 42"));
    sleep(Duration::from_secs(2)).await;
    assert!(!rig.text("/metrics").await.contains("bessgate_soc_pct{"));
    let status = rig.status().await;
    assert_eq!((&status["devices"][0]["state"], &status["details"]["points"]), (&Value::Null, &json!({"count": 16})));
    sleep(Duration::from_secs(47)).await;
    assert_eq!(rig.status().await["details"]["points"], Value::Null);
}

#[tokio::test(start_paused = true)]
async fn only_four_scrapes_wait_for_their_readers() {
    let rig = Rig::new();
    let mut unread = Vec::new();
    for _ in 0..4 {
        unread.push(rig.get("/metrics").await);
    }
    assert!(timeout(Duration::from_secs(1), rig.get("/metrics")).await.is_err());
    assert_eq!(rig.get("/healthz").await.status(), 200);
    unread.pop();
    assert_eq!(rig.get("/metrics").await.status(), 200);
}

#[tokio::test(start_paused = true)]
async fn each_reason_keeps_the_age_of_the_last_lease_that_it_ended() {
    let mut rig = Rig::new();
    let mut observer = rig.start_device("pcs", &Info::default());
    for reason in ["expired", "wrong_direction", "expired"] {
        observer.observe(&Report::Event(&Event {
            time: Timestamp::now(),
            kind: EventKind::LeaseEnded,
            name: reason.into(),
        }));
        sleep(Duration::from_secs(10)).await;
    }
    let text = rig.text("/metrics").await.replace('"', "");
    let series = text.lines().filter_map(|line| line.strip_prefix("bessgate_lease_end_age_seconds")?.split_once(' '));
    let ages: Vec<_> = series.map(|(labels, age)| (labels, age.parse::<f64>().unwrap())).collect();
    assert_eq!(ages, [("{device=pcs,reason=wrong_direction}", 20.0), ("{device=pcs,reason=expired}", 10.0)]);
}

#[tokio::test(start_paused = true)]
async fn a_former_device_has_one_series_until_its_last_observer_is_gone() {
    let mut rig = Rig::new();
    let mut observers =
        vec![rig.recorded.observer_for_former(&"pcs".into()), rig.recorded.observer_for_former(&"pcs".into())];
    for expected in [1, 1, 0] {
        assert_eq!(rig.text("/metrics").await.matches("bessgate_release_pending{device=\"pcs\"} 1").count(), expected);
        observers.pop();
    }
}

fn report_state(observer: &mut Box<dyn Observer>, power_w: f64, soc_pct: f64) {
    let mut state = State::default();
    (state[Quantity::Power], state[Quantity::Soc]) = (Some(power_w), Some(soc_pct));
    observer.observe(&Report::State(StateMessage { time: Timestamp::now(), seq: 1, state: &state }));
}

#[tokio::test(start_paused = true)]
async fn the_site_sums_its_devices_once_and_a_reload_keeps_their_history() {
    let mut rig = Rig::new();
    let sized = |capacity_wh| Info { capacity_wh: Some(Number(capacity_wh)), ..Info::default() };
    let mut pool = sized(400_000.0);
    pool.identifiers.insert("members".into(), json!(["large", "small"]));
    let mut devices = [
        (rig.start_device("large", &sized(300_000.0)), 30_000.0, 80.0),
        (rig.start_device("small", &sized(100_000.0)), -10_000.0, 40.0),
        (rig.start_device("pool", &pool), 20_000.0, 70.0),
    ];
    for _ in 0..=360 {
        sleep(Duration::from_secs(10)).await;
        devices.iter_mut().for_each(|(observer, power_w, soc_pct)| report_state(observer, *power_w, *soc_pct));
    }
    let today = |status: &Value| ["charged_wh", "discharged_wh"].map(|key| status["totals"]["today"][key].as_f64());
    let status = rig.status().await;
    let totals = ["devices", "power_w", "soc_pct"].map(|key| status["totals"][key].as_f64());
    assert_eq!(totals, [2.0, 20_000.0, 70.0].map(Some));
    assert_eq!(today(&status).map(|wh| wh.unwrap().round()), [10_000.0, 30_000.0]);
    let site = &status["history"]["site"];
    assert_eq!((&site["power_w"][5], &site["soc_pct"][5]), (&json!(20_000.0), &json!(70.0)));

    drop(devices);
    let mut restarted = [("large", sized(300_000.0)), ("small", Info::default())].map(|(n, i)| rig.start_device(n, &i));
    report_state(&mut restarted[0], 0.0, 80.0);
    report_state(&mut restarted[1], 0.0, 40.0);
    let after = rig.status().await;
    assert_eq!(today(&after), today(&status));
    assert_eq!(after["totals"]["soc_pct"], 60.0, "without every capacity, it is the plain mean");
}
