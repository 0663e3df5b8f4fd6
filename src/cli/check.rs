//! `bessgate check`

use serde_json::json;

use super::output::{note, print};
use super::{ConfigOption, Error};
use crate::config;

/// Validate the config and print the effective settings
///
/// Contacts no device and no broker. The settings, with every default filled in and the password hidden, go to
/// standard output as YAML. Warnings go to standard error and do not change the exit status.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(flatten)]
    config: ConfigOption,

    /// Print one JSON object, with `settings` and `warnings`
    #[arg(long)]
    json: bool,

    /// Print the JSON Schema of the config file instead, for an editor
    #[arg(long, conflicts_with_all = ["json", "path"])]
    schema: bool,
}

const EXAMPLES: &str = "\
Examples:
  bessgate check && systemctl reload bessgate
  bessgate check --config site.yaml
  bessgate check --json | jq -r '.settings.devices[].name'
  bessgate check --schema > config.schema.json";

pub fn run(args: &Args) -> Result<(), Error> {
    if args.schema {
        return print(format_args!("{:#}", config::schema().as_value()));
    }
    let settings = args.config.load()?;
    crate::mqtt::check_tls(&settings.mqtt).map_err(|error| Error::Usage(error.to_string()))?;
    let (effective, warnings) = (config::effective(&settings), config::warnings(&settings));
    if args.json {
        return print(format_args!("{:#}", json!({"settings": effective, "warnings": warnings})));
    }
    let yaml = serde_saphyr::to_string(&effective).map_err(|cause| Error::failed("cannot show the settings", cause))?;
    let printed = print(yaml.trim_end());
    for warning in &warnings {
        note(format_args!("warning: {warning}"));
    }
    let controlled = settings.devices.iter().filter(|device| device.control.is_some()).count();
    let devices = match settings.devices.len() {
        1 => "1 device".to_owned(),
        count => format!("{count} devices"),
    };
    note(format_args!("{} is valid: {devices}, {controlled} with control enabled", args.config.path.display()));
    printed
}
