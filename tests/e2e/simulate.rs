//! `bessgate simulate`

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};

use serde_json::{Value, json};

use crate::program::{bessgate, finish};
use crate::support::{Client, Gateway, Process, Site, wait_for, wait_until};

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

const EXAMPLE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/config/examples/my-battery.yaml");

#[test]
fn a_profile_of_ones_own_is_served_with_its_states() {
    let (_simulators, config) = simulate(&[&format!("{EXAMPLE}:1-2"), "--port", "0", "--soc", "31"]);
    let (status, readings) = read(&config);
    let device = &readings["my-battery-2"];
    assert_eq!((status, &device["info"]["rated_power_w"]), (Some(0), &json!(50_000)), "{readings}");
    let state = &device["state"];
    assert_eq!(
        json!([state["status"], state["soc_pct"], state["remote_control"], state["alarms"], state["warnings"]]),
        json!(["idle", 31, true, [], []])
    );

    let (_simulators, config) = simulate(&["--profile", EXAMPLE, "--port", "0", "--start", "alarm,warning,local"]);
    let state = &read(&config).1["my-battery"]["state"];
    assert_eq!(
        json!([state["status"], state["remote_control"], state["alarms"], state["warnings"]]),
        json!(["fault", false, ["overvoltage"], ["fan_worn"]])
    );
}

#[test]
fn the_simulator_of_a_profile_follows_a_setpoint_only_after_its_start_writes_and_until_its_timeout() {
    let (simulators, config) = simulate(&[EXAMPLE, "--port", "0", "--watchdog", "3s"]);
    let mut client = TcpStream::connect(config["devices"][0]["tcp"].as_str().unwrap()).unwrap();
    let mut ask = |pdu: &[u8], reply_length: usize| {
        client.write_all(&[&[0, 1, 0, 0, 0, pdu.len() as u8 + 1, 1], pdu].concat()).unwrap();
        let mut reply = vec![0; 7 + reply_length];
        client.read_exact(&mut reply).unwrap();
        reply.split_off(7)
    };
    // The profile counts registers from 1, and charging as positive: 0x2710 is 10 kW.
    let read_power = [4, 0, 103, 0, 2];
    ask(&[16, 0, 1, 0, 2, 4, 0, 0, 0x27, 0x10], 5);
    assert_eq!(ask(&read_power, 6), [4, 4, 0, 0, 0, 0]);
    ask(&[6, 0, 4, 0, 30], 5);
    ask(&[6, 0, 0, 0, 1], 5);
    assert_eq!(ask(&read_power, 6), [4, 4, 0, 0, 0x27, 0x10]);
    simulators.logs(&["its watchdog has run out"]);
    assert_eq!(ask(&read_power, 6), [4, 4, 0, 0, 0, 0]);
    assert_eq!(ask(&[4, 0, 50, 0, 1], 2), [0x84, 2]);
    assert_eq!(ask(&[6, 0, 50, 0, 1], 2), [0x86, 2]);
}

/// As files, the built-in profiles without a driver stand for every form of `control` that a user can write.
#[test]
fn every_profile_file_takes_setpoints_both_ways_and_is_released() {
    let folder = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/config/profiles")).unwrap();
    let files = folder.map(|entry| entry.unwrap().path().display().to_string()).chain([EXAMPLE.to_owned()]);
    let files: Vec<_> = files.filter(|file| std::fs::read_to_string(file).unwrap().contains("\ncontrol:")).collect();
    assert!(files.len() >= 9, "{files:?}");
    let site = Site::new();
    let url = format!("mqtt://127.0.0.1:{}", site.broker.port());
    let flags = ["--port", "0", "--control", "--mqtt-url", &url];
    let (_simulators, config) = simulate(&files.iter().map(String::as_str).chain(flags).collect::<Vec<_>>());
    let _gateway = Gateway::start(&config.to_string());
    let names: Vec<_> =
        config["devices"].as_array().unwrap().iter().map(|device| device["name"].as_str().unwrap()).collect();
    let steps =
        [(json!({"power_w": -3000}), -3000.0), (json!({"power_w": 2000}), 2000.0), (json!({"action": "release"}), 0.0)];
    let follow = |name: &str, client: &Client| {
        let topic = format!("{name}/state");
        client.until(&topic, |state| state["status"] == "idle" && state["alarms"] == json!([]));
        for (command, expected) in &steps {
            client.apply(name, command.clone());
            let power = || client.all(&topic).last()?["power_w"].as_f64();
            wait_until(&format!("{expected} W at {name}"), || {
                power().is_some_and(|power| (power - expected).abs() < 60.0)
            });
        }
    };
    std::thread::scope(|scope| {
        for name in names {
            let client = Client::connect(site.broker.port());
            scope.spawn(move || follow(name, &client));
        }
    });
}

#[test]
fn a_profile_with_the_wrong_function_is_told_the_other_one() {
    let folder = tempfile::tempdir().unwrap();
    let write = |name: &str, tables: &[(u8, &str)]| {
        let table = |(function, point): &(u8, &str)| {
            format!(
                "- {{function: {function}, addresses: [0, 9], read: poll, groups: {{{point}: [{{address: 0, name: soc_pct}}]}}}}\n"
            )
        };
        let text = format!(
            "name: own\ntables:\n{}state: {{soc_pct: a.soc_pct}}\n",
            tables.iter().map(table).collect::<String>()
        );
        std::fs::write(folder.path().join(name), text).unwrap();
        folder.path().join(name).display().to_string()
    };
    let wrong = write("wrong.yaml", &[(3, "a")]);
    // The first device refuses function 3, and the second answers it with zeros.
    for (device, status) in [(write("refuses.yaml", &[(4, "a")]), 1), (write("zeros.yaml", &[(4, "a"), (3, "b")]), 0)] {
        let (_simulators, config) = simulate(&[&device, "--port", "0"]);
        let address = config["devices"][0]["tcp"].as_str().unwrap();
        let run = finish(bessgate().args(["read", "--profile", &wrong, "--tcp", address, "--timeout", "5s"]));
        assert!(run.status == Some(status) && run.stderr.contains("input registers need `function: 4`"), "{run:?}");
    }
}
