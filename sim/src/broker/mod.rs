//! A small MQTT 3.1.1 and 5 broker on loopback, for the demo and the tests.
//!
//! It keeps everything in memory, asks for no login, and ends each session with its connection. It takes QoS 0 to 2,
//! and delivers at QoS 0 or 1.

mod codec;
mod connection;
mod router;

use std::io::{self, ErrorKind};
use std::net::{Ipv4Addr, TcpListener};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use tokio::sync::oneshot;

use self::router::Router;

const PAUSE_AFTER_ERROR: Duration = Duration::from_millis(100);

/// Why a [`Broker`] did not start.
#[derive(Debug, thiserror::Error)]
pub enum BrokerError {
    #[error("port {0} on 127.0.0.1 is taken")]
    PortTaken(u16),
    #[error("the embedded broker cannot start: {0}")]
    Other(#[from] io::Error),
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
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port)).map_err(|error| match error.kind() {
            ErrorKind::AddrInUse => BrokerError::PortTaken(port),
            _ => error.into(),
        })?;
        listener.set_nonblocking(true)?;
        let port = listener.local_addr()?.port();
        let (report, started) = std::sync::mpsc::channel();
        let (running, stop) = oneshot::channel();
        // The runtime is built on its thread, since one cannot be dropped inside another.
        let thread = thread::Builder::new().name("broker".into()).spawn(move || {
            let served = tokio::runtime::Builder::new_current_thread().enable_all().build().and_then(|runtime| {
                runtime.block_on(async {
                    tokio::spawn(accept_clients(tokio::net::TcpListener::from_std(listener)?));
                    let _ = report.send(Ok(()));
                    let _ = stop.await;
                    Ok(())
                })
            });
            let _ = report.send(served);
        })?;
        started.recv().map_err(io::Error::other)?.map_err(BrokerError::Other)?;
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

async fn accept_clients(listener: tokio::net::TcpListener) {
    let router = Router::default();
    loop {
        match listener.accept().await {
            Ok((stream, _)) => drop(tokio::spawn(connection::serve(stream, router.clone()))),
            Err(_) => tokio::time::sleep(PAUSE_AFTER_ERROR).await,
        }
    }
}
