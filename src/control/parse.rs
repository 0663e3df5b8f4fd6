//! Turns the payload of a `set` topic into a command. It is strict: a guess could move a battery.

use std::fmt;
use std::time::Duration;

use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::Value;

use crate::model::command::{Action, BadCommand, Command, PointValue, Power, ScheduleRequest, Setpoint, Ttl};

const LONGEST_TTL_S: f64 = 86_400.0;

const SETPOINT_KEYS: &[&str] = &["power_w", "reactive_power_var", "phase_power_w", "phase_reactive_power_var", "ttl_s"];
const SCHEDULE_KEYS: &[&str] = &[
    "mode",
    "max_charge_power_w",
    "max_discharge_power_w",
    "min_soc_pct",
    "max_soc_pct",
    "peak_shave_limit_w",
    "ttl_s",
];

/// `field` is what follows `set/` in the topic.
pub fn parse_command(field: Option<&str>, payload: &[u8]) -> Result<Command, BadCommand> {
    let anonymous = |reason| BadCommand { id: None, reason };
    let text = str::from_utf8(payload).map_err(|_| anonymous("the payload is not UTF-8 text".into()))?;
    let text = text.trim_start_matches('\u{feff}').trim();
    if let Some(field) = field {
        let action = bare_action(field, text).map_err(anonymous)?;
        return Ok(Command { id: None, action, ttl: Ttl::Remembered, renew_only: false });
    }
    let fields: Fields = serde_json::from_str(text).map_err(|error| {
        anonymous(format!(
            "`set` takes a JSON object such as {{\"power_w\": -5000}}, and `set/power_w` a bare number: {}",
            excerpt(&error.to_string(), 120)
        ))
    })?;
    let id = match fields.get("id") {
        None | Some(Value::Null) => None,
        Some(Value::String(id)) => Some(id.clone()),
        Some(Value::Number(id)) => Some(id.to_string()),
        Some(_) => return Err(anonymous("`id` must be text".into())),
    };
    match fields.action().and_then(|action| Ok((action, fields.ttl()?))) {
        Ok((action, ttl)) => Ok(Command { id, action, ttl, renew_only: false }),
        Err(reason) => Err(BadCommand { id, reason }),
    }
}

fn bare_action(field: &str, text: &str) -> Result<Action, String> {
    // Some senders quote whatever they publish.
    let unquoted = text.starts_with('"').then(|| serde_json::from_str(text).ok()).flatten();
    let value = Value::String(unquoted.unwrap_or_else(|| text.to_owned()));
    match field {
        "power_w" => number(field, &value).map(Action::ActivePower),
        "reactive_power_var" => number(field, &value).map(Action::ReactivePower),
        "ttl_s" => ttl(&value).map(Action::RememberTtl),
        "mode" => word(field, &value).map(Action::SetMode),
        "action" => match word(field, &value)?.as_str() {
            "release" => Ok(Action::Release),
            "renew" => Ok(Action::Renew),
            "reset_alarms" => Ok(Action::ResetAlarms),
            other => Err(format!("`set/action` takes release, renew or reset_alarms, not {}", quoted(other))),
        },
        other => Err(format!(
            "unknown field {}; `set/<field>` takes power_w, reactive_power_var, ttl_s, mode or action",
            quoted(other)
        )),
    }
}

/// An object's entries as they came, since a map would hide a repeated key.
struct Fields(Vec<(String, Value)>);

impl<'de> Deserialize<'de> for Fields {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self(Vec::new()))
    }
}

impl<'de> Visitor<'de> for Fields {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some(entry) = map.next_entry()? {
            self.0.push(entry);
        }
        Ok(self)
    }
}

impl Fields {
    fn get(&self, key: &str) -> Option<&Value> {
        self.0.iter().find(|(name, _)| name == key).map(|(_, value)| value)
    }

    fn required(&self, key: &str) -> Result<&Value, String> {
        self.get(key).ok_or_else(|| format!("`{key}` is missing"))
    }

    fn number(&self, key: &str) -> Result<Option<f64>, String> {
        self.get(key).map(|value| number(key, value)).transpose()
    }

    fn word(&self, key: &str) -> Result<String, String> {
        word(key, self.required(key)?)
    }

    fn ttl(&self) -> Result<Ttl, String> {
        self.get("ttl_s").map_or(Ok(Ttl::Configured), |value| ttl(value).map(Ttl::Given))
    }

    fn allow_only(&self, what: &str, allowed: &[&str]) -> Result<(), String> {
        for (index, (key, _)) in self.0.iter().enumerate() {
            if key != "id" && key != "action" && !allowed.contains(&key.as_str()) {
                let keys = [allowed, &["id"]].concat().join(", ");
                return Err(format!("unknown key {}; {what} takes {keys}", quoted(key)));
            }
            if self.0.iter().take(index).any(|(earlier, _)| earlier == key) {
                return Err(format!("`{key}` is given twice"));
            }
        }
        Ok(())
    }

    fn action(&self) -> Result<Action, String> {
        if self.get("action").is_none() {
            self.allow_only("a setpoint", SETPOINT_KEYS)?;
            return self.setpoint().map(Action::Setpoint);
        }
        let name = self.word("action")?;
        let (keys, action): (&[&str], _) = match name.as_str() {
            "release" => (&[], Ok(Action::Release)),
            "renew" => (&["ttl_s"], Ok(Action::Renew)),
            "reset_alarms" => (&[], Ok(Action::ResetAlarms)),
            "set_mode" => (&["mode", "ttl_s"], self.word("mode").map(Action::SetMode)),
            "write" => (&["point", "value", "ttl_s"], self.write()),
            "schedule" => (SCHEDULE_KEYS, self.schedule()),
            other => {
                return Err(format!(
                    "unknown action {}; there are release, renew, reset_alarms, set_mode, write and schedule",
                    quoted(other)
                ));
            }
        };
        self.allow_only(&name, keys)?;
        action
    }

    fn setpoint(&self) -> Result<Setpoint, String> {
        let total = (self.number("power_w")?, self.number("reactive_power_var")?);
        let phases = (self.phases("phase_power_w")?, self.phases("phase_reactive_power_var")?);
        match (total, phases) {
            ((None, None), (None, None)) => Err("a command needs power_w, reactive_power_var or an action".into()),
            ((active, reactive), (None, None)) => Ok(Setpoint::Total(Power {
                active_w: active.unwrap_or_default(),
                reactive_var: reactive.unwrap_or_default(),
            })),
            ((None, None), (active, reactive)) => {
                let (active, reactive) = (active.unwrap_or_default(), reactive.unwrap_or_default());
                Ok(Setpoint::PerPhase([0, 1, 2].map(|i| Power { active_w: active[i], reactive_var: reactive[i] })))
            }
            _ => Err("give either the total power or that of each phase, not both".into()),
        }
    }

    fn phases(&self, key: &str) -> Result<Option<[f64; 3]>, String> {
        let Some(value) = self.get(key) else { return Ok(None) };
        match value.as_array().map(Vec::as_slice) {
            Some([l1, l2, l3]) => Ok(Some([number(key, l1)?, number(key, l2)?, number(key, l3)?])),
            _ => Err(format!("`{key}` must be a list of three numbers, for L1, L2 and L3")),
        }
    }

    fn write(&self) -> Result<Action, String> {
        let value = match self.required("value")? {
            Value::Bool(on) => PointValue::Word(on.to_string()),
            value => number("value", value)
                .map(PointValue::Number)
                .or_else(|_| word("value", value).map(PointValue::Word))
                .map_err(|_| "`value` must be a number, a word, true or false")?,
        };
        Ok(Action::Write { point: self.word("point")?, value })
    }

    fn schedule(&self) -> Result<Action, String> {
        Ok(Action::Schedule(ScheduleRequest {
            mode: self.word("mode")?,
            max_charge_power_w: self.number("max_charge_power_w")?,
            max_discharge_power_w: self.number("max_discharge_power_w")?,
            min_soc_pct: self.number("min_soc_pct")?,
            max_soc_pct: self.number("max_soc_pct")?,
            peak_shave_limit_w: self.number("peak_shave_limit_w")?,
        }))
    }
}

fn number(key: &str, value: &Value) -> Result<f64, String> {
    let number = match value {
        Value::String(text) => text.trim().parse().ok(),
        other => other.as_f64(),
    };
    number
        .filter(|number: &f64| number.is_finite())
        .ok_or_else(|| format!("`{key}` must be a number, not {}", excerpt(&value.to_string(), 40)))
}

fn word(key: &str, value: &Value) -> Result<String, String> {
    value.as_str().map(|text| text.trim().to_ascii_lowercase()).ok_or_else(|| format!("`{key}` must be text"))
}

fn ttl(value: &Value) -> Result<Duration, String> {
    let seconds = number("ttl_s", value)?;
    if seconds > 0.0 && seconds <= LONGEST_TTL_S {
        Ok(Duration::from_secs_f64(seconds))
    } else {
        Err(format!("`ttl_s` must be above 0 and at most {LONGEST_TTL_S} (a day)"))
    }
}

/// A sender's text, fit to stand in a reason.
pub fn quoted(text: &str) -> String {
    format!("{:?}", excerpt(text, 40))
}

fn excerpt(text: &str, most: usize) -> String {
    let mut excerpt: String = text.chars().take(most).collect();
    if excerpt.len() < text.len() {
        excerpt.push('…');
    }
    excerpt
}
