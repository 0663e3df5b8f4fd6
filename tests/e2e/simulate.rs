//! `bessgate simulate`

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};

use serde_json::{Value, json};

use crate::program::{bessgate, finish};
use crate::support::{Process, wait_for};

fn simulate(args: &[&str]) -> (Process, Value) {
    let process = Process::spawn(bessgate().args(["simulate", "--json"]).args(args));
    let config = wait_for("the config", || serde_json::from_str(process.log().lines().next()?).ok());
    (process, config)
}

fn read(config: &Value) -> (Option<i32>, Value) {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, config.to_string()).unwrap();
    let run = finish(bessgate().args(["read", "--json", "--config"]).arg(file.path()));
    (run.status, serde_json::from_str(&run.stdout).unwrap_or_else(|_| panic!("{run:?}")))
}

#[test]
fn the_printed_config_reaches_all_five() {
    let (mut simulators, config) = simulate(&["--port", "0", "--soc", "31", "--start", "running"]);
    let (status, readings) = read(&config);
    assert_eq!(status, Some(0), "{readings}");
    for name in ["eaton", "bms-mini", "netsure", "storaxe", "socomec"] {
        let soc = readings[name]["state"]["soc_pct"].as_f64().unwrap();
        assert!((soc - 31.0).abs() <= 1.0, "{name}: {soc}");
    }
    assert_eq!(simulators.terminate(), Some(0));
    assert_eq!(simulators.log().lines().count(), 1, "no write and no breach");
}

#[test]
fn units_share_a_pseudo_terminal_and_a_fault_strikes_the_one_it_names() {
    let folder = tempfile::tempdir().unwrap();
    let link = folder.path().join("bus");
    let args = ["netsure:39-40", "--serial", "--link", link.to_str().unwrap(), "--fault", "netsure-2:exception=4"];
    let (mut simulators, config) = simulate(&args);
    assert_eq!(config["devices"][1]["serial"]["path"], json!(link));
    let (status, readings) = read(&config);
    assert_eq!(status, Some(1));
    assert_eq!(readings["netsure-1"]["info"]["serial_number"], "14875113011800400025", "{readings}");
    assert!(readings["netsure-2"]["error"].as_str().unwrap().contains("exception 4"), "{readings}");
    assert_eq!(simulators.terminate(), Some(0));
    assert!(!link.is_symlink());
}

#[test]
fn writes_and_breaches_are_logged() {
    let (simulators, config) = simulate(&["storaxe", "--port", "0"]);
    let mut client = TcpStream::connect(config["devices"][0]["tcp"].as_str().unwrap()).unwrap();
    // 1000 s for the watchdog, whose range ends at 900.
    client.write_all(&[0, 1, 0, 0, 0, 6, 1, 6, 0, 132, 0x03, 0xE8]).unwrap();
    client.read_exact(&mut [0; 12]).unwrap();
    simulators.logs(&["storaxe: FC6 write of [1000] to 132"]);
    simulators.logs(&["WARN", "OutOfRange", "register 133"]);
}

#[test]
fn what_cannot_be_served_is_explained() {
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = taken.local_addr().unwrap().port().to_string();
    for (args, status, advice) in [
        (&["storaxe", "--port", &port][..], 1, "--port"),
        (&["eaton", "--serial"], 2, "only Modbus TCP"),
        (&["socomec", "storaxe", "--serial"], 2, "both have unit id 1"),
        (&["storax"], 2, "did you mean `storaxe`"),
        (&["storaxe", "--fault", "eaton:silent"], 2, "not simulated"),
        (&["--fault", "slow"], 2, "late=1500ms"),
    ] {
        let run = finish(bessgate().arg("simulate").args(args));
        assert!(run.status == Some(status) && run.stderr.contains(advice), "{args:?}: {run:?}");
    }
}
