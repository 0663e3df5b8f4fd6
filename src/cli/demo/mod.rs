//! `bessgate demo`

mod autopilot;
pub mod simulated;
mod site;

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{env, fs};

use bessgate_sim::{Broker, BrokerError, Kind};
use tokio::time::{Instant, interval};

use self::autopilot::Autopilot;
use self::site::{serve_devices, settings};
use super::output::{print, unwritable};
use super::watch::REDRAW_INTERVAL;
use super::{Error, block_on, listen_for_signals};
use crate::cli::remote::site::{Condition, Site};
use crate::cli::remote::{Remote, table};
use crate::cli::terminal::Tone;
use crate::cli::terminal::live::Live;
use crate::config::MqttSettings;
use crate::service::{self, Daemon};

const START_PATIENCE: Duration = Duration::from_secs(10);

/// Try the gateway, with five simulated devices and a broker of its own
///
/// Everything runs in this process, on loopback and a pseudo-terminal. It reads no config and writes no file.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  bessgate demo
  bessgate demo --mqtt-port 0         Beside another broker
  bessgate demo --log-level info      With the gateway's log above the table")]
pub struct Args {
    /// The broker's port on 127.0.0.1; 0 takes a free one
    #[arg(long, value_name = "PORT", default_value_t = 1883)]
    mqtt_port: u16,
}

pub fn run(args: &Args) -> Result<(), Error> {
    service::exit_on_panic();
    block_on(async {
        let mut signals = listen_for_signals()?;
        let broker = Broker::start(args.mqtt_port).map_err(|error| match error {
            BrokerError::PortTaken(_) => {
                Error::Failed(format!("{error}, perhaps by another broker; choose one with --mqtt-port, or 0 for any"))
            }
            BrokerError::Other(_) => Error::Failed(error.to_string()),
        })?;
        let bench = serve_devices().map_err(|cause| Error::failed("cannot start the simulators", cause))?;
        let settings = settings(&bench, &format!("mqtt://127.0.0.1:{}", broker.port()))?;
        let mqtt = settings.mqtt.clone();
        let daemon = Daemon::start(settings, Vec::new()).await?;
        let shown = tokio::select! {
            () = signals.any() => Ok(()),
            failed = show(&mqtt, daemon.http_address()) => failed,
        };
        match daemon.stop().await.as_slice() {
            [] => shown.and_then(|()| print("\nEvery lease is released, and the demo has stopped.")),
            devices => Err(Error::failed("stopped without releasing", devices.join(", "))),
        }
    })
}

async fn show(mqtt: &MqttSettings, page: Option<SocketAddr>) -> Result<(), Error> {
    let commands = format!("{}/set/#", autopilot::DEVICE);
    let mut remote = Remote::connect(mqtt, &["+/state", "+/control", &commands], None).await?;
    // The lines to paste work from the moment that they appear.
    remote.wait_for(START_PATIENCE, is_up).await?;
    print(introduction(mqtt, page))?;
    let (mut autopilot, mut live, mut redraw) = (Autopilot::new(), Live::default(), interval(REDRAW_INTERVAL));
    loop {
        tokio::select! {
            news = remote.next() => {
                if let Some(command) = autopilot.hear(&news?, &remote.site, Instant::now()) {
                    remote.send(autopilot::DEVICE, &command).await?;
                }
            }
            _ = redraw.tick() => {
                let footer = [autopilot.caption(), "Negative power charges. Ctrl-C stops.".into()];
                let mut lines = table::lines(&remote.site, None);
                lines.push(String::new());
                lines.extend(footer.map(|line| Tone::Faint.paint(line)));
                live.show(lines).map_err(unwritable)?;
            }
        }
    }
}

fn is_up(site: &Site) -> bool {
    let is_live = |device| site.condition(device, Instant::now()) == Condition::Live;
    site.devices.values().filter(|device| is_live(device)).count() == Kind::ALL.len() + site::POOLS
}

fn introduction(mqtt: &MqttSettings, page: Option<SocketAddr>) -> String {
    let (broker, prefix, program) = (&mqtt.broker, &mqtt.prefix, this_program());
    let (host, port) = (&broker.host, broker.port);
    let page = page.map(|address| format!("Status page  http://{address}/\n")).unwrap_or_default();
    format!(
        "{}\n\
         {page}\
         MQTT broker  mqtt://{broker}, topics under {prefix}/\n\
         \n\
         To send a setpoint, paste one of these into another terminal:\n  \
         {program} set socomec --discharge 20kW --for 5m --mqtt-url mqtt://{broker}\n  \
         mosquitto_pub -h {host} -p {port} -t {prefix}/eaton/set -m '{{\"power_w\": -15000}}'",
        Tone::Heading.paint("bessgate, with five simulated devices"),
    )
}

/// As a shell in any folder finds it.
fn this_program() -> String {
    let Ok(program) = env::current_exe() else { return "bessgate".into() };
    let folders = env::var_os("PATH").unwrap_or_default();
    let found = env::split_paths(&folders).find_map(|folder| fs::canonicalize(folder.join("bessgate")).ok());
    shell_word(&if found.as_ref() == Some(&program) { PathBuf::from("bessgate") } else { program })
}

fn shell_word(path: &Path) -> String {
    let text = path.to_string_lossy();
    if text.chars().all(|c| c.is_ascii_alphanumeric() || "/._-".contains(c)) {
        return text.into_owned();
    }
    format!("'{}'", text.replace('\'', r"'\''"))
}
