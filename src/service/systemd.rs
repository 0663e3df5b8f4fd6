//! Messages to systemd, as `sd_notify(3)` describes them.
//!
//! The socket never blocks: the control thread sends them, and must not wait for a service manager that is busy.

use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::time::Duration;
use std::{env, process};

pub struct Systemd {
    socket: Option<(UnixDatagram, SocketAddr)>,
    /// `WatchdogSec=` of the unit.
    pub watchdog_limit: Option<Duration>,
}

impl Systemd {
    pub fn from_environment() -> Self {
        let number = |name| env::var(name).ok()?.parse::<u64>().ok();
        let is_for_this_process = number("WATCHDOG_PID").is_none_or(|pid| pid == u64::from(process::id()));
        Self {
            socket: env::var_os("NOTIFY_SOCKET").and_then(|name| {
                let address = match name.as_bytes() {
                    [b'@', name @ ..] => SocketAddr::from_abstract_name(name),
                    _ => SocketAddr::from_pathname(&name),
                };
                let socket = UnixDatagram::unbound().ok()?;
                socket.set_nonblocking(true).ok()?;
                Some((socket, address.ok()?))
            }),
            watchdog_limit: number("WATCHDOG_USEC").filter(|_| is_for_this_process).map(Duration::from_micros),
        }
    }

    pub fn is_listening(&self) -> bool {
        self.socket.is_some()
    }

    /// Does nothing outside systemd. A lost message costs at worst a restart.
    pub fn notify(&self, lines: &str) {
        if let Some((socket, address)) = &self.socket {
            let _ = socket.send_to_addr(format!("{lines}\n").as_bytes(), address);
        }
    }
}
