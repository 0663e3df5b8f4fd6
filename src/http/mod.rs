//! The status page, `/metrics` and `/healthz`, served from a thread of their own.
//!
//! The control thread only records into the [`SiteRecord`]. This thread copies from it, and renders with no lock held.

mod connections;
mod history;
mod latest;
mod metrics;
mod record;
mod routes;
mod site;
mod status;
#[cfg(test)]
mod tests;
mod traffic;

use std::io;
use std::net::{SocketAddr, TcpListener};
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use tokio::runtime::Builder;
use tokio::sync::oneshot;
use tracing::{error, info, warn};

use self::record::SiteRecord;
use self::routes::Routes;
use crate::config::HttpListen;
use crate::mqtt::{Listener, Outbox};

const BIND_RETRY_INTERVAL: Duration = Duration::from_secs(1);

/// Dropping it closes the port and every connection.
pub struct Server {
    address: Option<SocketAddr>,
    recorded: Arc<SiteRecord>,
    _keep_serving: oneshot::Sender<()>,
}

impl Server {
    /// Never fails, since the devices matter more than the page: it logs a problem, and keeps trying to bind.
    pub fn start(HttpListen { address, proxy }: HttpListen, outbox: Outbox) -> Self {
        let recorded = Arc::new(SiteRecord::new(outbox));
        let routes = Routes::new(Arc::clone(&recorded)).behind(proxy);
        let (keep_serving, dropped) = oneshot::channel();
        let first_attempt = TcpListener::bind(address);
        let bound = first_attempt.as_ref().ok().and_then(|socket| socket.local_addr().ok());
        let give_up = |cause| error!("cannot serve the status page: {cause}; check the limits on tasks and open files");
        // The runtime is built on its thread, since one cannot be dropped inside another.
        let serve = move || match Builder::new_current_thread().enable_all().build() {
            Ok(runtime) => runtime.block_on(async {
                tokio::spawn(async move { connections::serve(listen(address, first_attempt).await, routes).await });
                let _ = dropped.await;
            }),
            Err(cause) => give_up(cause),
        };
        if let Err(cause) = thread::Builder::new().name("http".into()).spawn(serve) {
            give_up(cause);
        }
        Self { address: bound, recorded, _keep_serving: keep_serving }
    }

    /// With the port that the system chose for port 0. `None` if the first attempt to bind has failed.
    pub fn address(&self) -> Option<SocketAddr> {
        self.address
    }

    pub fn listener(&self) -> Box<dyn Listener> {
        Box::new(Arc::clone(&self.recorded))
    }

    /// `/healthz` passes only while the function that this returns is called every few seconds.
    pub fn progress_reporter(&self) -> impl Fn() + use<> {
        let recorded = Arc::clone(&self.recorded);
        move || recorded.note_progress()
    }
}

async fn listen(address: SocketAddr, mut attempt: io::Result<TcpListener>) -> tokio::net::TcpListener {
    let mut logged = None;
    loop {
        let registered = attempt.and_then(|socket| {
            socket.set_nonblocking(true)?;
            tokio::net::TcpListener::from_std(socket)
        });
        match registered {
            Ok(socket) => {
                info!("status page at http://{}/", socket.local_addr().unwrap_or(address));
                return socket;
            }
            Err(cause) if logged.replace(cause.kind()) != Some(cause.kind()) => warn!(
                "cannot serve the status page on {address}: {cause}; {}. The gateway runs without the page, and keeps trying",
                advice(&cause)
            ),
            Err(_) => {}
        }
        tokio::time::sleep(BIND_RETRY_INTERVAL).await;
        attempt = TcpListener::bind(address);
    }
}

fn advice(cause: &io::Error) -> &'static str {
    match cause.kind() {
        io::ErrorKind::AddrInUse => "stop the program that has this port, or choose another in `http.listen`",
        io::ErrorKind::AddrNotAvailable => "`http.listen` must be an address of this machine",
        io::ErrorKind::PermissionDenied => "choose a port above 1023 in `http.listen`",
        _ => "check `http.listen`",
    }
}
