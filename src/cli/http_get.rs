//! One small GET request, to the gateway's own health check or to Home Assistant's Supervisor.

use std::io;
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::timeout;

const MAX_REPLY_BYTES: u64 = 64 * 1024;

pub struct Reply {
    pub status: u16,
    pub body: String,
}

/// `address` is `HOST:PORT`.
pub async fn get(address: &str, path: &str, token: Option<&str>, limit: Duration) -> io::Result<Reply> {
    let login = token.map(|token| format!("Authorization: Bearer {token}\r\n")).unwrap_or_default();
    // Under HTTP/1.0 the body is never chunked, and it ends with the connection.
    let request = format!("GET {path} HTTP/1.0\r\nHost: {address}\r\n{login}\r\n");
    let mut reply = Vec::new();
    let exchange = async {
        let mut stream = TcpStream::connect(address).await?;
        stream.write_all(request.as_bytes()).await?;
        stream.take(MAX_REPLY_BYTES).read_to_end(&mut reply).await
    };
    timeout(limit, exchange).await.map_err(|_| io::Error::other(format!("no answer within {limit:?}")))??;
    parse(&String::from_utf8_lossy(&reply)).ok_or_else(|| io::Error::other("the answer is not HTTP"))
}

fn parse(reply: &str) -> Option<Reply> {
    let (head, body) = reply.strip_prefix("HTTP/")?.split_once("\r\n\r\n")?;
    Some(Reply { status: head.split_whitespace().nth(1)?.parse().ok()?, body: body.to_owned() })
}
