//! The packages hold a second program with nothing but the daemon, and `bessgate run` replaces itself with it.
//!
//! The kernel keeps code in memory in blocks of 64 KB, so the other commands would cost memory without ever running.

use std::ffi::{CString, OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::process::ExitCode;

use clap::ValueEnum;
use nix::unistd::execv;

use super::error::{Error, exit_code};
use super::run::serve;
use crate::service::logging::{self, LogLevel};

/// Seen from the folder of `bessgate`. With the version, so that what an older installation has left is never run.
const PLACE: &str = concat!("../lib/bessgate/", env!("CARGO_PKG_VERSION"), "/bessgate");

/// Keeps the process id. Returns if there is no such program, or if it cannot be started: the caller has the same code.
pub fn hand_over(config: &Path, level: LogLevel) {
    if let Some(program) = std::env::current_exe().ok().and_then(|own| Some(own.parent()?.join(PLACE)))
        && let (Some(name), Some(level)) = (std::env::args_os().next(), level.to_possible_value())
    {
        let words = ["run", "--log-level", level.get_name(), "--config"].map(OsStr::new);
        let arguments = [&*name].into_iter().chain(words).chain([config.as_os_str()]);
        let text = |text: &OsStr| CString::new(text.as_bytes());
        if let (Ok(program), Ok(arguments)) =
            (text(program.as_os_str()), arguments.map(text).collect::<Result<Vec<_>, _>>())
        {
            let _ = execv(&program, &arguments);
        }
    }
}

/// Takes only the arguments that [`hand_over`] gives, and so needs no parser.
#[doc(hidden)]
pub fn daemon_main() -> ExitCode {
    let arguments: Vec<OsString> = std::env::args_os().collect();
    exit_code(match arguments.as_slice() {
        [_, run, _, level, _, config] if run == "run" => {
            logging::start(LogLevel::from_str(&level.to_string_lossy(), false).unwrap_or(LogLevel::Info));
            serve(Path::new(config))
        }
        _ => Err(Error::Usage("this program is a part of bessgate; start it with `bessgate run`".into())),
    })
}
