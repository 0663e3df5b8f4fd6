//! Runs the built program.

use std::process::Command;

/// With an empty environment, so that no `BESSGATE_` variable of the developer's changes a result.
pub fn bessgate() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_bessgate"));
    command.env_clear();
    command
}

#[derive(Debug)]
pub struct Finished {
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

pub fn finish(command: &mut Command) -> Finished {
    let output = command.output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    Finished { status: output.status.code(), stdout: text(output.stdout), stderr: text(output.stderr) }
}
