//! `bessgate watch`

use std::collections::HashMap;
use std::time::Duration;

use serde_json::{Value, json};
use tokio::time::{Instant, MissedTickBehavior, interval, sleep};

use super::broker::BrokerOptions;
use super::output::{print, unwritable};
use super::{Error, block_on, listen_for_signals};
use crate::cli::remote::site::{Condition, Site};
use crate::cli::remote::{Remote, table};
use crate::cli::terminal::live::Live;
use crate::cli::terminal::{Tone, json_line};
use crate::config::MqttSettings;

pub const REDRAW_INTERVAL: Duration = Duration::from_millis(250);
const RECONNECT_PAUSE: Duration = Duration::from_secs(1);
/// How long `--once` waits for a reading of each device that is online.
const READING_PATIENCE: Duration = Duration::from_secs(10);

/// Show the running gateway's devices, live
///
/// Listens to the broker and contacts no device. Runs until Ctrl-C.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  bessgate watch
  bessgate watch pcs-1                Every value of one device
  bessgate watch --mqtt-url mqtt://192.0.2.5 --prefix plant/north
  bessgate watch --json | jq -c 'select(.condition == \"live\") | [.device, .state.soc_pct]'")]
pub struct Args {
    /// Show only this device, with all its values
    device: Option<String>,

    /// Print once and exit, with status 1 if the gateway is offline
    #[arg(long)]
    once: bool,

    /// Print a line of JSON for each change of the gateway or of a device
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    broker: BrokerOptions,
}

pub fn run(args: &Args) -> Result<(), Error> {
    let mqtt = args.broker.settings()?;
    let only = args.device.as_deref();
    let mut view = if args.json { View::Json(Told::default()) } else { View::Table(Live::default()) };
    block_on(async {
        let mut remote = connect(&mqtt, only).await?;
        let absence = remote.site.absence(only);
        if args.once {
            remote.wait_for(READING_PATIENCE, Site::has_every_reading).await?;
            match &mut view {
                View::Json(told) => told.tell(&remote.site, only)?,
                View::Table(_) if absence.is_none() => print(table::lines(&remote.site, only).join("\n"))?,
                View::Table(_) => {}
            }
            return absence.map_or(Ok(()), |absence| Err(Error::Failed(absence)));
        }
        if let (Some(true), Some(no_such_device)) = (remote.site.online, absence) {
            return Err(Error::Failed(no_such_device));
        }
        let mut signals = listen_for_signals()?;
        tokio::select! {
            () = signals.any() => Ok(()),
            failed = follow(remote, &mqtt, only, &mut view) => failed,
        }
    })
}

async fn connect(mqtt: &MqttSettings, only: Option<&str>) -> Result<Remote, Error> {
    let mut remote = Remote::connect(mqtt, &["+/state", "+/control"], only).await?;
    remote.settle(only).await?;
    Ok(remote)
}

async fn follow(mut remote: Remote, mqtt: &MqttSettings, only: Option<&str>, view: &mut View) -> Result<(), Error> {
    let mut redraw = interval(REDRAW_INTERVAL);
    redraw.set_missed_tick_behavior(MissedTickBehavior::Delay);
    loop {
        let heard = tokio::select! {
            _ = redraw.tick() => None,
            news = remote.next() => Some(news),
        };
        match (heard, &mut *view) {
            (Some(Err(lost)), _) => {
                remote.site.online = None;
                view.lose_broker(&remote.site, only, &lost.to_string())?;
                remote = reconnect(mqtt, only).await;
            }
            (_, View::Json(told)) => told.tell(&remote.site, only)?,
            (None, View::Table(live)) => live.show(table::lines(&remote.site, only)).map_err(unwritable)?,
            (Some(Ok(_)), View::Table(_)) => {}
        }
    }
}

async fn reconnect(mqtt: &MqttSettings, only: Option<&str>) -> Remote {
    loop {
        sleep(RECONNECT_PAUSE).await;
        if let Ok(remote) = connect(mqtt, only).await {
            return remote;
        }
    }
}

enum View {
    Table(Live),
    Json(Told),
}

impl View {
    fn lose_broker(&mut self, site: &Site, only: Option<&str>, why: &str) -> Result<(), Error> {
        match self {
            Self::Json(told) => told.tell(site, only),
            Self::Table(live) => {
                let lines = vec![Tone::Bad.paint("the broker is lost; trying again"), Tone::Plain.paint(why)];
                live.show_at_once(lines).map_err(unwritable)
            }
        }
    }
}

/// What the lines of JSON have said so far.
#[derive(Default)]
struct Told {
    gateway: Option<&'static str>,
    devices: HashMap<String, (Condition, Value, Value)>,
}

impl Told {
    fn tell(&mut self, site: &Site, only: Option<&str>) -> Result<(), Error> {
        let gateway = site.online.map_or("unknown", |online| if online { "online" } else { "offline" });
        if self.gateway.replace(gateway) != Some(gateway) {
            print(json!({"gateway": gateway}))?;
        }
        let now = Instant::now();
        for (name, device) in site.devices.iter().filter(|(name, _)| only.is_none_or(|only| only == *name)) {
            let condition = site.condition(device, now);
            let state = device.state(condition);
            let control = if condition == Condition::Unknown { &Value::Null } else { &device.control };
            let is_told =
                |told: &(Condition, Value, Value)| (told.0, &told.1, &told.2) == (condition, &state["time"], control);
            if !self.devices.get(name).is_some_and(is_told) {
                print(json_line(&json!({"device": name, "condition": condition, "state": state, "control": control})))?;
                self.devices.insert(name.clone(), (condition, state["time"].clone(), control.clone()));
            }
        }
        Ok(())
    }
}
