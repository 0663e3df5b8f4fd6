//! The byte stream to the broker: TCP, with or without TLS.

use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpSocket, TcpStream, lookup_host};
use tokio::time::timeout;
use tokio_rustls::client::TlsStream;

use super::error::Problem;
use crate::config::HostPort;

const LOOKUP_TIMEOUT: Duration = Duration::from_secs(15);
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// What the kernel has taken cannot be called back, and on a slow line it would grow old there.
const SEND_BUFFER_BYTES: u32 = 64 * 1024;

pub trait Duplex: AsyncRead + AsyncWrite + Send + Unpin {
    fn tcp(&self) -> &TcpStream;
}

impl Duplex for TcpStream {
    fn tcp(&self) -> &TcpStream {
        self
    }
}

impl Duplex for TlsStream<TcpStream> {
    fn tcp(&self) -> &TcpStream {
        self.get_ref().0
    }
}

pub type Stream = Box<dyn Duplex>;

/// Tries each of the host's addresses in turn. tokio looks names up on a thread of its own.
pub async fn connect(broker: &HostPort) -> Result<TcpStream, Problem> {
    let lookup = lookup_host((broker.host.as_str(), broker.port));
    let addresses = within(LOOKUP_TIMEOUT, lookup).await.map_err(Problem::Lookup)?;
    let mut problem = Problem::Lookup(ErrorKind::NotFound.into());
    for address in addresses {
        match within(CONNECT_TIMEOUT, connect_to(address)).await {
            Ok(tcp) => return Ok(tcp),
            Err(error) => problem = Problem::Connect(error),
        }
    }
    Err(problem)
}

async fn connect_to(address: SocketAddr) -> io::Result<TcpStream> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_send_buffer_size(SEND_BUFFER_BYTES)?;
    let tcp = socket.connect(address).await?;
    // With nothing listening on a local port, the kernel may pick that very port for our end.
    if tcp.local_addr()? == address {
        tcp.set_zero_linger()?;
        return Err(ErrorKind::ConnectionRefused.into());
    }
    tcp.set_nodelay(true)?;
    Ok(tcp)
}

async fn within<T>(limit: Duration, work: impl Future<Output = io::Result<T>>) -> io::Result<T> {
    timeout(limit, work).await.unwrap_or_else(|_| Err(ErrorKind::TimedOut.into()))
}

/// A broker that uses Nagle's algorithm, as Mosquitto does by default, holds a command back until TCP has acknowledged
/// its previous packet. With nothing to send, Linux would delay that by 40 ms.
pub fn acknowledge_now(stream: &Stream) {
    #[cfg(target_os = "linux")]
    let _ = stream.tcp().set_quickack(true);
}
