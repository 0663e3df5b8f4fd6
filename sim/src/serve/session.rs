//! One connection or serial line: requests in, and replies out when they are due.

use std::collections::VecDeque;
use std::ops::ControlFlow;
use std::pin::pin;
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::time::{Instant, timeout_at};

use super::frame::{Header, Parsed};
use super::{Endpoint, Framing, damage};
use crate::devices::Pace;
use crate::simulator::{Connection, Outcome};
use crate::{Fault, Rule};

/// After this much silence, the start of an RTU frame that never ended is dropped.
const RESYNC_GAP: Duration = Duration::from_millis(100);

struct Unit {
    connection: Connection,
    /// When its last reply is due. A unit answers in order.
    busy_until: Instant,
}

struct Outgoing {
    due: Instant,
    bytes: Vec<u8>,
    /// The unit whose pacing counts from these bytes.
    paces: Option<(usize, Pace)>,
}

pub struct Session<'a> {
    endpoint: &'a Endpoint,
    units: Vec<Unit>,
    /// A serial line cannot be closed.
    serial: bool,
    outbox: VecDeque<Outgoing>,
    last_heard: Instant,
}

impl<'a> Session<'a> {
    pub async fn accept(endpoint: &'a Endpoint) -> Option<Self> {
        let mut connections = Vec::new();
        for unit in endpoint.units.iter() {
            connections.push(Connection::accept(unit, endpoint.framing == Framing::Rtu).await?);
        }
        Some(Self::new(endpoint, connections, false))
    }

    pub fn serial(endpoint: &'a Endpoint) -> Self {
        Self::new(endpoint, endpoint.units.iter().map(Connection::serial).collect(), true)
    }

    fn new(endpoint: &'a Endpoint, connections: Vec<Connection>, serial: bool) -> Self {
        let now = Instant::now();
        let units = connections.into_iter().map(|connection| Unit { connection, busy_until: now }).collect();
        Self { endpoint, units, serial, outbox: VecDeque::new(), last_heard: now }
    }

    pub async fn run(mut self, stream: impl AsyncRead + AsyncWrite) {
        let mut stream = pin!(stream);
        let mut inbox = Vec::new();
        let mut chunk = [0; 512];
        loop {
            let read = stream.read(&mut chunk);
            let heard = match self.outbox.front().map(|next| next.due).or_else(|| self.idle_deadline()) {
                Some(deadline) => timeout_at(deadline, read).await.ok(),
                None => Some(read.await),
            };
            match heard {
                Some(Ok(0) | Err(_)) => return,
                Some(Ok(length)) => {
                    let now = Instant::now();
                    if self.endpoint.framing == Framing::Rtu && now - self.last_heard >= RESYNC_GAP {
                        inbox.clear();
                    }
                    self.last_heard = now;
                    inbox.extend_from_slice(&chunk[..length]);
                    if self.take_requests(&mut inbox).is_break() && !self.serial {
                        return;
                    }
                }
                None if self.outbox.is_empty() && self.idle_deadline().is_some_and(|end| end <= Instant::now()) => {
                    return;
                }
                None => {}
            }
            while let Some(bytes) = self.take_due() {
                if stream.write_all(&bytes).await.is_err() {
                    return;
                }
            }
        }
    }

    fn is_mute(&self) -> bool {
        self.units.iter().any(|unit| unit.connection.is_mute())
    }

    fn idle_deadline(&self) -> Option<Instant> {
        let limit = self.units.iter().filter_map(|unit| unit.connection.idle_limit()).min()?;
        (!self.is_mute()).then(|| self.last_heard + limit)
    }

    /// Breaks if the connection is to be closed.
    fn take_requests(&mut self, inbox: &mut Vec<u8>) -> ControlFlow<()> {
        while !inbox.is_empty() && !self.is_mute() {
            match self.endpoint.framing.parse(inbox) {
                Parsed::Incomplete => return ControlFlow::Continue(()),
                Parsed::Malformed(problem) => {
                    inbox.clear();
                    for unit in &self.units {
                        unit.connection.simulator.note_breach(Rule::Malformed, problem);
                    }
                    if self.endpoint.framing == Framing::Tcp {
                        return ControlFlow::Break(());
                    }
                }
                Parsed::Request { header, data, frame } => {
                    let (flow, length) = (self.answer(header, data, frame), frame.len());
                    inbox.drain(..length);
                    flow?;
                }
            }
        }
        inbox.clear();
        ControlFlow::Continue(())
    }

    fn answer(&mut self, header: Header, data: &[u8], frame: &[u8]) -> ControlFlow<()> {
        let received = self.last_heard + self.wire_time(frame.len() as f64);
        let addressed = self.units.iter().position(|unit| unit.connection.simulator.answers_to(header.unit_id));
        let outcome = addressed.map(|unit| {
            self.units[unit].connection.exchange(self.endpoint.port, header.unit_id, header.function, data)
        });
        let struck = |fault| outcome.as_ref().is_some_and(|outcome| outcome.faults.contains(&fault));
        if struck(Fault::Close) {
            return ControlFlow::Break(());
        }
        if struck(Fault::Echo) || self.units.iter().any(|unit| unit.connection.echoes_everything()) {
            self.queue(Outgoing { due: received, bytes: frame.to_vec(), paces: None });
        }
        if let Some((unit, outcome)) = addressed.zip(outcome) {
            self.queue_reply(unit, header, outcome, received);
        }
        ControlFlow::Continue(())
    }

    fn queue_reply(&mut self, unit: usize, header: Header, outcome: Outcome, received: Instant) {
        let Some(reply) = outcome.reply else { return };
        let bytes = damage::framed(self.endpoint.framing, header, reply, &outcome.faults, outcome.seed);
        let (mut start, mut pause, mut repeat) = (received, None, None);
        for fault in outcome.faults {
            match fault {
                Fault::Late(delay) => start += delay,
                Fault::Split(time) => pause = Some(time),
                Fault::Repeated(delay) => repeat = Some(delay),
                _ => {}
            }
        }
        start = start.max(self.units[unit].busy_until);
        // On a bus a client that has given up cannot know when a late reply will come.
        let counts = start == received || self.endpoint.framing == Framing::Tcp;
        let paces = outcome.pace.filter(|_| counts).map(|pace| (unit, pace));
        let on_wire = self.wire_time(3.5 + bytes.len() as f64);
        let mut due = start + on_wire;
        let repeated = repeat.map(|delay| (delay, bytes.clone()));
        match pause {
            None => self.queue(Outgoing { due, bytes, paces }),
            Some(pause) => {
                for (index, piece) in bytes.chunks(bytes.len().div_ceil(3).max(1)).enumerate() {
                    due += if index == 0 { Duration::ZERO } else { pause };
                    self.queue(Outgoing { due, bytes: piece.to_vec(), paces: paces.filter(|_| index == 0) });
                }
            }
        }
        self.units[unit].busy_until = due;
        if let Some((delay, bytes)) = repeated {
            self.queue(Outgoing { due: due + delay + on_wire, bytes, paces: None });
        }
    }

    fn wire_time(&self, characters: f64) -> Duration {
        self.endpoint.baud.map_or(Duration::ZERO, |baud| Duration::from_secs_f64(characters * 10.0 / f64::from(baud)))
    }

    fn queue(&mut self, outgoing: Outgoing) {
        let place = self.outbox.partition_point(|queued| queued.due <= outgoing.due);
        self.outbox.insert(place, outgoing);
    }

    fn take_due(&mut self) -> Option<Vec<u8>> {
        if self.outbox.front()?.due > Instant::now() {
            return None;
        }
        if self.is_mute() {
            self.outbox.clear();
        }
        let outgoing = self.outbox.pop_front()?;
        if let Some((unit, pace)) = outgoing.paces {
            self.units[unit].connection.about_to_reply(pace);
        }
        Some(outgoing.bytes)
    }
}
