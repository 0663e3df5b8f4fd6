//! An embedded MQTT broker on loopback, which keeps everything in memory.

use std::io::{self, ErrorKind};
use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::sync::mpsc;
use std::thread::{self, JoinHandle};

use mqtt5::broker::config::{StorageBackend, StorageConfig};
use mqtt5::broker::{BrokerConfig, MqttBroker};
use tokio::sync::oneshot;
use tracing::subscriber::{NoSubscriber, with_default};

/// Why a [`Broker`] did not start.
#[derive(Debug, thiserror::Error)]
pub enum BrokerError {
    #[error("port {0} on 127.0.0.1 is taken")]
    PortTaken(u16),
    #[error("the embedded broker cannot start: {0}")]
    Other(String),
}

impl From<io::Error> for BrokerError {
    fn from(error: io::Error) -> Self {
        Self::Other(error.to_string())
    }
}

/// An MQTT broker on 127.0.0.1.
///
/// Runs on a thread of its own. Dropping it closes the port and every connection at once, as a crash would.
pub struct Broker {
    port: u16,
    running: Option<(oneshot::Sender<()>, JoinHandle<()>)>,
}

impl Broker {
    /// Port 0 picks a free one. When this returns, clients can connect.
    pub fn start(port: u16) -> Result<Self, BrokerError> {
        let (started, outcome) = mpsc::channel();
        let (running, stop) = oneshot::channel();
        let thread = thread::Builder::new().name("broker".into()).spawn(move || {
            // The library's log would read as if it were the gateway's.
            if let Err(error) = with_default(NoSubscriber::new(), || serve(port, &started, stop)) {
                let _ = started.send(Err(error));
            }
        })?;
        let port = outcome.recv().map_err(|_| BrokerError::Other("its thread has ended".into()))??;
        Ok(Self { port, running: Some((running, thread)) })
    }

    pub fn port(&self) -> u16 {
        self.port
    }
}

impl Drop for Broker {
    fn drop(&mut self) {
        if let Some((running, thread)) = self.running.take() {
            drop(running);
            let _ = thread.join();
        }
    }
}

fn serve(
    port: u16,
    started: &mpsc::Sender<Result<u16, BrokerError>>,
    stop: oneshot::Receiver<()>,
) -> Result<(), BrokerError> {
    let address = SocketAddr::from((Ipv4Addr::LOCALHOST, port));
    let mut config = BrokerConfig::new()
        .with_bind_addresses(vec![address])
        .with_storage(StorageConfig::new().with_backend(StorageBackend::Memory))
        .with_sys_topics_enabled(false);
    config.auth_config.rate_limit.enabled = false;
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
        // The library's error is only text; binding once more tells whether the port is the reason.
        let mut broker = MqttBroker::with_config(config).await.map_err(|error| match TcpListener::bind(address) {
            Err(cause) if cause.kind() == ErrorKind::AddrInUse => BrokerError::PortTaken(port),
            Err(cause) => cause.into(),
            Ok(_) => BrokerError::Other(error.to_string()),
        })?;
        let _ = started.send(Ok(broker.local_addr().map_or(port, |bound| bound.port())));
        tokio::select! {
            ended = broker.run() => ended.map_err(|error| BrokerError::Other(error.to_string())),
            _ = stop => Ok(()),
        }
    })
}
