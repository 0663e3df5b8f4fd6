//! One request, from its arrival to its reply: faults, pacing, rules, and the log.

use std::time::Duration;

use tokio::time::Instant;

use super::{Simulator, State};
use crate::devices::{self, Pace};
use crate::pdu::{Call, ILLEGAL_ADDRESS, ILLEGAL_FUNCTION, ILLEGAL_VALUE, Read, Reply};
use crate::record::Findings;
use crate::{Fault, Port, Request, Rule};

/// A client that closes one connection and opens the next must not look as if it held two.
const CLOSE_GRACE: Duration = Duration::from_millis(200);

/// What the server has to do about a request.
pub struct Outcome {
    pub reply: Option<Reply>,
    pub faults: Vec<Fault>,
    pub pace: Option<Pace>,
    /// For whatever is random in those faults.
    pub seed: u64,
}

/// A device's side of one connection, or of a serial line.
pub struct Connection {
    pub simulator: Simulator,
    opened: Instant,
    /// `None` on a serial line, which cannot go half-open.
    generation: Option<u32>,
}

impl Connection {
    pub fn serial(simulator: &Simulator) -> Self {
        Self { simulator: simulator.clone(), opened: Instant::now(), generation: None }
    }

    /// `None` if the device refuses it. A converter in front of a serial port takes any number.
    pub async fn accept(simulator: &Simulator, through_converter: bool) -> Option<Self> {
        let opened = Instant::now();
        let only_one = simulator.kind().takes_one_connection() && !through_converter;
        loop {
            let closed = simulator.0.changed.notified();
            let generation = {
                let mut state = simulator.lock();
                (!only_one || state.open_connections == 0).then(|| {
                    state.open_connections += 1;
                    state.connection_count += 1;
                    state.generation
                })
            };
            if generation.is_some() {
                simulator.0.changed.notify_waiters();
                return Some(Self { simulator: simulator.clone(), opened, generation });
            }
            if Instant::now() >= opened + CLOSE_GRACE {
                simulator.note_breach(Rule::SecondConnection, "the device takes one TCP connection");
                return None;
            }
            let _ = tokio::time::timeout_at(opened + CLOSE_GRACE, closed).await;
        }
    }

    pub fn is_mute(&self) -> bool {
        self.generation.is_some_and(|generation| generation != self.simulator.lock().generation)
    }

    pub fn echoes_everything(&self) -> bool {
        self.simulator.lock().faults.contains(&Fault::Echo.into())
    }

    pub fn idle_limit(&self) -> Option<Duration> {
        self.generation?;
        self.simulator.lock().faults.iter().find_map(|injection| match injection.fault {
            Fault::CloseIdle(limit) => Some(limit),
            _ => None,
        })
    }

    pub fn exchange(&self, port: Port, unit_id: u8, function: u8, data: &[u8]) -> Outcome {
        let call = Call::parse(port, function, data);
        let mut state = self.simulator.now();
        let mut faults = state.draw_faults(function, &call, self.opened.elapsed());
        if self.opened.elapsed() < state.device.deaf_after_connect() {
            state.record_breach(Rule::Pacing, format!("function {function} came too soon after connecting"));
            faults.push(Fault::Silent);
        }
        let pace = state.device.pace(port, &call);
        if let Some(pace) = pace {
            state.vet_pace(pace, function, &call);
            state.close_lanes(pace);
        }
        let reply = if faults.iter().any(|fault| fault.loses_request()) {
            None
        } else if let Some(code) = faults.iter().find_map(|fault| fault.exception()) {
            Some(Reply::Exception(code))
        } else if let Err(code) = state.device.vet_unit(&state.plant, unit_id, &call) {
            Some(Reply::Exception(code))
        } else {
            Some(state.execute(port, unit_id, function, &call))
        };
        if let Call::Write(write) = &call {
            let delay = faults.iter().find_map(|fault| match fault {
                Fault::DeliveredLate(delay) | Fault::Acknowledged(delay) => Some(*delay),
                _ => None,
            });
            delay.inspect(|delay| state.write_later(write, *delay));
        }
        faults.extend(Some(state.behaviour.reply_delay).filter(|delay| !delay.is_zero()).map(Fault::Late));
        let executed = matches!(reply, Some(Reply::Data(_) | Reply::Echo(..)));
        let reply = reply.filter(|_| !faults.contains(&Fault::ReplyLost));
        state.log(port, function, &call, executed, reply.as_ref());
        let seed = state.rng.u64(..);
        let callback = state.on_write.clone();
        drop(state);
        if let (Call::Write(write), Some(callback), true) = (&call, callback, executed) {
            callback(write);
        }
        self.simulator.0.changed.notify_waiters();
        Outcome { reply, faults, pace, seed }
    }

    /// Called just before a reply is written, so that the client cannot have seen it earlier.
    pub fn about_to_reply(&self, pace: Pace) {
        self.simulator.lock().close_lanes(pace);
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        let mut state = self.simulator.lock();
        if self.generation == Some(state.generation) {
            state.open_connections -= 1;
        }
        drop(state);
        self.simulator.0.changed.notify_waiters();
    }
}

impl Simulator {
    pub(crate) fn note_breach(&self, rule: Rule, detail: &str) {
        self.change(|state| state.record_breach(rule, detail.to_owned()));
    }
}

impl State {
    fn draw_faults(&mut self, function: u8, call: &Call, connected_for: Duration) -> Vec<Fault> {
        let mut struck = Vec::new();
        self.faults.retain_mut(|injection| {
            if injection.strikes(function, call, connected_for, &mut self.rng) {
                struck.push(injection.fault);
            }
            !injection.is_spent()
        });
        if struck.contains(&Fault::HalfOpen) {
            self.mute_connections();
        }
        struck
    }

    fn vet_pace(&mut self, pace: Pace, function: u8, call: &Call) {
        let now = self.plant.now;
        self.closed_lanes.retain(|(_, until)| *until > now);
        let overlapping =
            self.closed_lanes.iter().filter(|((first, last), _)| *first <= pace.lanes.1 && pace.lanes.0 <= *last);
        if let Some(until) = overlapping.map(|(_, until)| *until).max() {
            let (address, early) = (call.span().0, until - now);
            self.record_breach(
                Rule::Pacing,
                format!("function {function} at {address} came {early:?} short of {:?}", pace.gap),
            );
        }
    }

    fn close_lanes(&mut self, pace: Pace) {
        self.closed_lanes.retain(|(lanes, _)| *lanes != pace.lanes);
        self.closed_lanes.push((pace.lanes, self.started.elapsed() + pace.gap));
    }

    fn execute(&mut self, port: Port, unit_id: u8, function: u8, call: &Call) -> Reply {
        let mut findings = Findings::default();
        let served = self.device.serve(&mut self.plant, unit_id, function, call, &mut findings);
        let result = match call {
            _ if served.is_some() => {
                self.settle();
                served.ok_or(ILLEGAL_FUNCTION)
            }
            _ if !self.device.functions(port).contains(&function) => {
                findings.add(Rule::UnsupportedFunction, format!("function {function} on port {port:?}"));
                Err(ILLEGAL_FUNCTION)
            }
            Call::Invalid => {
                findings.add(Rule::Malformed, format!("function {function} with a bad length, count or value"));
                Err(ILLEGAL_VALUE)
            }
            Call::ProductInfo => Ok(Reply::Data(devices::product_info(&self.plant.options))),
            Call::Read(read) => self.read(*read, &mut findings),
            Call::Write(write) => self.device.vet_write(&self.plant, write, &mut findings).map(|()| {
                self.keep_old_values(write);
                self.device.write(&mut self.plant, write);
                self.settle();
                Reply::of_write(write)
            }),
        };
        for (rule, detail) in findings.0 {
            self.record_breach(rule, detail);
        }
        result.unwrap_or_else(Reply::Exception)
    }

    fn read(&mut self, read: Read, findings: &mut Findings) -> Result<Reply, u8> {
        self.device.vet_read(&self.plant, read, findings)?;
        if self.plant.options.vary_power {
            self.plant.ripple_w = (self.plant.ripple_w + 100.0) % 5000.0;
        }
        let mut values = Vec::with_capacity(usize::from(read.last - read.first) + 1);
        for address in read.first..=read.last {
            let Some(value) = self.register(read.space, address) else {
                findings.add(Rule::UndefinedAddress, format!("{address} ({address:#06x}) is outside the map"));
                return Err(ILLEGAL_ADDRESS);
            };
            values.push(value);
        }
        Ok(Reply::of_read(read.space, &values))
    }

    fn log(&mut self, port: Port, function: u8, call: &Call, executed: bool, reply: Option<&Reply>) {
        self.request_count += 1;
        if !self.plant.options.log {
            return;
        }
        let (address, count) = call.span();
        self.requests.push(Request {
            at: self.started + self.plant.now,
            port,
            function,
            address,
            count,
            values: match call {
                Call::Write(write) => write.values.clone(),
                _ => Vec::new(),
            },
            executed,
            answered: reply.is_some(),
            exception: match reply {
                Some(Reply::Exception(code)) => Some(*code),
                _ => None,
            },
        });
    }
}
