//! The least that a program can do for the same traffic: one thread on epoll; one request, one reply and one publish
//! of a constant 450 bytes for each poll; one Modbus write for each command.

use std::io::{ErrorKind, Read, Write};
use std::net::Ipv4Addr;
use std::time::{Duration, Instant};

use bessgate_bench::site::PREFIX;
use bessgate_bench::{Result, mqtt};
use mio::net::TcpStream;
use mio::{Events, Interest, Poll, Token};

const BROKER: Token = Token(usize::MAX);
/// 26 registers at 0x1150.
const READ: [u8; 12] = [0, 1, 0, 0, 0, 6, 1, 3, 0x11, 0x50, 0, 26];
const READ_REPLY_BYTES: usize = 9 + 52;

/// The arguments are the broker's port, the interval in milliseconds, and each device's port.
pub fn run(arguments: &[String]) -> Result<()> {
    let numbers = arguments.iter().map(|number| number.parse()).collect::<std::result::Result<Vec<u16>, _>>()?;
    let [broker_port, interval_ms, ports @ ..] = numbers.as_slice() else { return Err("too few arguments".into()) };
    let mut poll = Poll::new()?;
    let watch = |stream: std::net::TcpStream, token| -> Result<TcpStream> {
        stream.set_nodelay(true)?;
        stream.set_nonblocking(true)?;
        let mut stream = TcpStream::from_std(stream);
        poll.registry().register(&mut stream, token, Interest::READABLE)?;
        Ok(stream)
    };
    let mut broker = watch(mqtt::connect(*broker_port, "floor", &format!("{PREFIX}/d0/set/power_w"), 1)?, BROKER)?;
    let mut devices = Vec::new();
    for (index, port) in ports.iter().enumerate() {
        let stream = watch(std::net::TcpStream::connect((Ipv4Addr::LOCALHOST, *port))?, Token(index))?;
        devices.push((stream, mqtt::publish(&format!("{PREFIX}/d{index}/state"), &[b'x'; 450], None)));
    }

    let (mut events, mut chunk, mut received) = (Events::with_capacity(1024), [0; 4096], Vec::new());
    let mut due = Instant::now();
    loop {
        if Instant::now() >= due {
            due += Duration::from_millis((*interval_ms).into());
            devices.iter_mut().try_for_each(|(stream, _)| stream.write_all(&READ))?;
        }
        poll.poll(&mut events, Some(due.saturating_duration_since(Instant::now())))?;
        for event in &events {
            if let Some((stream, publish)) = devices.get_mut(event.token().0) {
                if stream.read(&mut chunk)? >= READ_REPLY_BYTES {
                    send(&mut broker, publish)?;
                }
                continue;
            }
            let length = broker.read(&mut chunk)?;
            received.extend(&chunk[..length]);
            mqtt::drain(&mut received, |command| {
                let [high, low] = str::from_utf8(command.payload)?.parse::<u16>()?.to_be_bytes();
                devices[0].0.write_all(&[0, 2, 0, 0, 0, 6, 1, 6, 0x11, 0x02, high, low])?;
                command.id.map_or(Ok(()), |id| send(&mut broker, &mqtt::acknowledge(id)))
            })?;
        }
    }
}

fn send(stream: &mut TcpStream, mut bytes: &[u8]) -> Result<()> {
    while !bytes.is_empty() {
        match stream.write(bytes) {
            Ok(sent) => bytes = &bytes[sent..],
            Err(error) if error.kind() == ErrorKind::WouldBlock => std::thread::yield_now(),
            Err(error) => return Err(error.into()),
        }
    }
    Ok(())
}
