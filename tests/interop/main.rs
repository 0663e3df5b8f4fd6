//! The gateway and the simulators against programs that share no code with them.
//!
//! `.ci/steps/30-interop` installs those and runs these tests; plain `cargo test` leaves them out.
#![cfg(test)]

#[path = "../support/mod.rs"]
pub mod support;

mod acl;
mod broker;
mod clock;
mod limits;
mod mbpoll;
mod mosquitto;
mod pymodbus;
mod servers;
mod tls;

use std::process::Command;

/// Runs a tool that must succeed, and returns its output.
#[track_caller]
fn run(command: &mut Command) -> String {
    let output = command.output().unwrap_or_else(|error| panic!("cannot run {command:?}: {error}; is it installed?"));
    let [stdout, stderr] = [output.stdout, output.stderr].map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
    assert!(output.status.success(), "{command:?} failed:\n{stdout}{stderr}");
    stdout
}
