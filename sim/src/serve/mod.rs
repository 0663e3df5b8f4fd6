//! Putting simulators on a stream, a TCP port or a pseudo-terminal.

mod damage;
mod frame;
mod pty;
mod session;
mod tcp;

use std::sync::Arc;

use tokio::io::{AsyncRead, AsyncWrite, DuplexStream};

use crate::{Port, Simulator};
pub use frame::Framing;
pub use pty::PtyBus;
use session::Session;
pub use tcp::TcpServer;

/// One or more units behind one address. A request for a unit that is not there gets no reply.
#[derive(Clone, Debug)]
pub struct Endpoint {
    framing: Framing,
    port: Port,
    units: Arc<[Simulator]>,
    baud: Option<u32>,
}

impl Endpoint {
    pub fn new(framing: Framing, port: Port, units: &[Simulator]) -> Self {
        Self { framing, port, units: units.into(), baud: None }
    }

    /// Modbus TCP on the single port.
    pub fn tcp(units: &[Simulator]) -> Self {
        Self::new(Framing::Tcp, Port::Single, units)
    }

    /// Modbus RTU, which [`Self::listen`] makes RTU over TCP.
    pub fn rtu(units: &[Simulator]) -> Self {
        Self::new(Framing::Rtu, Port::Single, units)
    }

    /// Holds each reply back for the time that the request, the gap between frames and the reply
    /// take on an 8N1 line.
    pub fn baud(self, baud: u32) -> Self {
        Self { baud: Some(baud.max(1)), ..self }
    }

    /// Serves one connection until either side closes it, or the future is dropped.
    pub fn serve<S: AsyncRead + AsyncWrite>(&self, stream: S) -> impl Future<Output = ()> + use<S> {
        let endpoint = self.clone();
        async move {
            if let Some(session) = Session::accept(&endpoint).await {
                session.run(stream).await;
            }
        }
    }

    /// Opens a connection in memory, served by a task that ends when the stream is dropped.
    pub fn connect(&self) -> DuplexStream {
        let (client, server) = tokio::io::duplex(4096);
        tokio::spawn(self.serve(server));
        client
    }
}

/// Serves one connection. The future borrows nothing, so it can be spawned.
pub fn serve_stream<S: AsyncRead + AsyncWrite>(
    stream: S,
    framing: Framing,
    port: Port,
    units: &[Simulator],
) -> impl Future<Output = ()> + use<S> {
    Endpoint::new(framing, port, units).serve(stream)
}
