//! What each signal does. None that can be caught safely ends the process with a lease in force.
//!
//! SIGSEGV, SIGBUS, SIGILL, SIGFPE and SIGTRAP keep their default action: the code that causes one cannot go on.
//! Rust itself ignores SIGPIPE.

use std::future::poll_fn;
use std::io;
use std::task::Poll;

use nix::libc;
use nix::sys::signal::Signal as Name;
use tokio::signal::unix::{Signal, SignalKind, signal};
use tracing::warn;

use super::panics;

/// Beside the usual three: an abort, a power failure, the end of the CPU time, and a forbidden system call.
const STOP: [Name; 7] =
    [Name::SIGTERM, Name::SIGINT, Name::SIGQUIT, Name::SIGABRT, Name::SIGPWR, Name::SIGXCPU, Name::SIGSYS];
/// With SIGXFSZ ignored, a file that is too large is a write error like any other.
const IGNORE: [Name; 8] = [
    Name::SIGUSR1,
    Name::SIGUSR2,
    Name::SIGALRM,
    Name::SIGVTALRM,
    Name::SIGPROF,
    Name::SIGIO,
    Name::SIGSTKFLT,
    Name::SIGXFSZ,
];

#[derive(Clone, Copy)]
pub enum Request {
    Stop,
    Reload,
}

/// Made before any device is touched.
pub struct Signals(Vec<(Signal, Request)>);

impl Signals {
    pub fn listen() -> io::Result<Self> {
        // A handler stays installed when its stream is dropped. An emulator may refuse a real-time signal.
        for number in IGNORE.map(|name| name as i32).into_iter().chain(libc::SIGRTMIN()..=libc::SIGRTMAX()) {
            let _ = signal(SignalKind::from_raw(number));
        }
        let requests = STOP.map(|name| (name, Request::Stop)).into_iter().chain([(Name::SIGHUP, Request::Reload)]);
        let streams = requests.map(|(name, request)| Ok((signal(SignalKind::from_raw(name as i32))?, request)));
        streams.collect::<io::Result<_>>().map(Self)
    }

    /// Ctrl-Z would freeze the daemon with its leases in force.
    pub(super) fn refuse_to_suspend() {
        let Ok(mut suspend) = signal(SignalKind::from_raw(Name::SIGTSTP as i32)) else { return };
        tokio::spawn(async move {
            while suspend.recv().await.is_some() {
                warn!("not suspended, since a suspended gateway cannot watch its batteries; Ctrl-C stops it");
            }
        });
    }

    /// A panic on another thread is a request to stop, too.
    pub(super) async fn next(&mut self) -> Request {
        let signalled = poll_fn(|context| {
            let mut streams = self.0.iter_mut();
            let ready = streams.find_map(|(stream, request)| stream.poll_recv(context).is_ready().then_some(*request));
            ready.map_or(Poll::Pending, Poll::Ready)
        });
        tokio::select! {
            request = signalled => request,
            () = panics::on_another_thread() => Request::Stop,
        }
    }

    /// For a program that has nothing to reload.
    pub async fn any(&mut self) {
        self.next().await;
    }
}
