//! Faults of a link or a device's Modbus stack, as data.

mod parse;

use std::time::Duration;

use crate::pdu::{Call, PRODUCT_INFO};
pub use parse::ParseFaultError;

/// Something that goes wrong with a request. Faults combine, and unless one says otherwise the
/// device still carries the request out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// The request is lost and not carried out.
    Silent,
    /// The request is carried out, but its reply is lost.
    ReplyLost,
    /// A write gets no reply, and is carried out after this long, whatever has become of its connection.
    DeliveredLate(Duration),
    /// A write is answered with exception 5, and carried out after this long.
    Acknowledged(Duration),
    /// The reply is late. The unit's later replies queue behind it; other units' do not.
    Late(Duration),
    /// The reply comes a second time, after this long.
    Repeated(Duration),
    /// A well-formed reply to a read, one register short.
    Short,
    /// A well-formed reply to a read, one register too long.
    Long,
    /// The frame stops halfway.
    Truncated,
    /// Stray bytes follow the frame.
    Trailing,
    /// Random bytes in place of the reply.
    Garbage,
    /// The frame comes in three pieces, with this pause between them.
    Split(Duration),
    /// The reply bears the next unit id, and other values.
    OtherUnit,
    /// The reply to a write echoes another value or count.
    WrongEcho,
    /// Line noise comes before the reply.
    Noise,
    /// A flipped data bit under the old CRC; on TCP, under another transaction id.
    BadCrc,
    /// The adapter echoes the request; without conditions, for every unit on the bus.
    Echo,
    /// Open connections go mute for good, and new ones work. Without conditions it strikes once,
    /// at once.
    HalfOpen,
    /// The connection is closed, and the request is not carried out.
    Close,
    /// A connection that is idle for this long is closed. It takes no conditions, and an open
    /// connection learns of it at its next request.
    CloseIdle(Duration),
    /// Requests that come sooner than this after connecting are lost.
    ConnectPause(Duration),
    /// The request is refused with this code; 6 is "busy".
    Exception(u8),
    /// Reads that touch these addresses are refused with exception 2.
    Unreadable { first: u16, last: u16 },
    /// Function 0x11 is refused with exception 1.
    RefuseProductInfo,
    /// Reads that touch these addresses are refused with this code.
    Refused { first: u16, last: u16, code: u8 },
    /// Reads of more registers than this are refused with exception 3.
    LongestRead(u16),
    /// The reply bears this unit id, and the true values.
    UnitId(u8),
    /// The reply bears this transaction id.
    TransactionId(u16),
    /// The MBAP header gives this length, whatever follows.
    Length(u8),
    /// The MBAP header of an exception counts one byte too many.
    LongException,
    /// The reply to a write echoes this address.
    EchoAddress(u16),
}

impl Fault {
    /// Whether this fault can befall this request at all.
    fn fits(self, function: u8, call: &Call, connected_for: Duration) -> bool {
        match self {
            Self::Short | Self::Long => matches!(call, Call::Read(_) | Call::ProductInfo),
            Self::WrongEcho | Self::EchoAddress(_) => matches!(call, Call::Write(_)),
            Self::CloseIdle(_) => false,
            Self::DeliveredLate(_) | Self::Acknowledged(_) => matches!(call, Call::Write(_)),
            Self::ConnectPause(pause) => connected_for < pause,
            Self::Unreadable { first, last } | Self::Refused { first, last, .. } => {
                matches!(call, Call::Read(_)) && call.touches(first, last)
            }
            Self::LongestRead(most) => matches!(call, Call::Read(_)) && call.span().1 > most,
            Self::RefuseProductInfo => function == PRODUCT_INFO,
            _ => true,
        }
    }

    pub(crate) fn loses_request(self) -> bool {
        matches!(self, Self::Silent | Self::DeliveredLate(_) | Self::HalfOpen | Self::Close | Self::ConnectPause(_))
    }

    pub(crate) fn exception(self) -> Option<u8> {
        match self {
            Self::Exception(code) | Self::Refused { code, .. } => Some(code),
            Self::LongestRead(_) => Some(3),
            Self::Unreadable { .. } => Some(2),
            Self::RefuseProductInfo => Some(1),
            Self::Acknowledged(_) => Some(5),
            _ => None,
        }
    }

    /// See [`Injection::times`].
    pub fn times(self, times: u32) -> Injection {
        Injection::from(self).times(times)
    }

    /// See [`Injection::with_probability`].
    pub fn with_probability(self, probability: f64) -> Injection {
        Injection::from(self).with_probability(probability)
    }

    /// See [`Injection::on_writes`].
    pub fn on_writes(self) -> Injection {
        Injection::from(self).on_writes()
    }

    /// See [`Injection::on_reads`].
    pub fn on_reads(self) -> Injection {
        Injection::from(self).on_reads()
    }

    /// See [`Injection::at`].
    pub fn at(self, address: u16) -> Injection {
        Injection::from(self).at(address)
    }

    /// Only the `n`-th write from now, counting from 1.
    pub fn on_nth_write(self, n: u32) -> Injection {
        self.on_writes().after(n.saturating_sub(1)).times(1)
    }
}

/// A fault, and the requests that it strikes: by default all of them, until it is cleared.
///
/// It parses from the fault and its conditions: `late=1500ms,writes,times=3`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Injection {
    pub(crate) fault: Fault,
    writes: Option<bool>,
    address: Option<u16>,
    skip: u32,
    left: Option<u32>,
    probability: Option<f64>,
}

impl From<Fault> for Injection {
    fn from(fault: Fault) -> Self {
        Self { fault, writes: None, address: None, skip: 0, left: None, probability: None }
    }
}

impl Injection {
    /// Strikes this many times, and then ends.
    pub fn times(self, times: u32) -> Self {
        Self { left: Some(times), ..self }
    }

    /// Strikes by chance, from 0 to 1, drawn from the simulator's seed.
    pub fn with_probability(self, probability: f64) -> Self {
        Self { probability: Some(probability), ..self }
    }

    /// Strikes only writes.
    pub fn on_writes(self) -> Self {
        Self { writes: Some(true), ..self }
    }

    /// Strikes only reads.
    pub fn on_reads(self) -> Self {
        Self { writes: Some(false), ..self }
    }

    /// Strikes only requests that touch this PDU address.
    pub fn at(self, address: u16) -> Self {
        Self { address: Some(address), ..self }
    }

    /// Lets this many matching requests pass first.
    pub fn after(self, requests: u32) -> Self {
        Self { skip: requests, ..self }
    }

    pub(crate) fn is_unconditional(&self) -> bool {
        *self == Self::from(self.fault)
    }

    pub(crate) fn is_spent(&self) -> bool {
        self.left == Some(0)
    }

    pub(crate) fn strikes(
        &mut self,
        function: u8,
        call: &Call,
        connected_for: Duration,
        rng: &mut fastrand::Rng,
    ) -> bool {
        let matches = self.fault.fits(function, call, connected_for)
            && self.writes.is_none_or(|writes| writes == matches!(call, Call::Write(_)))
            && self.address.is_none_or(|address| call.touches(address, address));
        if !matches || self.is_spent() {
            return false;
        }
        if self.skip > 0 {
            self.skip -= 1;
            return false;
        }
        let strikes = self.probability.is_none_or(|probability| rng.f64() < probability);
        if strikes {
            self.left = self.left.map(|left| left - 1);
        }
        strikes
    }
}
