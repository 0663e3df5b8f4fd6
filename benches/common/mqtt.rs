//! Just enough MQTT 3.1.1 for the floor, which must carry no library, and for counting messages cheaply.

use std::io::{Read, Write};
use std::net::{Ipv4Addr, TcpStream};

use crate::Result;

pub struct Publish<'a> {
    pub topic: &'a [u8],
    pub payload: &'a [u8],
    /// Set at QoS 1.
    pub id: Option<[u8; 2]>,
}

/// Returns once the subscription is granted.
pub fn connect(port: u16, client_id: &str, filter: &str, qos: u8) -> Result<TcpStream> {
    let mut stream = TcpStream::connect((Ipv4Addr::LOCALHOST, port))?;
    stream.set_nodelay(true)?;
    let clean_session_without_keep_alive = [4, 2, 0, 0];
    stream.write_all(&packet(0x10, &[&text("MQTT"), &clean_session_without_keep_alive, &text(client_id)]))?;
    stream.write_all(&packet(0x82, &[&[0, 1], &text(filter), &[qos]]))?;
    let mut answers = [0; 9];
    stream.read_exact(&mut answers)?;
    if answers == [0x20, 2, 0, 0, 0x90, 3, 0, 1, qos] { Ok(stream) } else { Err("the broker refused".into()) }
}

pub fn publish(topic: &str, payload: &[u8], id: Option<[u8; 2]>) -> Vec<u8> {
    match id {
        Some(id) => packet(0x32, &[&text(topic), &id, payload]),
        None => packet(0x30, &[&text(topic), payload]),
    }
}

pub fn acknowledge([high, low]: [u8; 2]) -> [u8; 4] {
    [0x40, 2, high, low]
}

/// Takes every whole packet out of `received`, and hands on those that are publishes.
pub fn drain(received: &mut Vec<u8>, mut handle: impl FnMut(Publish<'_>) -> Result<()>) -> Result<()> {
    let mut rest = received.as_slice();
    while let Some((kind, body, after)) = split_packet(rest) {
        rest = after;
        if let (3, Some((length, body))) = (kind >> 4, body.split_first_chunk()) {
            let (topic, body) = body.split_at(u16::from_be_bytes(*length).into());
            let with_id = body.split_first_chunk().filter(|_| kind & 6 != 0);
            handle(Publish { topic, payload: with_id.map_or(body, |(_, rest)| rest), id: with_id.map(|(id, _)| *id) })?;
        }
    }
    received.drain(..received.len() - rest.len());
    Ok(())
}

fn split_packet(bytes: &[u8]) -> Option<(u8, &[u8], &[u8])> {
    let (kind, rest) = bytes.split_first()?;
    let (digits, rest) = rest.split_at(rest.iter().position(|byte| byte & 0x80 == 0)? + 1);
    let length = digits.iter().rev().fold(0, |length, digit| length << 7 | usize::from(digit & 0x7F));
    rest.split_at_checked(length).map(|(body, after)| (*kind, body, after))
}

fn packet(kind: u8, parts: &[&[u8]]) -> Vec<u8> {
    let body = parts.concat();
    let (mut packet, mut length) = (vec![kind], body.len());
    while length >= 0x80 {
        packet.push(length as u8 | 0x80);
        length >>= 7;
    }
    packet.push(length as u8);
    [packet, body].concat()
}

fn text(text: &str) -> Vec<u8> {
    [&(text.len() as u16).to_be_bytes(), text.as_bytes()].concat()
}
