//! The add-on's form, which `packaging/home-assistant/config.yaml` declares, as a config for the gateway.
//!
//! A device's fields are flat, because the Supervisor's forms have two levels at most.

use std::path::{Path, PathBuf};

use serde::Deserialize;
use serde_json::{Map, Value, json};

use super::Variables;
use crate::cli::Error;
use crate::config::{self, ConfigError, Environment};
use crate::yaml::{Source, read_text};

/// The fields that go over the config, as variables.
const VARIABLE_FIELDS: [(&str, &str); 6] = [
    ("mqtt_url", "BESSGATE_MQTT__URL"),
    ("mqtt_username", "BESSGATE_MQTT__USERNAME"),
    ("mqtt_password", "BESSGATE_MQTT__PASSWORD"),
    ("mqtt_prefix", "BESSGATE_MQTT__PREFIX"),
    ("mqtt_version", "BESSGATE_MQTT__VERSION"),
    ("log_level", "BESSGATE_LOG"),
];

type Fields = Map<String, Value>;

#[derive(Deserialize)]
pub struct Form {
    #[serde(default)]
    devices: Vec<Fields>,
    #[serde(flatten)]
    others: Fields,
}

pub enum Config {
    File(PathBuf),
    Text(String),
}

/// What the gateway is started with. It has passed the gateway's checks.
pub struct Setup {
    pub config: Config,
    pub variables: Variables,
    /// The user has named a broker, so the Supervisor is not asked for one.
    pub has_broker: bool,
    pub has_login: bool,
}

impl Form {
    pub fn read(path: &Path) -> Result<Self, Error> {
        let form = read_text(path).and_then(|text| Ok(serde_json::from_str(&text)?));
        form.map_err(|cause| Error::Usage(format!("cannot read the add-on's options in {}: {cause}", path.display())))
    }

    /// The user's own files are in `folder`.
    pub fn setup(&self, folder: &Path, mut variables: Variables) -> Result<Setup, Error> {
        let filled_in = |(field, name): (&str, &str)| Some((name.to_owned(), text(&self.others, field)?.to_owned()));
        variables.extend(VARIABLE_FIELDS.into_iter().filter_map(filled_in));
        let mut environment = Environment::of_daemon()?;
        environment.variables.extend(variables.clone());

        let config = self.config(folder)?;
        let settings = match &config {
            Config::File(path) => config::load_with(path, &environment),
            Config::Text(text) => config::load_source(&Source::new("form", text), &folder.join("form"), &environment),
        };
        let mqtt = settings.map_err(|error| self.explain(error, &config))?.mqtt;
        // The default is no choice, since nothing listens there in the add-on's container.
        let has_broker = (mqtt.broker.host.as_str(), mqtt.broker.port) != ("127.0.0.1", 1883);
        Ok(Setup { config, variables, has_broker, has_login: mqtt.username.is_some() })
    }

    fn config(&self, folder: &Path) -> Result<Config, Error> {
        if let Some(name) = text(&self.others, "config_file") {
            return match self.devices.as_slice() {
                [] => Ok(Config::File(folder.join(name.trim()))),
                _ => Err(mistake("field config_file", "the form has devices too; move them into the file")),
            };
        }
        let entries = self.devices.iter().enumerate().map(|(index, fields)| {
            device_entry(fields, folder).map_err(|(field, message)| mistake(&self.place(index, Some(field)), message))
        });
        Ok(Config::Text(json!({"devices": entries.collect::<Result<Vec<_>, _>>()?}).to_string()))
    }

    /// Names the field in place of the key or the variable that was made from it.
    fn explain(&self, error: ConfigError, config: &Config) -> Error {
        if let Some((field, _)) = VARIABLE_FIELDS.iter().find(|(_, name)| error.file.ends_with(name)) {
            return mistake(&format!("field {field}"), &error.message);
        }
        let in_device = error.key.as_deref().and_then(|key| key.strip_prefix("devices[")?.split_once(']'));
        match (config, in_device.and_then(|(index, key)| Some((index.parse().ok()?, key)))) {
            (Config::Text(_), Some((index, key))) => {
                // The text is all on one line, which the user never sees.
                mistake(&self.place(index, self.field(index, key)), &error.message.replace(" (line 1)", ""))
            }
            (Config::Text(_), None) => error.into(),
            (Config::File(_), _) => mistake("field config_file", &error.to_string()),
        }
    }

    /// `key` is such as `.control.allow[0]`.
    fn field<'a>(&self, index: usize, key: &'a str) -> Option<&'a str> {
        let is_filled_in = |field| self.devices.get(index).is_some_and(|fields| text(fields, field).is_some());
        match key.strip_prefix('.')?.split('[').next()? {
            "profile" if is_filled_in("profile_file") => Some("profile_file"),
            "serial.path" => Some("serial"),
            "control.enabled" => Some("control"),
            key if key.starts_with("options") && key != "options.watchdog_confirmed" => Some("options"),
            key => key.rsplit('.').next(),
        }
    }

    fn place(&self, index: usize, field: Option<&str>) -> String {
        let name = self.devices.get(index).and_then(|fields| text(fields, "name")).unwrap_or("no name");
        format!("device {} ({name}){}", index + 1, field.map(|field| format!(", field {field}")).unwrap_or_default())
    }
}

fn mistake(place: &str, message: &str) -> Error {
    Error::Usage(format!("the add-on's configuration, {place}: {message}"))
}

/// A field that was filled in and cleared again is sent as empty text.
fn text<'a>(fields: &'a Fields, field: &str) -> Option<&'a str> {
    fields.get(field)?.as_str().filter(|text| !text.trim().is_empty())
}

fn items(list: &Value) -> impl Iterator<Item = &str> {
    list.as_str().unwrap_or_default().split(',').map(str::trim).filter(|item| !item.is_empty())
}

/// The error is a field, and what is wrong with it.
fn device_entry<'a>(fields: &'a Fields, folder: &Path) -> Result<Value, (&'a str, &'static str)> {
    if text(fields, "profile").is_some() == text(fields, "profile_file").is_some() {
        return Err(("profile", "choose a profile or fill in profile_file, but not both"));
    }
    let mut entry = json!({});
    for (field, value) in fields.iter().filter(|(field, value)| !value.is_string() || text(fields, field).is_some()) {
        let trimmed = value.as_str().unwrap_or_default().trim();
        match field.as_str() {
            "profile_file" => entry["profile"] = folder.join(trimmed).to_string_lossy().into(),
            "serial" => entry["serial"]["path"] = trimmed.into(),
            // A switch that is off is left out, since only some devices know it.
            "echo" | "watchdog_confirmed" if value == false => {}
            "baud" | "parity" | "stop_bits" | "echo" if text(fields, "serial").is_none() => {
                return Err((field, "is only for a serial port; fill in serial, or clear this field"));
            }
            "baud" | "parity" | "stop_bits" | "echo" => entry["serial"][field] = value.clone(),
            "control" => entry["control"]["enabled"] = value.clone(),
            "max_charge_power_w"
            | "max_discharge_power_w"
            | "min_soc_pct"
            | "max_soc_pct"
            | "setpoint_ttl"
            | "grace" => entry["control"][field] = value.clone(),
            "allow" => entry["control"][field] = items(value).collect(),
            "watchdog_confirmed" => entry["options"][field] = value.clone(),
            "options" => {
                for item in items(value) {
                    let (name, value) = item.split_once([':', '=']).ok_or(("options", "expected NAME: VALUE, ..."))?;
                    entry["options"][name.trim()] = value.trim().into();
                }
            }
            _ => entry[field] = value.clone(),
        }
    }
    Ok(entry)
}
