//! Keeps a late RTU reply from being taken for the next request's.
//!
//! An RTU reply does not say which request it answers; only its function and length hint at that. But a unit
//! answers in order. So whenever an old reply may be left to come, the link first sends a probe: a read of another
//! length, whose values it throws away. Once that is answered, no older reply is left.

use crate::model::modbus::{Failure, Read, Reply, Request};

pub struct Resync {
    /// Harmless reads, each of another length.
    probes: Vec<Read>,
    /// The last request, until a probe has shown that no reply to it is left.
    last_request: Option<Request>,
    /// Retries of it may still be answered after the first was.
    last_probe: Option<Read>,
    position: Position,
    /// A request has gone unanswered, so a refusal, which has no length, may be the late answer to it.
    reply_outstanding: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Position {
    Unknown,
    Probing(Read),
    JustProbed,
    /// The last read may have got a copy of an older reply, and its own be still to come.
    Unconfirmed,
    InStep,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Probed {
    InStep,
    /// The probe's own answer may be still to come. It must be given its time before the next probe.
    Unclear,
    Failed,
}

impl Resync {
    pub fn new(probes: Vec<Read>) -> Self {
        Self { probes, last_request: None, last_probe: None, position: Position::Unknown, reply_outstanding: false }
    }

    /// The probe that must be answered before this request is sent, if any.
    pub fn probe_before(&self, request: &Request) -> Option<Read> {
        let unlike = |avoided: Option<&Request>| {
            let fit = self.probes.iter().filter(|probe| !avoided.is_some_and(|avoided| alike(probe, avoided)));
            fit.min_by_key(|probe| (self.last_probe == Some(**probe), alike(probe, request))).copied()
        };
        match self.position {
            Position::Probing(probe) => Some(probe),
            Position::Unknown => unlike(self.last_request.as_ref()),
            Position::JustProbed if self.last_probe.is_some_and(|probe| alike(&probe, request)) => {
                unlike(Some(request))
            }
            // Any request whose reply has another length does as well as a probe.
            Position::Unconfirmed if matches!(&self.last_request, Some(Request::Read(last)) if alike(last, request)) => {
                unlike(Some(request))
            }
            Position::JustProbed | Position::Unconfirmed | Position::InStep => None,
        }
    }

    pub fn probe_has_failed(&self) -> bool {
        matches!(self.position, Position::Probing(_)) && self.reply_outstanding
    }

    pub fn probe_ended(&mut self, probe: Read, result: &Result<Reply, Failure>) -> Probed {
        let probed = match result {
            Err(failure) if !failure.is_refusal() => Probed::Failed,
            Err(_) if self.reply_outstanding => Probed::Unclear,
            _ => Probed::InStep,
        };
        self.reply_outstanding = probed == Probed::Failed;
        self.position = Position::Probing(probe);
        if probed == Probed::InStep {
            (self.last_request, self.last_probe, self.position) = (None, Some(probe), Position::JustProbed);
        }
        probed
    }

    pub fn request_ended(&mut self, request: &Request, answered: bool) {
        self.last_request = Some(request.clone());
        self.reply_outstanding = !answered;
        self.position = if answered { Position::InStep } else { Position::Unknown };
    }

    /// The unit has sent a frame that nothing was waiting for. Returns false if that may be a late reply.
    pub fn note_stray(&mut self) -> bool {
        self.reply_outstanding |= matches!(self.position, Position::Probing(_));
        matches!(self.position, Position::InStep | Position::Unconfirmed)
    }

    /// Asks for proof that the last read got its own reply. Returns false if there is no probe to give it.
    pub fn seek_confirmation(&mut self, was_refused: bool) -> bool {
        self.position = if was_refused { Position::Unknown } else { Position::Unconfirmed };
        self.last_request.as_ref().is_some_and(|last| self.probe_before(last).is_some())
    }

    pub fn require_probe(&mut self) {
        if !matches!(self.position, Position::Probing(_)) {
            self.position = Position::Unknown;
        }
    }
}

fn alike(probe: &Read, request: &Request) -> bool {
    let size = |read: &Read| if read.space.holds_bits() { read.count.div_ceil(8) } else { read.count };
    matches!(request, Request::Read(read) if probe.space == read.space && size(probe) == size(read))
}
