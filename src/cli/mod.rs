//! The command line. Each subcommand is a file with its `Args` and its `run`.

mod add_on;
mod address;
mod amount;
mod broker;
mod check;
#[cfg(feature = "daemon-program")]
mod daemon_program;
mod demo;
mod error;
mod health;
mod http_get;
mod manuals;
mod output;
mod profiles;
mod read;
mod recording;
mod remote;
mod run;
mod scan;
mod set;
mod simulate;
pub mod terminal;
mod units;
mod verify;
mod watch;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Parser, Subcommand};

#[cfg(feature = "daemon-program")]
pub use self::daemon_program::daemon_main;
use self::error::{Error, exit_code};
use crate::config::{self, Settings};
use crate::service::logging::{self, LogLevel};
use crate::service::{self, Signals};

const DEFAULT_CONFIG: &str = "/etc/bessgate/config.yaml";

/// Bridges battery storage systems from Modbus to MQTT
#[derive(Parser)]
#[command(name = "bessgate", version, after_help = AFTER_HELP)]
struct Cli {
    /// How much to log [default: $BESSGATE_LOG, else info]
    #[arg(long, global = true, value_name = "LEVEL", ignore_case = true, display_order = 100)]
    log_level: Option<LogLevel>,

    #[command(subcommand)]
    command: Command,
}

const AFTER_HELP: &str = "\
Examples:
  bessgate demo                 Try it, with simulated batteries
  bessgate scan --tcp HOST      Find a device, and print config for it
  bessgate check                Validate /etc/bessgate/config.yaml
  bessgate verify DEVICE        Check a device before you trust it with a setpoint
  bessgate help check           More on one command

Exit status: 0 on success, 1 on a failure at run time, 2 on bad usage or a bad config.";

#[derive(Subcommand)]
enum Command {
    Run(run::Args),
    Check(check::Args),
    Demo(demo::Args),
    Scan(scan::Args),
    Read(read::Args),
    Verify(verify::Args),
    Watch(watch::Args),
    Set(set::Args),
    Health(health::Args),
    Profiles(profiles::Args),
    Simulate(simulate::Args),
    #[command(hide = true)]
    Manuals(manuals::Args),
    #[command(hide = true)]
    AddOn(add_on::Args),
}

/// The `--config` option, for `#[command(flatten)]`.
#[derive(clap::Args)]
struct ConfigOption {
    /// The config file
    #[arg(short = 'c', long = "config", value_name = "FILE", default_value = DEFAULT_CONFIG)]
    path: PathBuf,
}

impl ConfigOption {
    fn load(&self) -> Result<Settings, Error> {
        Ok(config::load(&self.path)?)
    }
}

/// Runs the program with this process's arguments.
pub fn main() -> ExitCode {
    exit_code(run(Cli::parse()))
}

fn run(cli: Cli) -> Result<(), Error> {
    let level = match (cli.log_level, &cli.command) {
        (Some(level), _) => level,
        // On a screen, a chatty log would push the lines to paste out of sight.
        (None, Command::Demo(_)) if terminal::is_interactive() => LogLevel::Warn,
        (None, Command::Demo(_)) => LogLevel::Info,
        (None, _) => LogLevel::from_environment().map_err(Error::Usage)?,
    };
    #[cfg(feature = "daemon-program")]
    if let Command::Run(args) = &cli.command {
        daemon_program::hand_over(&args.config.path, level);
    }
    logging::start(level);
    match cli.command {
        Command::Run(args) => run::serve(&args.config.path),
        Command::Check(args) => check::run(&args),
        Command::Demo(args) => demo::run(&args),
        Command::Scan(args) => scan::run(&args),
        Command::Read(args) => read::run(&args),
        Command::Verify(args) => verify::run(&args),
        Command::Watch(args) => watch::run(&args),
        Command::Set(args) => set::run(&args),
        Command::Health(args) => health::run(&args),
        Command::Profiles(args) => profiles::run(&args),
        Command::Simulate(args) => simulate::run(&args),
        Command::Manuals(args) => manuals::run(&args),
        Command::AddOn(args) => add_on::run(&args),
    }
}

fn block_on<T>(command: impl Future<Output = Result<T, Error>>) -> Result<T, Error> {
    let runtime = service::runtime().map_err(|cause| Error::failed("cannot start", cause))?;
    let outcome = runtime.block_on(command);
    // A name lookup or a serial driver that hangs must not keep the process from ending.
    runtime.shutdown_background();
    outcome
}

fn listen_for_signals() -> Result<Signals, Error> {
    Signals::listen().map_err(|cause| Error::failed("cannot listen for signals", cause))
}
