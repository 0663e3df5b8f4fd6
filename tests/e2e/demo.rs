//! `bessgate demo`

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::Command;

use nix::sys::signal::Signal;
use serde_json::json;

use crate::program::{bessgate, finish};
use crate::support::{Client, Process, wait_for};

/// What follows `start` on the line of the output that has it.
fn after(demo: &Process, start: &str) -> String {
    wait_for(start, || demo.log().lines().find_map(|line| Some(line.split_once(start)?.1.to_owned())))
}

#[test]
fn it_runs_five_devices_takes_the_pasted_line_and_leaves_nothing_behind() {
    let folder = tempfile::tempdir().unwrap();
    let mut command = bessgate();
    command.args(["demo", "--mqtt-port", "0"]).current_dir(&folder).env("STATE_DIRECTORY", folder.path());
    command.envs([("BESSGATE_MQTT__PREFIX", "elsewhere"), ("BESSGATE_MQTT__QOS", "7"), ("BESSGATE_LOG", "loud")]);
    let mut demo = Process::spawn(command.env("HOME", folder.path()).env("TMPDIR", folder.path()));
    let client = Client::connect(after(&demo, "--mqtt-url mqtt://127.0.0.1:").parse().unwrap());
    for device in ["eaton", "bms-mini", "netsure", "storaxe", "socomec"] {
        client.until(&format!("{device}/state"), |state| state["soc_pct"].is_number());
    }
    client.until("storaxe/state", |state| state["status"] == "charging");

    let mut page = TcpStream::connect(after(&demo, "Status page  http://").trim_end_matches('/')).unwrap();
    page.write_all(b"GET /metrics HTTP/1.0\r\nHost: 127.0.0.1\r\n\r\n").unwrap();
    let mut status_line = [0; 12];
    page.read_exact(&mut status_line).unwrap();
    assert!(status_line.ends_with(b" 200"));

    let log = demo.log();
    let pasted = log.lines().find(|line| line.contains(" set socomec ")).unwrap();
    let run = finish(Command::new("/bin/sh").args(["-c", pasted]).env_clear());
    assert_eq!(run.status, Some(0), "{run:?}");
    client.until("socomec/state", |state| state["power_w"] == 20_000);
    let mosquitto = after(&demo, " -t bessgate/");
    let (topic, payload) = mosquitto.split_once(" -m ").unwrap();
    client.publish(topic, payload.trim_matches('\''), false);
    client.until("eaton/state", |state| state["status"] == "charging");

    // The demo gives way for good, where it would otherwise send its own setpoint again after 5 s.
    client.apply("storaxe", json!({"power_w": 7000}));
    client.next("storaxe/state", 7);
    assert_eq!(client.all("storaxe/state").last().unwrap()["power_w"], 7000);
    demo.logs(&["storaxe", "discharging", "7.0 kW", "left"]);

    demo.signal(Signal::SIGINT);
    assert_eq!(demo.exit_status(), Some(0));
    let log = demo.log();
    assert_eq!(log.matches("lease ended").count(), 3, "{log}");
    assert!(!["WARN", "ERROR", "\x1b"].iter().any(|unwanted| log.contains(unwanted)), "{log}");
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
}

#[test]
fn a_taken_port_names_the_flag() {
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = taken.local_addr().unwrap().port().to_string();
    let run = finish(bessgate().args(["demo", "--mqtt-port", &port]));
    assert_eq!(run.status, Some(1));
    assert!(
        run.stderr.contains(&format!("{port} on 127.0.0.1 is taken")) && run.stderr.contains("--mqtt-port"),
        "{run:?}"
    );
}
