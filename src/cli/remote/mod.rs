//! A running gateway, as a client of its broker sees it.

pub mod site;
pub mod table;

use std::time::Duration;

use serde_json::Value;
use tokio::time::{Instant, timeout_at};

use self::site::Site;
use crate::config::MqttSettings;
use crate::mqtt::{BrokerError, Client};

/// MQTT cannot say that a topic has no retained message, so silence for this long has to.
const RETAINED_PATIENCE: Duration = Duration::from_secs(3);

pub struct Remote {
    client: Client,
    prefix: String,
    pub site: Site,
}

/// A message on `<device>/<leaf>`, or on `status`, whose `device` is empty.
pub struct News {
    pub device: String,
    pub leaf: String,
    /// JSON, or else a string.
    pub payload: Value,
    pub retained: bool,
}

impl Remote {
    /// Follows the gateway's status, each device's availability, and the topics under the prefix that `filters` name.
    /// With a `device`, only its topics are followed if the broker grants no wildcards.
    pub async fn connect(settings: &MqttSettings, filters: &[&str], device: Option<&str>) -> Result<Self, BrokerError> {
        let mut client = Client::connect(settings).await?;
        // The status comes last, so that the other retained messages are there when it is.
        for filter in filters.iter().chain(&["+/availability", "status"]) {
            let filter = format!("{}/{filter}", settings.prefix);
            match (client.subscribe(&filter).await, device) {
                (Err(_), Some(device)) if filter.contains('+') => {
                    client.subscribe(&filter.replace('+', device)).await?
                }
                (outcome, _) => outcome?,
            }
        }
        Ok(Self { client, prefix: settings.prefix.clone(), site: Site::new(settings) })
    }

    /// Brings `site` up to date by one message. Safe to cancel.
    pub async fn next(&mut self) -> Result<News, BrokerError> {
        let message = self.client.next().await?;
        let topic = message.topic.strip_prefix(&self.prefix).unwrap_or_default().trim_start_matches('/');
        let (device, leaf) = topic.split_once('/').unwrap_or(("", topic));
        let as_text = |_| String::from_utf8_lossy(&message.payload).into();
        let payload = serde_json::from_slice(&message.payload).unwrap_or_else(as_text);
        let news = News { device: device.into(), leaf: leaf.into(), payload, retained: message.retain };
        self.site.hear(&news, Instant::now());
        Ok(news)
    }

    /// Listens until the condition holds, or the time is up.
    pub async fn wait_for(&mut self, limit: Duration, condition: impl Fn(&Site) -> bool) -> Result<(), BrokerError> {
        let deadline = Instant::now() + limit;
        while !condition(&self.site)
            && Instant::now() < deadline
            && let Ok(news) = timeout_at(deadline, self.next()).await
        {
            news?;
        }
        Ok(())
    }

    /// Waits for the broker to tell whether the gateway is online, and whether it has this device.
    pub async fn settle(&mut self, device: Option<&str>) -> Result<(), BrokerError> {
        let is_known = |site: &Site| match site.online {
            Some(true) => device.is_none_or(|device| site.devices.contains_key(device)),
            known => known.is_some(),
        };
        self.wait_for(RETAINED_PATIENCE, is_known).await?;
        self.site.infer_status();
        Ok(())
    }

    pub async fn send(&mut self, device: &str, command: &Value) -> Result<(), BrokerError> {
        self.client.publish(&format!("{}/{device}/set", self.prefix), command.to_string(), false).await
    }

    pub async fn disconnect(self) {
        self.client.disconnect().await;
    }
}

/// Tells the result of one command from those of other senders.
pub fn unique_id(sender: &str) -> String {
    format!("{sender}-{:012x}", fastrand::u64(..1 << 48))
}
