//! The gateway's presence on the broker, across any number of connections.

use std::pin::{Pin, pin};
use std::time::Duration;

use tokio::sync::mpsc;
use tokio::time::{Instant, sleep, timeout};
use tracing::error;

use super::feed::Feed;
use super::inbound::{Inbound, Subscriptions};
use super::online::{Ends, Online};
use super::outbox::{OFFLINE, Outbox};
use super::queue::Reach;
use super::wire::{Connection, Dialer, Problem, TlsError, Will};
use crate::config::MqttSettings;

const KEEP_ALIVE_SECONDS: u16 = 10;
const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(4);
/// A shorter connection does not reset the back-off: two gateways with one id would oust each other at full speed.
const STABLE_AFTER: Duration = Duration::from_secs(10);
/// How long the first readings wait for the first connection.
const PATIENCE_AT_START: Duration = Duration::from_secs(2);

pub struct Session {
    dialer: Dialer,
    ends: Ends,
}

impl Session {
    /// Reads the TLS files, but does not connect yet.
    pub fn new(settings: &MqttSettings, outbox: Outbox, inbound: mpsc::Sender<Inbound>) -> Result<Self, TlsError> {
        #[cfg(test)]
        outbox.lock().recorded.take();
        let will = Will { topic: outbox.status_topic(), payload: OFFLINE, qos: 1, retain: true };
        let subscriptions = Subscriptions::new(&settings.prefix);
        Ok(Self {
            dialer: Dialer::new(settings, Some(will), KEEP_ALIVE_SECONDS)?,
            ends: Ends { broker: settings.broker.clone(), outbox, subscriptions, inbound, feed: None },
        })
    }

    /// Its messages arrive as [`Inbound::Other`]. If the broker refuses it, that is logged and the session goes on.
    pub fn subscribe_also(&mut self, filter: &str) {
        self.ends.subscriptions.add(filter);
    }

    pub(super) fn feed_from(&mut self, feed: Box<dyn Feed>) {
        self.ends.feed = Some(feed);
    }

    /// Keeps a connection up until `shutdown`, and returns at most two seconds after it.
    pub async fn run(self, shutdown: impl Future<Output = ()>) {
        self.reconnect_until(pin!(shutdown)).await;
        let queue = &mut self.ends.outbox.lock().queue;
        queue.lose_broker(Reach::Away, None);
        queue.abandon();
    }

    async fn reconnect_until(&self, mut shutdown: Pin<&mut impl Future<Output = ()>>) -> Option<()> {
        let mut pause = FIRST_PAUSE;
        loop {
            match unless(shutdown.as_mut(), self.connect()).await? {
                Ok(connection) => {
                    let opened = Instant::now();
                    let mut online = Online::new(&self.ends, connection);
                    let Some(Err(problem)) = unless(shutdown.as_mut(), online.serve()).await else {
                        online.close().await;
                        return None;
                    };
                    let was_announced = online.subscribed;
                    self.report(problem);
                    online.abort();
                    if was_announced {
                        let _ = unless(shutdown.as_mut(), self.ends.inbound.send(Inbound::Disconnected)).await?;
                    }
                    if opened.elapsed() >= STABLE_AFTER {
                        pause = FIRST_PAUSE;
                    }
                }
                Err(problem) => {
                    self.report(problem);
                    self.stop_waiting();
                }
            }
            // Spread out, so that a fleet does not return to its broker all at once.
            unless(shutdown.as_mut(), sleep(pause.mul_f64(0.75 + fastrand::f64() / 2.0))).await?;
            pause = (pause * 2).min(LONGEST_PAUSE);
        }
    }

    async fn connect(&self) -> Result<Connection, Problem> {
        let mut attempt = pin!(self.dialer.connect());
        if let Ok(outcome) = timeout(PATIENCE_AT_START, &mut attempt).await {
            return outcome;
        }
        self.stop_waiting();
        attempt.await
    }

    fn stop_waiting(&self) {
        let queue = &mut self.ends.outbox.lock().queue;
        if queue.reach == Reach::Starting {
            queue.lose_broker(Reach::Away, None);
        }
    }

    fn report(&self, problem: Problem) {
        let text = self.dialer.error(problem).to_string();
        let previous = self.ends.outbox.lock().last_error.replace(text.clone());
        if previous.as_ref() != Some(&text) {
            error!("{text}");
        }
    }
}

/// `None` if `shutdown` comes first.
async fn unless<T>(shutdown: impl Future<Output = ()>, work: impl Future<Output = T>) -> Option<T> {
    tokio::select! {
        biased;
        () = shutdown => None,
        outcome = work => Some(outcome),
    }
}
