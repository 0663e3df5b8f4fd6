//! What the host may do to the gateway: signals, a busy service manager, and a `state_dir` that fails.

use std::os::unix::net::UnixDatagram;
use std::process::Command;

use bessgate_sim::Kind;
use nix::libc;
use nix::sys::signal::Signal;
use serde_json::json;

use crate::program::bessgate;
use crate::support::{Device, Gateway, Site, config};

#[test]
fn signals_without_a_meaning_leave_the_lease_in_force() {
    use libc::{SIGALRM, SIGIO, SIGPIPE, SIGPROF, SIGSTKFLT, SIGTSTP, SIGUSR1, SIGUSR2, SIGVTALRM, SIGXFSZ};
    let (site, pcs) = (Site::new(), Device::tcp(Kind::Socomec));
    let mut gateway = site.run(&[pcs.controlled()]);
    site.client.apply("socomec", json!({"power_w": 25_000}));

    let named = [SIGUSR1, SIGUSR2, SIGALRM, SIGVTALRM, SIGPROF, SIGIO, SIGSTKFLT, SIGXFSZ, SIGPIPE, SIGTSTP];
    for number in named.into_iter().chain([libc::SIGRTMIN(), libc::SIGRTMAX()]) {
        let kill = format!("kill -{number} {}", gateway.id());
        assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
    }
    gateway.logs(&["not suspended"]);
    site.client.next("socomec/state", 2);
    assert_eq!(pcs.simulator.power_w(), 25_000.0);
    assert_eq!(gateway.terminate(), Some(0));
}

#[test]
fn signals_that_announce_the_end_release_first() {
    let (site, pcs) = (Site::new(), Device::tcp(Kind::Socomec));
    for signal in [Signal::SIGINT, Signal::SIGQUIT, Signal::SIGABRT, Signal::SIGPWR, Signal::SIGXCPU, Signal::SIGSYS] {
        let mut gateway = site.run(&[pcs.controlled()]);
        site.client.until_latest("socomec/availability", "online");
        site.client.apply("socomec", json!({"power_w": 25_000}));
        gateway.signal(signal);
        assert_eq!((gateway.exit_status(), pcs.simulator.power_w()), (Some(0), 0.0), "{signal}");
        site.client.until_latest("socomec/availability", "offline");
    }
}

#[test]
fn a_service_manager_that_reads_nothing_holds_nothing_up() {
    let (site, pcs, folder) = (Site::new(), Device::tcp(Kind::Socomec), tempfile::tempdir().unwrap());
    let path = folder.path().join("notify");
    let (_deaf, filler) = (UnixDatagram::bind(&path).unwrap(), UnixDatagram::unbound().unwrap());
    filler.set_nonblocking(true).unwrap();
    while filler.send_to(b"", &path).is_ok() {}

    let mut program = bessgate();
    program.env("NOTIFY_SOCKET", &path).env("WATCHDOG_USEC", "1000");
    let mut gateway = Gateway::start_with(&site.config(&[pcs.controlled()]), &mut program);
    site.client.apply("socomec", json!({"power_w": 25_000}));
    site.client.next("socomec/state", 4);
    assert_eq!((gateway.terminate(), pcs.simulator.power_w()), (Some(0), 0.0));
}

#[test]
fn a_state_dir_that_cannot_be_created_costs_no_control() {
    let (site, pcs) = (Site::new(), Device::tcp(Kind::Socomec));
    let yaml = config(site.broker.port(), "state_dir: config.yaml/state", &[pcs.controlled()]);
    let mut gateway = Gateway::start(&yaml);
    gateway.logs(&["nothing is being stored", "cannot create it"]);
    site.client.apply("socomec", json!({"power_w": 25_000}));
    assert_eq!((gateway.terminate(), pcs.simulator.power_w()), (Some(0), 0.0));
}
