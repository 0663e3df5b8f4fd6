//! Accepts clients, and bounds what each can hold: one request, a small buffer and a few seconds.

use std::convert::Infallible;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use hyper::Request;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpListener;
use tokio::sync::Semaphore;
use tokio::time::{sleep, timeout};
use tracing::debug;

use super::routes::Routes;

/// Further clients wait in the kernel's queue, where they cost no descriptor.
const MAX_CONNECTIONS: usize = 64;
const MAX_REQUEST_BYTES: usize = 16 * 1024;
const REQUEST_TIME: Duration = Duration::from_secs(3);
/// For request and reply together, so a client gains nothing by reading a byte now and then.
const CONNECTION_TIME: Duration = Duration::from_secs(15);
const PAUSE_AFTER_ERROR: Duration = Duration::from_millis(100);

pub async fn serve(socket: TcpListener, routes: Routes) {
    let permits = Arc::new(Semaphore::new(MAX_CONNECTIONS));
    while let Ok(permit) = Arc::clone(&permits).acquire_owned().await {
        match socket.accept().await {
            Ok((stream, client)) => {
                let routes = routes.clone();
                tokio::spawn(async move {
                    answer(stream, client.ip(), routes).await;
                    drop(permit);
                });
            }
            Err(error) => {
                debug!("cannot accept an HTTP client: {error}");
                sleep(PAUSE_AFTER_ERROR).await;
            }
        }
    }
}

async fn answer(stream: impl AsyncRead + AsyncWrite + Unpin, client: IpAddr, routes: Routes) {
    let respond = |request: Request<Incoming>| {
        let (routes, (head, _body)) = (&routes, request.into_parts());
        async move { Ok::<_, Infallible>(routes.answer_client(client, &head.method, &head.uri).await) }
    };
    let connection = http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(REQUEST_TIME)
        .max_buf_size(MAX_REQUEST_BYTES)
        .keep_alive(false)
        .half_close(true)
        // Or hyper would copy the reply into a buffer of its own.
        .writev(true)
        .serve_connection(TokioIo::new(stream), service_fn(respond));
    let _ = timeout(CONNECTION_TIME, connection).await;
}

#[cfg(test)]
mod tests {
    use tokio::io::{AsyncWriteExt, duplex};
    use tokio::time::Instant;

    use super::*;

    /// How long a client that sends this, and reads nothing, keeps its connection.
    async fn seconds_held(request: &[u8]) -> u64 {
        let (mut client, server) = duplex(1024);
        client.write_all(request).await.unwrap();
        let began = Instant::now();
        answer(server, [127, 0, 0, 1].into(), crate::http::tests::Rig::new().routes).await;
        began.elapsed().as_secs()
    }

    #[tokio::test(start_paused = true)]
    async fn a_client_that_stalls_is_cut_off() {
        assert_eq!(seconds_held(b"").await, 3);
        assert_eq!(seconds_held(b"GET / HTTP/1.1\r\nHost: ").await, 3);
        assert_eq!(seconds_held(b"GET / HTTP/1.1\r\n\r\n").await, 15);
    }
}
