//! A serial bus on a pseudo-terminal.

use std::ffi::OsString;
use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::{fs, io};

use rustix::fs::{Mode, OFlags};
use rustix::pty::{self, OpenptFlags};
use rustix::termios::{self, OptionalActions};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::unix::pipe;
use tokio::task::JoinHandle;

use super::{Endpoint, Session};

/// A serial port to open. Dropping it unplugs the adapter.
#[derive(Debug)]
#[must_use = "dropping a bus unplugs it"]
pub struct PtyBus {
    device: PathBuf,
    symlink: Option<PathBuf>,
    task: JoinHandle<()>,
}

impl PtyBus {
    /// The symlink if there is one, else the pseudo-terminal itself.
    pub fn path(&self) -> &Path {
        self.symlink.as_deref().unwrap_or(&self.device)
    }
}

impl Drop for PtyBus {
    fn drop(&mut self) {
        self.task.abort();
        // A newer bus may have taken the symlink over.
        if let Some(symlink) = &self.symlink
            && fs::read_link(symlink).is_ok_and(|target| target == self.device)
        {
            let _ = fs::remove_file(symlink);
        }
    }
}

impl Endpoint {
    /// Serves on a new pseudo-terminal, on the current runtime. A `symlink` gives it a path that
    /// stays the same when it is plugged in again; it replaces an old symlink, but no other file.
    pub fn open_pty(&self, symlink: Option<&Path>) -> io::Result<PtyBus> {
        let (terminal, device) = open_terminal()?;
        if let Some(symlink) = symlink {
            if symlink.is_symlink() {
                fs::remove_file(symlink)?;
            }
            std::os::unix::fs::symlink(&device, symlink).map_err(|error| {
                io::Error::new(error.kind(), format!("cannot create {}: {error}", symlink.display()))
            })?;
        }
        let endpoint = self.clone();
        let task = tokio::spawn(async move { Session::serial(&endpoint).run(terminal).await });
        Ok(PtyBus { device, symlink: symlink.map(Path::to_owned), task })
    }
}

fn open_terminal() -> io::Result<(impl AsyncRead + AsyncWrite, PathBuf)> {
    let master = pty::openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC)?;
    pty::grantpt(&master)?;
    pty::unlockpt(&master)?;
    rustix::io::ioctl_fionbio(&master, true)?;
    let device = PathBuf::from(OsString::from_vec(pty::ptsname(&master, Vec::new())?.into_bytes()));
    let slave = rustix::fs::open(&device, OFlags::RDWR | OFlags::NOCTTY | OFlags::CLOEXEC, Mode::empty())?;
    let mut settings = termios::tcgetattr(&slave)?;
    settings.make_raw();
    termios::tcsetattr(&slave, OptionalActions::Now, &settings)?;
    // Tokio's pipes are its safe way to poll a descriptor that is not a socket.
    let replies = pipe::Sender::from_owned_fd_unchecked(master.try_clone()?)?;
    let master = pipe::Receiver::from_owned_fd_unchecked(master)?;
    Ok((tokio::io::join(Requests { master, slave }, replies), device))
}

struct Requests {
    master: pipe::Receiver,
    /// Held open, or the master would hang up whenever the last client closes.
    slave: OwnedFd,
}

impl AsyncRead for Requests {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        ready!(Pin::new(&mut self.master).poll_read(context, buffer))?;
        // On a pseudo-terminal a killed client's TIOCEXCL would lock its successor out. Its
        // flock, which does end with it, still keeps a second client away.
        Poll::Ready(Ok(termios::ioctl_tiocnxcl(&self.slave)?))
    }
}
