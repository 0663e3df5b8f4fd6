//! Keeps a late or repeated RTU reply from being taken for the next request's.
//!
//! An RTU reply does not say which request it answers; only its function and length hint at that. But a unit
//! answers in order. So whenever an old reply could pass for the next one, the link first sends a probe: a read of
//! another length, whose values it throws away. Once that is answered, no older reply is left to come.

use crate::model::modbus::{Read, Request};

pub struct Resync {
    /// Harmless reads, each of another length.
    probes: Vec<Read>,
    last_request: Option<Request>,
    /// Retries of it may still be answered after the first was.
    last_probe: Option<Read>,
    position: Position,
}

#[derive(Clone, Copy, PartialEq)]
enum Position {
    Unknown,
    Probing(Read),
    JustProbed,
    InStep,
}

impl Resync {
    pub fn new(probes: Vec<Read>) -> Self {
        Self { probes, last_request: None, last_probe: None, position: Position::Unknown }
    }

    /// The probe that must be answered before this request is sent, if any.
    pub fn probe_before(&self, request: &Request) -> Option<Read> {
        let looks_like = |read: &Read, request: &Request| matches!(request, Request::Read(other) if alike(read, other));
        let last_looks_like = |read: &Read| self.last_request.as_ref().is_some_and(|last| looks_like(read, last));
        let needed = match (self.position, request) {
            (Position::Probing(probe), _) => return Some(probe),
            (Position::Unknown, _) => true,
            (Position::JustProbed, _) => self.last_probe.is_some_and(|probe| looks_like(&probe, request)),
            (Position::InStep, Request::Read(read)) => {
                last_looks_like(read) && self.last_request.as_ref() != Some(request)
            }
            (Position::InStep, _) => false,
        };
        let distinct =
            || self.probes.iter().filter(|probe| !last_looks_like(probe) && self.last_probe != Some(**probe));
        needed.then(|| distinct().find(|probe| !looks_like(probe, request)).or_else(|| distinct().next()).copied())?
    }

    pub fn probe_ended(&mut self, probe: Read, answered: bool) {
        if answered {
            self.last_request = None;
            self.last_probe = Some(probe);
            self.position = Position::JustProbed;
        } else {
            self.position = Position::Probing(probe);
        }
    }

    pub fn request_ended(&mut self, request: &Request, answered: bool) {
        self.last_request = Some(request.clone());
        if answered {
            self.last_probe = None;
            self.position = Position::InStep;
        } else {
            self.position = Position::Unknown;
        }
    }

    /// A port that was opened anew may have another adapter behind it, and a read shows whether that echoes.
    pub fn reconnected(&mut self) {
        if !matches!(self.position, Position::Probing(_)) {
            self.position = Position::Unknown;
        }
    }
}

fn alike(one: &Read, other: &Read) -> bool {
    let size = |read: &Read| if read.space.holds_bits() { read.count.div_ceil(8) } else { read.count };
    one.space == other.space && size(one) == size(other)
}
