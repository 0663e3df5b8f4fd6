//! Signals, and what systemd is told: readiness, a status line, and the watchdog.

use std::io;
use std::path::Path;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::{BoxFuture, pending};
use sd_notify::NotifyState;
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::task::spawn_blocking;
use tokio::time::{MissedTickBehavior, interval, timeout};
use tracing::{error, info};

use super::Daemon;
use crate::config::{self, Settings};
use crate::gateway::device::Health;

const STATUS_INTERVAL: Duration = Duration::from_secs(2);

/// Made before any device is touched, so that no signal can end the process with a lease in force.
pub struct Signals {
    stops: [Signal; 3],
    hangup: Signal,
}

enum Wish {
    Stop,
    Reload,
}

impl Signals {
    pub fn listen() -> io::Result<Self> {
        let stops = [signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?, signal(SignalKind::quit())?];
        Ok(Self { stops, hangup: signal(SignalKind::hangup())? })
    }

    async fn next(&mut self) -> Wish {
        let [terminate, interrupt, quit] = &mut self.stops;
        tokio::select! {
            biased;
            _ = terminate.recv() => Wish::Stop,
            _ = interrupt.recv() => Wish::Stop,
            _ = quit.recv() => Wish::Stop,
            _ = self.hangup.recv() => Wish::Reload,
        }
    }

    /// For a program that has nothing to reload.
    pub async fn any(&mut self) {
        self.next().await;
    }
}

/// The step of a reload that has just ended.
enum Reload {
    Read(Result<Box<Settings>, String>),
    Applied,
}

/// Runs the daemon until it is told to stop. Returns the devices that it could not release.
pub async fn supervise(mut daemon: Daemon, config_path: &Path, mut signals: Signals) -> Vec<Arc<str>> {
    let under_systemd = std::env::var_os("NOTIFY_SOCKET").is_some();
    let period = sd_notify::watchdog_enabled().map_or(STATUS_INTERVAL, |limit| STATUS_INTERVAL.min(limit / 4));
    let mut heartbeat = interval(period.max(Duration::from_millis(10)));
    heartbeat.set_missed_tick_behavior(MissedTickBehavior::Delay);
    let mut reload: BoxFuture<Reload> = pending().boxed();
    notify(&[NotifyState::Ready]);
    loop {
        tokio::select! {
            wish = signals.next() => match wish {
                Wish::Stop => break,
                Wish::Reload => {
                    notify(&[NotifyState::Reloading]);
                    reload = read_config(config_path).boxed();
                }
            },
            step = &mut reload => reload = continue_reload(step, &mut daemon),
            _ = heartbeat.tick(), if under_systemd => {
                if let Ok(Some(health)) = timeout(STATUS_INTERVAL, daemon.health()).await {
                    notify(&[NotifyState::Watchdog, NotifyState::Status(&status_line(health, daemon.is_connected()))]);
                }
            }
        }
    }
    notify(&[NotifyState::Stopping, NotifyState::Status("releasing every lease")]);
    info!("stopping");
    // A ping that crosses the stop arms the watchdog again, and that must not cut a release short. From here on the
    // unit's stop timeout is the guard.
    let mut stop = pin!(daemon.stop());
    loop {
        tokio::select! {
            unreleased = &mut stop => return unreleased,
            _ = heartbeat.tick() => notify(&[NotifyState::Watchdog]),
        }
    }
}

/// On another thread, since a disk may hang.
fn read_config(path: &Path) -> impl Future<Output = Reload> + use<> {
    let path = path.to_owned();
    let read = spawn_blocking(move || config::load(&path).map(Box::new).map_err(|error| error.to_string()));
    async { Reload::Read(read.await.unwrap_or_else(|error| Err(error.to_string()))) }
}

fn continue_reload(step: Reload, daemon: &mut Daemon) -> BoxFuture<'static, Reload> {
    match step {
        Reload::Read(Ok(settings)) => return daemon.reload(*settings).map(|()| Reload::Applied).boxed(),
        Reload::Read(Err(problem)) => error!("not reloaded, the running config stays: {problem}"),
        Reload::Applied => info!("config reloaded"),
    }
    notify(&[NotifyState::Ready]);
    pending().boxed()
}

fn status_line(Health { devices, online, leases }: Health, connected: bool) -> String {
    let plural = |count| if count == 1 { "" } else { "s" };
    let broker = if connected { "connected" } else { "not connected" };
    format!("{online} of {devices} device{} online, broker {broker}, {leases} lease{}", plural(devices), plural(leases))
}

/// Does nothing outside systemd. A lost message costs at worst a restart by the watchdog.
fn notify(states: &[NotifyState]) {
    let _ = sd_notify::notify(states);
}
