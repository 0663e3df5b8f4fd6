//! The timer on which a link waits for its next turn.
//!
//! tokio's timers fire up to 2 ms late, which would cost a device that is polled at its pace of 20 ms a tenth of its
//! polls. One that is over 64 ms away also wakes the thread once before its time. So a link that polls often keeps a
//! timer of the kernel's.

use std::io;
use std::os::fd::AsFd;
use std::pin::Pin;
use std::time::Duration;

use nix::sys::timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};
use tokio::net::unix::pipe;
use tokio::time::{Instant, Sleep, sleep_until};

/// At a longer poll interval, the saving is not worth two descriptors.
pub const EXACT_BELOW: Duration = Duration::from_millis(250);

pub struct Timer {
    coarse: Pin<Box<Sleep>>,
    exact: Option<KernelTimer>,
}

struct KernelTimer {
    timer: TimerFd,
    /// A second handle, as a pipe: tokio has no other safe way to watch a descriptor.
    expiries: pipe::Receiver,
    armed_for: Option<Instant>,
}

impl Timer {
    pub fn new() -> Self {
        Self { coarse: Box::pin(sleep_until(Instant::now())), exact: None }
    }

    /// Costs two descriptors, and knows no virtual time. If none is to be had, the timer stays as it is.
    pub fn make_exact(&mut self) {
        if self.exact.is_none() {
            self.exact = KernelTimer::new().ok();
        }
    }

    /// May return early, so the caller must look at the clock.
    pub async fn wait_until(&mut self, deadline: Instant) {
        if let Some(exact) = &mut self.exact
            && exact.wait_until(deadline).await.is_ok()
        {
            return;
        }
        if deadline != self.coarse.deadline() {
            self.coarse.as_mut().reset(deadline);
        }
        self.coarse.as_mut().await;
    }
}

impl KernelTimer {
    fn new() -> io::Result<Self> {
        let timer = TimerFd::new(ClockId::CLOCK_MONOTONIC, TimerFlags::TFD_NONBLOCK | TimerFlags::TFD_CLOEXEC)?;
        let expiries = pipe::Receiver::from_owned_fd_unchecked(timer.as_fd().try_clone_to_owned()?)?;
        Ok(Self { timer, expiries, armed_for: None })
    }

    async fn wait_until(&mut self, deadline: Instant) -> io::Result<()> {
        if self.armed_for != Some(deadline) {
            // Zero would disarm it.
            let left = deadline.saturating_duration_since(Instant::now()).max(Duration::from_nanos(1));
            self.timer.set(Expiration::OneShot(left.into()), TimerSetTimeFlags::empty())?;
            self.armed_for = Some(deadline);
        }
        self.expiries.readable().await?;
        self.armed_for = None;
        // Arming it again forgets the expiry, so tokio is told that there is nothing to read.
        let _ = self.expiries.try_io(|| Err::<(), _>(io::ErrorKind::WouldBlock.into()));
        Ok(())
    }
}
