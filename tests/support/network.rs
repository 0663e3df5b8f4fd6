//! Loopback ports, and the thread that serves them.

use std::net::{Ipv4Addr, SocketAddr};
use std::sync::LazyLock;

use tokio::net::{TcpSocket, TcpStream};
use tokio::runtime::{Builder, Handle};
use tokio::task::{JoinHandle, JoinSet};

static BACKGROUND: LazyLock<Handle> = LazyLock::new(|| {
    let runtime = Builder::new_current_thread().enable_all().build().unwrap();
    let handle = runtime.handle().clone();
    std::thread::spawn(move || runtime.block_on(std::future::pending::<()>()));
    handle
});

/// For calls that need a runtime, such as `Endpoint::listen`. What they spawn runs on a thread that all tests share.
pub fn in_background<T>(start: impl FnOnce() -> T) -> T {
    let _entered = BACKGROUND.enter();
    start()
}

/// A free port that no other test is given. It refuses connections while no server listens on it.
pub struct ReservedPort(TcpSocket);

impl ReservedPort {
    pub fn any() -> Self {
        Self::at((Ipv4Addr::LOCALHOST, 0).into())
    }

    pub fn at(address: SocketAddr) -> Self {
        let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }.unwrap();
        socket.set_reuseaddr(true).unwrap();
        socket.bind(address).unwrap_or_else(|error| panic!("cannot bind {address}: {error}"));
        Self(socket)
    }

    pub fn address(&self) -> SocketAddr {
        self.0.local_addr().unwrap()
    }

    pub fn port(&self) -> u16 {
        self.address().port()
    }
}

/// A cable to a loopback port, so that one client can lose a server that the others keep.
pub struct Relay {
    entrance: ReservedPort,
    target: u16,
    task: JoinHandle<()>,
}

impl Relay {
    pub fn to(target: u16) -> Self {
        let entrance = ReservedPort::any();
        Self { task: forward(entrance.address(), target), entrance, target }
    }

    pub fn port(&self) -> u16 {
        self.entrance.port()
    }

    /// Closes its connections and refuses new ones.
    pub fn cut(&self) {
        self.task.abort();
    }

    pub fn mend(&mut self) {
        self.task = forward(self.entrance.address(), self.target);
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        self.cut();
    }
}

fn forward(entrance: SocketAddr, target: u16) -> JoinHandle<()> {
    let listener = in_background(|| ReservedPort::at(entrance).0.listen(16).unwrap());
    BACKGROUND.spawn(async move {
        let mut connections = JoinSet::new();
        while let Ok((mut client, _)) = listener.accept().await {
            connections.spawn(async move {
                let mut server = TcpStream::connect((Ipv4Addr::LOCALHOST, target)).await?;
                client.set_nodelay(true).and(server.set_nodelay(true))?;
                tokio::io::copy_bidirectional(&mut client, &mut server).await
            });
        }
    })
}
