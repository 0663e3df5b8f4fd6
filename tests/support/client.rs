//! An MQTT client that records what it receives.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use rumqttc::{AsyncClient, Event, EventLoop, MqttOptions, Packet, QoS};
use serde_json::Value;
use tokio::task::JoinHandle;

use super::{in_background, wait_for, wait_until};

const PREFIX: &str = "bessgate/";
const LARGEST_PACKET: usize = 64 << 20;

#[derive(Clone, Debug)]
pub struct Message {
    /// Without the default prefix.
    pub topic: String,
    /// JSON, or else a string.
    pub payload: Value,
    pub retained: bool,
}

#[derive(Default)]
struct Record {
    messages: Vec<Message>,
    subscribed: bool,
    acknowledged: usize,
}

/// Topics are given without the default prefix; a leading `/` marks one outside it. It reconnects by itself.
pub struct Client {
    client: AsyncClient,
    record: Arc<Mutex<Record>>,
    task: JoinHandle<()>,
}

impl Client {
    /// Returns once it is subscribed to all under the prefix.
    pub fn connect(port: u16) -> Self {
        Self::connect_with(Self::options(port), "#")
    }

    pub fn options(port: u16) -> MqttOptions {
        let mut options = MqttOptions::new(format!("test-{}", next_number()), "127.0.0.1", port);
        options.set_max_packet_size(LARGEST_PACKET, LARGEST_PACKET);
        options
    }

    pub fn connect_with(options: MqttOptions, filter: &str) -> Self {
        let (client, events) = AsyncClient::new(options, 1000);
        let record = Arc::<Mutex<Record>>::default();
        let task = in_background(|| tokio::spawn(listen(client.clone(), events, absolute(filter), record.clone())));
        wait_until("the broker to take a subscription", || record.lock().unwrap().subscribed);
        Self { client, record, task }
    }

    pub fn messages(&self) -> Vec<Message> {
        // A test's condition may have panicked under the lock, and `drop` still shows the messages.
        self.record.lock().unwrap_or_else(PoisonError::into_inner).messages.clone()
    }

    /// The payloads on one topic so far.
    pub fn all(&self, topic: &str) -> Vec<Value> {
        let record = self.record.lock().unwrap();
        record.messages.iter().filter(|message| message.topic == topic).map(|message| message.payload.clone()).collect()
    }

    pub fn forget(&self) {
        self.record.lock().unwrap().messages.clear();
    }

    /// Waits for a payload that meets the condition; it may have come already.
    #[track_caller]
    pub fn until(&self, topic: &str, condition: impl Fn(&Value) -> bool) -> Value {
        wait_for(&format!("a certain message on {topic}"), || {
            let record = self.record.lock().unwrap();
            let found = record.messages.iter().find(|message| message.topic == topic && condition(&message.payload));
            found.map(|message| message.payload.clone())
        })
    }

    /// Waits until the latest payload is this text.
    #[track_caller]
    pub fn until_latest(&self, topic: &str, text: &str) {
        wait_until(&format!("{text} on {topic}"), || self.all(topic).last().is_some_and(|latest| latest == text));
    }

    /// Waits for `count` more payloads, and returns the last.
    #[track_caller]
    pub fn next(&self, topic: &str, count: usize) -> Value {
        let index = self.all(topic).len() + count - 1;
        wait_for(&format!("{count} more on {topic}"), || self.all(topic).into_iter().nth(index))
    }

    /// At QoS 1; returns once the broker has it.
    #[track_caller]
    pub fn publish(&self, topic: &str, payload: impl Into<Vec<u8>>, retain: bool) {
        let acknowledged = || self.record.lock().unwrap().acknowledged;
        let before = acknowledged();
        self.client.try_publish(absolute(topic), QoS::AtLeastOnce, retain, payload).unwrap();
        wait_until("the broker to acknowledge", || acknowledged() > before);
    }

    /// At QoS 0, and waits only for room in the client's queue.
    pub fn publish_quickly(&self, topic: &str, payload: &str) {
        let queued = || self.client.try_publish(absolute(topic), QoS::AtMostOnce, false, payload).is_ok();
        wait_until("room for a message", queued);
    }

    /// Sends a command, with an `id` unless it has one, and returns its final result.
    #[track_caller]
    pub fn command(&self, device: &str, mut command: Value) -> Value {
        if command["id"].is_null() {
            command["id"] = format!("command-{}", next_number()).into();
        }
        self.publish(&format!("{device}/set"), command.to_string(), false);
        self.until(&format!("{device}/result"), |result| {
            result["id"] == command["id"] && result["status"] != "accepted"
        })
    }

    /// Waits until the gateway hears commands and has read the device, then sends one that must be applied.
    #[track_caller]
    pub fn apply(&self, device: &str, command: Value) {
        self.until_latest("status", "online");
        self.until_latest(&format!("{device}/availability"), "online");
        let result = self.command(device, command);
        assert_eq!(result["status"], "applied", "{result}");
    }
}

impl Drop for Client {
    fn drop(&mut self) {
        self.task.abort();
        if std::thread::panicking() {
            eprintln!("---- the last messages, newest first ----");
            for Message { topic, payload, .. } in self.messages().iter().rev().take(30) {
                eprintln!("{topic} {:.300}", payload.to_string());
            }
        }
    }
}

fn next_number() -> u64 {
    static NEXT: AtomicU64 = AtomicU64::new(1);
    NEXT.fetch_add(1, Ordering::Relaxed)
}

fn absolute(topic: &str) -> String {
    topic.strip_prefix('/').map_or_else(|| format!("{PREFIX}{topic}"), String::from)
}

async fn listen(client: AsyncClient, mut events: EventLoop, filter: String, record: Arc<Mutex<Record>>) {
    events.network_options.set_tcp_nodelay(true);
    loop {
        match events.poll().await {
            Ok(Event::Incoming(Packet::ConnAck(_))) => client.try_subscribe(&filter, QoS::AtLeastOnce).unwrap(),
            Ok(Event::Incoming(Packet::SubAck(_))) => record.lock().unwrap().subscribed = true,
            Ok(Event::Incoming(Packet::PubAck(_))) => record.lock().unwrap().acknowledged += 1,
            Ok(Event::Incoming(Packet::Publish(publish))) => {
                let topic =
                    publish.topic.strip_prefix(PREFIX).map_or_else(|| format!("/{}", publish.topic), String::from);
                let text = |_| String::from_utf8_lossy(&publish.payload).into();
                let payload = serde_json::from_slice(&publish.payload).unwrap_or_else(text);
                record.lock().unwrap().messages.push(Message { topic, payload, retained: publish.retain });
            }
            Ok(_) => {}
            Err(_) => tokio::time::sleep(Duration::from_millis(50)).await,
        }
    }
}
