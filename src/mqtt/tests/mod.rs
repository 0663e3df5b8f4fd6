//! A session under test, and the reports that feed it.

mod backlog;
mod consumers;
mod hang_ups;
mod history;
mod limits;
mod outages;
mod peer;
mod picky;
mod proxy;
mod retained;
mod traffic;

use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, UNIX_EPOCH};

use bytes::Bytes;
use serde_json::Value;
use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinHandle;
use tokio::time::{sleep, timeout};

use super::{Client, Discovery, Inbound, Listener, Message, Outbox, Session};
use crate::config::{self, DeviceSettings, Environment, HostPort, MqttSettings, MqttVersion};
use crate::model::report::{CommandResult, ControlStatus, Event, EventKind, Info, Observer, Outcome, Report};
use crate::model::state::{Quantity, State, StateMessage};
use crate::model::time::Timestamp;
use crate::store::{Buffer, Store};

const PATIENCE: Duration = Duration::from_secs(60);
const VERSIONS: [MqttVersion; 2] = [MqttVersion::V5, MqttVersion::V311];
const TIME: Timestamp = Timestamp(UNIX_EPOCH);

fn settings(port: u16) -> MqttSettings {
    MqttSettings {
        broker: HostPort { host: "127.0.0.1".into(), port },
        websocket_path: None,
        tls: None,
        prefix: "plant/bess".into(),
        qos: 1,
        client_id: "gateway".into(),
        username: None,
        password: None,
        version: MqttVersion::V5,
    }
}

fn store() -> (tempfile::TempDir, Store) {
    let directory = tempfile::tempdir().unwrap();
    let store = Store::open(directory.path(), 1 << 20).unwrap();
    (directory, store)
}

/// The settings of the device `pcs`, with further keys.
fn device_settings(keys: &str) -> Arc<DeviceSettings> {
    let yaml = format!("devices: [{{name: pcs, profile: ads-tec-storaxe, tcp: '127.0.0.1:502', {keys}}}]");
    config::parse("config.yaml", &yaml, Path::new("."), &Environment::default()).unwrap().devices.remove(0)
}

fn command(field: Option<&str>, payload: impl Into<Bytes>, retained: bool) -> Inbound {
    Inbound::Command { device: "pcs".into(), field: field.map(String::from), payload: payload.into(), retained }
}

async fn soon<T>(work: impl Future<Output = T>) -> T {
    timeout(PATIENCE, work).await.expect("it should have happened by now")
}

async fn until(condition: impl Fn() -> bool) {
    soon(async {
        while !condition() {
            sleep(Duration::from_millis(5)).await;
        }
    })
    .await;
}

/// The device `pcs`.
struct Device(Box<dyn Observer>);

impl Device {
    fn new(outbox: &Outbox) -> Self {
        Self(Box::new(outbox.device("pcs")))
    }

    fn report(&mut self, report: Report<'_>) {
        self.0.observe(&report);
    }

    fn state(&mut self, seq: u64) {
        self.report(Report::State(StateMessage { time: TIME, seq, state: &State::default() }));
    }

    fn event(&mut self, name: &str) {
        self.report(Report::Event(&Event { time: TIME, kind: EventKind::AlarmRaised, name: name.into() }));
    }

    fn control(&mut self, reason: &str) {
        self.report(Report::Control(&ControlStatus { reason: Some(reason.into()), ..ControlStatus::default() }));
    }

    fn result(&mut self, id: &str) {
        let result = CommandResult { id: Some(id.into()), status: Outcome::Applied, reason: None, time: TIME };
        self.report(Report::Result(&result));
    }
}

struct Gateway {
    outbox: Outbox,
    device: Device,
    inbound: mpsc::Receiver<Inbound>,
    stop: oneshot::Sender<()>,
    task: JoinHandle<()>,
}

impl Gateway {
    fn start(settings: &MqttSettings, buffer: Option<Buffer>) -> Self {
        Self::start_with(settings, Outbox::new(settings, buffer), None)
    }

    /// With discovery under this prefix. `pcs` has these further keys, and has answered.
    fn announcing(settings: &MqttSettings, prefix: &str, keys: &str) -> Self {
        let (outbox, device) = (Outbox::new(settings, None), device_settings(keys));
        let home_assistant = config::HomeAssistantSettings { discovery: true, prefix: prefix.into() };
        let mut discovery = Discovery::new(&home_assistant, &settings.prefix, outbox.clone());
        outbox.configured_device(&device);
        let mut observer = discovery.observer_for(&device);
        let state_keys = Quantity::ALL.map(Quantity::key).into();
        observer.observe(&Report::Info(&Info { state_keys, ..Info::default() }));
        observer.observe(&Report::Availability { online: true });
        Self::start_with(settings, outbox, Some(discovery))
    }

    fn start_with(settings: &MqttSettings, outbox: Outbox, discovery: Option<Discovery>) -> Self {
        let (sender, inbound) = mpsc::channel(64);
        let mut session = Session::new(settings, outbox.clone(), sender).unwrap();
        discovery.into_iter().for_each(|discovery| session.announce_with(discovery));
        let (stop, stopped) = oneshot::channel();
        let task = tokio::spawn(session.run(async { drop(stopped.await) }));
        Self { device: Device::new(&outbox), outbox, inbound, stop, task }
    }

    async fn connected(settings: &MqttSettings, buffer: Option<Buffer>) -> Self {
        let mut gateway = Self::start(settings, buffer);
        assert_eq!(gateway.next().await, Inbound::Connected);
        gateway
    }

    async fn next(&mut self) -> Inbound {
        soon(self.inbound.recv()).await.unwrap()
    }

    async fn fails_with(&self, text: &str) {
        until(|| self.outbox.stats().last_error.is_some_and(|error| error.contains(text))).await;
        assert!(!self.outbox.stats().connected);
    }

    async fn stop(self) {
        drop(self.stop);
        soon(self.task).await.unwrap();
    }
}

async fn subscriber(settings: &MqttSettings, filter: &str) -> Client {
    let mut client = Client::connect(settings).await.unwrap();
    client.subscribe(filter).await.unwrap();
    client
}

async fn next(client: &mut Client) -> Message {
    soon(client.next()).await.unwrap()
}

/// The topic's last level and what tells the message from others there, such as `state 7` or `status online`.
fn summary(topic: &[u8], payload: &[u8]) -> String {
    let leaf = str::from_utf8(topic).unwrap().rsplit('/').next().unwrap();
    let json: Value = serde_json::from_slice(payload).unwrap_or_default();
    let mark = ["seq", "name", "id", "reason"].into_iter().find_map(|key| json.get(key));
    let mark = mark.map_or_else(|| String::from_utf8_lossy(payload).into_owned(), Value::to_string);
    format!("{leaf} {}", mark.trim_matches('"'))
}

async fn next_summary(client: &mut Client) -> String {
    let message = next(client).await;
    summary(message.topic.as_bytes(), &message.payload)
}

async fn summaries_up_to(client: &mut Client, last: &str) -> Vec<String> {
    let mut seen = Vec::new();
    while seen.last().is_none_or(|latest| latest != last) {
        seen.push(next_summary(client).await);
    }
    seen
}
