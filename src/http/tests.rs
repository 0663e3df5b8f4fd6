//! What takes time, on a paused clock.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use http_body_util::BodyExt;
use hyper::Method;
use serde_json::{Value, json};
use tokio::sync::mpsc;
use tokio::time::{sleep, timeout};

use super::board::Board;
use super::routes::{Response, Routes};
use crate::config::{self, Environment, Settings};
use crate::gateway::{Gateway, Listener, Surroundings};
use crate::link::SystemConnector;
use crate::model::modbus::Space;
use crate::model::report::{Detail, DetailMessage, PointValue, Report};
use crate::model::state::{Quantity, State, StateMessage};
use crate::model::time::Timestamp;
use crate::mqtt::Outbox;

pub struct Rig {
    settings: Settings,
    board: Arc<Board>,
    pub routes: Routes,
}

impl Rig {
    pub fn new() -> Self {
        let yaml = "devices: [{name: pack, profile: movicom-bms-mini, tcp: '127.0.0.1:502', poll_interval: 1s}]";
        let settings = config::parse("config.yaml", yaml, Path::new("."), &Environment::default()).unwrap();
        let board = Arc::new(Board::new(Outbox::new(&settings.mqtt, None)));
        Self { settings, routes: Routes::new(Arc::clone(&board)), board }
    }

    async fn get(&self, path: &str) -> Response {
        self.routes.answer(&Method::GET, &path.parse().unwrap()).await
    }

    async fn text(&self, path: &str) -> String {
        let body = self.get(path).await.into_body().collect().await.unwrap().to_bytes();
        String::from_utf8(body.into()).unwrap()
    }

    async fn status(&self) -> Value {
        serde_json::from_str(&self.text("/status.json?device=pack&group=cells").await).unwrap()
    }
}

#[tokio::test(start_paused = true)]
async fn health_fails_once_the_gateway_stops_answering() {
    let rig = Rig::new();
    let surroundings = Surroundings {
        connector: Arc::new(SystemConnector),
        clock: Arc::new(Timestamp::now),
        outbox: Outbox::new(&rig.settings.mqtt, None),
        store: None,
        listeners: Vec::new(),
    };
    let gateway = Arc::new(Gateway::spawn(surroundings, mpsc::channel(1).1));
    tokio::spawn(Arc::clone(&rig.board).take_pulse(Arc::downgrade(&gateway)));
    sleep(Duration::from_secs(61)).await;
    assert_eq!(rig.get("/healthz").await.status(), 200);

    drop(gateway);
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
    let mut observer = rig.board.observer_for(&rig.settings.devices[0]);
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
