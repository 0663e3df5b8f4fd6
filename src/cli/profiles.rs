//! `bessgate profiles`

use serde_json::{Value, json};

use super::Error;
use super::output::{note, print};
use crate::cli::terminal::{self, Cell, Table};
use crate::vendors::{BUILTIN, Builtin, builtin_profile};
use crate::yaml::{Time, one_of};

/// List the built-in profiles, or print one
///
/// A printed profile is a complete file: edit it, and give its path as a device's `profile`.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  bessgate profiles
  bessgate profiles vertiv-netsure-lithium > my-battery.yaml
  bessgate read --profile ./my-battery.yaml --serial /dev/ttyUSB0 --raw")]
pub struct Args {
    /// Print this profile's file
    name: Option<String>,

    /// Print the list as JSON, with each profile's defaults and detail groups
    #[arg(long, conflicts_with = "name")]
    json: bool,
}

pub fn run(args: &Args) -> Result<(), Error> {
    if let Some(name) = &args.name {
        let unknown = || Error::Usage(format!("no such profile; {}", one_of(name, BUILTIN.iter().map(|b| b.name))));
        let builtin = BUILTIN.iter().find(|builtin| builtin.name.eq_ignore_ascii_case(name)).ok_or_else(unknown)?;
        return print(builtin.source.trim_end());
    }
    let (mut table, mut list) = (Table::with_titles(&["PROFILE", "UNIT", "CONFIRMED BY", "DEVICE"]), Vec::new());
    for Builtin { name, description, .. } in BUILTIN {
        let profile = builtin_profile(name).ok_or_else(|| Error::failed(name, "the profile does not load"))?;
        let unit_id = Cell::plain(profile.defaults.unit_id);
        table.push([Cell::plain(name), unit_id, Cell::plain(profile.confirmation()), Cell::plain(description)]);
        list.push(json!({
            "name": name,
            "description": description,
            "confirmed_by": profile.confirmed_by,
            "unit_id": profile.defaults.unit_id,
            "unit_ids": profile.units.iter().cloned().collect::<Value>(),
            "tcp_port": profile.defaults.tcp_port,
            "baud": profile.defaults.baud,
            "min_poll_interval": Time(profile.min_poll_interval).to_string(),
            "groups": profile.groups(),
        }));
    }
    if args.json {
        return print(format_args!("{:#}", Value::from(list)));
    }
    print(table.lines().join("\n"))?;
    if terminal::is_interactive() {
        note("\n`bessgate profiles NAME` prints one, to start your own from.");
    }
    Ok(())
}
