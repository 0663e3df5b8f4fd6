//! A gateway whose links lead to simulators in memory, and whose broker is the test.

use std::collections::{HashMap, HashSet};
use std::path::Path;
use std::sync::atomic::{AtomicI64, AtomicU32, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, UNIX_EPOCH};

use bessgate_sim::{self as sim, Framing, Kind, Simulator};
use futures_util::future::BoxFuture;
use serde_json::{Value, json};
use tokio::sync::{Notify, mpsc};
use tokio::time::{Instant, sleep, timeout};

use crate::config::{self, DeviceSettings, Endpoint, Environment, Settings};
use crate::gateway::{Gateway, Listener, Surroundings};
use crate::link::{Connector, Stream};
use crate::model::modbus::Port;
use crate::model::report::{Detail, Observer, Report};
use crate::model::time::Timestamp;
use crate::mqtt::{Inbound, Message, Outbox};

/// In virtual time, so it costs nothing unless a test is failing.
const PATIENCE: Duration = Duration::from_secs(3600);

pub fn seconds(seconds: impl Into<f64>) -> Duration {
    Duration::from_secs_f64(seconds.into())
}

pub async fn pass(time: impl Into<f64>) {
    sleep(seconds(time)).await;
}

#[derive(Debug, Clone)]
pub struct Published {
    pub at: Instant,
    /// Under the prefix.
    pub topic: String,
    /// A payload that is not JSON is a string.
    pub payload: Value,
    pub retain: bool,
}

#[derive(Clone)]
struct Recorder {
    outbox: Outbox,
    log: Arc<Mutex<Vec<(Instant, Message)>>>,
    news: Arc<Notify>,
    /// Kept only while a test asks for them.
    details: Arc<Mutex<Option<Vec<Detail>>>>,
}

impl Recorder {
    fn collect(&self) {
        self.log.lock().unwrap().extend(self.outbox.take_all().into_iter().map(|message| (Instant::now(), message)));
    }
}

impl Listener for Recorder {
    fn observer_for(&mut self, _: &Arc<DeviceSettings>) -> Box<dyn Observer> {
        Box::new(self.clone())
    }
}

impl Observer for Recorder {
    fn observe(&mut self, report: &Report<'_>) {
        if let (Report::Detail(message), Some(details)) = (report, &mut *self.details.lock().unwrap()) {
            details.push(message.detail.clone());
        }
        if !matches!(report, Report::Exchange { .. } | Report::KeptAlive) {
            self.collect();
            self.news.notify_waiters();
        }
    }
}

/// Leads each endpoint to the simulators of the devices that are configured on it.
#[derive(Default)]
struct Wiring {
    units: Mutex<HashMap<Endpoint, Vec<Simulator>>>,
    refused_ports: Mutex<HashSet<Port>>,
}

impl Connector for Wiring {
    fn open<'a>(
        &'a self,
        endpoint: &'a Endpoint,
        port: Port,
        _: Duration,
    ) -> BoxFuture<'a, Result<Box<dyn Stream>, String>> {
        Box::pin(async move {
            let units = self.units.lock().unwrap().get(endpoint).cloned().unwrap_or_default();
            if units.is_empty() || self.refused_ports.lock().unwrap().contains(&port) {
                return Err(format!("cannot connect to {endpoint}: refused"));
            }
            let served = match endpoint {
                Endpoint::Tcp { .. } => {
                    sim::Endpoint::new(Framing::Tcp, units[0].kind().ports()[port as usize], &units)
                }
                Endpoint::RtuOverTcp(_) => sim::Endpoint::rtu(&units),
                Endpoint::Serial(serial) => sim::Endpoint::rtu(&units).baud(serial.baud),
            };
            Ok(Box::new(served.connect()) as Box<dyn Stream>)
        })
    }
}

/// Leads a device's link to a simulator, with no gateway.
pub fn connector_to(device: &DeviceSettings, simulator: &Simulator) -> Arc<dyn Connector> {
    let wiring = Wiring::default();
    wiring.units.lock().unwrap().insert(device.endpoint.clone(), vec![simulator.clone()]);
    Arc::new(wiring)
}

pub struct Rig {
    settings: Settings,
    simulators: Vec<(String, Simulator)>,
    wiring: Arc<Wiring>,
    recorder: Recorder,
    running: Option<(Gateway, mpsc::Sender<Inbound>)>,
    began: Instant,
    clock_step_s: Arc<AtomicI64>,
    commands_sent: AtomicU32,
}

impl Rig {
    /// One device, named `dev`, on TCP. `more` is further keys of its entry, in YAML's flow style.
    pub async fn one(simulator: &Simulator, more: &str) -> Self {
        let config =
            format!("devices: [{{name: dev, profile: {}, tcp: 127.0.0.1, {more}}}]", simulator.kind().profile());
        Self::start(&config, &[("dev", simulator)]).await
    }

    /// One device with control enabled, polled and surveyed. `control` is further keys under `control`.
    pub async fn controlling(simulator: &Simulator, control: &str, more: &str) -> Self {
        let rig = Self::one(simulator, &format!("control: {{enabled: true, {control}}}, {more}")).await;
        rig.next("dev/state").await;
        pass(1.1).await;
        rig
    }

    pub async fn with(kind: Kind, control: &str) -> (Self, Simulator) {
        let simulator = Simulator::new(kind);
        (Self::controlling(&simulator, control, "").await, simulator)
    }

    /// A device of the config that has no simulator of its name is absent.
    pub async fn start(config: &str, simulators: &[(&str, &Simulator)]) -> Self {
        Self::start_with(parse(config), simulators).await
    }

    pub async fn start_with(settings: Settings, simulators: &[(&str, &Simulator)]) -> Self {
        let outbox = Outbox::new(&settings.mqtt, None);
        let mut rig = Self {
            settings,
            simulators: simulators.iter().map(|(name, simulator)| (name.to_string(), (*simulator).clone())).collect(),
            wiring: Arc::default(),
            recorder: Recorder { outbox, log: Arc::default(), news: Arc::default(), details: Arc::default() },
            running: None,
            began: Instant::now(),
            clock_step_s: Arc::default(),
            commands_sent: AtomicU32::new(0),
        };
        rig.restart().await;
        rig
    }

    fn wire(&self) {
        let mut units: HashMap<Endpoint, Vec<Simulator>> = HashMap::new();
        for device in &self.settings.devices {
            let simulator = self.simulators.iter().find(|(name, _)| **name == *device.name);
            units.entry(device.endpoint.clone()).or_default().extend(simulator.map(|(_, simulator)| simulator.clone()));
        }
        self.wiring.units.lock().unwrap().extend(units);
    }

    pub async fn restart(&mut self) {
        self.wire();
        let (began, step) = (self.began, Arc::clone(&self.clock_step_s));
        let clock = move || {
            let start_of_2027 = 1_798_761_600_u64.saturating_add_signed(step.load(Ordering::Relaxed));
            Timestamp(UNIX_EPOCH + Duration::from_secs(start_of_2027) + began.elapsed())
        };
        let surroundings = Surroundings {
            connector: self.wiring.clone(),
            clock: Arc::new(clock),
            outbox: self.recorder.outbox.clone(),
            store: None,
            listeners: vec![Box::new(self.recorder.clone())],
        };
        let (broker, inbound) = mpsc::channel(16);
        let gateway = Gateway::spawn(surroundings, inbound);
        gateway.run(&self.settings).await;
        self.running = Some((gateway, broker));
        self.deliver(Inbound::Connected).await;
    }

    /// As SIGKILL does.
    pub fn crash(&mut self) {
        self.running = None;
    }

    /// As SIGTERM does. Returns the devices that could not be released.
    pub async fn stop(&mut self) -> Vec<Arc<str>> {
        let (gateway, _broker) = self.running.take().unwrap();
        gateway.stop().await
    }

    pub async fn reload(&mut self, config: &str) {
        self.settings = parse(config);
        self.wire();
        self.running.as_ref().unwrap().0.run(&self.settings).await;
    }

    /// Sets the wall clock this far from where it would be.
    pub fn step_clock(&self, seconds: i64) {
        self.clock_step_s.store(seconds, Ordering::Relaxed);
    }

    /// Makes new connections to a port fail, or work again. Open ones stay.
    pub fn refuse_port(&self, port: Port, refuse: bool) {
        let mut refused = self.wiring.refused_ports.lock().unwrap();
        if refuse {
            refused.insert(port)
        } else {
            refused.remove(&port)
        };
    }

    pub async fn deliver(&self, inbound: Inbound) {
        self.running.as_ref().unwrap().1.send(inbound).await.unwrap();
    }

    /// To a topic under the prefix, such as `dev/set/power_w`.
    pub async fn publish(&self, topic: &str, payload: impl ToString) {
        let mut levels = topic.split('/').map(str::to_owned);
        let (device, field) = (levels.next().unwrap(), levels.nth(1));
        self.deliver(Inbound::Command { device, field, payload: payload.to_string().into(), retained: false }).await;
    }

    /// Sends a command to `dev`, and returns its final result.
    pub async fn command(&self, command: Value) -> Value {
        self.command_to("dev", command).await
    }

    pub async fn command_to(&self, device: &str, mut command: Value) -> Value {
        let id = json!(format!("command {}", self.commands_sent.fetch_add(1, Ordering::Relaxed)));
        command["id"] = id.clone();
        let from = self.mark();
        self.publish(&format!("{device}/set"), command).await;
        self.find(from, &format!("{device}/result"), |result| result["id"] == id && result["status"] != "accepted")
            .await
    }

    /// Sends a payload as it is, and returns the next final result.
    pub async fn send(&self, topic: &str, payload: impl ToString) -> Value {
        let from = self.mark();
        self.publish(topic, payload).await;
        let device = topic.split('/').next().unwrap();
        self.find(from, &format!("{device}/result"), |result| result["status"] != "accepted").await
    }

    /// Sends a command to `dev` that must be applied.
    pub async fn apply(&self, command: Value) {
        let result = self.command(command.clone()).await;
        assert_eq!(result["status"], "applied", "{command} gave {result}");
    }

    /// Sends a command to `dev` that must be rejected, for a reason that has these words.
    pub async fn rejects(&self, command: Value, words: &str) {
        let result = self.command(command.clone()).await;
        let fits = result["status"] == "rejected" && result["reason"].as_str().unwrap().contains(words);
        assert!(fits, "{command} gave {result}, not a rejection with {words:?}");
    }

    /// How many messages have been published so far.
    pub fn mark(&self) -> usize {
        self.recorder.collect();
        self.recorder.log.lock().unwrap().len()
    }

    /// The messages since a mark whose topic under the prefix starts with `topic`.
    pub fn since(&self, mark: usize, topic: &str) -> Vec<Published> {
        self.since_where(mark, |other| other.starts_with(topic))
    }

    /// The results, events and control states so far, a line each.
    pub fn transcript(&self) -> String {
        let messages =
            self.since_where(0, |topic| ["/result", "/event", "/control"].iter().any(|end| topic.ends_with(end)));
        messages.iter().map(|it| format!("\n{:?} {} {}", it.at - self.began, it.topic, it.payload)).collect()
    }

    pub fn since_where(&self, mark: usize, is_wanted: impl Fn(&str) -> bool) -> Vec<Published> {
        self.recorder.collect();
        let prefix = format!("{}/", self.settings.mqtt.prefix);
        let log = self.recorder.log.lock().unwrap();
        let published = log[mark..].iter().filter_map(|(at, message)| {
            let topic = message.topic.strip_prefix(&prefix).filter(|rest| is_wanted(rest))?;
            let text = str::from_utf8(&message.payload).unwrap();
            let payload = serde_json::from_str(text).unwrap_or_else(|_| json!(text));
            Some(Published { at: *at, topic: topic.to_owned(), payload, retain: message.retain })
        });
        published.collect()
    }

    pub fn all(&self, topic: &str) -> Vec<Value> {
        self.since(0, topic)
            .into_iter()
            .filter(|message| message.topic == topic)
            .map(|message| message.payload)
            .collect()
    }

    pub fn last(&self, topic: &str) -> Value {
        self.all(topic).pop().unwrap_or_else(|| panic!("nothing on {topic}"))
    }

    pub async fn next(&self, topic: &str) -> Value {
        self.until(topic, |_| true).await
    }

    /// The first message from now on that passes the test.
    pub async fn until(&self, topic: &str, test: impl Fn(&Value) -> bool) -> Value {
        self.find(self.mark(), topic, test).await
    }

    /// The first message since a mark that passes the test.
    pub async fn find(&self, mut mark: usize, topic: &str, test: impl Fn(&Value) -> bool) -> Value {
        let search = async {
            loop {
                let news = self.recorder.news.notified();
                let found = self
                    .since(mark, topic)
                    .into_iter()
                    .find(|message| message.topic == topic && test(&message.payload));
                if let Some(message) = found {
                    return message.payload;
                }
                mark = self.mark();
                news.await;
            }
        };
        let found = timeout(PATIENCE, search).await;
        found.unwrap_or_else(|_| panic!("waited in vain on {topic}; the last was {:?}", self.all(topic).pop()))
    }

    /// Lets time pass, and returns the details of that time, with the address and the words of each point.
    pub async fn details_within(&self, time: impl Into<f64>) -> Vec<Detail> {
        *self.recorder.details.lock().unwrap() = Some(Vec::new());
        pass(time).await;
        self.recorder.details.lock().unwrap().take().unwrap()
    }

    /// Waits until `dev` has been released, and returns the reason.
    pub async fn released(&self) -> Value {
        let is_released = |control: &Value| control["state"] == "released";
        let now = self.last("dev/control");
        let control = if is_released(&now) { now } else { self.until("dev/control", is_released).await };
        control["reason"].clone()
    }
}

pub fn parse(config: &str) -> Settings {
    let examples = Path::new(env!("CARGO_MANIFEST_DIR")).join("config/examples");
    config::parse("config.yaml", config, &examples, &Environment::default()).unwrap_or_else(|error| panic!("{error}"))
}
