//! Running as a service.

mod daemon;
pub mod logging;
mod panics;
mod signals;
mod supervise;
mod systemd;

pub use daemon::{Daemon, StartError, load_config, runtime};
pub use panics::{exit_on_panic, has_panicked};
pub use signals::Signals;
pub use supervise::supervise;
