//! `bessgate scan`

mod order;
mod report;
mod search;

use std::time::Duration;

use clap::value_parser;
use indicatif::{ProgressBar, ProgressStyle};
use serde_json::json;

use self::order::usual_unit_ids;
use self::search::{Findings, Scan};
use super::address::{AddressOptions, USE_FORCE, occupied, with_advice};
use super::output::note;
use super::units::UnitIds;
use super::{Error, block_on, listen_for_signals};
use crate::config::{DeviceSettings, Endpoint, HostPort, host_and_port};
use crate::vendors;

const MODBUS_PORT: u16 = 502;
const TIME_TO_ANSWER: Duration = Duration::from_millis(250);
/// The longest request and reply of a scan.
const EXCHANGE_BYTES: u32 = 8 + 35;
const CONVERTER_TIMEOUT: Duration = Duration::from_millis(500);

/// Find the devices on one serial port or host, and print config for them
///
/// Only reads, at a pace that every known vendor allows. A host without a port is tried on 502 and on the Eaton's 510.
/// Ctrl-C ends the scan and prints what it has found. Exits 1 if no profile fits any unit.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES, mut_group("address", |group| group.required(true)))]
pub struct Args {
    /// Such as 1,32,39-54 [default: the ids that vendors use; on a bus, all others too]
    #[arg(long, value_name = "IDS")]
    units: Option<UnitIds>,

    /// Print one JSON object, with `units` and `devices`
    #[arg(long)]
    json: bool,

    /// Scan even if another program on this PC is connected to the host
    #[arg(long)]
    force: bool,

    #[command(flatten)]
    address: AddressOptions,

    /// An Eaton's meter port, if it is not 516
    #[arg(long, value_name = "PORT", requires = "tcp", value_parser = value_parser!(u16).range(1..))]
    meter_port: Option<u16>,

    /// An Eaton's control port, if it is not 520
    #[arg(long, value_name = "PORT", requires = "tcp", value_parser = value_parser!(u16).range(1..))]
    control_port: Option<u16>,
}

const EXAMPLES: &str = "\
Examples:
  bessgate scan --serial /dev/ttyUSB0
  bessgate scan --serial /dev/ttyUSB0 --baud 19200 --parity even --units 39-54
  bessgate scan --tcp 192.0.2.10
  bessgate scan --rtu-over-tcp 192.0.2.20:4001 > found.yaml && bessgate read --config found.yaml";

pub fn run(args: &Args) -> Result<(), Error> {
    let targets = targets(args)?;
    block_on(async {
        for (target, _) in targets.iter().filter(|_| !args.force) {
            occupied(&target.endpoint, USE_FORCE).await.map_or(Ok(()), |obstacle| Err(Error::Failed(obstacle)))?;
        }
        let mut signals = listen_for_signals()?;
        let (mut findings, mut closed_ports) = (Findings::default(), Vec::new());
        for (target, unit_ids) in &targets {
            let (mut scan, bar) =
                (Scan::new(target, args.address.timeout.is_none()), progress_bar(&target.endpoint, unit_ids.len()));
            let outcome = tokio::select! {
                outcome = scan.run(unit_ids, &mut findings, &bar) => Some(outcome),
                () = signals.any() => None,
            };
            let asked = bar.position();
            bar.finish_and_clear();
            match outcome {
                Some(Ok(())) => scan.end().await,
                Some(Err(failure)) => closed_ports.push(with_advice(failure.to_string())),
                None => {
                    note(format_args!("stopped after {asked} of {} unit ids", unit_ids.len()));
                    scan.end().await;
                    break;
                }
            }
            if findings.units.iter().filter_map(|found| found.signature).any(|signature| signature.is_alone_on_host) {
                break;
            }
        }
        if closed_ports.len() == targets.len() {
            if findings.units.is_empty() {
                return Err(Error::Failed(closed_ports.join("; and ")));
            }
            note(format_args!("warning: the scan is incomplete: {}", closed_ports.join("; and ")));
        }
        report::print_findings(findings, args).await
    })
}

/// Each port to try, with its unit ids.
fn targets(args: &Args) -> Result<Vec<(DeviceSettings, Vec<u8>)>, Error> {
    // Any profile without quirks will do, to have the address checked.
    let mut settings = (*args.address.device(json!({"name": "scan", "profile": "movicom-bms-mini"}))?).clone();
    settings.pacing = vendors::probe_pacing();
    if args.address.timeout.is_none() {
        settings.timeout = match &settings.endpoint {
            Endpoint::Serial(serial) => TIME_TO_ANSWER + serial.character_time() * EXCHANGE_BYTES,
            Endpoint::RtuOverTcp(_) => CONVERTER_TIMEOUT,
            Endpoint::Tcp { .. } => settings.timeout,
        };
    }
    let endpoints = match args.address.tcp.as_deref().map(host_and_port) {
        Some(Ok((host, None))) => vendors::signatures()
            .filter_map(|signature| Some(signature.tcp_ports?.main))
            .chain([MODBUS_PORT])
            .map(|port| Endpoint::Tcp {
                address: HostPort { host: host.clone(), port },
                meter_port: None,
                control_port: None,
            })
            .collect(),
        _ => vec![settings.endpoint.clone()],
    };
    let given = args.units.as_ref().map(|UnitIds(ids)| ids);
    if args.address.tcp.is_none() && given.is_some_and(|ids| ids.contains(&0)) {
        return Err(Error::Usage(
            "--units: a bus has the ids 1 to 247, and some up to 255; 0 would address every unit at once".into(),
        ));
    }
    let target = |endpoint: Endpoint| {
        let unit_ids = given.cloned().unwrap_or_else(|| usual_unit_ids(&endpoint));
        (DeviceSettings { endpoint, ..settings.clone() }, unit_ids)
    };
    Ok(endpoints.into_iter().map(target).collect())
}

/// On standard error, and hidden unless that is a terminal.
fn progress_bar(endpoint: &Endpoint, units: usize) -> ProgressBar {
    let style = ProgressStyle::with_template("{prefix} [{bar:20}] {pos}/{len}, {wide_msg}");
    let style = style.unwrap_or_else(|_| ProgressStyle::default_bar()).progress_chars("=> ");
    ProgressBar::new(units as u64).with_style(style).with_prefix(endpoint.to_string())
}
