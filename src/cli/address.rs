//! The options that say where a device is, for the commands that need no config.

use std::sync::Arc;

use clap::ArgGroup;
use serde_json::{Value, json};

use super::Error;
use crate::config::{self, DeviceSettings, Endpoint, Environment};
use crate::link::{PORT_IN_USE, is_connected_to};

const SEE_WATCH: &str = "if that is the running service, `bessgate watch` shows its readings";

#[derive(clap::Args)]
#[command(next_help_heading = "Address", group = ArgGroup::new("address"))]
pub struct AddressOptions {
    /// Modbus TCP
    #[arg(long, value_name = "HOST[:PORT]", group = "address")]
    pub tcp: Option<String>,

    /// Modbus RTU through a plain serial converter
    #[arg(long, value_name = "HOST[:PORT]", group = "address")]
    pub rtu_over_tcp: Option<String>,

    /// Modbus RTU on this serial port
    #[arg(long, value_name = "PATH", group = "address")]
    serial: Option<String>,

    /// [default: 9600, or the profile's]
    #[arg(long, requires = "serial", conflicts_with_all = ["tcp", "rtu_over_tcp"])]
    baud: Option<u32>,

    /// [default: none, or the profile's]
    #[arg(long, requires = "serial", conflicts_with_all = ["tcp", "rtu_over_tcp"])]
    #[arg(value_parser = ["none", "even", "odd"])]
    parity: Option<String>,

    /// [default: 1, or the profile's]
    #[arg(long, value_name = "BITS", requires = "serial", conflicts_with_all = ["tcp", "rtu_over_tcp"])]
    stop_bits: Option<u8>,

    /// The adapter hands back what it sends
    #[arg(long, requires = "serial", conflicts_with_all = ["tcp", "rtu_over_tcp"])]
    echo: bool,

    /// How long to wait for each reply
    #[arg(long, value_name = "DURATION", requires = "address")]
    pub timeout: Option<String>,
}

impl AddressOptions {
    pub fn is_given(&self) -> bool {
        self.tcp.is_some() || self.rtu_over_tcp.is_some() || self.serial.is_some()
    }

    /// Completes an entry of `devices`, and has it checked as the config is.
    pub fn device(&self, mut entry: Value) -> Result<Arc<DeviceSettings>, Error> {
        entry["tcp"] = json!(self.tcp);
        entry["rtu_over_tcp"] = json!(self.rtu_over_tcp);
        entry["timeout"] = json!(self.timeout);
        if let Some(path) = &self.serial {
            let Self { baud, parity, stop_bits, echo, .. } = self;
            entry["serial"] =
                json!({"path": path, "baud": baud, "parity": parity, "stop_bits": stop_bits, "echo": echo});
        }
        let (text, here) = (format!("{:#}", json!({"devices": [entry]})), std::env::current_dir().unwrap_or_default());
        let settings = config::parse("the command line", &text, &here, &Environment::default());
        let devices = settings.map_err(|error| match error.key.as_deref().and_then(flag_of) {
            Some(flag) => Error::Usage(format!("{flag}: {}", error.message)),
            None => Error::Usage(error.message),
        })?;
        devices.devices.into_iter().next().ok_or_else(|| Error::Usage("no device is given".into()))
    }
}

/// `devices[0].serial.stop_bits` is `--stop-bits`.
fn flag_of(key: &str) -> Option<String> {
    Some(match key.split('.').skip(1).collect::<Vec<_>>().as_slice() {
        ["options", name] => format!("--option {name}"),
        ["serial", "path"] => "--serial".into(),
        ["unit_id"] => "--unit".into(),
        [.., name] => format!("--{}", name.replace('_', "-")),
        [] => return None,
    })
}

pub const USE_FORCE: &str = "--force goes ahead";

/// Why a second client must keep away, if this PC has a connection to the endpoint already. It ends with `remedy`.
pub async fn occupied(endpoint: &Endpoint, remedy: &str) -> Option<String> {
    let (address, harm) = match endpoint {
        Endpoint::Tcp { address, .. } => (address, "a second client would break the device's pacing, or be refused"),
        Endpoint::RtuOverTcp(address) => (address, "a second master would disturb the bus"),
        // The port's own lock sees to that.
        Endpoint::Serial(_) => return None,
    };
    is_connected_to(address)
        .await
        .then(|| format!("another program on this PC is connected to {address}, and {harm}; {SEE_WATCH}. {remedy}"))
}

pub fn with_advice(problem: String) -> String {
    let is_held = problem.contains(PORT_IN_USE) || problem.contains("another client");
    if is_held { format!("{problem} ({SEE_WATCH})") } else { problem }
}
