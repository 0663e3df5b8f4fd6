//! `bessgate read` and `bessgate profiles`

use std::fs;

use bessgate_sim::{Endpoint, Kind, Options, Simulator, Space};
use serde_json::{Value, json};

use crate::program::{Finished, bessgate, finish};
use crate::support::{Device, Site, config, entry, in_background};

fn read_config(devices: &[String], args: &[&str]) -> Finished {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, config(1, "", devices)).unwrap();
    finish(bessgate().args(["read", "--config"]).arg(file.path()).args(args))
}

fn read_alone(device: &Device, profile: &str, args: &[&str]) -> Finished {
    let address = device.addresses()[0].to_string();
    finish(bessgate().args(["read", "--timeout", "5s", "--profile", profile, "--tcp", &address]).args(args))
}

fn has_row(text: &str, words: &str) -> bool {
    text.lines().any(|line| line.split_whitespace().eq(words.split(' ')))
}

#[test]
fn it_reads_everything_twice_in_a_row_without_a_write_or_a_breach() {
    let devices = Kind::ALL.map(Device::tcp);
    let entries = devices.each_ref().map(|device| match device.simulator.kind() {
        Kind::NetSure => device.entry(""),
        _ => device.controlled(),
    });
    devices[4].simulator.set_energy(5000.0, 7000.0);
    let run = read_config(&entries, &["--all", "--json"]);
    assert_eq!(run.status, Some(0), "{run:?}");
    let readings: Value = serde_json::from_str(&run.stdout).unwrap();
    assert!(
        readings["storaxe"]["details"]["rack/4"].is_object() && readings["eaton"]["details"]["grid_meter"].is_object()
    );
    assert_eq!(readings["storaxe"]["state"]["warnings"], json!([]));

    let run = read_config(&entries, &[]);
    assert!(has_row(&run.stdout, "soc_pct 55 %") && !run.stdout.contains("/detail/"), "{run:?}");
    assert!(has_row(&run.stdout, "energy_discharged_wh 7000 Wh"), "the Socomec's slow table: {run:?}");
    for Device { simulator, .. } in &devices {
        assert_eq!((simulator.writes(), simulator.breaches()), (vec![], vec![]), "{simulator:?}");
    }
}

#[test]
fn raw_has_the_address_and_the_words_and_a_device_cannot_steer_the_terminal() {
    let product_info = Some([&b"A\x1b[2JB*\x0A\x0A*\x01\x0A\x0B\x02\x00*"[..], &[b'7'; 30], b"*"].concat());
    let pack = Device::serve(Simulator::with_options(Options { product_info, ..Options::new(Kind::NetSure) }));
    // The example of the manual's section 5: 5343 is 53.43 V.
    pack.simulator.override_register(Space::Input, 0x1000, 5343);
    let run = read_alone(&pack, Kind::NetSure.profile(), &["--raw"]);
    assert!(has_row(&run.stdout, "voltage_v FC4 4096 (0x1000) 14DF 53.43 V"), "{run:?}");
    assert!(!run.stdout.contains('\x1b'), "{run:?}");
    let readings: Value =
        serde_json::from_str(&read_alone(&pack, Kind::NetSure.profile(), &["--raw", "--json"]).stdout).unwrap();
    let expected = json!({"value": 53.43, "function": 4, "address": 4096, "words": [5343]});
    assert_eq!(readings["device"]["details"]["pack"]["voltage_v"], expected);
}

#[test]
fn a_device_that_does_not_answer_fails_the_command_but_not_the_others() {
    let (bms, mut pcs) = (Device::tcp(Kind::BmsMini), Device::tcp(Kind::Socomec));
    pcs.unplug();
    let entries = [bms.entry(""), pcs.entry("")];
    let run = read_config(&entries, &[]);
    assert!(run.status == Some(1) && run.stdout.starts_with("bms-mini: "), "{run:?}");
    assert!(run.stderr.starts_with("error: socomec: cannot connect") && run.stderr.lines().count() == 1, "{run:?}");
    assert_eq!(read_config(&entries, &["bms-mini"]).status, Some(0));
    let run = read_config(&entries, &["bms"]);
    assert!(run.status == Some(2) && run.stderr.contains("did you mean `bms-mini`"), "{run:?}");
    let run = read_alone(&bms, Kind::BmsMini.profile(), &["--option", "racks=2"]);
    assert!(run.status == Some(2) && run.stderr.starts_with("error: --option racks: "), "{run:?}");
}

#[test]
fn it_keeps_away_from_the_devices_of_the_running_service() {
    let (site, pack) = (Site::new(), Simulator::new(Kind::NetSure));
    let devices = [Kind::Eaton, Kind::StoraXe, Kind::Socomec].map(Device::tcp);
    let bus = in_background(|| Endpoint::rtu(std::slice::from_ref(&pack)).open_pty(None)).unwrap();
    let mut entries = devices.each_ref().map(|device| device.entry("")).to_vec();
    entries.push(entry(&pack, &format!("serial: {}", bus.path().display())));
    let _gateway = site.run(&entries);
    for name in ["eaton", "storaxe", "socomec", "netsure"] {
        site.client.until_latest(&format!("{name}/availability"), "online");
    }
    let run = read_config(&entries, &[]);
    assert_eq!((run.status, run.stderr.matches("`bessgate watch`").count()), (Some(1), 4), "{run:?}");
    let run = finish(bessgate().args(["scan", "--tcp", &devices[1].addresses()[0].to_string()]));
    assert!(run.status == Some(1) && run.stderr.contains("`bessgate watch`"), "{run:?}");
    devices.iter().for_each(|device| assert_eq!(device.simulator.breaches(), []));
}

#[test]
fn every_listed_profile_prints_as_a_file_that_loads() {
    let listed: Value = serde_json::from_str(&finish(bessgate().args(["profiles", "--json"])).stdout).unwrap();
    let names: Vec<_> = listed.as_array().unwrap().iter().map(|profile| profile["name"].as_str().unwrap()).collect();
    assert!(Kind::ALL.iter().all(|kind| names.contains(&kind.profile())), "{names:?}");
    let (folder, table) = (tempfile::tempdir().unwrap(), finish(bessgate().arg("profiles")).stdout);
    let mut entries = Vec::new();
    for (name, port) in names.into_iter().zip(1..) {
        assert!(table.contains(name));
        let file = folder.path().join(format!("{name}.yaml"));
        fs::write(&file, finish(bessgate().args(["profiles", name])).stdout).unwrap();
        entries.push(format!("{{name: own-{port}, profile: {}, tcp: '127.0.0.{port}'}}", file.display()));
    }
    fs::write(folder.path().join("config.yaml"), config(1, "", &entries)).unwrap();
    assert_eq!(finish(bessgate().args(["check", "--config", "config.yaml"]).current_dir(&folder)).status, Some(0));

    let own = folder.path().join("movicom-bms-mini.yaml");
    assert!(has_row(&read_alone(&Device::tcp(Kind::BmsMini), own.to_str().unwrap(), &[]).stdout, "alarms none"));
    assert_eq!(finish(bessgate().args(["profiles", "tesla"])).status, Some(2));
}
