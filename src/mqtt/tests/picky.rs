//! An MQTT 5 broker that decides on each message and each filter as the test says, and passes nothing on.

use std::sync::{Mutex, MutexGuard};

use rumqttc::v5::mqttbytes::v5::{Packet, Publish};

use super::peer::{Peer, listen};
use super::*;

#[derive(Clone, Copy, PartialEq)]
pub enum Verdict {
    Take,
    /// With this reason code.
    Answer(u8),
    Disconnect(u8),
    HangUp,
}

#[derive(Default)]
pub struct Log {
    pub connections: usize,
    pub taken: Vec<Publish>,
    pub filters: Vec<String>,
}

pub struct Picky {
    pub settings: MqttSettings,
    log: Arc<Mutex<Log>>,
}

impl Picky {
    /// `properties` are those of its CONNACK.
    pub async fn start(
        properties: &'static [u8],
        mut on_message: impl FnMut(&Publish) -> Verdict + Send + 'static,
        mut on_filter: impl FnMut(&str) -> Verdict + Send + 'static,
    ) -> Self {
        let (listener, settings) = listen().await;
        let broker = Self { settings, log: Arc::default() };
        let log = Arc::clone(&broker.log);
        tokio::spawn(async move {
            loop {
                let (mut peer, _) = Peer::accept(&listener).await;
                log.lock().unwrap().connections += 1;
                let length = u8::try_from(properties.len()).unwrap();
                peer.write(&[&[0x20, 3 + length, 0, 0, length], properties].concat()).await;
                if let Some(Verdict::Disconnect(code)) = serve(&mut peer, &log, &mut on_message, &mut on_filter).await {
                    peer.write(&[0xE0, 1, code]).await;
                }
            }
        });
        broker
    }

    pub async fn judging(on_message: impl FnMut(&Publish) -> Verdict + Send + 'static) -> Self {
        Self::start(&[], on_message, |_| Verdict::Take).await
    }

    pub fn log(&self) -> MutexGuard<'_, Log> {
        self.log.lock().unwrap()
    }

    /// The summaries of what it has taken.
    pub fn taken(&self) -> Vec<String> {
        self.log().taken.iter().map(|message| summary(&message.topic, &message.payload)).collect()
    }

    pub async fn takes(&self, wanted: &str) {
        until(|| self.taken().iter().any(|taken| taken == wanted)).await;
    }
}

/// Returns the verdict that ends the connection.
async fn serve(
    peer: &mut Peer,
    log: &Mutex<Log>,
    on_message: &mut impl FnMut(&Publish) -> Verdict,
    on_filter: &mut impl FnMut(&str) -> Verdict,
) -> Option<Verdict> {
    loop {
        match peer.try_read().await? {
            Packet::PingReq(_) => peer.write(&[0xD0, 0]).await,
            Packet::Publish(message) => {
                let code = match on_message(&message) {
                    Verdict::Take => 0,
                    Verdict::Answer(code) => code,
                    end => return Some(end),
                };
                log.lock().unwrap().taken.extend((code == 0).then(|| message.clone()));
                if message.pkid != 0 {
                    peer.acknowledge(&message, code).await;
                }
            }
            Packet::Subscribe(subscribe) => {
                let mut codes = Vec::new();
                for filter in subscribe.filters {
                    match on_filter(&filter.path) {
                        Verdict::Take => {
                            codes.push(1);
                            log.lock().unwrap().filters.push(filter.path);
                        }
                        Verdict::Answer(code) => codes.push(code),
                        end => return Some(end),
                    }
                }
                peer.answer_subscription(subscribe.pkid, &codes).await;
            }
            _ => {}
        }
    }
}

/// Gives this verdict on the topics that contain `part`, and takes all others.
pub fn on_topic(part: &'static str, verdict: Verdict) -> impl FnMut(&Publish) -> Verdict {
    move |message| if str::from_utf8(&message.topic).unwrap().contains(part) { verdict } else { Verdict::Take }
}
