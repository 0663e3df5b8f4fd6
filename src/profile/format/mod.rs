//! A profile file as it is written. docs/profiles.md describes it, and its comments go into the JSON Schema.

mod conditions;
mod control;
mod mapping;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub use self::conditions::*;
pub use self::control::*;
pub use self::mapping::*;
use super::lists::{Entries, PointNames};
use crate::model::deviation::Deviation;
use crate::yaml::{At, Flag, Float, Int, Text, Time, Word};

pub type Address = At<Int<u32>>;
pub type Range = At<[Float; 2]>;
pub type NamedCodes = At<Entries<At<Int<i128>>, At<Text>>>;

/// A device's register map.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(extend("patternProperties" = {"^(x-|\\.)": {}}))]
pub struct ProfileFile {
    pub(super) name: At<Text>,
    pub(super) manufacturer: Option<Text>,
    pub(super) model: Option<Text>,
    /// What the register map has been checked against.
    pub(super) confirmed_by: Option<Vec<Word<Evidence>>>,
    /// The code behind a built-in profile. Keep it in a copy of one; otherwise leave it out.
    pub(super) driver: Option<At<Word<String>>>,
    pub(super) defaults: Option<DefaultsFile>,
    pub(super) pacing: Option<PacingFile>,
    /// Further unit ids of the same device, by a name that tables and writes give as `unit`.
    pub(super) units: Option<Entries<At<Text>, Int<u8>>>,
    /// Taken off every address in this file: 1 if the manual counts registers from 1.
    pub(super) address_base: Option<Int<u32>>,
    /// Of the registers in a 32- or 64-bit value.
    pub(super) word_order: Option<Word<OrderFile>>,
    /// While this holds, the device uses the other word order.
    pub(super) swap_words_if: Option<ConditionFile>,
    /// Of the bytes in every register.
    pub(super) byte_order: Option<Word<OrderFile>>,
    /// The ways in which the device's replies depart from the Modbus standard.
    pub(super) tolerate: Option<Vec<Word<Deviation>>>,
    /// The point that holds the version with which `since` is compared.
    pub(super) version: Option<At<Text>>,
    pub(super) tables: At<Vec<At<TableFile>>>,
    /// The groups that exist once per part, such as a rack, by name.
    pub(super) repeat: Option<Entries<At<Text>, RepeatFile>>,
    pub(super) state: Option<StateFile>,
    pub(super) info: Option<InfoFile>,
    pub(super) writable: Option<Vec<At<WritableFile>>>,
    pub(super) control: Option<At<ControlFile>>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Evidence {
    /// The maker's own document.
    Manual,
    /// The code of other projects that work with the device.
    OtherProjects,
    /// This profile, run against a real device.
    Hardware,
}

impl Evidence {
    pub const fn label(self) -> &'static str {
        match self {
            Self::Manual => "manual",
            Self::OtherProjects => "other projects",
            Self::Hardware => "hardware",
        }
    }
}

#[derive(Debug, Clone, Copy, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum OrderFile {
    HighFirst,
    LowFirst,
}

#[derive(Debug, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct DefaultsFile {
    pub unit_id: Option<Int<u8>>,
    pub tcp_port: Option<At<Int<u16>>>,
    pub baud: Option<At<Int<u32>>>,
    pub parity: Option<Word<ParityFile>>,
    pub stop_bits: Option<At<Int<u8>>>,
    /// How long to wait for a reply.
    pub timeout: Option<At<Time>>,
    /// The pause between connecting and the first request.
    pub connect_delay: Option<At<Time>>,
}

#[derive(Debug, Clone, Copy, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum ParityFile {
    None,
    Even,
    Odd,
}

/// The vendor's minimums, each counted from the previous reply.
#[derive(Debug, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct PacingFile {
    pub min_poll_interval: Option<Time>,
    /// Between any two requests.
    pub request_gap: Option<Time>,
    /// Between two writes, which then do not count for `request_gap`.
    pub write_gap: Option<Time>,
    /// Between two reads of the same input register.
    pub register_gap: Option<Time>,
}

/// A range of addresses that no request leaves.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct TableFile {
    /// 1 coils, 2 discrete inputs, 3 holding registers, 4 input registers.
    pub function: At<Int<u8>>,
    pub port: Option<At<Word<PortFile>>>,
    /// One of the profile's `units`. By default it is the device's own `unit_id`.
    pub unit: Option<At<Text>>,
    /// The first and the last.
    pub addresses: At<[Int<u32>; 2]>,
    pub read: Option<Word<Cadence>>,
    /// If its `unit` turns out to be absent, the table's points are null and the state goes on.
    pub optional: Option<Flag>,
    /// Read no address that has no point.
    pub skip_gaps: Option<Flag>,
    /// Each part of the table's repeated group has a table of its own, one stride further.
    pub per_part: Option<Flag>,
    /// The points, by the name of their detail topic.
    pub groups: Entries<At<Text>, Vec<At<PointFile>>>,
}

#[derive(Debug, Clone, Copy, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum PortFile {
    Main,
    /// The meter port, if the driver has one.
    Meter,
}

/// When a table is read.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Cadence {
    /// With every state poll.
    Poll,
    /// Before the first state and after an outage, and also as a detail.
    Start,
    /// At the detail interval.
    #[default]
    Detail,
    /// Only if `group_intervals` names its group.
    OnRequest,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum PointType {
    #[default]
    U16,
    I16,
    U32,
    I32,
    U64,
    I64,
    F32,
    F64,
    HighByte,
    LowByte,
    String,
    Version,
    /// A list of the registers as they are.
    Raw,
}

/// The keys that say how a number lies in its registers.
pub struct EncodingFile<'a> {
    pub kind: Option<&'a At<Word<PointType>>>,
    pub word_order: Option<Word<OrderFile>>,
    pub swap_bytes: Option<Flag>,
    pub raw_offset: Option<Float>,
    pub scale: Option<&'a At<Float>>,
    pub offset: Option<Float>,
}

// `serde(flatten)` would lose the line numbers.
macro_rules! with_encoding {
    ($(#[$meta:meta])* $name:ident { $($fields:tt)* }) => {
        $(#[$meta])*
        #[derive(Debug, Deserialize, JsonSchema)]
        #[serde(deny_unknown_fields)]
        pub struct $name {
            pub address: Address,
            #[serde(rename = "type")]
            pub kind: Option<At<Word<PointType>>>,
            /// Of this point, whatever the profile and the device's settings say.
            pub word_order: Option<Word<OrderFile>>,
            /// Swap the two bytes in each of this point's registers.
            pub swap_bytes: Option<Flag>,
            /// value = (raw + raw_offset) × scale + offset
            pub raw_offset: Option<Float>,
            pub scale: Option<At<Float>>,
            pub offset: Option<Float>,
            $($fields)*
        }

        impl $name {
            pub fn encoding(&self) -> EncodingFile<'_> {
                let Self { word_order, swap_bytes, raw_offset, offset, .. } = *self;
                let (kind, scale) = (self.kind.as_ref(), self.scale.as_ref());
                EncodingFile { kind, word_order, swap_bytes, raw_offset, scale, offset }
            }
        }
    };
}
use with_encoding;

with_encoding! {
    /// One value of a detail group.
    PointFile {
        pub name: At<Text>,
        /// In registers, of a `string` or `raw`.
        pub length: Option<At<Int<u16>>>,
        /// Of a `version`: `x.xx` for decimal digits, `b1.b0` for bytes, `w0.w1` for registers.
        pub format: Option<At<Text>>,
        /// The point is this one bit, as true or false.
        pub bit: Option<At<Int<u8>>>,
        /// The bits that belong to the point.
        pub mask: Option<At<Int<u64>>>,
        /// An enumeration: words by code.
        pub values: Option<NamedCodes>,
        /// A bit field: names by bit.
        pub bits: Option<NamedCodes>,
        /// What to call code or bit 0 if it has no name, such as `a016`; the others count up from it.
        pub unnamed: Option<At<Text>>,
        /// Raw values that stand for null.
        pub no_value: Option<At<Vec<Int<i128>>>>,
        /// The least and the greatest plausible value, after scaling. Any other is null.
        pub range: Option<Range>,
        /// The number is negative while this holds, and positive otherwise.
        pub negative_if: Option<ConditionFile>,
        /// The number is multiplied by the factor of the first variant that applies. If none does, it is null.
        pub scale_by: Option<At<Vec<VariantFile>>>,
        /// The number is multiplied by ten to the power of this point.
        pub exponent_from: Option<At<Text>>,
        /// From one part to the next, where it is not the group's stride.
        pub stride: Option<At<Int<u16>>>,
        /// The version from which the point exists.
        pub since: Option<At<Int<u16>>>,
    }
}

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct RepeatFile {
    /// The most parts there can be.
    pub count: At<Int<u16>>,
    /// From one part's addresses to the next one's.
    pub stride: At<Int<u16>>,
    /// The number of the first part; 1 by default.
    pub first: Option<Int<u16>>,
    /// As many parts exist as these points have ever added up to.
    pub count_from: Option<At<PointNames>>,
    /// The first part exists while bit 0 of this point is set, and so on.
    pub bits_from: Option<At<Text>>,
    /// A part is published only while one of these points of its own is not zero.
    pub when: Option<At<PointNames>>,
}

with_encoding! {
    /// A point of the `write` action. It has `range` or `values`.
    WritableFile {
        pub name: At<Text>,
        /// One of the profile's `units`.
        pub unit: Option<At<Text>>,
        /// 5, 6 or 16; by default 6 for one register and 16 for more.
        pub function: Option<At<Int<u8>>>,
        /// False if the device cannot give the value back.
        pub read_back: Option<Flag>,
        /// By default 3, or 1 for a coil.
        pub read_function: Option<At<Int<u8>>>,
        /// The point is this one bit; the register's others are kept.
        pub bit: Option<At<Int<u8>>>,
        pub range: Option<Range>,
        pub values: Option<NamedCodes>,
        /// The device's `control.allow` must name the point.
        pub hazardous: Option<Flag>,
        /// Values of a hazardous point that need no naming.
        pub harmless: Option<Vec<At<Float>>>,
        /// Any other value is a lease, which ends by writing this one.
        pub release: Option<At<Float>>,
        pub since: Option<At<Int<u16>>>,
    }
}
