//! A profile's `control` section as it is written.

use schemars::JsonSchema;
use serde::Deserialize;

use super::{Address, ConditionFile, EncodingFile, OrderFile, PointType, Range, with_encoding};
use crate::profile::lists::PointNames;
use crate::yaml::{At, Flag, Float, Int, Text, Time, TimeOrNever, Word};

pub type WritesFile = Option<At<Vec<At<WriteFile>>>>;

/// Setpoint control that needs no driver.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ControlFile {
    /// Between leases the device follows its own control, and it needs no start-up.
    pub runs_itself: Option<Flag>,
    /// The setpoint also covers loads or solar panels, so the measured power need not follow it.
    pub shares_terminals: Option<Flag>,
    /// The device keeps within the battery's limits by itself, so a limit that is null does not stop the power.
    pub keeps_own_limits: Option<Flag>,
    /// A setpoint is rejected unless all of these hold.
    pub requires: Option<Vec<RequirementFile>>,
    /// How the device ends a setpoint by itself.
    pub device_timeout: Option<At<DeviceTimeoutFile>>,
    /// How to see that external control is switched on.
    pub external_if: Option<ConditionFile>,
    /// Sent in this order before the first setpoint of a lease.
    pub start: WritesFile,
    pub power_w: At<SetpointFile>,
    pub reactive_power_var: Option<At<SetpointFile>>,
    /// Sent in this order after the first setpoint of a lease.
    pub enable: WritesFile,
    pub keepalive: Option<At<KeepaliveFile>>,
    /// Sent in this order once the setpoints are zero.
    pub release: WritesFile,
    pub reset_alarms: WritesFile,
}

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct RequirementFile {
    pub that: ConditionFile,
    /// What the user is told if it does not hold.
    pub otherwise: Text,
}

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct DeviceTimeoutFile {
    /// How long the device keeps a setpoint without the gateway, or never if it has no timeout.
    pub after: At<TimeOrNever>,
    /// Unless all of these hold, the timeout counts as off.
    pub requires: Option<Vec<RequirementFile>>,
    /// The writes that set the timeout. They go first in a lease, and are read back before any setpoint.
    pub set: WritesFile,
}

with_encoding! {
    /// In the state's units and signs: positive power is discharge.
    SetpointFile {
        pub range: Range,
        /// One of the profile's `units`.
        pub unit: Option<At<Text>>,
        pub function: Option<At<Int<u8>>>,
        pub read_back: Option<Flag>,
        pub read_function: Option<At<Int<u8>>>,
        /// During a lease, the setpoint is written again this often.
        pub rewrite_interval: Option<At<Time>>,
        /// The register and `range` are in percent of this point.
        pub percent_of: Option<At<Text>>,
        /// Takes the power while charging, without a sign. `address` then takes it while discharging.
        pub charge_address: Option<Address>,
        /// The power is written without a sign, and its direction to this register.
        pub direction: Option<At<DirectionFile>>,
        /// The power is shared between `address` and these registers.
        pub phases: Option<At<PhasesFile>>,
        /// Raw value that is written just before a zero, for a device that overlooks a plain zero.
        pub before_zero: Option<At<Int<u16>>>,
    }
}

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct DirectionFile {
    pub address: Address,
    pub function: Option<At<Int<u8>>>,
    pub charge: Int<u16>,
    pub discharge: Int<u16>,
    /// The code for zero power. Without it, zero is charging at 0 W.
    pub idle: Option<Int<u16>>,
}

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct PhasesFile {
    /// Of the second and the third phase.
    pub addresses: Vec<Address>,
    /// The point that says how many phases the device has. By default it has all.
    pub count_from: Option<At<Text>>,
}

with_encoding! {
    /// A write of one `value`, or of several raw registers as `values`.
    WriteFile {
        /// One of the profile's `units`.
        pub unit: Option<At<Text>>,
        pub function: Option<At<Int<u8>>>,
        pub value: Option<At<Float>>,
        pub values: Option<At<Vec<Int<u16>>>>,
        /// The device keeps it in flash: it is read first, and written only if it differs.
        pub stored: Option<Flag>,
        /// It is not written if this holds.
        pub unless: Option<ConditionFile>,
        /// It is written again with each keepalive.
        pub repeat: Option<At<Flag>>,
        /// In `device_timeout.set`: false if the register does not give the value back.
        pub read_back: Option<At<Flag>>,
        /// In `release`: put back what was there before the lease. `value` is for when that is not known.
        pub restore: Option<At<Flag>>,
        /// With `restore`, instead of `value`: the first of these points that is above zero.
        pub value_from: Option<At<PointNames>>,
        /// How long to wait after the write.
        pub pause: Option<At<Time>>,
    }
}

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct KeepaliveFile {
    pub interval: At<Time>,
    pub address: Address,
    /// One of the profile's `units`.
    pub unit: Option<At<Text>>,
    pub function: Option<At<Int<u8>>>,
    pub value: Option<Int<u16>>,
    /// Write a rising count instead of a `value`.
    pub counts: Option<Flag>,
}
