//! `bessgate check`

use std::path::{Path, PathBuf};

use serde_json::json;

use super::output::{note, print};
use super::{ConfigOption, Error};
use crate::model::modbus::Read;
use crate::model::state::Quantity;
use crate::profile::Profile;
use crate::yaml::Source;
use crate::{config, vendors};

/// Validate a config or a profile, and print the effective settings
///
/// Contacts no device and no broker. The settings, with every default filled in and the password hidden, go to
/// standard output as YAML. Warnings go to standard error and do not change the exit status.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// A config or a profile file [default: the one of --config]
    #[arg(value_name = "FILE", conflicts_with_all = ["path", "profile"])]
    file: Option<PathBuf>,

    #[command(flatten)]
    config: ConfigOption,

    /// Check this profile file, or this built-in profile
    #[arg(long, value_name = "FILE", conflicts_with = "path")]
    profile: Option<PathBuf>,

    /// Print one JSON object, with `settings` (or `profile`) and `warnings`
    #[arg(long)]
    json: bool,

    /// Print the JSON Schema of the config file instead, for an editor
    #[arg(long, conflicts_with_all = ["json", "path", "file", "profile"])]
    schema: bool,
}

const EXAMPLES: &str = "\
Examples:
  bessgate check && systemctl reload bessgate
  bessgate check --config site.yaml
  bessgate check my-battery.yaml
  bessgate check --json | jq -r '.settings.devices[].name'
  bessgate check --schema > config.schema.json";

pub fn run(args: &Args) -> Result<(), Error> {
    if args.schema {
        return print(format_args!("{:#}", config::schema().as_value()));
    }
    let path = args.profile.as_ref().or(args.file.as_ref()).unwrap_or(&args.config.path);
    if let Some(builtin) = path.to_str().filter(|_| args.profile.is_some()).and_then(vendors::builtin_profile) {
        return check_profile(&builtin, path, args);
    }
    // Read once, since it may be a pipe.
    let source = Source::read(path)?;
    if args.profile.is_some() || is_profile(&source) {
        return check_profile(&*vendors::compile_profile(&source)?, path, args);
    }
    let settings = config::load_source(&source, path, &config::Environment::of_process()?)?;
    crate::mqtt::check_tls(&settings.mqtt).map_err(|error| Error::Usage(error.to_string()))?;
    let (effective, warnings) = (config::effective(&settings), config::warnings(&settings));
    if args.json {
        return print(format_args!("{:#}", json!({"settings": effective, "warnings": warnings})));
    }
    let printed = print_yaml(&effective, &warnings);
    let controlled = settings.devices.iter().filter(|device| device.control.is_some()).count();
    let devices = match settings.devices.len() {
        1 => "1 device".to_owned(),
        count => format!("{count} devices"),
    };
    note(format_args!("{} is valid: {devices}, {controlled} with control enabled", path.display()));
    printed
}

fn is_profile(source: &Source<'_>) -> bool {
    let has_any = |keys: &[&str]| keys.iter().any(|key| source.has_top_level_key(key));
    has_any(&["tables", "name"]) && !has_any(&["devices", "mqtt"])
}

fn check_profile(profile: &Profile, path: &Path, args: &Args) -> Result<(), Error> {
    let request = |read: &Read| {
        let first = u64::from(read.address) + u64::from(profile.address_base);
        format!("function {}, addresses {first} to {}", read.space.read_function(), first + u64::from(read.count) - 1)
    };
    let summary = json!({
        "name": profile.name,
        "poll": profile.state_reads().iter().map(request).collect::<Vec<_>>(),
        "state": Quantity::ALL.into_iter().filter(|quantity| profile.plan.mapping.has(*quantity)).map(Quantity::key).collect::<Vec<_>>(),
        "groups": profile.groups(),
        "writable": profile.writable.iter().map(|point| &point.name).collect::<Vec<_>>(),
        "read_only": config::is_read_only(profile),
    });
    let warnings = config::profile_warnings(profile);
    if args.json {
        return print(format_args!("{:#}", json!({"profile": summary, "warnings": warnings})));
    }
    let printed = print_yaml(&summary, &warnings);
    note(format_args!("{} is a valid profile: {} points", path.display(), profile.plan.points.len()));
    printed
}

fn print_yaml(value: &serde_json::Value, warnings: &[String]) -> Result<(), Error> {
    let yaml = serde_saphyr::to_string(value).map_err(|cause| Error::failed("cannot show the settings", cause))?;
    let printed = print(yaml.trim_end());
    for warning in warnings {
        note(format_args!("warning: {warning}"));
    }
    printed
}
