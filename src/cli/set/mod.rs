//! `bessgate set`

mod order;

use serde_json::Value;
use tokio::time::{Instant, timeout};

use self::order::Order;
use super::broker::BrokerOptions;
use super::output::{note, print};
use super::{Error, block_on};
use crate::cli::remote::site::Device;
use crate::cli::remote::{News, Remote, table};
use crate::cli::terminal::{Tone, harmless, json_line};
use crate::yaml::Time;

/// Send a command to the running gateway, and wait for its result
///
/// Exits 0 if the device took the command, and 1 if it was rejected, failed or was superseded. A setpoint is a lease:
/// it stays in force after this program has ended, until its time is up or it is released.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES, override_usage = "bessgate set <DEVICE> <COMMAND> [OPTIONS]")]
pub struct Args {
    /// The device's name in the config
    #[arg(value_parser = topic_level)]
    device: String,

    /// How long to wait for the result; a start-up sequence may take two minutes
    #[arg(long, value_name = "DURATION", default_value = "150s")]
    timeout: Time,

    /// Print the final result, with the device's `control`, as one line of JSON
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    order: Order,

    #[command(flatten)]
    broker: BrokerOptions,
}

const EXAMPLES: &str = r#"Examples:
  bessgate set pcs-1 --charge 20kW --for 10m
  bessgate set pcs-1 --discharge 50kW --reactive -10kvar
  bessgate set pcs-1 --renew --for 1h
  bessgate set pcs-1 --release
  bessgate set bms-1 --write inhibit_charging=true --for 10m
  bessgate set eaton-1 --raw '{"action": "schedule", "mode": "peak_shaving", "peak_shave_limit_w": 90000}'"#;

/// Anything else could reach another topic than `<device>/set`.
fn topic_level(name: &str) -> Result<String, &'static str> {
    let is_name = !name.is_empty() && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '-' || c == '_');
    is_name.then(|| name.to_owned()).ok_or("a device's name has only letters, digits, - and _")
}

pub fn run(args: &Args) -> Result<(), Error> {
    let (mqtt, device, command) = (args.broker.settings()?, args.device.as_str(), args.order.command());
    block_on(async {
        let [result, control, state] = ["result", "control", "state"].map(|leaf| format!("{device}/{leaf}"));
        let mut remote = Remote::connect(&mqtt, &[&result, &control, &state], Some(device)).await?;
        remote.settle(Some(device)).await?;
        if let Some(absence) = remote.site.absence(Some(device)) {
            return Err(Error::failed("nothing was sent", absence));
        }
        remote.send(device, &command).await?;
        let answer = timeout(args.timeout.0, final_result(&mut remote, &command["id"], args)).await;
        let result = answer.unwrap_or_else(|_| Err(format!("no result came in {}", args.timeout))).map_err(|why| {
            Error::Failed(format!("{device}: {why}; the command may have run, so see `bessgate watch {device}`"))
        })?;
        let outcome = conclude(args, &command, result, remote.site.devices.get(device).unwrap_or(&Device::default()));
        remote.disconnect().await;
        outcome
    })
}

async fn final_result(remote: &mut Remote, id: &Value, args: &Args) -> Result<Value, String> {
    loop {
        let News { leaf, payload, retained, .. } = remote.next().await.map_err(|lost| lost.to_string())?;
        if remote.site.online != Some(true) {
            return Err("the gateway went offline".into());
        }
        if leaf != "result" || retained || payload["id"] != *id {
            continue;
        }
        if payload["status"] != "accepted" {
            return Ok(payload);
        }
        note(harmless(&format!("{}; waiting for the device", summary(&args.device, &payload))));
    }
}

fn summary(device: &str, result: &Value) -> String {
    let words = [&result["status"], &result["reason"]].into_iter().filter_map(Value::as_str);
    words.fold(device.to_owned(), |summary, word| format!("{summary}: {word}"))
}

/// The gateway publishes `control` ahead of a result, so it is up to date here.
fn conclude(args: &Args, command: &Value, mut result: Value, device: &Device) -> Result<(), Error> {
    let (summary, is_applied) = (summary(&args.device, &result), result["status"] == "applied");
    let printed = if args.json {
        result["control"] = device.control.clone();
        print(json_line(&result))
    } else if is_applied && command["action"] == "reset_alarms" {
        print(Tone::Good.paint(&summary))
    } else if is_applied {
        let clamp = table::clamp(&device.control).map(|clamp| Tone::Caution.paint(format_args!("; {clamp}")));
        let held = Tone::Plain.paint(table::control(device, Instant::now()));
        print(format_args!("{} ({held}){}", Tone::Good.paint(&summary), clamp.unwrap_or_default()))
    } else {
        Ok(())
    };
    if is_applied { printed } else { Err(Error::Failed(summary)) }
}
