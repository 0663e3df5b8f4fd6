//! An entry of `devices` as it is written.

use std::collections::BTreeMap;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::Deserialize;

use super::serial::SerialOrPath;
use super::servers::{Serve, Share};
use crate::model::deviation::Deviation;
use crate::model::modbus::Order;
use crate::vendors::{self, BUILTIN, GivenOptions};
use crate::yaml::{At, Flag, Float, Int, Key, Text, Time, TimeOrNever, TimeOrOff, Word};

/// A battery system. It needs a name, a profile, and one of tcp, rtu_over_tcp and serial.
#[derive(PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Device {
    /// Its name in topics and logs: letters, digits, - and _.
    #[schemars(extend("pattern" = "^[A-Za-z0-9_-]{1,64}$"))]
    pub name: At<Text>,
    /// A built-in profile, or the path of a profile file, relative to this file.
    #[schemars(schema_with = "profile_schema")]
    pub profile: At<Text>,
    /// Modbus TCP: HOST or HOST:PORT. Default port: the profile's.
    pub tcp: Key<Text>,
    /// Modbus RTU through a transparent serial-to-Ethernet converter: HOST:PORT.
    pub rtu_over_tcp: Key<Text>,
    /// Modbus RTU on a serial port: its path, or its path and settings.
    pub serial: Key<SerialOrPath>,
    /// The Modbus address; not 0 on RTU. Default: the profile's.
    pub unit_id: Key<Int<u8>>,
    /// The further unit ids of a device that has several, by name, such as {battery: 225}. Default: the profile's.
    #[schemars(with = "Option<BTreeMap<String, Int<u8>>>")]
    pub unit_ids: Option<BTreeMap<At<String>, At<Int<u8>>>>,
    /// How often the state is read; not below the vendor's minimum. Default: 1s.
    pub poll_interval: Key<Time>,
    /// How often the state is published while status, alarms and control stay the same. Default: at every poll.
    pub publish_interval: Key<Time>,
    /// How often the detail groups are read, or off. Default: 10s.
    pub detail_interval: Key<TimeOrOff>,
    /// Exceptions to detail_interval by group, such as {grid_meter: 1s}.
    #[schemars(with = "Option<BTreeMap<String, TimeOrOff>>")]
    pub group_intervals: Option<BTreeMap<At<String>, At<TimeOrOff>>>,
    /// How long to wait for a reply. Default: the profile's, else 1s, and more at a slow baud rate.
    pub timeout: Key<Time>,
    /// The pause between a reply and the next request; not below the vendor's. Default: the vendor's.
    pub request_gap: Key<Time>,
    /// The pause between connecting and the first request. Default: the profile's, else 0s.
    pub connect_delay: Key<Time>,
    /// Added to every register address. Default: 0.
    pub address_offset: Key<Int<i32>>,
    /// Which word of a 32- or 64-bit value comes first. Default: the profile's.
    pub word_order: Option<Word<Order>>,
    /// Which byte of a word comes first. Default: the profile's.
    pub byte_order: Option<Word<Order>>,
    /// The ways in which the device's replies may depart from the Modbus standard, beside those that the profile names.
    pub tolerate: Key<Vec<Word<Deviation>>>,
    /// The most registers that one request may read, 1 to 125. Default: learned from the device's refusals.
    pub max_registers_per_read: Key<Int<i64>>,
    /// Read no address that has no point. Default: false.
    pub skip_gaps: Option<Flag>,
    /// Addresses that are never read, numbered as in the profile. Default: none.
    pub skip_addresses: Key<Vec<At<Int<u32>>>>,
    /// The battery's capacity, by which a pool weights it. Default: what the device reports.
    pub capacity_wh: Key<Float>,
    /// The serial number that the device must report. Nothing is written to any other. Default: the first one read.
    pub serial_number: Key<Text>,
    /// Write nothing to a device whose readings are impossible, as they are with a wrong profile. Default: true.
    pub check_plausibility: Option<Flag>,
    /// Log every request and reply of this device. Default: false.
    pub log_frames: Option<Flag>,
    /// Settings that only some profiles take.
    #[serde(default)]
    #[schemars(schema_with = "vendors::options_schema", skip_serializing_if = "Option::is_none")]
    pub options: Option<GivenOptions>,
    /// Whether, and within which limits, commands may write to the device.
    pub control: Option<Control>,
    /// Lets other Modbus TCP clients read this device through the gateway.
    pub share: Option<Share>,
    /// Presents this device's readings on another serial port, as a device of another make.
    pub serve: Option<Serve>,
}

fn profile_schema(_: &mut SchemaGenerator) -> Schema {
    let names: Vec<_> = BUILTIN.iter().map(|builtin| builtin.name).collect();
    json_schema!({"anyOf": [{"enum": names}, {"type": "string", "pattern": "[./]"}]})
}

#[derive(PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Control {
    /// Makes this gateway the device's only controller. Default: false, and nothing is ever written.
    pub enabled: Key<Flag>,
    /// The site's limit, as a positive number of watts. Default: the vendor's range.
    #[schemars(range(min = 0))]
    pub max_charge_power_w: Key<Float>,
    /// The site's limit, in watts. Default: the vendor's range.
    #[schemars(range(min = 0))]
    pub max_discharge_power_w: Key<Float>,
    /// Discharging stops at this state of charge. Default: no limit.
    #[schemars(range(min = 0, max = 100))]
    pub min_soc_pct: Key<Float>,
    /// Charging stops at this state of charge. Default: no limit.
    #[schemars(range(min = 0, max = 100))]
    pub max_soc_pct: Key<Float>,
    /// How long a setpoint holds unless its command says otherwise, or never. Default: 15m.
    pub setpoint_ttl: Key<TimeOrNever>,
    /// How long a lease outlives the loss of the broker or of the link. Default: 45s.
    pub grace: Key<Time>,
    /// The hazardous modes and points that commands may use. Default: none.
    pub allow: Option<Vec<At<Text>>>,
    /// A new setpoint may first clear an alarm whose only cause is the communication watchdog. Default: false.
    pub reset_watchdog_alarm: Option<Flag>,
    /// Which of wrong_direction and over_limit raise a warning, and do not end the lease. Default: none.
    pub warn_only: Option<Vec<At<Text>>>,
    /// Write the active power with the opposite sign, for a machine that runs the wrong way. Default: false.
    pub invert_setpoint: Option<Flag>,
    /// Multiply the active power by this before it is written; 0.1 if the machine delivers ten times. Default: 1.
    #[schemars(range(min = 0.001, max = 1000))]
    pub setpoint_scale: Key<Float>,
}
