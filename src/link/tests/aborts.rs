//! How a connection ends, as the other end sees it: with a reset while a write is unanswered, else in order.

use std::io::ErrorKind;
use std::sync::Arc;
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

use super::device;
use crate::config::DeviceSettings;
use crate::link::SystemConnector;
use crate::link::wire::{Attempt, Wire};
use crate::model::modbus::{Failure, Reply, Request, Write};

const WRITE: Request = Request::Write(Write::Register { address: 1, value: 600 });
const LONG: Duration = Duration::from_secs(60);

/// Also returns the device's end of the connection.
async fn connected(key: &str) -> (Wire, Arc<DeviceSettings>, TcpStream) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let device = device(&format!("{key}: '{}', timeout: 60s", listener.local_addr().unwrap()));
    let mut wire = Wire::new(device.endpoint.clone(), Arc::new(SystemConnector));
    assert!(matches!(wire.attempt(&device, &WRITE, LONG).await, Attempt::Connected));
    (wire, device, listener.accept().await.unwrap().0)
}

async fn ending(mut peer: TcpStream) -> Result<(), ErrorKind> {
    let ended = tokio::time::timeout(LONG, peer.read_to_end(&mut Vec::new())).await.expect("it stays open");
    ended.map(drop).map_err(|error| error.kind())
}

#[tokio::test]
async fn a_write_that_times_out_resets_the_connection() {
    for key in ["tcp", "rtu_over_tcp"] {
        let (mut wire, device, peer) = connected(key).await;
        let attempt = wire.attempt(&device, &WRITE, Duration::from_millis(20)).await;
        assert!(matches!(attempt, Attempt::Failed(Failure::Timeout(_))));
        assert_eq!(ending(peer).await, Err(ErrorKind::ConnectionReset), "{key}");
    }
}

#[tokio::test]
async fn a_link_that_is_dropped_during_a_write_resets_the_connection() {
    let (mut wire, device, mut peer) = connected("tcp").await;
    tokio::select! {
        _ = wire.attempt(&device, &WRITE, LONG) => panic!("nothing has answered"),
        _ = peer.read_u8() => drop(wire),
    }
    assert_eq!(ending(peer).await, Err(ErrorKind::ConnectionReset));
}

#[tokio::test]
async fn after_an_answered_write_the_connection_closes_in_order() {
    let (mut wire, device, mut peer) = connected("tcp").await;
    let echo = async {
        let mut frame = [0; 12];
        peer.read_exact(&mut frame).await.unwrap();
        peer.write_all(&frame).await.unwrap();
    };
    let (attempt, ()) = tokio::join!(wire.attempt(&device, &WRITE, LONG), echo);
    assert!(matches!(attempt, Attempt::Answered(Reply::Written)));
    drop(wire);
    assert_eq!(ending(peer).await, Ok(()));
}
