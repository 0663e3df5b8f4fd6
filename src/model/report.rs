//! All that a device tells the outside, and the trait through which it does.

use std::sync::Arc;
use std::time::Duration;

use schemars::JsonSchema;
use serde::ser::SerializeMap;
use serde::{Deserialize, Serialize, Serializer};
use serde_json::{Map, Value};

use super::modbus::{Failure, Priority, Space};
use super::number::Number;
use super::state::StateMessage;
use super::time::Timestamp;

/// Gets one device's reports, on the thread that controls the device: it must never wait.
pub trait Observer: Send {
    fn observe(&mut self, report: &Report<'_>);
}

#[derive(Debug, Clone, Copy)]
pub enum Report<'a> {
    State(StateMessage<'a>),
    /// Sent on a change; a device starts out offline, and says so.
    Availability {
        online: bool,
    },
    /// Sent at start with what the profile says, and again whenever it changes.
    Info(&'a Info),
    Detail(DetailMessage<'a>),
    Event(&'a Event),
    /// Sent at start and on a change.
    Control(&'a ControlStatus),
    Result(&'a CommandResult),
    /// One request on the wire has ended.
    Exchange {
        priority: Priority,
        elapsed: Duration,
        failure: Option<&'a Failure>,
    },
    /// The device has taken a keepalive.
    KeptAlive,
    /// The device has left the configuration. Nothing follows.
    Removed,
}

/// What a device is, and which commands it takes.
#[derive(Debug, Clone, Default, PartialEq, Serialize, JsonSchema)]
pub struct Info {
    pub profile: String,
    pub manufacturer: Option<String>,
    pub model: Option<String>,
    pub serial_number: Option<String>,
    pub firmware: Option<String>,
    pub rated_power_w: Option<Number>,
    pub capacity_wh: Option<Number>,
    /// The keys of `state` for which this device can have a value.
    pub state_keys: Vec<&'static str>,
    /// Where the lifetime energy counters come from; null if there are none.
    pub energy_source: Option<EnergySource>,
    /// Null while control is not enabled.
    pub commands: Option<Commands>,
    /// Further identifiers, by profile.
    #[serde(flatten)]
    pub identifiers: Map<String, Value>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum EnergySource {
    Device,
    /// Integrated from `power_w` by the gateway.
    Integrated,
}

/// The commands that a device accepts as configured. Hazardous ones appear once they are allowed.
#[derive(Debug, Clone, Default, PartialEq, Serialize, JsonSchema)]
pub struct Commands {
    /// The fixed limits of a setpoint; null if the device takes none, or until its rating is read.
    pub power_w: Option<Bounds>,
    pub reactive_power_var: Option<Bounds>,
    pub actions: Vec<&'static str>,
    pub modes: Vec<&'static str>,
    pub schedule_modes: Vec<&'static str>,
    pub points: Vec<PointSummary>,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, JsonSchema)]
pub struct Bounds {
    pub min: Number,
    pub max: Number,
    pub step: Number,
}

/// A point that the `write` action takes: a number within `range`, or one of `values`.
#[derive(Debug, Clone, PartialEq, Serialize, JsonSchema)]
pub struct PointSummary {
    pub name: String,
    pub range: Option<Bounds>,
    pub values: Vec<String>,
    /// Whether the value holds only for a lease.
    pub leased: bool,
}

/// One reading of a group of points, such as `grid_meter` or `rack/3`.
#[derive(Debug, Clone, PartialEq)]
pub struct Detail {
    pub group: String,
    pub points: Vec<PointValue>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct PointValue {
    pub name: Arc<str>,
    pub value: Value,
    pub space: Space,
    /// As the vendor's manual prints it.
    pub address: u32,
    /// Empty if the device refused to give them.
    pub words: Vec<u16>,
}

/// The payload of `<device>/detail/<group>`.
#[derive(Debug, Clone, Copy)]
pub struct DetailMessage<'a> {
    pub time: Timestamp,
    pub detail: &'a Detail,
}

impl Serialize for DetailMessage<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("time", &self.time)?;
        for point in &self.detail.points {
            map.serialize_entry(&point.name, &point.value)?;
        }
        map.end()
    }
}

/// Something that happened to a device.
#[derive(Debug, Clone, PartialEq, Serialize, JsonSchema)]
pub struct Event {
    pub time: Timestamp,
    pub kind: EventKind,
    /// The alarm or warning, or why the lease ended.
    pub name: Arc<str>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum EventKind {
    AlarmRaised,
    AlarmCleared,
    WarningRaised,
    WarningCleared,
    LeaseEnded,
}

/// What the gateway holds in force on a device.
#[derive(Debug, Clone, Default, PartialEq, Serialize, JsonSchema)]
pub struct ControlStatus {
    pub state: ControlState,
    /// Why the last lease ended, or what a start waits for.
    pub reason: Option<String>,
    /// As requested: 0 without a lease, null under a lease that is no setpoint.
    pub power_w: Option<Number>,
    pub reactive_power_var: Option<Number>,
    /// As written, after the moving limits; null while the gateway does not know what the device holds.
    pub applied_power_w: Option<Number>,
    pub applied_reactive_power_var: Option<Number>,
    pub limited_by: Option<&'static str>,
    /// Null without a lease, and for one that never expires.
    pub expires_at: Option<Timestamp>,
    /// How long the next `set/<field>` command will hold; null for ever.
    pub ttl_s: Option<Number>,
    /// The mode, procedure or schedule that the lease holds.
    pub mode: Option<&'static str>,
    /// The points that are forced, each under a lease of its own.
    pub forced: Vec<String>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum ControlState {
    #[default]
    Disabled,
    Released,
    Starting,
    Active,
    Releasing,
}

/// What became of a command.
#[derive(Debug, Clone, PartialEq, Serialize, JsonSchema)]
pub struct CommandResult {
    /// The command's own `id`.
    pub id: Option<String>,
    pub status: Outcome,
    pub reason: Option<String>,
    pub time: Timestamp,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Outcome {
    /// A sequence has begun; one of the others follows.
    Accepted,
    /// The device took the write.
    Applied,
    /// Nothing was written.
    Rejected,
    Failed,
    Superseded,
}
