//! See src/cli/daemon_program.rs.

fn main() -> std::process::ExitCode {
    bessgate::daemon_main()
}
