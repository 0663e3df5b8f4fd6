//! Why a command ends early, and the exit status of each reason.

use std::fmt::Display;
use std::process::ExitCode;

use crate::config::ConfigError;
use crate::service::{self, logging};

#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// Status 2, on which systemd does not restart the service.
    #[error(transparent)]
    Config(#[from] ConfigError),
    /// Status 2.
    #[error("{0}")]
    Usage(String),
    /// Status 1.
    #[error("{0}")]
    Failed(String),
    /// Status 0 and no message: the reader has had enough, as `head` does.
    #[error("standard output is closed")]
    OutputClosed,
}

impl Error {
    pub fn failed(what: impl Display, cause: impl Display) -> Self {
        Self::Failed(format!("{what}: {cause}"))
    }

    pub fn report(self) -> ExitCode {
        let status = match self {
            Self::OutputClosed => return ExitCode::SUCCESS,
            Self::Failed(_) => 1,
            Self::Config(_) | Self::Usage(_) => 2,
        };
        logging::fatal(&self.to_string());
        ExitCode::from(status)
    }
}

/// Writes out the log, and the error if there is one.
pub fn exit_code(outcome: Result<(), Error>) -> ExitCode {
    logging::flush();
    let success = if service::has_panicked() { ExitCode::FAILURE } else { ExitCode::SUCCESS };
    outcome.map_or_else(Error::report, |()| success)
}
