//! Whether another program on this PC, such as the running service, is talking to a device.

use std::fs;
use std::net::{IpAddr, SocketAddr};

use super::connect::{look_up, resolve};
use crate::config::HostPort;

const ESTABLISHED: &str = "01";

/// By the kernel's table of connections, which needs no privilege. Ask before connecting.
pub async fn is_connected_to(address: &HostPort) -> bool {
    let wanted = resolve(address, look_up).await.unwrap_or_default();
    let tables = ["/proc/net/tcp", "/proc/net/tcp6"].map(|table| fs::read_to_string(table).unwrap_or_default());
    let is_wanted = |peer: SocketAddr| {
        wanted.iter().any(|one| (one.ip().to_canonical(), one.port()) == (peer.ip().to_canonical(), peer.port()))
    };
    tables.iter().flat_map(|table| table.lines()).filter_map(peer).any(is_wanted)
}

/// An address there is hex words of 32 bits, each in this machine's byte order (proc(5)).
fn peer(line: &str) -> Option<SocketAddr> {
    let mut fields = line.split_whitespace().skip(2);
    let (ip, port) = fields.next()?.split_once(':').filter(|_| fields.next() == Some(ESTABLISHED))?;
    let word = |start| Some(u32::from_str_radix(ip.get(start..start + 8)?, 16).ok()?.to_ne_bytes());
    let bytes = (0..ip.len()).step_by(8).map(word).collect::<Option<Vec<_>>>()?.concat();
    let v4 = <[u8; 4]>::try_from(bytes.as_slice()).map(IpAddr::from);
    let ip = v4.or_else(|_| <[u8; 16]>::try_from(bytes.as_slice()).map(IpAddr::from)).ok()?;
    Some(SocketAddr::new(ip, u16::from_str_radix(port, 16).ok()?))
}
