//! `bessgate run`: the daemon.

use super::{ConfigOption, Error};
use crate::service::{self, Daemon, Signals, StartError, logging};

/// Run the gateway until SIGTERM or SIGINT; SIGHUP reloads the config
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  bessgate run                        With /etc/bessgate/config.yaml
  bessgate run --config site.yaml --log-level debug")]
pub struct Args {
    #[command(flatten)]
    config: ConfigOption,
}

pub fn run(args: &Args) -> Result<(), Error> {
    logging::exit_on_panic();
    let settings = args.config.load()?;
    let runtime = service::runtime().map_err(|cause| Error::failed("cannot start", cause))?;
    let unreleased = runtime.block_on(async {
        let signals = Signals::listen().map_err(|cause| Error::failed("cannot listen for signals", cause))?;
        let daemon = Daemon::start(settings, Vec::new()).await?;
        Ok::<_, Error>(service::supervise(daemon, &args.config.path, signals).await)
    });
    // A name lookup or a serial driver that hangs must not keep the process from ending.
    runtime.shutdown_background();
    match unreleased?.as_slice() {
        [] => Ok(()),
        devices => Err(Error::failed("stopped without releasing", devices.join(", "))),
    }
}

impl From<StartError> for Error {
    fn from(error: StartError) -> Self {
        match error {
            StartError::Tls(_) => Self::Usage(error.to_string()),
            _ => Self::Failed(error.to_string()),
        }
    }
}
