//! Host names, addresses and the broker's URL. No message repeats its input, which may hold a password.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use super::HostPort;

/// `HOST`, `HOST:PORT`, `[IPv6]` or `[IPv6]:PORT`. The host comes in one spelling, so that equal ones compare equal.
pub fn host_and_port(text: &str) -> Result<(String, Option<u16>), &'static str> {
    let text = text.trim();
    if text.contains("://") {
        return Err("expected HOST or HOST:PORT, with nothing like tcp:// in front");
    }
    let (host, port) = match text.strip_prefix('[').and_then(|rest| rest.split_once(']')) {
        Some((address, "")) => (ipv6(address)?, None),
        Some((address, rest)) => (ipv6(address)?, Some(rest.strip_prefix(':').ok_or("expected [ADDRESS]:PORT")?)),
        None if text.matches(':').count() > 1 => return Err("an IPv6 address goes in brackets: '[2001:db8::10]:502'"),
        None => match text.split_once(':') {
            Some((host, port)) => (name_or_ipv4(host)?, Some(port)),
            None => (name_or_ipv4(text)?, None),
        },
    };
    let number =
        |port: &str| port.trim().parse().ok().filter(|port| *port > 0).ok_or("the port must be from 1 to 65535");
    Ok((host, port.map(number).transpose()?))
}

fn ipv6(text: &str) -> Result<String, &'static str> {
    let (address, zone) = text.split_at(text.find('%').unwrap_or(text.len()));
    match address.parse::<Ipv6Addr>() {
        Ok(address) if zone.chars().skip(1).all(is_name_character) => Ok(format!("{address}{zone}")),
        _ => Err("what stands in the brackets is not an IPv6 address"),
    }
}

fn name_or_ipv4(host: &str) -> Result<String, &'static str> {
    if host.is_empty() || host.len() > 253 || !host.chars().all(is_name_character) {
        return Err("expected a host name or an IP address, and then perhaps :PORT");
    }
    // The resolver would read 192.0.2.010 as octal, and so reach another machine.
    if host.chars().all(|c| c.is_ascii_digit() || c == '.') && host.parse::<Ipv4Addr>().is_err() {
        return Err("an IPv4 address is four numbers from 0 to 255, without leading zeros");
    }
    Ok(host.to_ascii_lowercase())
}

fn is_name_character(c: char) -> bool {
    c.is_ascii_alphanumeric() || "-._".contains(c)
}

pub fn is_loopback(host: &str) -> bool {
    host == "localhost" || host.parse::<IpAddr>().is_ok_and(|address| address.is_loopback())
}

pub fn listen_address(text: &str) -> Option<SocketAddr> {
    text.trim().replace("localhost:", "127.0.0.1:").parse().ok()
}

pub struct BrokerUrl {
    pub tls: bool,
    pub address: HostPort,
    pub websocket_path: Option<String>,
    pub username: Option<String>,
    pub password: Option<String>,
}

/// `mqtt[s]://[USER[:PASSWORD]@]HOST[:PORT]`, or `ws[s]://` and the same with a path.
/// The login ends at the last `@`, so a password needs no escapes.
pub fn broker_url(text: &str) -> Result<BrokerUrl, &'static str> {
    const EXPECTED: &str = "expected mqtt://HOST:PORT, or mqtts:// for TLS, or ws:// or wss:// for WebSocket";
    let (scheme, rest) = text.trim().split_once("://").ok_or(EXPECTED)?;
    let (tls, is_websocket, default_port) = match scheme.to_ascii_lowercase().as_str() {
        "mqtt" | "tcp" => (false, false, 1883),
        "mqtts" | "ssl" | "tls" => (true, false, 8883),
        "ws" => (false, true, 80),
        "wss" => (true, true, 443),
        _ => return Err(EXPECTED),
    };
    let (login, address) = rest.rsplit_once('@').unwrap_or(("", rest));
    let (username, password) = login.split_once(':').unwrap_or((login, ""));
    let (address, path) = address.split_at(address.find(['/', '?']).unwrap_or(address.len()));
    let websocket_path = is_websocket.then(|| websocket_path(path)).transpose()?;
    if !is_websocket && path.contains(|c| c != '/') {
        return Err("the URL ends after the port; the start of the topics goes in mqtt.prefix");
    }
    let (host, port) = host_and_port(address)?;
    let given = |part: &str| (!part.is_empty()).then(|| percent_decoded(part).unwrap_or_else(|| part.to_owned()));
    let address = HostPort { host, port: port.unwrap_or(default_port) };
    Ok(BrokerUrl { tls, address, websocket_path, username: given(username), password: given(password) })
}

/// With its query. Without a path it is `/mqtt`, which most brokers expect.
fn websocket_path(given: &str) -> Result<String, &'static str> {
    if given.contains(|c: char| !c.is_ascii_graphic() || "#<>`".contains(c)) {
        return Err("write spaces and special characters in the path as escapes, such as %20");
    }
    Ok(if given.starts_with('/') { given.to_owned() } else { format!("/mqtt{given}") })
}

/// `None` unless every `%` starts an escape, since the text is then meant as it stands.
fn percent_decoded(text: &str) -> Option<String> {
    let mut pieces = text.split('%');
    let mut bytes = pieces.next()?.as_bytes().to_vec();
    for piece in pieces {
        let (hex, rest) = piece.split_at_checked(2).filter(|(hex, _)| !hex.starts_with('+'))?;
        bytes.push(u8::from_str_radix(hex, 16).ok()?);
        bytes.extend(rest.bytes());
    }
    String::from_utf8(bytes).ok()
}
