//! The broker that the Supervisor offers to add-ons, as its service `mqtt`.

use std::path::Path;
use std::time::Duration;

use serde::Deserialize;
use tokio::sync::watch;
use tokio::time::sleep;
use tracing::warn;

use super::Variables;
use crate::cli::http_get;
use crate::config::{self, Environment, HostPort};

const TIMEOUT: Duration = Duration::from_secs(10);
const RETRY_INTERVAL: Duration = Duration::from_secs(2);
/// The login changes when the broker's add-on is installed again.
const RECHECK_INTERVAL: Duration = Duration::from_secs(15);

#[derive(Default, Deserialize)]
struct Answer {
    data: Option<Service>,
    message: Option<String>,
}

/// Its `protocol` is left out: that cannot name MQTT 5, and so says 3.1.1 of every broker.
#[derive(Deserialize)]
struct Service {
    host: String,
    port: u16,
    #[serde(default)]
    ssl: bool,
    username: Option<String>,
    password: Option<String>,
}

/// Notifies `found` after each attempt. A broker stays there until the Supervisor names another.
pub async fn follow_broker(address: String, with_login: bool, found: watch::Sender<Variables>) {
    let mut logged = None;
    loop {
        let outcome = ask(&address).await.and_then(|service| service.variables(with_login));
        let has_broker = outcome.is_ok() || !found.borrow().is_empty();
        match outcome {
            Ok(variables) => drop(found.send_replace(variables)),
            Err(problem) => {
                if !has_broker && logged.as_ref() != Some(&problem) {
                    warn!(
                        "there is no broker yet: {problem}. Install and start the add-on Mosquitto broker, or fill in \
                         the field mqtt_url. Until then the devices are read and released, and take no commands"
                    );
                }
                logged = Some(problem);
                found.send_modify(|_| {});
            }
        }
        sleep(if has_broker { RECHECK_INTERVAL } else { RETRY_INTERVAL }).await;
    }
}

async fn ask(address: &str) -> Result<Service, String> {
    let token = std::env::var("SUPERVISOR_TOKEN").map_err(|_| "SUPERVISOR_TOKEN is not set")?;
    let reply = http_get::get(address, "/services/mqtt", Some(&token), TIMEOUT).await;
    let reply = reply.map_err(|cause| format!("cannot ask the Supervisor at {address}: {cause}"))?;
    // The parser's error might quote the password.
    match serde_json::from_str(&reply.body).unwrap_or_default() {
        Answer { data: Some(service), .. } if reply.status == 200 => Ok(service),
        Answer { message: Some(message), .. } => Err(format!("the Supervisor answers \"{message}\"")),
        _ => Err(format!("the Supervisor's answer, with status {}, names none", reply.status)),
    }
}

impl Service {
    /// They are checked here, since the gateway would not start with bad ones.
    fn variables(self, with_login: bool) -> Result<Variables, String> {
        let scheme = if self.ssl { "mqtts" } else { "mqtt" };
        let url = format!("{scheme}://{}", HostPort { host: self.host, port: self.port });
        let login = [("BESSGATE_MQTT__USERNAME", self.username), ("BESSGATE_MQTT__PASSWORD", self.password)];
        let given = login.into_iter().filter(|_| with_login).chain([("BESSGATE_MQTT__URL", Some(url))]);
        let variables = given.filter_map(|(name, value)| Some((name.to_owned(), value?))).collect();
        let environment = Environment { variables, ..Environment::default() };
        match config::parse("the defaults", "devices: []", Path::new("."), &environment) {
            Ok(_) => Ok(environment.variables),
            Err(error) => Err(format!("the Supervisor's broker cannot be used ({})", error.message)),
        }
    }
}
