//! Numbers as JSON shows them.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize, Serializer};

/// Serializes whole values without a fraction, -0 as 0, and NaN or infinity as `null`.
#[derive(Debug, Clone, Copy, PartialEq, PartialOrd, Deserialize, JsonSchema)]
#[serde(transparent)]
#[schemars(inline)]
pub struct Number(pub f64);

impl Number {
    pub fn as_integer(self) -> Option<i64> {
        const EXACT_UP_TO: f64 = (1_u64 << 53) as f64;
        let whole = self.0 as i64;
        (whole as f64 == self.0 && self.0.abs() <= EXACT_UP_TO).then_some(whole)
    }
}

impl Serialize for Number {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self.as_integer() {
            Some(whole) => serializer.serialize_i64(whole),
            None => serializer.serialize_f64(self.0),
        }
    }
}

impl From<Number> for serde_json::Value {
    fn from(number: Number) -> Self {
        number.as_integer().map_or_else(|| number.0.into(), Self::from)
    }
}
