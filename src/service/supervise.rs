//! The daemon's main loop: stop, reload, and keep systemd informed.

use std::path::Path;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::{BoxFuture, pending};
use tokio::task::spawn_blocking;
use tokio::time::{MissedTickBehavior, interval, timeout};
use tracing::{error, info};

use super::daemon::{Daemon, load_config};
use super::signals::{Request, Signals};
use super::systemd::Systemd;
use crate::config::Settings;
use crate::gateway::device::Health;

const STATUS_INTERVAL: Duration = Duration::from_secs(2);

/// The step of a reload that has just ended.
enum Reload {
    Read(Result<Box<Settings>, String>),
    Applied,
}

/// Runs the daemon until it is told to stop. Returns the devices that it could not release.
pub async fn supervise(mut daemon: Daemon, config_path: &Path, mut signals: Signals) -> Vec<Arc<str>> {
    Signals::refuse_to_suspend();
    let systemd = Systemd::from_environment();
    let period = systemd.watchdog_limit.map_or(STATUS_INTERVAL, |limit| STATUS_INTERVAL.min(limit / 4));
    let mut heartbeat = interval(period.max(Duration::from_millis(10)));
    heartbeat.set_missed_tick_behavior(MissedTickBehavior::Delay);
    let mut reload: BoxFuture<Reload> = pending().boxed();
    systemd.notify("READY=1");
    loop {
        tokio::select! {
            request = signals.next() => match request {
                Request::Stop => break,
                Request::Reload => {
                    systemd.notify("RELOADING=1");
                    reload = read_config(config_path).boxed();
                }
            },
            step = &mut reload => reload = continue_reload(step, &mut daemon, &systemd),
            _ = heartbeat.tick(), if systemd.is_listening() => {
                if let Ok(Some(health)) = timeout(STATUS_INTERVAL, daemon.health()).await {
                    systemd.notify(&format!("WATCHDOG=1\nSTATUS={}", status_line(health, daemon.is_connected())));
                }
            }
        }
    }
    systemd.notify("STOPPING=1\nSTATUS=releasing every lease");
    info!("stopping");
    // A ping that crosses the stop arms the watchdog again, and that must not cut a release short. From here on the
    // unit's stop timeout is the guard.
    let mut stop = pin!(daemon.stop());
    loop {
        tokio::select! {
            unreleased = &mut stop => return unreleased,
            _ = heartbeat.tick() => systemd.notify("WATCHDOG=1"),
        }
    }
}

/// On another thread, since a disk may hang.
fn read_config(path: &Path) -> impl Future<Output = Reload> + use<> {
    let path = path.to_owned();
    let read = spawn_blocking(move || load_config(&path).map(Box::new).map_err(|error| error.to_string()));
    async { Reload::Read(read.await.unwrap_or_else(|error| Err(error.to_string()))) }
}

fn continue_reload(step: Reload, daemon: &mut Daemon, systemd: &Systemd) -> BoxFuture<'static, Reload> {
    match step {
        Reload::Read(Ok(settings)) => return daemon.reload(*settings).map(|()| Reload::Applied).boxed(),
        Reload::Read(Err(problem)) => error!("not reloaded, the running config stays: {problem}"),
        Reload::Applied => info!("config reloaded"),
    }
    systemd.notify("READY=1");
    pending().boxed()
}

fn status_line(Health { devices, online, leases }: Health, connected: bool) -> String {
    let plural = |count| if count == 1 { "" } else { "s" };
    let broker = if connected { "connected" } else { "not connected" };
    format!("{online} of {devices} device{} online, broker {broker}, {leases} lease{}", plural(devices), plural(leases))
}
