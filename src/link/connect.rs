//! Opens the byte streams that links talk over.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use futures_util::future::BoxFuture;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpStream, lookup_host};
use tokio::task::spawn_blocking;
use tokio::time::timeout;
use tokio_serial::{ErrorKind, SerialStream, StopBits};

use crate::config::{Endpoint, HostPort, Parity, SerialSettings};
use crate::model::modbus::Port;

/// How long a name server or a serial driver may take.
const SYSTEM_TIMEOUT: Duration = Duration::from_secs(4);
const CLOSING_TIME: Duration = Duration::from_millis(200);

pub trait Stream: AsyncRead + AsyncWrite + Send + Unpin {
    /// While this is on, closing the stream discards what the other end has not yet received.
    fn set_abort_on_close(&mut self, _on: bool) -> io::Result<()> {
        Ok(())
    }
}

impl Stream for TcpStream {
    /// A socket option, so it also holds when the process is killed.
    #[expect(deprecated, reason = "only a linger time above zero blocks the thread")]
    fn set_abort_on_close(&mut self, on: bool) -> io::Result<()> {
        self.set_linger(on.then_some(Duration::ZERO))
    }
}

impl Stream for SerialStream {}

#[cfg(test)]
impl Stream for tokio::io::DuplexStream {}

/// Tests implement it with simulators in place of sockets.
pub trait Connector: Send + Sync {
    /// An error says what failed and what to try.
    fn open<'a>(
        &'a self,
        endpoint: &'a Endpoint,
        port: Port,
        limit: Duration,
    ) -> BoxFuture<'a, Result<Box<dyn Stream>, String>>;

    fn close(&self, _endpoint: &Endpoint, _stream: Box<dyn Stream>) {}

    /// Simulators in memory may run in virtual time.
    fn is_real(&self) -> bool {
        false
    }
}

/// Real sockets and serial ports.
pub struct SystemConnector;

impl Connector for SystemConnector {
    fn open<'a>(
        &'a self,
        endpoint: &'a Endpoint,
        port: Port,
        limit: Duration,
    ) -> BoxFuture<'a, Result<Box<dyn Stream>, String>> {
        Box::pin(async move {
            match endpoint {
                Endpoint::Tcp { address, meter_port, control_port } => {
                    let number = match port {
                        Port::Main => None,
                        Port::Meter => *meter_port,
                        Port::Control => *control_port,
                    };
                    let address = HostPort { host: address.host.clone(), port: number.unwrap_or(address.port) };
                    open_tcp(&address, limit, look_up).await
                }
                Endpoint::RtuOverTcp(address) => open_tcp(address, limit, look_up).await,
                Endpoint::Serial(serial) => open_serial(serial).await,
            }
        })
    }

    fn is_real(&self) -> bool {
        true
    }

    fn close(&self, endpoint: &Endpoint, stream: Box<dyn Stream>) {
        // Closing a serial port waits for its output to drain, which an adapter that hangs never does.
        if matches!(endpoint, Endpoint::Serial(_)) {
            spawn_blocking(move || drop(stream));
        }
    }
}

pub(super) async fn look_up(address: HostPort) -> io::Result<Vec<SocketAddr>> {
    Ok(lookup_host((address.host, address.port)).await?.collect())
}

/// Tests pass their own name server as `resolver`.
pub(super) async fn open_tcp<F: Future<Output = io::Result<Vec<SocketAddr>>>>(
    address: &HostPort,
    limit: Duration,
    resolver: impl FnOnce(HostPort) -> F,
) -> Result<Box<dyn Stream>, String> {
    let mut problem = "the name has no address".to_owned();
    for candidate in resolve(address, resolver).await? {
        match timeout(limit, TcpStream::connect(candidate)).await {
            Ok(Ok(stream)) => match stream.set_nodelay(true) {
                Ok(()) => return Ok(Box::new(stream)),
                Err(error) => problem = error.to_string(),
            },
            Ok(Err(error)) if error.kind() == io::ErrorKind::ConnectionRefused => {
                problem = "refused; is the port right, and Modbus TCP switched on at the device?".into();
            }
            Ok(Err(error)) => problem = error.to_string(),
            Err(_) => problem = format!("no answer in {limit:?}; check the address, the cable and any firewall"),
        }
    }
    Err(format!("cannot connect to {address}: {problem}"))
}

/// Asked anew for each connection, as a name may move.
pub(super) async fn resolve<F: Future<Output = io::Result<Vec<SocketAddr>>>>(
    address: &HostPort,
    resolver: impl FnOnce(HostPort) -> F,
) -> Result<Vec<SocketAddr>, String> {
    if let Ok(ip) = address.host.parse::<IpAddr>() {
        return Ok(vec![SocketAddr::new(ip, address.port)]);
    }
    match timeout(SYSTEM_TIMEOUT, resolver(address.clone())).await {
        Ok(Ok(found)) => Ok(found),
        Ok(Err(error)) => Err(format!("cannot resolve {}: {error}", address.host)),
        Err(_) => Err(format!("cannot resolve {}: the name server does not answer", address.host)),
    }
}

async fn open_serial(serial: &SerialSettings) -> Result<Box<dyn Stream>, String> {
    let builder = tokio_serial::new(serial.path.to_string_lossy(), serial.baud)
        .parity(match serial.parity {
            Parity::None => tokio_serial::Parity::None,
            Parity::Even => tokio_serial::Parity::Even,
            Parity::Odd => tokio_serial::Parity::Odd,
        })
        .stop_bits(if serial.stop_bits == 2 { StopBits::Two } else { StopBits::One });
    let open = move || {
        SerialStream::open(&builder).or_else(|_| {
            // This link's own last handle may still be closing, on another thread.
            std::thread::sleep(CLOSING_TIME);
            SerialStream::open(&builder)
        })
    };
    let problem = match timeout(SYSTEM_TIMEOUT, spawn_blocking(open)).await {
        Ok(Ok(Ok(stream))) => return Ok(Box::new(stream)),
        Ok(Ok(Err(error))) => match error.kind() {
            // The library's name for a port that is locked.
            ErrorKind::NoDevice => PORT_IN_USE.to_owned(),
            ErrorKind::Io(io::ErrorKind::NotFound) => {
                "no such port; is the adapter plugged in? /dev/serial/by-id has names that stay".to_owned()
            }
            ErrorKind::Io(io::ErrorKind::PermissionDenied) => {
                "permission denied; the user needs the port's group, usually `dialout`".to_owned()
            }
            // The library keeps only the text of EPERM.
            ErrorKind::Unknown if error.description == nix::errno::Errno::EPERM.desc() => {
                "a sandbox denies it, as systemd's `DeviceAllow=` does for a driver that loads after the service has \
                 started; restart the service, or remove that setting from its unit"
                    .to_owned()
            }
            _ => error.to_string(),
        },
        Ok(Err(_)) | Err(_) => "the adapter's driver does not respond; unplug and replug it".to_owned(),
    };
    Err(format!("cannot open {}: {problem}", serial.path.display()))
}

/// Part of the message for a serial port that another program holds.
pub const PORT_IN_USE: &str = "the port is in use by another program";
