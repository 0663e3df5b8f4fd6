//! The Modbus TCP server of `share`.

use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufReader};
use tokio::net::TcpListener;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, sleep_until, timeout};
use tracing::{debug, info, warn};

use super::pdu::{self, BUSY, NO_PATH, NO_RESPONSE};
use super::reads::Reads;
use super::{Units, locked};
use crate::config::ListenSettings;

const RETRY_PAUSE: Duration = Duration::from_millis(500);
/// How long a read may wait for its turn on the link.
const LONGEST_WAIT: Duration = Duration::from_secs(3);
/// Between two requests of one client, so that none can keep the gateway's thread busy.
const SHORTEST_INTERVAL: Duration = Duration::from_millis(2);
const FULL_WARNING_INTERVAL: Duration = Duration::from_secs(600);

pub async fn listen(settings: ListenSettings, units: Arc<Units<Reads>>) {
    let listener = bind(settings.address).await;
    let address = listener.local_addr().unwrap_or(settings.address);
    info!("share: serving Modbus TCP at {address}");
    let (mut clients, mut warned_at) = (JoinSet::new(), None::<Instant>);
    loop {
        let Ok((stream, peer)) = listener.accept().await else {
            // Out of descriptors, most likely.
            sleep(RETRY_PAUSE).await;
            continue;
        };
        // A client that has just closed its last connection must find that place free.
        tokio::task::yield_now().await;
        while clients.try_join_next().is_some() {}
        if clients.len() < settings.max_clients {
            let _ = stream.set_nodelay(true);
            let units = Arc::clone(&units);
            clients.spawn(async move {
                let Err(reason) = serve_client(stream, &units, settings.idle_timeout).await;
                debug!("share: the connection from {peer} to {address} has ended: {reason}");
            });
        } else if warned_at.is_none_or(|at| at.elapsed() >= FULL_WARNING_INTERVAL) {
            warned_at = Some(Instant::now());
            warn!("share: {address} has {} clients, so {peer} is turned away; see `share.max_clients`", clients.len());
        }
    }
}

/// A port that cannot be had must not stop the gateway.
async fn bind(address: SocketAddr) -> TcpListener {
    let mut failures = 0_u32;
    loop {
        let error = match TcpListener::bind(address).await {
            Ok(listener) => return listener,
            Err(error) => error,
        };
        failures = failures.saturating_add(1);
        // At a reload, the first try can meet the old listener.
        if failures == 2 {
            let advice = match error.kind() {
                ErrorKind::PermissionDenied => "choose a port above 1023, such as 5020",
                ErrorKind::AddrInUse => "choose another port, or stop the program that has this one",
                _ => "`share.listen` must be an address of this PC",
            };
            warn!("share: cannot listen on {address}, and will go on trying: {error}; {advice}");
        }
        sleep(RETRY_PAUSE).await;
    }
}

/// Answers one request after the other, until the client leaves, idles or sends something that is not Modbus TCP.
pub async fn serve_client(
    stream: impl AsyncRead + AsyncWrite,
    units: &Units<Reads>,
    idle_timeout: Duration,
) -> io::Result<std::convert::Infallible> {
    let mut stream = pin!(BufReader::with_capacity(512, stream));
    loop {
        let (header, data) = timeout(idle_timeout, read_request(&mut stream)).await??;
        let (asked_at, [high, low, .., unit_id, function]) = (Instant::now(), header);
        let reply = pdu::reply(function, answer(units, unit_id, function, &data).await);
        let frame = [&[high, low, 0, 0, 0, reply.len() as u8 + 1, unit_id], reply.as_slice()].concat();
        timeout(idle_timeout, stream.write_all(&frame)).await??;
        sleep_until(asked_at + SHORTEST_INTERVAL).await;
    }
}

/// The MBAP header with the function code, and the rest of the PDU.
async fn read_request(stream: &mut (impl AsyncRead + Unpin)) -> io::Result<([u8; 8], Vec<u8>)> {
    let mut header = [0; 8];
    stream.read_exact(&mut header).await?;
    let [_, _, 0, 0, 0, length @ 2..=254, ..] = header else {
        return Err(io::Error::other("it does not speak Modbus TCP"));
    };
    let mut data = vec![0; usize::from(length) - 2];
    stream.read_exact(&mut data).await?;
    Ok((header, data))
}

async fn answer(units: &Units<Reads>, unit_id: u8, function: u8, data: &[u8]) -> Result<Vec<u8>, u8> {
    let read = pdu::parse_read(function, data)?;
    let (answered, limit) = {
        // Both ids mean "the device at this address" on Modbus TCP.
        let device =
            units.get(unit_id).or_else(|| units.only().filter(|_| matches!(unit_id, 0 | 255))).ok_or(NO_PATH)?;
        let mut reads = locked(&device);
        (reads.ask(unit_id, read, Instant::now()), LONGEST_WAIT + reads.settings.timeout)
    };
    let words = timeout(limit, answered).await.map_err(|_| BUSY)?.map_err(|_| NO_RESPONSE)??;
    Ok(pdu::bytes_of(read.space, &words))
}
