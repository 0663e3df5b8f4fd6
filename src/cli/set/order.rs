//! The flags that make up a command.

use clap::ArgGroup;
use serde_json::{Map, Value, json};

use crate::cli::amount;
use crate::cli::remote::unique_id;
use crate::control::parse_command;
use crate::model::number::Number;
use crate::yaml::Time;

#[derive(clap::Args)]
#[command(
    next_help_heading = "Command",
    group = ArgGroup::new("what").multiple(true).required(true),
    group = ArgGroup::new("one"),
)]
pub struct Order {
    /// Charge at this power, such as 20kW
    #[arg(long, value_name = "POWER", groups = ["what", "one"], allow_hyphen_values = true)]
    #[arg(value_parser = amount::unsigned_watts)]
    charge: Option<f64>,

    /// Discharge at this power
    #[arg(long, value_name = "POWER", groups = ["what", "one"], allow_hyphen_values = true)]
    #[arg(value_parser = amount::unsigned_watts)]
    discharge: Option<f64>,

    /// With a sign, as on MQTT: positive discharges, negative charges
    #[arg(long, groups = ["what", "one"], allow_hyphen_values = true, value_parser = amount::watts)]
    power: Option<f64>,

    /// Such as 5kvar; positive is over-excited. A setpoint is whole: the power that it leaves out is 0
    #[arg(long, value_name = "POWER", group = "what", allow_hyphen_values = true, value_parser = amount::vars)]
    #[arg(conflicts_with_all = ["release", "renew", "reset_alarms", "mode", "write", "raw"])]
    reactive: Option<f64>,

    /// End the lease: zero power, then hand the device back
    #[arg(long, groups = ["what", "one"])]
    release: bool,

    /// Keep the running lease going
    #[arg(long, groups = ["what", "one"])]
    renew: bool,

    /// Reset the device's alarms
    #[arg(long, groups = ["what", "one"])]
    reset_alarms: bool,

    /// Switch to a mode, such as standby
    #[arg(long, groups = ["what", "one"])]
    mode: Option<String>,

    /// Write one of the profile's writable points
    #[arg(long, value_name = "POINT=VALUE", groups = ["what", "one"], value_parser = point_and_value)]
    write: Option<(String, Value)>,

    /// Any other command, as the JSON of the `set` topic
    #[arg(long, value_name = "JSON", groups = ["what", "one"], value_parser = raw_command)]
    raw: Option<Map<String, Value>>,

    /// How long the lease holds, at most a day [default: the device's setpoint_ttl]
    #[arg(long = "for", value_name = "DURATION", conflicts_with_all = ["release", "reset_alarms"])]
    #[arg(value_parser = lease_seconds)]
    ttl_s: Option<f64>,
}

fn point_and_value(text: &str) -> Result<(String, Value), &'static str> {
    let parts = text.split_once('=').filter(|(point, value)| !point.is_empty() && !value.is_empty());
    let (point, value) = parts.ok_or("expected POINT=VALUE, such as inhibit_charging=true")?;
    Ok((point.into(), value.parse().unwrap_or_else(|_| value.into())))
}

/// The gateway's own parser judges the text, since a map would hide a repeated key.
fn raw_command(text: &str) -> Result<Map<String, Value>, String> {
    let id = parse_command(None, text.as_bytes()).map_err(|bad| bad.reason)?.id;
    let mut command: Map<String, Value> = serde_json::from_str(text).map_err(|error| error.to_string())?;
    command.insert("id".into(), id.into());
    Ok(command)
}

fn lease_seconds(text: &str) -> Result<f64, String> {
    let seconds = text.parse::<Time>()?.0.as_secs_f64();
    if seconds > 0.0 && seconds <= 86_400.0 { Ok(seconds) } else { Err("must be above 0 and at most 24h".into()) }
}

impl Order {
    /// With an `id`.
    pub fn command(&self) -> Value {
        let mut command = match self {
            Self { release: true, .. } => json!({"action": "release"}),
            Self { renew: true, .. } => json!({"action": "renew"}),
            Self { reset_alarms: true, .. } => json!({"action": "reset_alarms"}),
            Self { mode: Some(mode), .. } => json!({"action": "set_mode", "mode": mode}),
            Self { write: Some((point, value)), .. } => json!({"action": "write", "point": point, "value": value}),
            Self { raw: Some(raw), .. } => raw.clone().into(),
            _ => {
                let power = self.charge.map(|power| -power).or(self.discharge).or(self.power);
                let mut setpoint = json!({"power_w": Number(power.unwrap_or_default())});
                if let Some(reactive) = self.reactive {
                    setpoint["reactive_power_var"] = Number(reactive).into();
                }
                setpoint
            }
        };
        if let Some(seconds) = self.ttl_s {
            command["ttl_s"] = Number(seconds).into();
        }
        if command["id"].is_null() {
            command["id"] = unique_id("set").into();
        }
        command
    }
}
