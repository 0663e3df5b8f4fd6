//! The entities of a device's state and of its control.
//!
//! A template renders `null` as `None`, which Home Assistant shows as unknown. Those of `control` also take the empty
//! message that clears it.

use serde_json::{Value, json};

use super::names::{Names, extend, label};
use super::units::{measurement, without_unit};
use crate::model::report::{Bounds, Commands, Info};
use crate::model::state::Quantity;

const STATUSES: [&str; 8] = ["charging", "discharging", "idle", "standby", "starting", "off", "fault", "unknown"];
const GRID_STATES: [&str; 3] = ["connected", "island", "disconnected"];
const CONTROL_STATES: [&str; 5] = ["disabled", "released", "starting", "active", "releasing"];
const OUTCOMES: [&str; 5] = ["accepted", "applied", "rejected", "failed", "superseded"];
const LONGEST_LEASE_S: u32 = 86_400;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Entity {
    Status,
    GridState,
    RemoteControl,
    Quantity(Quantity),
    Alarms,
    Warnings,
    PowerSetpoint,
    ReactivePowerSetpoint,
    AppliedPower,
    Control,
    LeaseDuration,
    LeaseExpiry,
    LastCommand,
    LastCommandReason,
    Mode,
    Renew,
    Release,
    ResetAlarms,
}

impl Entity {
    pub fn all() -> impl Iterator<Item = Self> {
        let words = [Self::Status, Self::GridState, Self::RemoteControl, Self::Alarms, Self::Warnings];
        let setpoints = [Self::PowerSetpoint, Self::ReactivePowerSetpoint, Self::AppliedPower];
        let lease = [Self::Control, Self::LeaseDuration, Self::LeaseExpiry, Self::Renew, Self::Release];
        let others = [Self::LastCommand, Self::LastCommandReason, Self::Mode, Self::ResetAlarms];
        words.into_iter().chain(Quantity::ALL.map(Self::Quantity)).chain(setpoints).chain(lease).chain(others)
    }

    /// The platform, and the end of the entity's ids.
    pub fn id(self) -> (&'static str, &'static str) {
        match self {
            Self::Status => ("sensor", "status"),
            Self::GridState => ("sensor", "grid_state"),
            Self::RemoteControl => ("binary_sensor", "remote_control"),
            Self::Quantity(quantity) => ("sensor", without_unit(quantity.key())),
            Self::Alarms => ("binary_sensor", "alarms"),
            Self::Warnings => ("binary_sensor", "warnings"),
            Self::PowerSetpoint => ("number", "power_setpoint"),
            Self::ReactivePowerSetpoint => ("number", "reactive_power_setpoint"),
            Self::AppliedPower => ("sensor", "applied_power"),
            Self::Control => ("sensor", "control"),
            Self::LeaseDuration => ("number", "lease_duration"),
            Self::LeaseExpiry => ("sensor", "lease_expiry"),
            Self::LastCommand => ("sensor", "last_command"),
            Self::LastCommandReason => ("sensor", "last_command_reason"),
            Self::Mode => ("select", "mode"),
            Self::Renew => ("button", "renew"),
            Self::Release => ("button", "release"),
            Self::ResetAlarms => ("button", "reset_alarms"),
        }
    }

    pub fn is_offered(self, info: &Info) -> bool {
        let (_, id) = self.id();
        let commands = |offers: &dyn Fn(&Commands) -> bool| info.commands.as_ref().is_some_and(offers);
        let has_room = |bounds: Option<Bounds>| bounds.is_some_and(|bounds| bounds.min < bounds.max);
        match self {
            Self::Quantity(quantity) => info.state_keys.contains(&quantity.key()),
            Self::Status | Self::GridState | Self::RemoteControl | Self::Alarms | Self::Warnings => {
                info.state_keys.contains(&id)
            }
            Self::PowerSetpoint | Self::AppliedPower => commands(&|commands| has_room(commands.power_w)),
            Self::ReactivePowerSetpoint => commands(&|commands| has_room(commands.reactive_power_var)),
            Self::Mode => commands(&|commands| !commands.modes.is_empty()),
            Self::Renew | Self::Release | Self::ResetAlarms => commands(&|commands| commands.actions.contains(&id)),
            Self::Control | Self::LeaseDuration | Self::LeaseExpiry | Self::LastCommand | Self::LastCommandReason => {
                info.commands.is_some()
            }
        }
    }

    pub fn needs_rating(self) -> bool {
        matches!(self, Self::PowerSetpoint | Self::ReactivePowerSetpoint | Self::AppliedPower)
    }

    /// All but its ids. The state topic is `state` unless it says otherwise.
    pub fn options(self, device: &str, commands: &Commands, names: &Names) -> Value {
        let (_, id) = self.id();
        let topic = |leaf: &str| names.topic(device, leaf);
        let of_state = |key: &str| json!({"val_tpl": format!("{{{{value_json.{key}}}}}")});
        let of_control = |key: &str, condition: &str| {
            let template = format!("{{{{value_json.{key} if value{condition} else None}}}}");
            json!({"stat_t": topic("control"), "val_tpl": template})
        };
        let sends = |field: &str| json!({"cmd_t": topic(&format!("set/{field}")), "qos": 1});
        let one_of = |options: &[&str]| json!({"dev_cla": "enum", "ops": options});
        let setpoint = |key: &str, bounds: Option<Bounds>, class: &str, unit: &str| {
            let range = bounds.map(|bounds| json!({"min": bounds.min, "max": bounds.max, "step": usable_step(bounds)}));
            let look = json!({"dev_cla": class, "unit_of_meas": unit, "mode": "box"});
            vec![of_control(key, ""), sends(key), range.unwrap_or_default(), look]
        };
        let parts = match self {
            Self::Status => vec![of_state(id), one_of(&STATUSES)],
            Self::GridState => vec![of_state(id), one_of(&GRID_STATES)],
            Self::RemoteControl => vec![of_state(id), json!({"pl_on": "True", "pl_off": "False"})],
            Self::Quantity(quantity) => {
                vec![of_state(quantity.key()), measurement(quantity.key(), decimals(quantity)), extras(quantity)]
            }
            Self::Alarms | Self::Warnings => vec![json!({
                "dev_cla": "problem",
                "val_tpl": format!("{{{{'ON' if value_json.{id} else 'OFF'}}}}"),
                "json_attr_t": topic("state"),
                "json_attr_tpl": format!("{{{{{{'names':value_json.{id}}}|to_json}}}}"),
            })],
            Self::PowerSetpoint => setpoint("power_w", commands.power_w, "power", "W"),
            Self::ReactivePowerSetpoint => {
                setpoint("reactive_power_var", commands.reactive_power_var, "reactive_power", "var")
            }
            Self::AppliedPower => vec![of_control("applied_power_w", ""), measurement("applied_power_w", 0)],
            Self::Control => vec![of_control("state", ""), one_of(&CONTROL_STATES), control_attributes(device, names)],
            Self::LeaseDuration => vec![
                of_control("ttl_s", &format!(" and 1<=(value_json.ttl_s or 0)<={LONGEST_LEASE_S}")),
                sends("ttl_s"),
                json!({"min": 1, "max": LONGEST_LEASE_S, "dev_cla": "duration", "unit_of_meas": "s", "mode": "box"}),
            ],
            Self::LeaseExpiry => vec![of_control("expires_at", ""), json!({"dev_cla": "timestamp"})],
            Self::LastCommand => vec![
                of_state("status"),
                one_of(&OUTCOMES),
                json!({"stat_t": topic("result"), "json_attr_t": topic("result")}),
            ],
            // A state has at most 255 characters.
            Self::LastCommandReason => {
                vec![json!({"stat_t": topic("result"), "val_tpl": "{{(value_json.reason or 'none')[:255]}}"})]
            }
            // `control.mode` may also name a schedule.
            Self::Mode => vec![
                of_control("mode", &format!(" and value_json.mode in {}", json!(commands.modes))),
                sends("mode"),
                json!({"ops": commands.modes}),
            ],
            Self::Renew | Self::Release | Self::ResetAlarms => vec![sends("action"), json!({"pl_prs": id})],
        };
        let mut options = json!({"name": label(id)});
        parts.into_iter().for_each(|part| extend(&mut options, part));
        options
    }
}

/// The blueprint reads these.
fn control_attributes(device: &str, names: &Names) -> Value {
    let copied = ["reason", "power_w", "limited_by", "mode", "forced"].map(|key| format!("'{key}':c.get('{key}')"));
    let command_topic = json!(names.topic(device, "set"));
    json!({
        "json_attr_t": names.topic(device, "control"),
        "json_attr_tpl": format!(
            "{{%set c=value_json if value else {{}}%}}{{{{{{{},'command_topic':{command_topic}}}|to_json}}}}",
            copied.join(",")
        ),
    })
}

fn extras(quantity: Quantity) -> Value {
    match quantity {
        Quantity::Soc => json!({"name": "State of charge", "dev_cla": "battery"}),
        Quantity::Soh => json!({"name": "State of health", "ic": "mdi:battery-heart-variant"}),
        _ => json!({}),
    }
}

fn decimals(quantity: Quantity) -> u8 {
    match quantity {
        Quantity::CellVoltageMin | Quantity::CellVoltageMax => 3,
        Quantity::Frequency => 2,
        Quantity::Soc | Quantity::DcVoltage | Quantity::DcCurrent => 1,
        Quantity::TemperatureMin | Quantity::TemperatureMax => 1,
        _ => 0,
    }
}

/// An input field counts its steps from the minimum, and must be able to reach zero and round numbers.
fn usable_step(bounds: Bounds) -> f64 {
    let coarsest = bounds.step.0.max((bounds.max.0 - bounds.min.0) / 100.0).min(bounds.step.0.max(100.0));
    [1000.0, 100.0, 10.0].into_iter().find(|step| *step <= coarsest && bounds.min.0 % step == 0.0).unwrap_or(1.0)
}
