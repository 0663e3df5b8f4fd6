//! YAML in, checked settings out. `docs/configuration.md` describes every key.

mod address;
mod advice;
mod conflicts;
mod control;
mod device;
mod draft;
mod effective;
mod endpoint;
mod environment;
mod file;
mod gateway_id;
mod hints;
mod mqtt;
mod paths;
mod pool;
mod profiles;
mod servers;
mod settings;
#[cfg(test)]
mod tests;
mod top_level;
mod units;
mod warnings;

use std::path::Path;

pub use address::{broker_url, host_and_port, listen_address};
pub use advice::{explain, function_advice, is_read_only, why_no_control};
pub use draft::{config_yaml, device_entry, devices_yaml};
pub use effective::effective;
pub use environment::Environment;
pub use settings::*;
pub use units::profile_warnings;
pub use warnings::warnings;

pub use crate::yaml::Error as ConfigError;
use crate::yaml::Source;

/// Reads the file, with this process's environment on top. Touches no device and resolves no name.
pub fn load(path: &Path) -> Result<Settings, ConfigError> {
    load_with(path, &Environment::of_process()?)
}

pub fn load_with(path: &Path, environment: &Environment) -> Result<Settings, ConfigError> {
    load_source(&Source::read(path)?, path, environment)
}

/// `source` has been read from `path`.
pub fn load_source(source: &Source<'_>, path: &Path, environment: &Environment) -> Result<Settings, ConfigError> {
    let path = std::path::absolute(path).unwrap_or_else(|_| path.to_owned());
    top_level::resolve(source, path.parent().unwrap_or(&path), environment)
}

/// `file_name` is for errors, and relative paths start at `base_dir`. Reads only the files that the text names.
pub fn parse(file_name: &str, text: &str, base_dir: &Path, environment: &Environment) -> Result<Settings, ConfigError> {
    top_level::resolve(&Source::new(file_name, text), base_dir, environment)
}

/// The JSON Schema of the file, in its clean spelling.
pub fn schema() -> schemars::Schema {
    schemars::generate::SchemaSettings::draft07().into_generator().into_root_schema_for::<file::ConfigFile>()
}
