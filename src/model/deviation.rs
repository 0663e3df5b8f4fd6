//! The ways in which a device's replies may depart from the Modbus standard: the values of `tolerate`.

use std::fmt;

use schemars::JsonSchema;
use serde::Deserialize;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Deviation {
    /// A reply has another unit id than its request.
    UnitId,
    /// A Modbus TCP reply has another transaction id than its request.
    TransactionId,
    /// The length in a Modbus TCP header is wrong.
    Length,
    /// The reply to a write repeats another address, value or count.
    WriteEcho,
}

impl Deviation {
    const ALL: [Self; 4] = [Self::UnitId, Self::TransactionId, Self::Length, Self::WriteEcho];

    const fn name(self) -> &'static str {
        match self {
            Self::UnitId => "unit_id",
            Self::TransactionId => "transaction_id",
            Self::Length => "length",
            Self::WriteEcho => "write_echo",
        }
    }
}

/// A set. It prints as a YAML list.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Deviations(u8);

impl Deviations {
    pub const fn contains(self, deviation: Deviation) -> bool {
        self.0 >> deviation as u8 & 1 == 1
    }

    pub const fn insert(&mut self, deviation: Deviation) {
        self.0 |= 1 << deviation as u8;
    }

    pub const fn union(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    pub fn names(self) -> Vec<&'static str> {
        Deviation::ALL.into_iter().filter(|deviation| self.contains(*deviation)).map(Deviation::name).collect()
    }
}

impl FromIterator<Deviation> for Deviations {
    fn from_iter<I: IntoIterator<Item = Deviation>>(deviations: I) -> Self {
        let mut set = Self::default();
        deviations.into_iter().for_each(|deviation| set.insert(deviation));
        set
    }
}

impl fmt::Display for Deviations {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "[{}]", self.names().join(", "))
    }
}
