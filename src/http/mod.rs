//! The status page, `/metrics` and `/healthz`, served from a thread of their own.
//!
//! The control thread only records into the [`Board`]. This thread copies from it, and renders with no lock held.

mod board;
mod chart;
mod connections;
mod history;
mod metrics;
mod routes;
mod status;
#[cfg(test)]
mod tests;
mod traffic;
mod vitals;

use std::io;
use std::net::SocketAddr;
use std::sync::{Arc, Weak};
use std::thread;

use tokio::net::TcpListener;
use tokio::runtime::Builder;
use tokio::sync::oneshot;

use self::board::Board;
use crate::gateway::{Gateway, Listener};
use crate::mqtt::Outbox;

#[derive(Debug, thiserror::Error)]
#[error("cannot serve the status page on {address}: {cause}; {}", advice(.cause))]
pub struct ListenError {
    address: SocketAddr,
    cause: io::Error,
}

fn advice(cause: &io::Error) -> &'static str {
    match cause.kind() {
        io::ErrorKind::AddrInUse => "stop the program that has this port, or choose another in `http.listen`",
        io::ErrorKind::AddrNotAvailable => "`http.listen` must be an address of this machine",
        io::ErrorKind::PermissionDenied => "choose a port above 1023 in `http.listen`",
        _ => "check `http.listen`",
    }
}

/// Dropping it closes the port and every connection.
pub struct Server {
    address: SocketAddr,
    board: Arc<Board>,
    _keep_serving: oneshot::Sender<()>,
}

impl Server {
    pub fn start(address: SocketAddr, outbox: Outbox) -> Result<Self, ListenError> {
        Self::try_start(address, outbox).map_err(|cause| ListenError { address, cause })
    }

    fn try_start(address: SocketAddr, outbox: Outbox) -> io::Result<Self> {
        let socket = std::net::TcpListener::bind(address)?;
        socket.set_nonblocking(true)?;
        let address = socket.local_addr()?;
        let board = Arc::new(Board::new(outbox));
        let router = routes::router(Arc::clone(&board));
        let (keep_serving, dropped) = oneshot::channel();
        let (report, started) = std::sync::mpsc::channel();
        // The runtime is built on its thread, since one cannot be dropped inside another.
        thread::Builder::new().name("http".into()).spawn(move || {
            let served = Builder::new_current_thread().enable_all().build().and_then(|runtime| {
                runtime.block_on(async {
                    let socket = TcpListener::from_std(socket)?;
                    let _ = report.send(Ok(()));
                    tokio::spawn(connections::serve(socket, router));
                    let _ = dropped.await;
                    Ok(())
                })
            });
            let _ = report.send(served);
        })?;
        started.recv().map_err(io::Error::other)??;
        Ok(Self { address, board, _keep_serving: keep_serving })
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }

    pub fn listener(&self) -> Box<dyn Listener> {
        Box::new(Arc::clone(&self.board))
    }

    /// `/healthz` passes only while this runs.
    pub fn take_pulse(&self, gateway: Weak<Gateway>) -> impl Future<Output = ()> + use<> {
        Arc::clone(&self.board).take_pulse(gateway)
    }
}
