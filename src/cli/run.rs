//! `bessgate run`: the daemon.

use std::path::Path;

use super::{ConfigOption, Error, block_on, listen_for_signals};
use crate::service::{self, Daemon, StartError};

/// Run the gateway until SIGTERM or SIGINT; SIGHUP reloads the config
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  bessgate run                        With /etc/bessgate/config.yaml
  bessgate run --config site.yaml --log-level debug")]
pub struct Args {
    #[command(flatten)]
    pub(super) config: ConfigOption,
}

pub fn serve(config: &Path) -> Result<(), Error> {
    service::exit_on_panic();
    let unreleased = block_on(async {
        let signals = listen_for_signals()?;
        let daemon = Daemon::start(service::load_config(config)?, Vec::new()).await?;
        Ok::<_, Error>(service::supervise(daemon, config, signals).await)
    });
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
