//! `bessgate run`, with its config in a temporary folder.

use std::fs;
use std::ops::{Deref, DerefMut};
use std::path::Path;
use std::process::Command;

use nix::sys::signal::Signal;
use tempfile::TempDir;

use super::Process;
use super::program::bessgate;

/// A config for the broker on this loopback port. `more` holds further top-level lines.
pub fn config(broker_port: u16, more: &str, devices: &[String]) -> String {
    format!("mqtt: {{url: 'mqtt://127.0.0.1:{broker_port}'}}\n{more}\ndevices: [\n  {}]\n", devices.join(",\n  "))
}

pub struct Gateway {
    process: Process,
    command: Command,
    folder: TempDir,
}

impl Gateway {
    pub fn start(yaml: &str) -> Self {
        Self::start_with(yaml, &mut bessgate())
    }

    /// `program` brings the environment and any options, as in `bessgate().env("BESSGATE_LOG", "debug")`.
    pub fn start_with(yaml: &str, program: &mut Command) -> Self {
        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join("config.yaml"), yaml).unwrap();
        let mut command = std::mem::replace(program, bessgate());
        command.args(["run", "--config"]).arg(folder.path().join("config.yaml"));
        Self { process: Process::spawn(&mut command), command, folder }
    }

    /// Holds `config.yaml`, and is where its relative paths start.
    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    /// Replaces the config and sends SIGHUP.
    pub fn reload(&mut self, yaml: &str) {
        fs::write(self.folder().join("config.yaml"), yaml).unwrap();
        self.signal(Signal::SIGHUP);
    }

    /// After the process has ended: a new one on the same folder, with an empty log.
    pub fn start_again(&mut self) {
        assert!(!self.is_running());
        self.process = Process::spawn(&mut self.command);
    }
}

impl Deref for Gateway {
    type Target = Process;

    fn deref(&self) -> &Process {
        &self.process
    }
}

impl DerefMut for Gateway {
    fn deref_mut(&mut self) -> &mut Process {
        &mut self.process
    }
}
