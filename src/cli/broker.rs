//! The options that say where the running gateway's broker is.

use std::path::{Path, PathBuf};

use clap::builder::NonEmptyStringValueParser;

use super::{DEFAULT_CONFIG, Error};
use crate::config::{self, Environment, MqttSettings};
use crate::mqtt::BrokerError;

#[derive(clap::Args)]
#[command(next_help_heading = "Broker")]
pub struct BrokerOptions {
    /// Take the broker, the login and the prefix from this file [default: /etc/bessgate/config.yaml, if it exists and
    /// there is no --mqtt-url]
    #[arg(short, long, value_name = "FILE")]
    config: Option<PathBuf>,

    /// A login goes in $BESSGATE_MQTT__USERNAME and $BESSGATE_MQTT__PASSWORD [default: the config's, else
    /// mqtt://127.0.0.1:1883]
    #[arg(long, value_name = "URL", value_parser = NonEmptyStringValueParser::new())]
    mqtt_url: Option<String>,

    /// The start of the gateway's topics [default: the config's, else bessgate]
    #[arg(long, value_parser = NonEmptyStringValueParser::new())]
    prefix: Option<String>,
}

impl BrokerOptions {
    pub fn settings(&self) -> Result<MqttSettings, Error> {
        let flags =
            [("--mqtt-url", "BESSGATE_MQTT__URL", &self.mqtt_url), ("--prefix", "BESSGATE_MQTT__PREFIX", &self.prefix)];
        let mut environment = Environment::of_process()?;
        environment
            .variables
            .extend(flags.iter().filter_map(|(_, name, value)| Some(((*name).into(), (*value).clone()?))));

        // The service's password must not go to another broker unasked. A file that is there but hidden is an error.
        let usual = Path::new(DEFAULT_CONFIG);
        let usual = (self.mqtt_url.is_none() && usual.try_exists().unwrap_or(true)).then_some(usual);
        let settings = match self.config.as_deref().or(usual) {
            Some(path) => config::load_with(path, &environment),
            None => config::parse("the defaults", "devices: []", Path::new("."), &environment),
        };
        settings.map(|settings| settings.mqtt).map_err(|error| {
            match flags.iter().find(|(_, name, value)| value.is_some() && error.file.ends_with(name)) {
                Some((flag, ..)) => Error::Usage(format!("{flag}: {}", error.message)),
                None => error.into(),
            }
        })
    }
}

impl From<BrokerError> for Error {
    fn from(error: BrokerError) -> Self {
        Self::Failed(error.to_string())
    }
}
