//! Listening on loopback.

use std::future::poll_fn;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Mutex, PoisonError};
use std::task::Poll;
use std::time::Duration;

use tokio::net::{TcpListener, TcpSocket};
use tokio::task::{JoinHandle, JoinSet};

use super::{Endpoint, Framing};
use crate::Simulator;

const ACCEPT_RETRY: Duration = Duration::from_millis(100);

/// Shared, so that dropping the server frees the port at once and not when its task next runs.
type Listener = Arc<Mutex<Option<TcpListener>>>;

/// A listening port. Dropping it closes the port and its connections.
#[derive(Debug)]
#[must_use = "dropping a server stops it"]
pub struct TcpServer {
    address: SocketAddr,
    listener: Listener,
    task: JoinHandle<()>,
}

impl TcpServer {
    pub fn address(&self) -> SocketAddr {
        self.address
    }
}

impl Drop for TcpServer {
    fn drop(&mut self) {
        self.task.abort();
        self.listener.lock().unwrap_or_else(PoisonError::into_inner).take();
    }
}

impl Endpoint {
    /// Listens on a loopback address, on the current runtime. Port 0 takes a free one.
    pub fn listen(&self, address: SocketAddr) -> io::Result<TcpServer> {
        let listener = bind(address)
            .map_err(|error| io::Error::new(error.kind(), format!("cannot listen on {address}: {error}")))?;
        let address = listener.local_addr()?;
        let listener = Arc::new(Mutex::new(Some(listener)));
        let task = tokio::spawn(accept(self.clone(), listener.clone()));
        Ok(TcpServer { address, listener, task })
    }
}

impl Simulator {
    /// Serves Modbus TCP on one free port for each of [`Kind::ports`](crate::Kind::ports), in
    /// that order.
    pub fn listen(&self, ip: impl Into<IpAddr>) -> io::Result<Vec<TcpServer>> {
        let (address, units) = (SocketAddr::new(ip.into(), 0), std::slice::from_ref(self));
        self.kind().ports().iter().map(|port| Endpoint::new(Framing::Tcp, *port, units).listen(address)).collect()
    }
}

fn bind(address: SocketAddr) -> io::Result<TcpListener> {
    if !address.ip().is_loopback() {
        return Err(io::Error::new(
            io::ErrorKind::InvalidInput,
            "simulators serve only on loopback, such as 127.0.0.1 or ::1",
        ));
    }
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    socket.listen(1024)
}

async fn accept(endpoint: Endpoint, listener: Listener) {
    let mut connections = JoinSet::new();
    loop {
        let accepted = poll_fn(|context| match &*listener.lock().unwrap_or_else(PoisonError::into_inner) {
            Some(listener) => listener.poll_accept(context),
            None => Poll::Pending,
        });
        match accepted.await.and_then(|(stream, _)| stream.set_nodelay(true).map(|()| stream)) {
            Ok(stream) => drop(connections.spawn(endpoint.serve(stream))),
            // Out of descriptors, most likely: some may be free soon.
            Err(_) => tokio::time::sleep(ACCEPT_RETRY).await,
        }
        while connections.try_join_next().is_some() {}
    }
}
