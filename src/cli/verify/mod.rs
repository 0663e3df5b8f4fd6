//! `bessgate verify`

mod checks;
mod power;
mod readings;
mod session;
#[cfg(test)]
mod tests;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use serde_json::json;
use tokio::time::{Instant, sleep, sleep_until};

use self::checks::Checks;
use self::power::Trial;
use self::session::Session;
use super::address::{occupied, with_advice};
use super::output::{note, print};
use super::recording::Recording;
use super::terminal::{json_line, units};
use super::{ConfigOption, Error, amount, block_on, listen_for_signals};
use crate::config::{DeviceSettings, explain, why_no_control};
use crate::gateway::device::{Device, ExchangeLog, Reading};
use crate::link::{Connector, Link, SystemConnector};
use crate::model::command::{Action, Power};
use crate::model::state::Quantity;
use crate::yaml::one_of;

/// Check a device and its config before you trust it with a setpoint
///
/// Talks to the device itself, with no broker, so stop the service first. Without --power it writes nothing. Each
/// failed check names the option that corrects it.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  bessgate verify pcs-1                            Reads only
  bessgate verify pcs-1 --power 10kW               Also a short discharge and a short charge
  bessgate verify pcs-1 --power 10kW --watchdog    Also that the device stops by itself
  bessgate verify pcs-1 --record pcs-1.json        For a report of a fault

Exit status: 0 if no check has failed, else 1.")]
pub struct Args {
    /// Its name in the config
    device: String,

    #[command(flatten)]
    config: ConfigOption,

    /// Discharge and charge briefly at this power, such as 10kW. Needs `control.enabled`, and someone at the cabinet
    #[arg(long, value_name = "POWER", value_parser = amount::rating_w)]
    power: Option<f64>,

    /// Leave the device at that power with no keepalive for this long, and check that it stops by itself
    #[arg(long, value_name = "DURATION", requires = "power", value_parser = humantime::parse_duration)]
    #[arg(num_args = 0..=1, require_equals = true, default_missing_value = "75s")]
    watchdog: Option<Duration>,

    /// Save the requests and replies, which `simulate --replay` serves again
    #[arg(long, value_name = "FILE")]
    record: Option<PathBuf>,

    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: &Args) -> Result<(), Error> {
    let devices = args.config.load()?.devices;
    let Some(device) = devices.iter().find(|device| *device.name == args.device) else {
        let choice = one_of(&args.device, devices.iter().map(|device| &*device.name));
        return Err(Error::Usage(format!("{} has no device `{}`; {choice}", args.config.path.display(), args.device)));
    };
    if args.power.is_some() && device.control.is_none() {
        return Err(Error::Usage(format!("--power cannot be used: {}", why_no_control(&device.profile))));
    }
    block_on(async {
        let mut signals = listen_for_signals()?;
        let mut run = Verification::new(device, Arc::new(SystemConnector), args.json);
        match occupied(&device.endpoint, "Stop it first").await {
            Some(obstacle) => run.checks.fail("connection", obstacle),
            None => run.until(signals.any().map(drop), args.power, args.watchdog).await,
        }
        run.skip_rest(args.power.is_some());
        if let Some(path) = &args.record {
            let text = json!(Recording::new(device, &run.log.exchanges())).to_string();
            std::fs::write(path, text)
                .map_err(|cause| Error::failed(format_args!("cannot write {}", path.display()), cause))?;
            note(format_args!("The exchange is saved in {}.", path.display()));
        }
        if args.json {
            print(json_line(&json!({"device": args.device, "checks": run.checks.list})))?;
        }
        match run.checks.failed().as_slice() {
            [] => Ok(()),
            failed => Err(Error::failed("checks that failed", failed.join(", "))),
        }
    })
}

struct Verification {
    device: Arc<DeviceSettings>,
    connector: Arc<dyn Connector>,
    log: ExchangeLog,
    checks: Checks,
    /// Kept here, so that an interruption can release it.
    session: Option<Session>,
    /// The device has been left with a setpoint, to try its watchdog.
    is_abandoned: bool,
}

impl Verification {
    fn new(device: &Arc<DeviceSettings>, connector: Arc<dyn Connector>, is_json: bool) -> Self {
        let (device, checks) = (Arc::clone(device), Checks { list: Vec::new(), is_json });
        Self { device, connector, log: ExchangeLog::default(), checks, session: None, is_abandoned: false }
    }

    /// However it ends, the device is released.
    async fn until(&mut self, interrupted: impl Future<Output = ()>, watts: Option<f64>, watchdog: Option<Duration>) {
        tokio::select! {
            () = self.check_all(watts, watchdog) => {}
            () = interrupted => self.checks.fail("complete", "it was interrupted"),
        }
        let mut is_released = true;
        if self.is_abandoned {
            is_released = self.control().await.command(Action::Release, None).await.is_ok();
        }
        if let Some(session) = self.session.take() {
            is_released &= session.stop().await;
        }
        if !is_released {
            self.checks.fail("final_release", "NOT RELEASED: the device may still be working; stop it at its display");
        }
        sleep_until(self.quiet_until()).await;
    }

    fn skip_rest(&mut self, has_power: bool) {
        let reason = "an earlier check did not pass";
        self.checks.skip_rest(&readings::NAMES, reason);
        self.checks.skip_rest(&power::NAMES, if has_power { reason } else { "it needs --power" });
    }

    /// Whoever comes next must keep the vendor's pace too.
    fn quiet_until(&self) -> Instant {
        Instant::now() + self.device.pacing.longest_gap()
    }

    async fn read(&self, with_details: bool) -> Result<Reading, String> {
        let (device, reading) = Device::for_one_reading(&self.device, with_details);
        let link = Link::spawn(self.device.endpoint.clone(), Arc::clone(&self.connector));
        link.add(device.logging_to(&self.log), Instant::now()).await;
        let outcome = reading.await.map_err(|_| "its link has ended")?;
        outcome.map_err(|failure| with_advice(explain(&failure, &self.device)))
    }

    /// The same controller and limits as in the daemon. Its details would only slow the polls down.
    async fn control(&mut self) -> &mut Session {
        let poll_interval = poll_interval(&self.device);
        let device = DeviceSettings { poll_interval, detail_interval: None, ..DeviceSettings::clone(&self.device) };
        let session = Session::start(&Arc::new(device), &self.connector, &self.log, self.quiet_until()).await;
        self.session.insert(session)
    }

    async fn check_all(&mut self, watts: Option<f64>, watchdog: Option<Duration>) {
        self.checks.progress(&format!("reading {} at {}", self.device.name, self.device.endpoint));
        let reading = match self.read(true).await {
            Ok(reading) => reading,
            Err(problem) => return self.checks.fail("connection", problem),
        };
        self.checks.pass("connection", format!("unit {} answers at {}", self.device.unit_id, self.device.endpoint));
        readings::check(&self.device, &reading, &self.log.exchanges(), &mut self.checks);
        let rated_w = readings::rated_w(&reading);
        let is_known = !self.checks.failed().iter().any(|name| ["identity", "plausibility"].contains(name));
        let (Some(watts), Some(site)) = (watts.filter(|_| is_known), self.device.control.clone()) else {
            return readings::compare(&reading.state, rated_w, &mut self.checks);
        };

        self.control().await;
        let Some(session) = &mut self.session else { return };
        let poll_interval = poll_interval(&self.device);
        let (mut trial, checks) = (Trial { session, site: &site, rated_w, poll_interval }, &mut self.checks);
        let last = trial.check_active_power(watts, checks).await;
        readings::compare(last.as_ref().map_or(&reading.state, |last| &last.state), rated_w, checks);
        let followed_w =
            last.as_ref().filter(|last| trial.is_near(last.measured, last.written)).map(|last| last.written);
        if let Some(active_w) = followed_w {
            trial.check_reactive_power(active_w, checks).await;
        }
        trial.check_release(last.map(|last| last.measured), checks).await;
        let Some(silence) = watchdog else { return checks.skip("watchdog", "it needs --watchdog") };
        let Some(active_w) = followed_w.filter(|_| checks.failed().is_empty()) else { return };
        match trial.try_setpoint(Power { active_w, reactive_var: 0.0 }, Quantity::Power).await {
            Ok(response) => self.check_watchdog(response.measured, silence).await,
            Err(problem) => checks.skip("watchdog", problem),
        }
    }

    /// Not even a read is sent meanwhile, since some devices take any request as a sign of life.
    async fn check_watchdog(&mut self, controlled_w: f64, silence: Duration) {
        self.checks.progress(&format!(
            "leaving it at {} for {}",
            units::power(controlled_w, "W"),
            units::span(silence)
        ));
        (self.session, self.is_abandoned) = (None, true);
        sleep(silence).await;
        sleep_until(self.quiet_until()).await;
        let measured =
            self.read(false).await.and_then(|it| it.state[Quantity::Power].ok_or("the state has no `power_w`".into()));
        match measured {
            Err(problem) => self.checks.fail("watchdog", problem),
            Ok(watts) => self.checks.judge(
                "watchdog",
                (watts - controlled_w).abs() > controlled_w.abs() / 2.0,
                format!("after {} with no keepalive it measures {}", units::span(silence), units::power(watts, "W")),
                "Switch its watchdog on as its page describes. If its timeout is longer, wait longer, as in --watchdog=6m",
            ),
        }
    }
}

fn poll_interval(device: &DeviceSettings) -> Duration {
    device.profile.min_poll_interval.max(Duration::from_secs(1))
}
