//! The whole gateway, put together: store, broker session and devices.

use std::io;
use std::net::SocketAddr;
use std::path::Path;
use std::sync::{Arc, Weak};
use std::time::Duration;

use nix::sys::resource::{Resource, getrlimit, setrlimit};
use tokio::runtime::{Builder, Runtime};
use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinHandle;
use tracing::{info, warn};

use crate::config::{self, ConfigError, Environment, Settings};
use crate::gateway::device::Health;
use crate::gateway::{Gateway, Listener, Surroundings};
use crate::http;
use crate::link::SystemConnector;
use crate::model::time::Timestamp;
use crate::mqtt::{Discovery, Outbox, Session, TlsError};
use crate::store::{DirectoryInUse, Store};

const INBOUND_QUEUE: usize = 16;
const PROGRESS_INTERVAL: Duration = Duration::from_secs(2);
const LONGEST_PAUSE_AT_STOP: Duration = Duration::from_secs(1);

#[derive(Debug, thiserror::Error)]
pub enum StartError {
    #[error(transparent)]
    Tls(#[from] TlsError),
    #[error(transparent)]
    Store(#[from] DirectoryInUse),
}

/// One thread is enough, and needs no locks to keep a device's requests in order.
pub fn runtime() -> io::Result<Runtime> {
    Builder::new_current_thread().enable_all().build()
}

pub fn load_config(path: &Path) -> Result<Settings, ConfigError> {
    config::load_with(path, &Environment::of_daemon()?)
}

pub struct Daemon {
    settings: Settings,
    gateway: Arc<Gateway>,
    http: Option<http::Server>,
    outbox: Outbox,
    store: Option<Arc<Store>>,
    end_session: oneshot::Sender<()>,
    session: JoinHandle<()>,
}

impl Daemon {
    /// Returns once the tasks run, whether or not devices and broker answer. On an error no device has been touched.
    pub async fn start(settings: Settings, mut listeners: Vec<Box<dyn Listener>>) -> Result<Self, StartError> {
        allow_all_descriptors();
        let store = settings.state_dir.as_ref().map(|dir| Store::open(dir, settings.buffer_max_bytes)).transpose()?;
        let store = store.map(Arc::new);
        let outbox = Outbox::new(&settings.mqtt, store.as_ref().map(|store| store.buffer()));
        let (to_gateway, inbound) = mpsc::channel(INBOUND_QUEUE);
        let mut session = Session::new(&settings.mqtt, outbox.clone(), to_gateway)?;
        let http = settings.http_listen.map(|address| http::Server::start(address, outbox.clone()));
        listeners.extend(http.as_ref().map(http::Server::listener));
        if settings.home_assistant.discovery {
            let discovery = Discovery::new(&settings.home_assistant, &settings.mqtt.prefix, outbox.clone());
            session.announce_with(discovery.clone());
            listeners.push(Box::new(discovery));
        }

        info!("bessgate {} starts; devices configured: {}", env!("CARGO_PKG_VERSION"), settings.devices.len());
        log_warnings(&settings);
        let (end_session, ended) = oneshot::channel();
        let session = tokio::spawn(session.run(async { ended.await.unwrap_or_default() }));
        let surroundings = Surroundings {
            connector: Arc::new(SystemConnector),
            clock: Arc::new(Timestamp::now),
            outbox: outbox.clone(),
            store: store.clone(),
            listeners,
        };
        let gateway = Arc::new(Gateway::spawn(surroundings, inbound));
        if let Some(http) = &http {
            tokio::spawn(watch_progress(Arc::downgrade(&gateway), http.progress_reporter()));
        }
        gateway.run(&settings).await;
        Ok(Self { settings, gateway, http, outbox, store, end_session, session })
    }

    /// Applies the new devices. The future tells when that is done.
    pub fn reload(&mut self, new: Settings) -> impl Future<Output = ()> + use<> {
        let unapplied = self.settings.changes_needing_restart(&new);
        if !unapplied.is_empty() {
            warn!("a reload does not apply the changes under {}; restart the service for those", unapplied.join(", "));
        }
        log_warnings(&new);
        (self.settings.devices, self.settings.pools) = (new.devices, new.pools);
        self.gateway.run(&self.settings)
    }

    /// Answers only if every device's task makes progress.
    pub async fn health(&self) -> Option<Health> {
        self.gateway.health().await
    }

    /// Where the status page is served, with the port that the system chose for port 0.
    pub fn http_address(&self) -> Option<SocketAddr> {
        self.http.as_ref().and_then(http::Server::address)
    }

    pub fn is_connected(&self) -> bool {
        self.outbox.stats().connected
    }

    /// Releases every lease first. Returns the devices whose release did not get through.
    pub async fn stop(self) -> Vec<Arc<str>> {
        let unreleased = self.gateway.stop().await;
        // At a restart, the next process cannot know when the last request was sent.
        let gaps = self.settings.devices.iter().map(|device| device.pacing.longest_gap());
        let gap = gaps.max().filter(|_| unreleased.is_empty()).unwrap_or_default();
        let quiet = tokio::time::sleep(gap.min(LONGEST_PAUSE_AT_STOP));
        drop(self.end_session);
        let _ = self.session.await;
        if let Some(store) = self.store {
            store.close().await;
        }
        quiet.await;
        unreleased
    }
}

/// Runs at its own pace, so that no number of HTTP clients makes work for the control thread.
async fn watch_progress(gateway: Weak<Gateway>, report: impl Fn()) {
    while let Some(running) = gateway.upgrade() {
        if running.health().await.is_some() {
            report();
        }
        drop(running);
        tokio::time::sleep(PROGRESS_INTERVAL).await;
    }
}

fn log_warnings(settings: &Settings) {
    config::warnings(settings).iter().for_each(|warning| warn!("{warning}"));
}

/// The usual soft limit of 1024 is for programs that use `select`, and would cap the number of TCP devices.
fn allow_all_descriptors() {
    if let Ok((_, hard)) = getrlimit(Resource::RLIMIT_NOFILE) {
        let _ = setrlimit(Resource::RLIMIT_NOFILE, hard, hard);
    }
}
