//! What a scan has found: a table for the reader, and config on standard output.

use std::collections::BTreeSet;
use std::time::Duration;

use serde_json::{Value, json};

use super::Args;
use super::search::{Findings, Found};
use crate::cli::Error;
use crate::cli::output::{note, print};
use crate::cli::terminal::{Cell, Table};
use crate::config::{self, Endpoint};
use crate::link::{Connector, SystemConnector};
use crate::model::modbus::Port;
use crate::vendors::{TcpPorts, signatures};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(2);

pub async fn print_findings(mut findings: Findings, args: &Args) -> Result<(), Error> {
    findings.units.sort_by_key(|found| found.unit_id);
    let (mut table, mut units, mut entries) = (Table::default(), Vec::new(), Vec::new());
    for found in &mut findings.units {
        let remarks = remarks(found, args).await;
        let (unit_id, profile) = (found.unit_id, found.signature.map(|signature| signature.profile));
        let place = Cell::plain(format_args!("unit {unit_id} at {}", found.endpoint));
        table.push([place, Cell::plain(profile.unwrap_or("no built-in profile fits"))]);
        remarks.iter().for_each(|remark| table.push([Cell::plain(""), Cell::plain(remark)]));
        units.push(
            json!({"address": found.endpoint.to_string(), "unit_id": unit_id, "profile": profile, "remarks": remarks}),
        );
        entries.extend(entry(found, &entries));
    }
    if args.json {
        print(format_args!("{:#}", json!({"units": units, "devices": entries})))?;
    } else {
        table.lines().iter().for_each(note);
        if !entries.is_empty() {
            note("\nPaste this at the end of your config. If that has `devices` already, the two lists are joined.\n");
            print(config::devices_yaml(&entries).map_err(Error::Failed)?)?;
        }
    }
    // A late reply lands in another unit's turn, and is no fault once its unit is found.
    let is_explained =
        |fault: &String| units.iter().any(|unit| fault.ends_with(&format!("from unit {}", unit["unit_id"])));
    let link_faults = findings.link_faults.iter().map(ToString::to_string).filter(|fault| !is_explained(fault));
    link_faults.for_each(|fault| note(format_args!("warning: {}", in_flags(&fault))));
    if !entries.is_empty() {
        return Ok(());
    }
    Err(Error::Failed(match (units.is_empty(), &args.address.tcp) {
        (false, _) => format!(
            "no built-in profile fits among those that scan can recognize: {}. `bessgate profiles` lists all, to try \
             with `bessgate read --profile`, or to start your own from",
            Vec::from_iter(signatures().map(|signature| signature.profile).collect::<BTreeSet<_>>()).join(", ")
        ),
        (true, Some(_)) => {
            "no unit answers; try --timeout 2s, --units 0-255, or --rtu-over-tcp for a transparent converter".into()
        }
        (true, None) if args.address.rtu_over_tcp.is_some() => {
            "no unit answers; check the A/B wires and the converter's baud rate and parity, or raise --timeout. If the \
             converter speaks Modbus TCP, use --tcp"
                .into()
        }
        (true, None) => "no unit answers; check the A/B wires, the baud rate and the parity, or raise --timeout".into(),
    }))
}

/// The link's advice names the keys of the config.
fn in_flags(advice: &str) -> String {
    let flags = [
        ("set `echo: true` under `serial`", "add --echo"),
        ("`echo: true`", "--echo"),
        ("`rtu_over_tcp`", "--rtu-over-tcp"),
    ];
    flags.iter().fold(advice.to_owned(), |advice, (key, flag)| advice.replace(key, flag))
}

/// Names count from 1 for each product.
fn entry(found: &Found, earlier: &[Value]) -> Option<Value> {
    let signature = found.signature?;
    let number = earlier.iter().filter(|entry| entry["profile"] == signature.profile).count() + 1;
    let mut entry = config::device_entry(
        &format!("{}-{number}", signature.device_name),
        signature.profile,
        &found.endpoint,
        found.unit_id,
    );
    if found.is_slow {
        entry["timeout"] = "3s".into();
    }
    Some(entry)
}

async fn remarks(found: &mut Found, args: &Args) -> Vec<String> {
    let flagged = [(found.is_slow, "slow to answer"), (found.answers_any_id, "answers to any unit id")];
    let mut remarks: Vec<_> = flagged.iter().filter(|(is_so, _)| *is_so).map(|(_, text)| (*text).to_owned()).collect();
    if let Some(ports) = found.signature.and_then(|signature| signature.tcp_ports) {
        remarks.extend(add_further_ports(&mut found.endpoint, ports, args).await);
    }
    remarks
}

/// Opens each further port, and sends nothing.
async fn add_further_ports(endpoint: &mut Endpoint, usual: TcpPorts, args: &Args) -> Vec<String> {
    let Endpoint::Tcp { address, meter_port, control_port } = endpoint else { return Vec::new() };
    // Behind forwarded ports, the usual numbers may lead to something else.
    let is_forwarded = address.port != usual.main;
    *meter_port = Some(args.meter_port.unwrap_or(usual.meter));
    *control_port = Some(args.control_port.unwrap_or(usual.control));
    let mut remarks = Vec::new();
    for (port, name, given) in [(Port::Meter, "meter", args.meter_port), (Port::Control, "control", args.control_port)]
    {
        if is_forwarded && given.is_none() {
            remarks.push(format!("{name} port not tried, see --{name}-port"));
        } else if let Err(problem) = SystemConnector.open(endpoint, port, CONNECT_TIMEOUT).await {
            remarks.push(format!("{name} port: {problem}"));
        }
    }
    remarks
}
