//! A Mosquitto process on loopback, which stores nothing.

use std::fs;
use std::process::Command;

use tempfile::TempDir;

use crate::run;
use crate::support::{Client, Process, ReservedPort};

pub struct Mosquitto {
    pub process: Process,
    port: ReservedPort,
    folder: TempDir,
}

impl Mosquitto {
    pub fn start() -> Self {
        Self::with(&[], "")
    }

    /// Each user is a name and a password. `more` are further lines of mosquitto.conf.
    pub fn with(users: &[(&str, &str)], more: &str) -> Self {
        let (port, folder) = (ReservedPort::any(), tempfile::tempdir().unwrap());
        let passwords = folder.path().join("passwords");
        fs::write(&passwords, "").unwrap();
        for (name, password) in users {
            run(Command::new("mosquitto_passwd").arg("-b").arg(&passwords).args([name, password]));
        }
        // Started by root, it would otherwise become a user who cannot read the test's files.
        let config = format!(
            "user root\nallow_anonymous true\npassword_file {}\nset_tcp_nodelay true\nlistener {} 127.0.0.1\n{more}\n",
            passwords.display(),
            port.port()
        );
        fs::write(folder.path().join("mosquitto.conf"), config).unwrap();
        Self { process: spawn(&folder), port, folder }
    }

    pub fn port(&self) -> u16 {
        self.port.port()
    }

    pub fn client(&self) -> Client {
        Client::connect(self.port())
    }

    pub fn start_again(&mut self) {
        self.process = spawn(&self.folder);
    }
}

fn spawn(folder: &TempDir) -> Process {
    let process = Process::spawn(Command::new("mosquitto").arg("-c").arg(folder.path().join("mosquitto.conf")));
    process.logs(&["mosquitto version", "running"]);
    process
}
