//! What a simulator remembers of its clients.

use std::fmt;

use tokio::time::Instant;

use crate::Port;

/// A request as it arrived, and what became of it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Request {
    pub at: Instant,
    pub port: Port,
    pub function: u8,
    pub address: u16,
    pub count: u16,
    /// Empty for a read. A coil is 0 or 1.
    pub values: Vec<u16>,
    /// The device carried it out: it was neither lost nor refused.
    pub executed: bool,
    /// A reply, sound or not, was sent or is on its way.
    pub answered: bool,
    pub exception: Option<u8>,
}

impl Request {
    pub fn is_write(&self) -> bool {
        !self.values.is_empty()
    }

    pub fn as_write(&self) -> Option<Write> {
        self.is_write().then(|| Write { function: self.function, address: self.address, values: self.values.clone() })
    }
}

/// A write, free of times so that sequences compare with `assert_eq!`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Write {
    pub function: u8,
    pub address: u16,
    pub values: Vec<u16>,
}

impl Write {
    /// Function 5.
    pub fn coil(address: u16, on: bool) -> Self {
        Self { function: 5, address, values: vec![on.into()] }
    }

    /// Function 6.
    pub fn register(address: u16, value: u16) -> Self {
        Self { function: 6, address, values: vec![value] }
    }

    /// Function 16.
    pub fn registers(address: u16, values: impl Into<Vec<u16>>) -> Self {
        Self { function: 16, address, values: values.into() }
    }

    /// Each address with its value.
    pub fn words(&self) -> impl Iterator<Item = (u16, u16)> {
        (self.address..=u16::MAX).zip(self.values.iter().copied())
    }

    /// The value that this write gives to `address`, if it covers it.
    pub fn value_at(&self, address: u16) -> Option<u16> {
        self.values.get(usize::from(address.checked_sub(self.address)?)).copied()
    }
}

/// A rule that a manual sets for clients.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Rule {
    /// A request came too soon after the previous reply.
    Pacing,
    /// A frame with a bad CRC, header, length or count.
    Malformed,
    UnsupportedFunction,
    /// A read outside the map, or a write to what is not a writable register.
    UndefinedAddress,
    OutOfRange,
    /// A request took only part of a value that spans registers.
    SplitValue,
    /// A setting that is kept in flash was written again and again with the same value.
    FlashWear,
    /// Socomec: one request reached past the end of its table.
    CrossedTable,
    /// A second TCP connection to a device that takes one.
    SecondConnection,
    /// StoraXe: both float and integer setpoints were written.
    MixedSetpoints,
    /// Eaton: manual control or Timer0 was started without writing all its registers at once.
    PartialStart,
    /// Eaton: manual control was entered while Timer0 ran, or the reverse.
    ManualAndTimer,
    /// Eaton: Timer0 was changed while it ran.
    TimerChanged,
    /// Eaton: power was requested before the unit was grid-tied.
    PowerBeforeTie,
    /// Socomec: a control variable of another battery type was set.
    WrongBattery,
}

/// A rule that a client broke.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Breach {
    pub at: Instant,
    pub rule: Rule,
    pub detail: String,
}

impl fmt::Display for Breach {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}: {}", self.rule, self.detail)
    }
}

/// The rules that one request broke.
#[derive(Default)]
pub(crate) struct Findings(pub Vec<(Rule, String)>);

impl Findings {
    pub fn add(&mut self, rule: Rule, detail: impl Into<String>) {
        self.0.push((rule, detail.into()));
    }
}
