//! `bessgate simulate`

mod from_profile;
mod product;
mod replay;
mod write_log;

use std::io;
use std::net::IpAddr;
use std::path::PathBuf;

use bessgate_sim::Kind;
use serde_json::json;

use self::product::{Product, Setup};
use super::output::{note, print};
use super::recording::Recording;
use super::{Error, block_on, listen_for_signals};
use crate::cli::demo::simulated::{Bench, Simulated};
use crate::config;

/// Serve simulated devices on loopback or a pseudo-terminal
///
/// Prints the config that reaches them, then logs each write that they receive and each rule of their manuals that a
/// client breaks. Runs until Ctrl-C.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// eaton, bms-mini, netsure, storaxe, socomec, sunspec, victron, sma, sungrow, huawei, solaredge, kostal, deye,
    /// sigenergy or pylontech, or the path of a profile file; perhaps with unit ids as in netsure:39-42 [default: the first five; on a bus, the three
    /// of them that speak RTU]
    #[arg(value_name = "DEVICE[:UNITS]")]
    products: Vec<Product>,

    /// A profile file or a built-in profile, as DEVICE; may be repeated
    #[arg(long = "profile", value_name = "FILE[:UNITS]")]
    profiles: Vec<Product>,

    /// Serve the device of a file that `verify --record` has written
    #[arg(long, value_name = "FILE", conflicts_with_all = ["products", "profiles"])]
    replay: Option<PathBuf>,

    /// The first TCP port; further ones count up from it. 0 takes free ports
    #[arg(long, default_value_t = 5020)]
    port: u16,

    /// The loopback address to listen on
    #[arg(long, value_name = "IP", default_value = "127.0.0.1", value_parser = loopback)]
    listen: IpAddr,

    /// Put all devices on one RTU bus behind one TCP port, as a plain serial converter does
    #[arg(long, group = "bus")]
    rtu_over_tcp: bool,

    /// Put all devices on one RTU bus on a pseudo-terminal
    #[arg(long, group = "bus", conflicts_with_all = ["port", "listen"])]
    serial: bool,

    /// Make this symlink to the pseudo-terminal, so that its path stays the same from run to run
    #[arg(long, value_name = "PATH", requires = "serial")]
    link: Option<PathBuf>,

    /// Make the bus as slow as a real one at this baud rate
    #[arg(long, requires = "bus", value_parser = clap::value_parser!(u32).range(300..=4_000_000))]
    baud: Option<u32>,

    /// Enable control in the printed config
    #[arg(long)]
    control: bool,

    /// The broker in the printed config. `simulate` starts none
    #[arg(long, value_name = "URL", default_value = "mqtt://127.0.0.1:1883", value_parser = broker_url)]
    mqtt_url: String,

    /// Print the config as one line of JSON, once every device listens. `run` reads that form too
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    setup: Setup,
}

const EXAMPLES: &str = "\
Examples:
  bessgate simulate --control > site.yaml          Then: bessgate run --config site.yaml
  bessgate simulate ./my-battery.yaml --control
  bessgate simulate storaxe --soc 20 --racks 16
  bessgate simulate bms-mini netsure:39-42 --serial --link /tmp/ttyBESS
  bessgate simulate socomec --fault silent,writes,after=2,times=1
  bessgate simulate eaton storaxe --fault eaton:late=1500ms,probability=0.1
  bessgate simulate --replay pcs-1.json
  bessgate simulate --port 0 --json";

fn loopback(text: &str) -> Result<IpAddr, &'static str> {
    text.parse().ok().filter(IpAddr::is_loopback).ok_or("simulators serve only on loopback, such as 127.0.0.2 or ::1")
}

fn broker_url(text: &str) -> Result<String, &'static str> {
    config::broker_url(text).map(|_| text.to_owned())
}

pub fn run(args: &Args) -> Result<(), Error> {
    block_on(async {
        let mut signals = listen_for_signals()?;
        let recording = args.replay.as_deref().map(Recording::load).transpose().map_err(Error::Usage)?;
        let products = match recording.as_ref().zip(args.replay.as_deref()) {
            Some((recording, path)) => vec![replay::product(recording, path).map_err(Error::Usage)?],
            None => [&args.products[..], &args.profiles].concat(),
        };
        let bench = serve(args, &products)?;
        let mut entries = bench.entries(args.control);
        if let (Some(recording), [entry], [(device, _)]) = (recording, entries.as_mut_slice(), bench.devices()) {
            replay::complete_entry(&recording, entry);
            tokio::spawn(replay::start(recording, device.simulator.clone()));
        }
        for (device, _) in bench.devices() {
            write_log::log_what_clients_do(device);
        }
        if args.json {
            print(json!({"mqtt": {"url": args.mqtt_url}, "devices": entries}))?;
        } else {
            print(config::config_yaml(&args.mqtt_url, &entries).map_err(Error::Failed)?)?;
            note("\nServing the devices of this config, and logging what is written to them. Ctrl-C stops.");
            note("`bessgate run` needs a broker at the config's mqtt.url; `bessgate demo` brings its own.");
        }
        signals.any().await;
        Ok(())
    })
}

fn serve(args: &Args, products: &[Product]) -> Result<Bench, Error> {
    let on_a_bus = args.serial || args.rtu_over_tcp;
    let products = match products {
        [] if on_a_bus => [Kind::BmsMini, Kind::NetSure, Kind::Socomec].map(Product::from).to_vec(),
        [] => Kind::ALL.map(Product::from).to_vec(),
        given => given.to_vec(),
    };
    let groups = args.setup.build(&products).map_err(Error::Usage)?;
    let mut bench = Bench::new(args.listen, args.port, args.baud);
    let served = if on_a_bus {
        let units = groups.concat();
        check_bus(&units).map_err(Error::Usage)?;
        if args.serial { bench.serve_serial(&units, args.link.as_deref()) } else { bench.serve_rtu_over_tcp(&units) }
    } else {
        groups.iter().try_for_each(|units| bench.serve_tcp(units))
    };
    served.map(|()| bench).map_err(|cause| match cause.kind() {
        io::ErrorKind::AddrInUse => Error::Failed(format!("{cause}; choose another --port, or 0 for free ones")),
        _ => Error::Failed(cause.to_string()),
    })
}

fn check_bus(units: &[Simulated]) -> Result<(), String> {
    for (index, unit) in units.iter().enumerate() {
        let (kind, id) = (unit.simulator.kind(), unit.simulator.unit_id());
        if matches!(kind, Kind::Eaton | Kind::Victron) {
            let make = if kind == Kind::Eaton { "Eaton" } else { "Victron GX" };
            return Err(format!("the {make} has only Modbus TCP; serve it without --serial and --rtu-over-tcp"));
        }
        if id == 0 {
            return Err(format!("{} has unit id {id}, but a bus has only 1 to 255", unit.name));
        }
        if let Some(first) = units.iter().take(index).find(|other| other.simulator.unit_id() == id) {
            let kind = unit.profile.as_ref().map_or(kind.name(), |(reference, _)| reference);
            let (first, second) = (&first.name, &unit.name);
            return Err(format!("{first} and {second} both have unit id {id}; give one another, as in {kind}:7"));
        }
    }
    Ok(())
}
