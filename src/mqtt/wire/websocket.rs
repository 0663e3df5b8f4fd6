//! MQTT over WebSocket (MQTT 5, chapter 6), as a byte stream. A frame may hold several packets, or part of one.

use std::io::{self, ErrorKind};
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use futures_util::{SinkExt, StreamExt};
use hyper::header::{HeaderValue, SEC_WEBSOCKET_PROTOCOL};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio_websockets::{ClientBuilder, Error, Limits, Message, WebSocketStream};

use super::error::Problem;
use super::stream::{Duplex, Stream};
use crate::config::HostPort;

/// A frame is held in memory whole, so a larger one ends the connection.
pub const MAX_FRAME_BYTES: u32 = 4 * 1024 * 1024;

pub struct WebSocket {
    frames: WebSocketStream<Stream>,
    unread: Bytes,
}

pub async fn upgrade(stream: Stream, broker: &HostPort, path: &str) -> Result<WebSocket, Problem> {
    // Proxies choose a site by the Host header, and expect no default port in it.
    let address = broker.to_string();
    let authority = address.strip_suffix(":443").or(address.strip_suffix(":80")).unwrap_or(&address);
    let handshake = async {
        let builder = ClientBuilder::new().uri(&format!("ws://{authority}{path}")).map_err(io::Error::other)?;
        let builder = builder.limits(Limits::default().max_payload_len(Some(MAX_FRAME_BYTES as usize)));
        builder.add_header(SEC_WEBSOCKET_PROTOCOL, HeaderValue::from_static("mqtt"))?.connect_on(stream).await
    };
    match handshake.await {
        Ok((frames, _)) => Ok(WebSocket { frames, unread: Bytes::new() }),
        Err(Error::Io(error)) => Err(match Problem::from(error) {
            Problem::Closed => Problem::NoWebSocket("it closed the connection".into()),
            other => other,
        }),
        Err(error) => Err(Problem::NoWebSocket(error.to_string())),
    }
}

impl Duplex for WebSocket {
    fn tcp(&self) -> &TcpStream {
        self.frames.get_ref().tcp()
    }
}

impl AsyncRead for WebSocket {
    fn poll_read(mut self: Pin<&mut Self>, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        while self.unread.is_empty() {
            match ready!(self.frames.poll_next_unpin(cx)).transpose().map_err(to_io)? {
                Some(message) if message.is_binary() => self.unread = message.into_payload().into(),
                Some(message) if !message.is_close() => {}
                _ => return Poll::Ready(Ok(())),
            }
        }
        let count = buffer.remaining().min(self.unread.len());
        buffer.put_slice(&self.unread.split_to(count));
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for WebSocket {
    fn poll_write(mut self: Pin<&mut Self>, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        ready!(self.frames.poll_ready_unpin(cx)).map_err(to_io)?;
        self.frames.start_send_unpin(Message::binary(Bytes::copy_from_slice(bytes))).map_err(to_io)?;
        Poll::Ready(Ok(bytes.len()))
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.frames.poll_flush_unpin(cx).map_err(to_io)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.frames.poll_close_unpin(cx).map_err(to_io)
    }
}

fn to_io(error: Error) -> io::Error {
    match error {
        Error::Io(error) => error,
        Error::AlreadyClosed => ErrorKind::BrokenPipe.into(),
        Error::PayloadTooLong { .. } => ErrorKind::FileTooLarge.into(),
        other => io::Error::other(other),
    }
}
