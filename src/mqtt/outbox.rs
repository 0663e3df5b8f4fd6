//! Where reports become messages. Nothing here waits for the broker or the disk.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use bytes::Bytes;
use serde::Serialize;
use tokio::sync::Notify;
use tracing::error;

use super::devices::{Device, Devices};
use super::outgoing::Kind;
use super::queue::{Queue, Reach};
use super::stats::Stats;
use crate::config::{DeviceSettings, MqttSettings};
use crate::model::report::{Observer, Report};
use crate::model::state::StateMessage;
use crate::store::Buffer;

pub const ONLINE: &str = "online";
pub const OFFLINE: &str = "offline";

#[derive(Clone)]
pub struct Outbox(Arc<Shared>);

struct Shared {
    prefix: String,
    buffer: Option<Buffer>,
    /// Wakes the session.
    wake: Arc<Notify>,
    contents: Mutex<Contents>,
}

pub(super) struct Contents {
    pub queue: Queue,
    pub devices: Devices,
    pub published: u64,
    pub last_error: Option<String>,
    /// JSON is written here first, so that each payload takes one allocation of the right size.
    scratch: Vec<u8>,
    /// Every message, until a session takes over.
    #[cfg(test)]
    pub recorded: Option<Vec<super::Message>>,
}

impl Outbox {
    pub fn new(settings: &MqttSettings, buffer: Option<Buffer>) -> Self {
        let contents = Mutex::new(Contents {
            queue: Queue::new(settings.qos, buffer.clone()),
            devices: Devices::default(),
            published: 0,
            last_error: None,
            scratch: Vec::new(),
            #[cfg(test)]
            recorded: Some(Vec::new()),
        });
        Self(Arc::new(Shared { prefix: settings.prefix.clone(), buffer, wake: Arc::default(), contents }))
    }

    /// Publishes the reports of a device that is starting, as its settings say.
    pub fn configured_device(&self, settings: &DeviceSettings) -> impl Observer + use<> {
        let is_selective = self.lock().devices.configure(settings).is_selective();
        self.wake();
        self.device_outbox(&settings.name, is_selective)
    }

    /// Publishes reports under this name, which need not be that of a configured device.
    pub fn device(&self, name: &str) -> impl Observer + use<> {
        self.device_outbox(name, true)
    }

    fn device_outbox(&self, name: &str, is_selective: bool) -> DeviceOutbox {
        DeviceOutbox { outbox: self.clone(), name: name.into(), state_topic: self.topic(name, "state"), is_selective }
    }

    /// Publishes on a topic that need not be under the prefix, now and after each reconnect.
    pub fn publish_retained(&self, topic: &str, payload: impl Into<Bytes>) {
        self.push(self.lock(), Bytes::copy_from_slice(topic.as_bytes()), payload.into(), Kind::Retained);
    }

    pub fn clear_retained(&self, topic: &str) {
        self.publish_retained(topic, Bytes::new());
    }

    pub fn stats(&self) -> Stats {
        let contents = self.lock();
        Stats {
            connected: matches!(contents.queue.reach, Reach::Online | Reach::Stalled),
            last_error: contents.last_error.clone(),
            published: contents.published,
            queued: contents.queue.len(),
            buffer: self.0.buffer.as_ref().map(Buffer::stats),
            dropped: contents.queue.drops.total,
        }
    }

    /// Every message since the last call, in order, from an outbox that has no session.
    #[cfg(test)]
    pub fn take_all(&self) -> Vec<super::Message> {
        let mut contents = self.lock();
        contents.queue = Queue::default();
        std::mem::take(contents.recorded.as_mut().expect("this outbox belongs to a session"))
    }

    pub(super) fn lock(&self) -> MutexGuard<'_, Contents> {
        self.0.contents.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Returns when there may be more to send.
    pub(super) async fn changed(&self) {
        self.0.wake.notified().await;
    }

    /// Has the session look again for something to send.
    pub(super) fn wake(&self) {
        self.0.wake.notify_one();
    }

    pub(super) fn waker(&self) -> Arc<Notify> {
        Arc::clone(&self.0.wake)
    }

    pub(super) fn buffer(&self) -> Option<&Buffer> {
        self.0.buffer.as_ref()
    }

    pub(super) fn prefix(&self) -> &str {
        &self.0.prefix
    }

    pub(super) fn status_topic(&self) -> String {
        format!("{}/status", self.0.prefix)
    }

    pub(super) fn topic(&self, device: &str, leaf: &str) -> Bytes {
        [&self.0.prefix, device, leaf].join("/").into()
    }

    fn push_json(&self, topic: Bytes, payload: &impl Serialize, kind: Kind) {
        self.push_written(topic, &|json| serde_json::to_writer(json, payload), kind);
    }

    fn push_written(&self, topic: Bytes, write: &dyn Fn(&mut Vec<u8>) -> serde_json::Result<()>, kind: Kind) {
        let mut contents = self.lock();
        contents.scratch.clear();
        if let Err(error) = write(&mut contents.scratch) {
            return error!("the message for {topic:?} cannot be written as JSON: {error}");
        }
        let payload = Bytes::copy_from_slice(&contents.scratch);
        self.push(contents, topic, payload, kind);
    }

    fn push(&self, mut contents: MutexGuard<'_, Contents>, topic: Bytes, payload: Bytes, kind: Kind) {
        #[cfg(test)]
        if let Some(recorded) = &mut contents.recorded {
            let topic = String::from_utf8_lossy(&topic).into_owned();
            recorded.push(super::Message { topic, payload: payload.clone(), retain: kind == Kind::Retained });
        }
        contents.queue.push(topic, payload, kind);
        drop(contents);
        self.0.wake.notify_one();
    }
}

struct DeviceOutbox {
    outbox: Outbox,
    name: Arc<str>,
    state_topic: Bytes,
    /// See [`Device::is_selective`].
    is_selective: bool,
}

impl Observer for DeviceOutbox {
    fn observe(&mut self, report: &Report<'_>) {
        let Self { outbox, name, state_topic, is_selective } = self;
        let topic = |leaf: &str| outbox.topic(name, leaf);
        let retain = |leaf, text: &'static str| outbox.push(outbox.lock(), topic(leaf), text.into(), Kind::Retained);
        match report {
            Report::State(state) => {
                let seq = if *is_selective && let Some(device) = outbox.lock().devices.get_mut(name) {
                    device.select(state)
                } else {
                    Some(state.seq)
                };
                if let Some(seq) = seq {
                    let message = StateMessage { seq, ..*state };
                    outbox.push_written(
                        state_topic.clone(),
                        &|json| message.write_json(json),
                        Kind::State(name.clone()),
                    );
                }
            }
            Report::Availability { online } => {
                outbox.lock().devices.get_mut(name).into_iter().for_each(Device::publish_next_state);
                retain("availability", if *online { ONLINE } else { OFFLINE });
            }
            Report::Info(info) => outbox.push_json(topic("info"), info, Kind::Retained),
            Report::Detail(message) => {
                outbox.push_json(topic(&format!("detail/{}", message.detail.group)), message, Kind::Detail);
            }
            Report::Event(event) => outbox.push_json(topic("event"), event, Kind::Event(name.clone())),
            Report::Control(control) => {
                outbox.lock().devices.get_mut(name).into_iter().for_each(|device| device.note_control(control));
                outbox.push_json(topic("control"), control, Kind::Retained);
            }
            Report::Result(result) => outbox.push_json(topic("result"), result, Kind::Result),
            Report::Exchange { .. } | Report::KeptAlive => {}
            Report::Removed => {
                outbox.lock().devices.remove(name);
                ["availability", "info", "control"].into_iter().for_each(|leaf| retain(leaf, ""));
            }
        }
    }
}
