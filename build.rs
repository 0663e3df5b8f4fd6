//! Has the linker put the functions that the daemon runs side by side.
//!
//! Linux maps a program in pieces of 64 KiB. Scattered among the demo's broker, SQLite and TLS, the daemon's 2 MB of
//! code would keep three times that much resident. The list's first paragraph holds what runs for every poll and
//! command, which then wakes on fewer cold pages. A stale list costs memory and microseconds, and nothing else.

use std::path::Path;
use std::process::Command;
use std::{env, fs, io};

const LIST: &str = "benches/daemon-functions.txt";

fn main() -> io::Result<()> {
    println!("cargo::rerun-if-changed={LIST}");
    let variable = |name| env::var(name).unwrap_or_default();
    // GNU ld and lld understand the script; mold and gold do not.
    let has_usual_linker =
        !["fuse-ld", "ld-path"].iter().any(|flag| variable("CARGO_ENCODED_RUSTFLAGS").contains(flag));
    if variable("PROFILE") != "release" || variable("CARGO_CFG_TARGET_OS") != "linux" || !has_usual_linker {
        return Ok(());
    }
    let script = Path::new(&variable("OUT_DIR")).join("daemon-first.ld");
    fs::write(&script, linker_script(&fs::read_to_string(LIST)?))?;
    println!("cargo::rustc-link-arg-bins=-T{}", script.display());
    if variable("HOST") == variable("TARGET")
        && variable("CARGO_CFG_TARGET_ENV") == "gnu"
        && glibc_reads_packed_relocations()
    {
        println!("cargo::rustc-link-arg-bins=-Wl,-z,pack-relative-relocs");
    }
    Ok(())
}

fn linker_script(functions: &str) -> String {
    let sections =
        |names: &str| -> String { names.lines().map(|name| format!(".text.{name} .text.unlikely.{name}\n")).collect() };
    let listed: String = functions.split("\n\n").map(|names| format!("*({})\n", sections(names))).collect();
    format!(
        "SECTIONS {{ .text.daemon : {{
            *libcompiler_builtins*:*(.text .text.*)
            {listed}
            *(.text .text.main .text.startup*)
        }} }} INSERT BEFORE .text;
        SECTIONS {{ .rodata.rare : {{
            *libsqlite3*:*(.rodata .rodata.*) *libring*:*(.rodata .rodata.*) *(.rodata.*encoding_rs*)
        }} }} INSERT AFTER .rodata;"
    )
}

/// Packed, the table that the loader reads at every start shrinks by half a megabyte.
fn glibc_reads_packed_relocations() -> bool {
    let answer =
        Command::new("getconf").arg("GNU_LIBC_VERSION").output().map(|output| output.stdout).unwrap_or_default();
    let minor =
        String::from_utf8_lossy(&answer).trim().strip_prefix("glibc 2.").and_then(|minor| minor.parse::<u32>().ok());
    minor.is_some_and(|minor| minor >= 36)
}
