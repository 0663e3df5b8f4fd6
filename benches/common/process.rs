//! Child processes, and what the kernel says they use.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use crate::Result;

/// Killed when dropped.
pub struct Process(Child);

impl Process {
    /// Its output goes to the file `log`.
    pub fn start(command: &mut Command, log: &Path) -> Result<Self> {
        let log = fs::File::create(log)?;
        let child = command.stdin(Stdio::null()).stdout(log.try_clone()?).stderr(log).spawn();
        Ok(Self(child.map_err(|error| format!("cannot start {}: {error}", command.get_program().display()))?))
    }

    fn proc(&self, entry: &str) -> PathBuf {
        format!("/proc/{}/{entry}", self.0.id()).into()
    }

    /// User and system time of all its threads, from the scheduler's own count.
    pub fn cpu(&self) -> Result<Duration> {
        let mut total = Duration::ZERO;
        for thread in fs::read_dir(self.proc("task"))? {
            let statistics = fs::read_to_string(thread?.path().join("schedstat"))?;
            total += Duration::from_nanos(statistics.split(' ').next().unwrap_or_default().parse()?);
        }
        Ok(total)
    }

    /// The proportional set size, in MB of a million bytes.
    pub fn memory_mb(&self) -> Result<f64> {
        let rollup = fs::read_to_string(self.proc("smaps_rollup"))?;
        let kib = rollup.lines().find_map(|line| line.strip_prefix("Pss:")).ok_or("the process has ended")?;
        Ok(kib.trim_end_matches("kB").trim().parse::<f64>()? * 1024.0 / 1e6)
    }

    pub fn descriptors(&self) -> Result<usize> {
        Ok(fs::read_dir(self.proc("fd"))?.count())
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

pub fn run(command: &mut Command) -> Result<()> {
    if command.status()?.success() { Ok(()) } else { Err(format!("{command:?} failed").into()) }
}

/// A folder under `target/` for configs, logs and the peers.
pub fn scratch() -> &'static Path {
    Path::new(concat!(env!("CARGO_MANIFEST_DIR"), "/../target/bench"))
}

/// The two programs, laid out as in a package, or the one that `BENCH_BINARY` names.
pub fn build_bessgate() -> Result<PathBuf> {
    if let Some(binary) = std::env::var_os("BENCH_BINARY") {
        return Ok(binary.into());
    }
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    let mut cargo = Command::new(env!("CARGO"));
    // Cargo sets these for the benchmark. A build script that watches them would run again, and all that depends on it.
    for (name, _) in std::env::vars_os() {
        if ["CARGO_PKG_", "CARGO_MANIFEST_"].iter().any(|prefix| name.to_string_lossy().starts_with(prefix)) {
            cargo.env_remove(name);
        }
    }
    run(cargo
        .args(["build", "--profile", "dist", "--features", "daemon-program", "--target-dir", "target"])
        .current_dir(&root))?;
    let (binary, daemon) = ("bin/bessgate", concat!("lib/bessgate/", env!("CARGO_PKG_VERSION"), "/bessgate"));
    let installed = scratch().join("installed");
    for (built, place) in [("bessgate", binary), ("bessgate-daemon", daemon)] {
        fs::create_dir_all(installed.join(place).with_file_name(""))?;
        fs::copy(root.join("target/dist").join(built), installed.join(place))?;
    }
    Ok(installed.join(binary))
}
