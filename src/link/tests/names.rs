//! Host names, on loopback and with a name server of the test's own.

use std::io;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures_util::future::BoxFuture;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpSocket};
use tokio::time::timeout;

use super::device;
use crate::config::{DeviceSettings, Endpoint, HostPort};
use crate::link::connect::open_tcp;
use crate::link::wire::{Attempt, Wire};
use crate::link::{Connector, Stream};
use crate::model::modbus::{Failure, Port, Read, Reply, Request, Space};

const TIMEOUT: Duration = Duration::from_secs(30);

#[derive(Default)]
struct NameServer(Mutex<Option<Vec<SocketAddr>>>);

impl Connector for NameServer {
    fn open<'a>(
        &'a self,
        endpoint: &'a Endpoint,
        _: Port,
        _: Duration,
    ) -> BoxFuture<'a, Result<Box<dyn Stream>, String>> {
        let Endpoint::Tcp { address, .. } = endpoint else { unreachable!() };
        let found = self.0.lock().unwrap().clone().ok_or_else(|| io::Error::other("no such name"));
        Box::pin(open_tcp(address, TIMEOUT, |_| async { found }))
    }
}

/// Answers one read of a register with this value, and is gone.
async fn serve_once(value: u8) -> SocketAddr {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    tokio::spawn(async move {
        let (mut stream, mut request) = (listener.accept().await.unwrap().0, [0; 12]);
        stream.read_exact(&mut request).await.unwrap();
        stream.write_all(&[request[0], request[1], 0, 0, 0, 5, 1, 4, 2, 0, value]).await.unwrap();
    });
    address
}

async fn attempt(wire: &mut Wire, device: &DeviceSettings) -> Attempt {
    wire.attempt(device, &Request::Read(Read::new(Space::Input, 0, 1)), TIMEOUT).await
}

async fn next_reply(wire: &mut Wire, device: &DeviceSettings) -> Reply {
    let retrying = async {
        loop {
            if let Attempt::Answered(reply) = attempt(wire, device).await {
                return reply;
            }
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    };
    timeout(TIMEOUT, retrying).await.unwrap()
}

#[tokio::test]
async fn a_name_may_resolve_later_and_move() {
    let (device, names) = (device("tcp: battery.invalid"), Arc::new(NameServer::default()));
    let mut wire = Wire::new(device.endpoint.clone(), names.clone());
    let unknown = Failure::Connect("cannot resolve battery.invalid: no such name".into());
    assert!(matches!(attempt(&mut wire, &device).await, Attempt::Failed(failure) if failure == unknown));

    let first = serve_once(7).await;
    *names.0.lock().unwrap() = Some(vec![first]);
    assert_eq!(next_reply(&mut wire, &device).await, Reply::Words(vec![7]));

    let (refusing, second) = (TcpSocket::new_v4().unwrap(), serve_once(8).await);
    refusing.bind("127.0.0.1:0".parse().unwrap()).unwrap();
    *names.0.lock().unwrap() = Some(vec![refusing.local_addr().unwrap(), second]);
    assert_eq!(next_reply(&mut wire, &device).await, Reply::Words(vec![8]));
}

#[tokio::test(start_paused = true)]
async fn a_name_server_that_hangs_is_given_up() {
    let address = HostPort { host: "battery.invalid".into(), port: 502 };
    let problem = open_tcp(&address, TIMEOUT, |_| std::future::pending()).await.err();
    assert_eq!(problem.unwrap(), "cannot resolve battery.invalid: the name server does not answer");
}
