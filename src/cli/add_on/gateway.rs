//! `bessgate run` as a child process.

use std::io::{self, Write};
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, Command, ExitStatus, Stdio};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tokio::signal::unix::{self, SignalKind};

use super::Variables;
use super::form::{Config, Setup};
use crate::cli::Error;

pub struct Gateway {
    child: Child,
    child_signals: unix::Signal,
}

impl Gateway {
    pub fn start(setup: &Setup, broker: &Variables) -> Result<Self, Error> {
        Self::spawn(setup, broker).map_err(|cause| Error::failed("cannot start `bessgate run`", cause))
    }

    fn spawn(setup: &Setup, broker: &Variables) -> io::Result<Self> {
        let child_signals = unix::signal(SignalKind::child())?;
        let mut command = Command::new("bessgate");
        command.envs(&setup.variables).envs(broker).args(["run", "--config"]);
        match &setup.config {
            Config::File(path) => command.arg(path),
            // Through a pipe, so that a full disk does not prevent the start.
            Config::Text(_) => command.arg("/proc/self/fd/0").stdin(Stdio::piped()),
        };
        let mut child = command.spawn()?;
        if let (Some(mut pipe), Config::Text(text)) = (child.stdin.take(), &setup.config) {
            // This fails only if the child has ended, which `ended` reports.
            let _ = pipe.write_all(text.as_bytes());
        }
        Ok(Self { child, child_signals })
    }

    pub async fn ended(&mut self) -> Result<ExitStatus, Error> {
        loop {
            match self.child.try_wait().map_err(|cause| Error::failed("cannot wait for the gateway", cause))? {
                Some(status) => return Ok(status),
                None => self.child_signals.recv().await,
            };
        }
    }

    /// Waits for as long as the releases take.
    pub async fn stop(mut self) -> Result<(), Error> {
        let _ = kill(Pid::from_raw(self.child.id().cast_signed()), Signal::SIGTERM);
        match self.ended().await? {
            // The signal ends only a gateway that has not touched a device yet.
            status if status.success() || status.signal() == Some(Signal::SIGTERM as i32) => Ok(()),
            status => Err(Error::Failed(format!("the gateway did not stop in order ({status}); check the devices"))),
        }
    }
}
