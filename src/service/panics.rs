//! A panic ends the process with status 1, so that systemd restarts it. Where possible, the leases are released first.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;
use std::{panic, process, thread};

use tokio::sync::Notify;

use super::logging;

/// Longer than the releases of a stop take. It matters if the control thread needs a lock that the other one holds.
const STOP_LIMIT: Duration = Duration::from_secs(20);

static HAS_PANICKED: AtomicBool = AtomicBool::new(false);
static STOP: Notify = Notify::const_new();

/// Call it on the control thread. After a panic there, only a restart can release the devices.
pub fn exit_on_panic() {
    let control_thread = thread::current().id();
    panic::set_hook(Box::new(move |panic| {
        let is_elsewhere = thread::current().id() != control_thread;
        if is_elsewhere {
            HAS_PANICKED.store(true, Ordering::SeqCst);
            STOP.notify_one();
        }
        logging::fatal(&format!("stopping on an internal fault, please report it: {panic}"));
        if is_elsewhere {
            thread::sleep(STOP_LIMIT);
        }
        process::exit(1);
    }));
}

pub(super) async fn on_another_thread() {
    STOP.notified().await;
}

/// Whether the stop was caused by a panic, which must not end with status 0.
pub fn has_panicked() -> bool {
    HAS_PANICKED.load(Ordering::SeqCst)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::service::{Signals, runtime};

    /// Runs the test again as a child, since the hook is for the whole process.
    fn in_a_child(test: &str, body: impl FnOnce()) -> (Option<i32>, String) {
        if std::env::var_os("PANICKING_CHILD").is_some() {
            logging::start(logging::LogLevel::Off);
            exit_on_panic();
            body();
        }
        let mut child = process::Command::new(std::env::current_exe().unwrap());
        let output = child.arg(test).env("PANICKING_CHILD", "1").output().unwrap();
        (output.status.code(), String::from_utf8(output.stderr).unwrap())
    }

    #[test]
    fn a_panic_on_the_control_thread_is_logged_and_ends_the_process() {
        let (status, log) = in_a_child("a_panic_on_the_control_thread", || panic!("on purpose"));
        assert_eq!(status, Some(1));
        assert!(log.contains("internal fault") && log.contains("on purpose"), "{log}");
    }

    #[test]
    fn a_panic_on_another_thread_lets_the_control_thread_stop_in_order() {
        let (status, _) = in_a_child("a_panic_on_another_thread", || {
            runtime().unwrap().block_on(async {
                let mut signals = Signals::listen().unwrap();
                thread::spawn(|| panic!("on purpose"));
                signals.any().await;
            });
            process::exit(if has_panicked() { 42 } else { 0 });
        });
        assert_eq!(status, Some(42));
    }
}
