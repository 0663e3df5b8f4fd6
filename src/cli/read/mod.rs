//! `bessgate read`

mod show;

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::sync::Arc;
use std::time::Duration;

use serde_json::{Map, Value, json};
use tokio::time::{Instant, sleep};

use super::address::{AddressOptions, USE_FORCE, occupied, with_advice};
use super::output::{note, print};
use super::{ConfigOption, Error, block_on};
use crate::cli::terminal::{harmless, json_line};
use crate::config::{self, DeviceSettings, Endpoint, explain};
use crate::gateway::device::{Device, Reading};
use crate::link::{Link, SystemConnector, check_other_framing};
use crate::model::modbus::Pacing;
use crate::model::state::Quantity;
use crate::yaml::one_of;

/// Read devices once, and print what they say
///
/// Never writes, needs no broker, and keeps each vendor's pacing. Exits 1 if a device does not answer. Negative power
/// and current mean charging.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// A device of the config [default: all]
    #[arg(conflicts_with = "profile")]
    device: Option<String>,

    #[command(flatten)]
    config: ConfigOption,

    /// Every detail too
    #[arg(long)]
    all: bool,

    /// As --all, with each value's address and raw words, to hold against the manual
    #[arg(long)]
    raw: bool,

    /// Print one JSON object, with a key for each device
    #[arg(long)]
    json: bool,

    /// Read even if another program on this PC is connected to the device
    #[arg(long)]
    force: bool,

    /// Read without a config: a built-in profile or a file, and an address
    #[arg(long, requires = "address", conflicts_with = "path", help_heading = "Without a config")]
    profile: Option<String>,

    /// [default: the profile's]
    #[arg(long, value_name = "ID", alias = "unit-id", requires = "profile", help_heading = "Without a config")]
    unit: Option<u8>,

    /// Added to every address
    #[arg(long, value_name = "N", requires = "profile", allow_negative_numbers = true)]
    #[arg(help_heading = "Without a config")]
    address_offset: Option<i32>,

    /// Accept replies that break the standard in these ways: unit_id, transaction_id, length
    #[arg(long, value_name = "LIST", requires = "profile", value_delimiter = ',', help_heading = "Without a config")]
    tolerate: Option<Vec<String>>,

    /// One of the profile's `options`, such as interface_version=17; may be repeated
    #[arg(long, value_name = "KEY=VALUE", requires = "profile", value_parser = key_and_value)]
    #[arg(help_heading = "Without a config")]
    option: Vec<(String, Value)>,

    #[command(flatten)]
    address: AddressOptions,
}

const EXAMPLES: &str = "\
Examples:
  bessgate read                       Every device of /etc/bessgate/config.yaml
  bessgate read pcs-1 --all
  bessgate read --profile socomec-sunsys-pcs2 --tcp 192.0.2.10 --raw
  bessgate read --profile vertiv-netsure-lithium --serial /dev/ttyUSB0 --unit 40
  bessgate read --json | jq '.[].state.soc_pct'";

fn key_and_value(text: &str) -> Result<(String, Value), &'static str> {
    text.split_once('=').map(|(key, value)| (key.into(), value.into())).ok_or("expected KEY=VALUE")
}

pub fn run(args: &Args) -> Result<(), Error> {
    let devices = chosen_devices(args)?;
    block_on(async {
        let outcomes = read(&devices, args).await;
        let printed = report(&devices, outcomes, args);
        // So that whoever comes next, such as this command in a loop, keeps the pacing too.
        sleep(devices.iter().map(|device| longest_gap(device.pacing)).max().unwrap_or_default()).await;
        printed
    })
}

fn longest_gap(pacing: Pacing) -> Duration {
    pacing.request_gap.max(pacing.register_gap)
}

fn chosen_devices(args: &Args) -> Result<Vec<Arc<DeviceSettings>>, Error> {
    if let Some(profile) = &args.profile {
        let entry = json!({
            "name": "device",
            "profile": profile,
            "unit_id": args.unit,
            "address_offset": args.address_offset,
            "tolerate": args.tolerate,
            "options": args.option.iter().cloned().collect::<Map<_, _>>(),
        });
        return Ok(vec![args.address.device(entry)?]);
    }
    if args.address.is_given() {
        return Err(Error::Usage("an address needs --profile; `bessgate scan` finds the one that fits".into()));
    }
    let all = args.config.load()?.devices;
    let is_chosen = |device: &&Arc<DeviceSettings>| args.device.as_deref().is_none_or(|name| name == &*device.name);
    let chosen: Vec<_> = all.iter().filter(is_chosen).cloned().collect();
    let file = args.config.path.display();
    match &args.device {
        _ if !chosen.is_empty() => Ok(chosen),
        Some(name) => {
            let choice = one_of(name, all.iter().map(|device| &*device.name));
            Err(Error::Usage(format!("{file} has no device `{name}`; {choice}")))
        }
        None => Err(Error::Usage(format!("{file} has no device; `bessgate scan` finds them"))),
    }
}

/// All at once, each link in its own time.
async fn read(devices: &[Arc<DeviceSettings>], args: &Args) -> Vec<Result<Reading, String>> {
    let minds_company = |device: &DeviceSettings| {
        !longest_gap(device.pacing).is_zero() || matches!(device.endpoint, Endpoint::RtuOverTcp(_))
    };
    // Asked before the first connection of our own.
    let mut obstacles = Vec::new();
    for device in devices {
        obstacles.push(if !args.force && minds_company(device) {
            occupied(&device.endpoint, USE_FORCE).await
        } else {
            None
        });
    }
    let (mut links, mut pending) = (HashMap::new(), Vec::new());
    for (settings, obstacle) in devices.iter().zip(obstacles) {
        if let Some(obstacle) = obstacle {
            pending.push(Err(obstacle));
            continue;
        }
        let (device, reading) = Device::for_one_reading(settings, args.all || args.raw);
        let endpoint = &settings.endpoint;
        let link = links.entry(endpoint).or_insert_with(|| Link::spawn(endpoint.clone(), Arc::new(SystemConnector)));
        link.add(device, Instant::now()).await;
        pending.push(Ok(reading));
    }
    let mut ended = Vec::new();
    for reading in pending {
        ended.push(async { reading?.await.map_err(|_| "its link has ended".to_owned()) }.await);
    }
    let answered = devices.iter().zip(&ended).filter(|(_, outcome)| matches!(outcome, Ok(Ok(_))));
    let mut framing: HashMap<_, _> = answered.map(|(settings, _)| (&settings.endpoint, None)).collect();
    let mut outcomes = Vec::new();
    for (settings, outcome) in devices.iter().zip(ended) {
        let DeviceSettings { endpoint, unit_id, .. } = &**settings;
        if let (Ok(Err(failure)), Entry::Vacant(unchecked)) = (&outcome, framing.entry(endpoint)) {
            unchecked.insert(check_other_framing(settings, failure, Arc::new(SystemConnector)).await);
        }
        let describe = |failure| match framing.get(endpoint) {
            Some(Some(advice)) => format!("unit {unit_id} at {endpoint}: {advice}"),
            _ => with_advice(explain(&failure, settings)),
        };
        outcomes.push(outcome.and_then(|outcome| outcome.map_err(describe)));
    }
    outcomes
}

fn report(devices: &[Arc<DeviceSettings>], outcomes: Vec<Result<Reading, String>>, args: &Args) -> Result<(), Error> {
    let (mut objects, mut texts, mut hints, mut problems) = (Map::new(), Vec::new(), Vec::new(), Vec::new());
    for (device, outcome) in devices.iter().zip(outcomes) {
        let name = device.name.to_string();
        match outcome {
            Ok(mut reading) => {
                show::sort_details(device, &mut reading);
                let only_zeros =
                    Quantity::ALL.into_iter().all(|quantity| reading.state[quantity].is_none_or(|value| value == 0.0));
                if only_zeros && device.profile_file.is_some() {
                    let advice = config::function_advice(&device.profile);
                    hints.push(format!(
                        "warning: {name}: every number of the state is 0 or missing; {advice}; then check its addresses"
                    ));
                }
                hints.extend(reading.hints.iter().map(|hint| format!("warning: {name}: {hint}")));
                texts.push(show::text(device, &reading, args.raw));
                let mut object = show::object(&reading, args.raw);
                if let Some(problem) = reading.implausible {
                    problems.push(if args.profile.is_some() { problem.clone() } else { format!("{name}: {problem}") });
                    object["error"] = problem.into();
                }
                objects.insert(name, object);
            }
            Err(problem) => {
                problems.push(if args.profile.is_some() { problem.clone() } else { format!("{name}: {problem}") });
                objects.insert(name, json!({"error": problem}));
            }
        }
    }
    let output = if args.json { json_line(&objects.into()) } else { texts.join("\n\n") };
    let printed = if output.is_empty() { Ok(()) } else { print(output) };
    let last_problem = problems.pop();
    let remarks = hints.into_iter().chain(problems.iter().map(|problem| format!("error: {problem}")));
    remarks.for_each(|remark| note(harmless(&remark)));
    last_problem.map_or(printed, |problem| Err(Error::Failed(problem)))
}
