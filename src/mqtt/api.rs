//! The signatures of this module, ahead of their bodies.

use bytes::Bytes;
use tokio::sync::mpsc;

use crate::config::MqttSettings;
use crate::model::report::{Observer, Report};
use crate::store::Buffer;

#[derive(Clone)]
pub struct Outbox;

#[derive(Debug, Clone, PartialEq)]
pub struct Message {
    pub topic: String,
    pub payload: Bytes,
    pub retain: bool,
}

#[derive(Debug, Clone, Default, PartialEq, serde::Serialize)]
pub struct Stats {
    pub connected: bool,
    pub last_error: Option<String>,
    pub published: u64,
    pub queued: usize,
    pub buffer: Option<crate::store::BufferStats>,
    pub dropped: Drops,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, serde::Serialize)]
pub struct Drops {
    pub states: u64,
    pub details: u64,
    pub events: u64,
    pub results: u64,
    pub retained: u64,
}

struct Device;

impl Observer for Device {
    fn observe(&mut self, _: &Report<'_>) {}
}

impl Outbox {
    pub fn new(_: &MqttSettings, _: Option<Buffer>) -> Self {
        Self
    }
    pub fn device(&self, _: &str) -> impl Observer + use<> {
        Device
    }
    pub fn publish_retained(&self, _: &str, _: impl Into<Bytes>) {}
    pub fn clear_retained(&self, _: &str) {}
    pub fn stats(&self) -> Stats {
        Stats::default()
    }
    #[cfg(test)]
    pub fn take_all(&self) -> Vec<Message> {
        Vec::new()
    }
}

#[derive(Debug, Clone, PartialEq)]
pub enum Inbound {
    Connected,
    Disconnected,
    Command { device: String, field: Option<String>, payload: Bytes, retained: bool },
    Oversized { device: String, bytes: usize },
    Other { topic: String, payload: Bytes, retained: bool },
}

#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct TlsError(String);

#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct BrokerError(String);

pub fn check_tls(_: &MqttSettings) -> Result<(), TlsError> {
    Ok(())
}

pub struct Session;

impl Session {
    pub fn new(_: &MqttSettings, _: Outbox, _: mpsc::Sender<Inbound>) -> Result<Self, TlsError> {
        Ok(Self)
    }
    pub fn subscribe_also(&mut self, _: &str) {}
    pub async fn run(self, shutdown: impl Future<Output = ()>) {
        shutdown.await;
    }
}

pub struct Client;

impl Client {
    pub async fn connect(_: &MqttSettings) -> Result<Self, BrokerError> {
        Ok(Self)
    }
    pub async fn subscribe(&mut self, _: &str) -> Result<(), BrokerError> {
        Ok(())
    }
    pub async fn publish(
        &mut self,
        _topic: &str,
        _payload: impl Into<Bytes>,
        _retain: bool,
    ) -> Result<(), BrokerError> {
        Ok(())
    }
    pub async fn next(&mut self) -> Result<Message, BrokerError> {
        std::future::pending().await
    }
    pub async fn disconnect(self) {}
}
