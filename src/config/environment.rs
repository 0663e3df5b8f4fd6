//! What the settings take from outside the file.

use std::collections::HashMap;
use std::path::PathBuf;

use config::Source as _;
use serde::de::DeserializeOwned;
use serde::de::value::{Error, StrDeserializer};

use super::ConfigError;
use super::file::ConfigFile;
use crate::yaml::{At, Key, Place, one_of};

const PREFIX: &str = "BESSGATE";

/// The default is an empty one. Not `Debug`, since a variable may hold a password.
#[derive(Clone, Default)]
pub struct Environment {
    pub variables: HashMap<String, String>,
    /// Tells this host from others, in the default client id.
    pub host_id: String,
    /// There is no machine id, as in a container, whose host name changes whenever it is created again.
    pub host_id_may_change: bool,
    /// Only the daemon does, so that `sudo bessgate check` leaves no file of root's there.
    pub may_write_to_state_dir: bool,
    /// A TLS file that is missing or empty is no error in the config.
    pub tls_files_may_come_later: bool,
}

impl Environment {
    pub fn of_process() -> Result<Self, ConfigError> {
        let mut variables = HashMap::new();
        for (name, value) in std::env::vars_os() {
            let name = name.to_string_lossy();
            if name.starts_with(PREFIX) || name == "STATE_DIRECTORY" || name == "CREDENTIALS_DIRECTORY" {
                let value = value.into_string().map_err(|_| error(&name, "is not UTF-8 text"))?;
                variables.insert(name.into_owned(), value);
            }
        }
        // Both, since PCs cloned from one image share the machine id, and others keep a default name.
        let identity =
            ["/etc/machine-id", "/etc/hostname"].map(|file| std::fs::read_to_string(file).unwrap_or_default());
        let host_id_may_change = identity[0].trim().is_empty();
        Ok(Self { variables, host_id: identity.concat(), host_id_may_change, ..Self::default() })
    }

    /// The daemon must look at its devices even if a disk is mounted late, or a certificate is just being renewed.
    pub fn of_daemon() -> Result<Self, ConfigError> {
        Ok(Self { tls_files_may_come_later: true, may_write_to_state_dir: true, ..Self::of_process()? })
    }

    /// The first folder of one of systemd's lists.
    pub(super) fn directory(&self, name: &str) -> Option<PathBuf> {
        self.variables.get(name)?.split(':').next().filter(|path| !path.is_empty()).map(PathBuf::from)
    }

    /// Lays `BESSGATE_MQTT__PASSWORD` and its kin over the file's keys.
    pub(super) fn lay_over(&self, file: &mut ConfigFile) -> Result<(), ConfigError> {
        let source = config::Environment::with_prefix(PREFIX)
            .prefix_separator("_")
            .separator("__")
            .ignore_empty(true)
            .source(Some(self.variables.clone().into_iter().collect()));
        let values = source.collect().map_err(|cause| error("BESSGATE_*", cause.to_string()))?;
        let values = values.into_iter().map(|(key, value)| (variable_of(&key), value.to_string())).collect();
        let mut layer = Layer { values, known: Vec::new() };

        let mqtt = file.mqtt.get_or_insert_default();
        layer.set("BESSGATE_MQTT__URL", &mut mqtt.url)?;
        layer.set("BESSGATE_MQTT__PREFIX", &mut mqtt.prefix)?;
        layer.set("BESSGATE_MQTT__QOS", &mut mqtt.qos)?;
        layer.set("BESSGATE_MQTT__CLIENT_ID", &mut mqtt.client_id)?;
        layer.set("BESSGATE_MQTT__USERNAME", &mut mqtt.username)?;
        layer.set("BESSGATE_MQTT__PASSWORD", &mut mqtt.password)?;
        layer.set("BESSGATE_MQTT__PASSWORD_FILE", &mut mqtt.password_file)?;
        layer.set("BESSGATE_MQTT__VERSION", &mut mqtt.version)?;
        let tls = mqtt.tls.get_or_insert_default();
        layer.set("BESSGATE_MQTT__TLS__CA_FILE", &mut tls.ca_file)?;
        layer.set("BESSGATE_MQTT__TLS__CERT_FILE", &mut tls.cert_file)?;
        layer.set("BESSGATE_MQTT__TLS__KEY_FILE", &mut tls.key_file)?;
        let home_assistant = file.home_assistant.get_or_insert_default();
        layer.set("BESSGATE_HOME_ASSISTANT__DISCOVERY", &mut home_assistant.discovery)?;
        layer.set("BESSGATE_HOME_ASSISTANT__PREFIX", &mut home_assistant.prefix)?;
        layer.set("BESSGATE_STATE_DIR", &mut file.state_dir)?;
        layer.set("BESSGATE_BUFFER__MAX_SIZE", &mut file.buffer.get_or_insert_default().max_size)?;
        let http = file.http.get_or_insert_default();
        layer.set("BESSGATE_HTTP__LISTEN", &mut http.listen)?;
        layer.set("BESSGATE_HTTP__PROXY", &mut http.proxy)?;
        layer.refuse_the_rest()
    }
}

struct Layer {
    /// By variable, and only those not yet taken.
    values: HashMap<String, String>,
    known: Vec<&'static str>,
}

impl Layer {
    fn set<T: DeserializeOwned>(&mut self, name: &'static str, key: &mut Key<T>) -> Result<(), ConfigError> {
        self.known.push(name);
        if let Some(text) = self.values.remove(name) {
            let value = T::deserialize(StrDeserializer::<Error>::new(&text));
            let value = value.map_err(|cause| error(name, cause.to_string()))?;
            *key = Some(At { value, place: Place::Variable(name) });
        }
        Ok(())
    }

    /// Names without `__` are left alone, such as `BESSGATE_LOG`, unless that is all they lack.
    fn refuse_the_rest(&self) -> Result<(), ConfigError> {
        let is_meant =
            |name: &&String| name.contains("__") || self.known.iter().any(|k| k.replace("__", "_") == **name);
        match self.values.keys().filter(is_meant).min() {
            Some(name) => Err(error(name, format!("no such setting; {}", one_of(name, &self.known)))),
            None => Ok(()),
        }
    }
}

fn variable_of(key: &str) -> String {
    format!("{PREFIX}_{}", key.replace('.', "__").to_uppercase())
}

fn error(variable: &str, message: impl Into<String>) -> ConfigError {
    ConfigError::in_file(format!("environment variable {variable}"), message)
}
