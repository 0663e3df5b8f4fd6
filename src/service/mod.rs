//! Running as a service.

mod daemon;
pub mod logging;
mod systemd;

pub use daemon::{Daemon, StartError, runtime};
pub use systemd::{Signals, supervise};
