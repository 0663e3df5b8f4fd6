//! Modbus requests and their outcomes. Every address is the one in the PDU.

use std::fmt;
use std::time::Duration;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tokio::time::Instant;

/// Which of a device's TCP ports a request goes to. Most devices have only `Main`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Port {
    #[default]
    Main,
    Meter,
    Control,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Space {
    Coil,
    DiscreteInput,
    Holding,
    Input,
}

impl Space {
    pub const fn read_function(self) -> u8 {
        match self {
            Self::Coil => 1,
            Self::DiscreteInput => 2,
            Self::Holding => 3,
            Self::Input => 4,
        }
    }

    pub const fn holds_bits(self) -> bool {
        matches!(self, Self::Coil | Self::DiscreteInput)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Read {
    pub port: Port,
    /// `None` is the device's own `unit_id`.
    pub unit: Option<u8>,
    pub space: Space,
    pub address: u16,
    pub count: u16,
}

impl Read {
    pub const fn new(space: Space, address: u16, count: u16) -> Self {
        Self { port: Port::Main, unit: None, space, address, count }
    }

    pub const fn at_unit(self, unit: Option<u8>) -> Self {
        Self { unit, ..self }
    }

    pub fn overlaps(&self, other: &Self) -> bool {
        let end = |read: &Self| u32::from(read.address) + u32::from(read.count);
        (self.port, self.unit, self.space) == (other.port, other.unit, other.space)
            && u32::from(self.address) < end(other)
            && u32::from(other.address) < end(self)
    }
}

/// Writes go to the control port where the device has one.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Write {
    /// Function 5.
    Coil { address: u16, on: bool },
    /// Function 6.
    Register { address: u16, value: u16 },
    /// Function 16.
    Registers { address: u16, values: Vec<u16> },
    /// One of the above, to a unit other than the device's own. Made by [`Self::at_unit`].
    AtUnit { unit: u8, write: Box<Self> },
}

impl Write {
    /// `None` leaves the write as it is.
    pub fn at_unit(self, unit: Option<u8>) -> Self {
        match unit {
            Some(unit) => Self::AtUnit { unit, write: Box::new(self) },
            None => self,
        }
    }

    /// The read that covers what this writes.
    pub fn target(&self) -> Read {
        match self {
            Self::Coil { address, .. } => Read::new(Space::Coil, *address, 1),
            Self::Register { address, .. } => Read::new(Space::Holding, *address, 1),
            Self::Registers { address, values } => {
                Read::new(Space::Holding, *address, u16::try_from(values.len()).unwrap_or(u16::MAX))
            }
            Self::AtUnit { unit, write } => write.target().at_unit(Some(*unit)),
        }
    }

    /// What a read of [`Self::target`] gives after this write.
    pub fn words(&self) -> &[u16] {
        match self {
            Self::Coil { on: true, .. } => &[1],
            Self::Coil { on: false, .. } => &[0],
            Self::Register { value, .. } => std::slice::from_ref(value),
            Self::Registers { values, .. } => values,
            Self::AtUnit { write, .. } => write.words(),
        }
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Request {
    Read(Read),
    Write(Write),
    /// Function 0x11 in a vendor's variant, which unlike the standard one carries four zero bytes.
    ProductInformation,
}

impl Request {
    /// `None` is the device's own `unit_id`.
    pub const fn unit(&self) -> Option<u8> {
        match self {
            Self::Read(read) => read.unit,
            Self::Write(Write::AtUnit { unit, .. }) => Some(*unit),
            Self::Write(_) | Self::ProductInformation => None,
        }
    }
}

impl fmt::Display for Request {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Read(Read { space, address, count, unit, .. }) => {
                write!(f, "FC{} read of {count} at {address} ({address:#06x})", space.read_function())?;
                unit.map_or(Ok(()), |unit| write!(f, " of unit {unit}"))
            }
            Self::Write(write) => write.fmt(f),
            Self::ProductInformation => f.write_str("FC17 read of the product information"),
        }
    }
}

impl fmt::Display for Write {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Coil { address, on } => write!(f, "FC5 write of {on} to {address} ({address:#06x})"),
            Self::Register { address, value } => write!(f, "FC6 write of {value} to {address} ({address:#06x})"),
            Self::Registers { address, values } => write!(f, "FC16 write of {values:?} to {address} ({address:#06x})"),
            Self::AtUnit { unit, write } => write!(f, "{write} of unit {unit}"),
        }
    }
}

/// A request that its sender wants on the wire at `due`, or as soon after that as possible.
#[derive(Debug, Clone)]
pub struct Want<L> {
    /// Tells the sender which of its activities the reply belongs to.
    pub lane: L,
    pub priority: Priority,
    pub due: Instant,
    pub request: Request,
}

/// A reply that the link has checked against its request.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Reply {
    /// Exactly as many as were asked for; a bit is a word of 0 or 1.
    Words(Vec<u16>),
    Written,
    /// What follows the length byte of the reply to [`Request::ProductInformation`].
    Bytes(Vec<u8>),
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Failure {
    /// Nothing was sent.
    #[error("{0}")]
    Connect(String),
    #[error("the connection broke: {0}")]
    Disconnected(String),
    #[error("no reply in {0:?}")]
    Timeout(Duration),
    #[error("unusable reply: {0}")]
    BadReply(String),
    #[error("the device answered with exception {code} ({meaning})", code = .0, meaning = exception_meaning(*.0))]
    Exception(u8),
    /// The device answers, but is not what its profile is for.
    #[error("{0}")]
    WrongDevice(String),
}

impl Failure {
    pub const ILLEGAL_ADDRESS: Self = Self::Exception(2);
    /// The device has accepted the request, and is still working on it.
    pub const ACCEPTED: Self = Self::Exception(5);
    pub const BUSY: Self = Self::Exception(6);

    /// Whether the device asks to be tried again later.
    pub const fn is_busy(&self) -> bool {
        matches!(*self, Self::Exception(5 | 6))
    }

    /// Whether a write that ended like this may be carried out all the same, now or later.
    pub const fn may_take_effect(&self) -> bool {
        matches!(*self, Self::Exception(5)) || !self.is_refusal() && !matches!(self, Self::Connect(_))
    }

    /// A label for metrics.
    pub const fn kind(&self) -> &'static str {
        match self {
            Self::Connect(_) => "connect",
            Self::Disconnected(_) => "disconnected",
            Self::Timeout(_) => "timeout",
            Self::BadReply(_) => "bad_reply",
            Self::Exception(_) => "exception",
            Self::WrongDevice(_) => "wrong_device",
        }
    }

    /// Whether the device itself answered. Exceptions 10 and 11 come from a converter in front of it.
    pub const fn is_refusal(&self) -> bool {
        matches!(self, Self::Exception(code) if !matches!(code, 10 | 11))
    }
}

const fn exception_meaning(code: u8) -> &'static str {
    match code {
        1 => "illegal function",
        2 => "illegal address",
        3 => "illegal value",
        4 => "device failure",
        5 => "still processing",
        6 => "busy",
        10 => "the converter has no path to this unit",
        11 => "the unit behind the converter does not answer",
        _ => "not a standard code",
    }
}

/// Which half comes first: of the words in a 32- or 64-bit value, or of the bytes in a word.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Order {
    #[default]
    HighFirst,
    LowFirst,
}

/// The least time that a device needs between requests, each counted from the previous reply.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Pacing {
    pub request_gap: Duration,
    /// If set, writes keep this gap among themselves and `request_gap` holds among reads only.
    pub write_gap: Option<Duration>,
    /// Between two reads of the same input register.
    pub register_gap: Duration,
}

impl Pacing {
    /// After this long, any request may be sent.
    pub fn longest_gap(self) -> Duration {
        self.request_gap.max(self.register_gap).max(self.write_gap.unwrap_or_default())
    }
}

/// The order in which a link serves requests.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Priority {
    Release,
    Keepalive,
    Command,
    ReadBack,
    State,
    Detail,
    /// For a client of `share`.
    Share,
}

impl Priority {
    pub const fn name(self) -> &'static str {
        match self {
            Self::Release => "release",
            Self::Keepalive => "keepalive",
            Self::Command => "command",
            Self::ReadBack => "read_back",
            Self::State => "state",
            Self::Detail => "detail",
            Self::Share => "share",
        }
    }
}
