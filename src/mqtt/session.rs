//! The gateway's presence on the broker, across any number of connections.

use std::pin::{Pin, pin};
use std::time::Duration;

use tokio::sync::mpsc;
use tokio::time::{Instant, sleep, timeout};
use tracing::error;

use super::discovery::Discovery;
use super::inbound::Inbound;
use super::online::{Context, Learned, Online};
use super::outbox::{OFFLINE, Outbox};
use super::queue::Reach;
use super::wire::{Connection, Dialer, Problem, TlsError, Will};
use crate::config::MqttSettings;

const KEEP_ALIVE_SECONDS: u16 = 10;
const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(4);
/// A shorter connection does not reset the back-off: two gateways with one id would replace each other at full speed.
const STABLE_AFTER: Duration = Duration::from_secs(10);
/// It takes a few connections to find out what a broker hangs up on.
const MAX_QUICK_RECONNECTS: u8 = 12;
/// How long the first readings wait for the first connection.
const FIRST_CONNECTION_WAIT: Duration = Duration::from_secs(2);

pub struct Session {
    dialer: Dialer,
    context: Context,
}

impl Session {
    /// Reads the TLS files, but does not connect yet.
    pub fn new(settings: &MqttSettings, outbox: Outbox, inbound: mpsc::Sender<Inbound>) -> Result<Self, TlsError> {
        #[cfg(test)]
        outbox.lock().recorded.take();
        let will = Will { topic: outbox.status_topic(), payload: OFFLINE, qos: 1, retain: true };
        Ok(Self {
            dialer: Dialer::new(settings, Some(will), KEEP_ALIVE_SECONDS)?,
            context: Context { broker: settings.broker.clone(), outbox, inbound, discovery: None },
        })
    }

    pub fn announce_with(&mut self, discovery: Discovery) {
        self.context.discovery = Some(discovery);
    }

    /// Keeps a connection up until `shutdown`, and returns at most two seconds after it.
    pub async fn run(self, shutdown: impl Future<Output = ()>) {
        self.reconnect_until(pin!(shutdown)).await;
        let queue = &mut self.context.outbox.lock().queue;
        queue.lose_broker(Reach::Away, None);
        queue.abandon();
    }

    async fn reconnect_until(&self, mut shutdown: Pin<&mut impl Future<Output = ()>>) -> Option<()> {
        let mut learned = Learned::new(&self.context.outbox);
        let (mut pause, mut quick_reconnects) = (FIRST_PAUSE, 0);
        loop {
            match unless(shutdown.as_mut(), self.connect()).await? {
                Ok(connection) => {
                    let opened = Instant::now();
                    let mut online = Online::new(&self.context, &mut learned, connection);
                    let Some(Err(problem)) = unless(shutdown.as_mut(), online.serve()).await else {
                        online.close().await;
                        return None;
                    };
                    let (took_commands, (problem, has_suspect)) = (online.takes_commands, online.diagnose(problem));
                    self.report(problem);
                    online.abort();
                    if took_commands {
                        let _ = unless(shutdown.as_mut(), self.context.inbound.send(Inbound::Disconnected)).await?;
                    }
                    if opened.elapsed() >= STABLE_AFTER {
                        (pause, quick_reconnects) = (FIRST_PAUSE, 0);
                    } else if has_suspect && quick_reconnects < MAX_QUICK_RECONNECTS {
                        (pause, quick_reconnects) = (FIRST_PAUSE * 2, quick_reconnects + 1);
                    }
                }
                Err(problem) => {
                    if !matches!(problem, Problem::Refused(_)) {
                        learned.reconsider(Instant::now());
                    }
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
        if let Ok(outcome) = timeout(FIRST_CONNECTION_WAIT, &mut attempt).await {
            return outcome;
        }
        self.stop_waiting();
        attempt.await
    }

    fn stop_waiting(&self) {
        let queue = &mut self.context.outbox.lock().queue;
        if queue.reach == Reach::Starting {
            queue.lose_broker(Reach::Away, None);
        }
    }

    fn report(&self, problem: Problem) {
        let text = self.dialer.error(problem).to_string();
        let previous = self.context.outbox.lock().last_error.replace(text.clone());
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
