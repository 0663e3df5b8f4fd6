//! `bessgate scan`

use std::time::Duration;

use bessgate_sim::{Endpoint, Fault, Kind, Options, Rule, Simulator, Space};
use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::program::{bessgate, finish};
use crate::support::{Device, Process, in_background, wait_until};

fn at(kind: Kind, unit_id: u8) -> Simulator {
    Simulator::with_options(Options { unit_id, ..Options::new(kind) })
}

fn scan(args: &[&str]) -> Value {
    let run = finish(bessgate().args(["scan", "--json"]).args(args));
    serde_json::from_str(&run.stdout).unwrap_or_else(|_| panic!("{run:?}"))
}

fn profiles(found: &Value) -> Value {
    found["units"].as_array().unwrap().iter().map(|unit| json!([unit["unit_id"], unit["profile"]])).collect()
}

/// Asking for another vendor's registers is the point of a scan; no other rule may be broken.
fn assert_unharmed(simulator: &Simulator) {
    let is_harm = |rule| !matches!(rule, Rule::UnsupportedFunction | Rule::UndefinedAddress);
    let harm: Vec<_> = simulator.breaches().into_iter().filter(|breach| is_harm(breach.rule)).collect();
    assert_eq!((harm, simulator.writes()), (vec![], vec![]), "{simulator:?}");
}

#[test]
fn each_product_is_recognized_even_at_the_unit_id_of_another() {
    std::thread::scope(|scope| {
        for (kind, unit_id) in Kind::ALL.into_iter().flat_map(|kind| [0, 1, 32, 39].map(|unit_id| (kind, unit_id))) {
            scope.spawn(move || {
                let device = Device::serve(at(kind, unit_id));
                let (address, units) = (device.addresses()[0].to_string(), unit_id.to_string());
                let found = scan(&["--tcp", &address, "--units", &units, "--timeout", "5s"]);
                assert_eq!(profiles(&found), json!([[unit_id, kind.profile()]]));
                assert_unharmed(&device.simulator);
            });
        }
    });
}

#[test]
fn a_storaxe_whose_garbage_resembles_a_pack_is_still_a_storaxe() {
    let device = Device::serve(at(Kind::StoraXe, 39));
    let pack = [5343, 10_000, 550, 645, 681, 0, 0, 0, 5500, 9800];
    device.simulator.override_registers(Space::Input, 0x1000, &pack);
    let found = scan(&["--tcp", &device.addresses()[0].to_string(), "--units", "39", "--timeout", "5s"]);
    assert_eq!(profiles(&found), json!([[39, "ads-tec-storaxe"]]));
}

#[test]
fn the_printed_config_reaches_all_of_an_eatons_ports() {
    let eaton = Device::tcp(Kind::Eaton);
    let [summary, meter, control] = eaton.addresses()[..] else { panic!() };
    let ports = [format!("--meter-port={}", meter.port()), format!("--control-port={}", control.port())];
    let run =
        finish(bessgate().args(["scan", "--units", "0", "--timeout", "5s", "--tcp", &summary.to_string()]).args(ports));
    assert!(run.stdout.contains(&format!("control_port: {}", control.port())), "{run:?}");
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, &run.stdout).unwrap();
    assert_eq!(finish(bessgate().args(["check", "--config"]).arg(file.path())).status, Some(0));
    let run = finish(bessgate().args(["read", "--all", "--config"]).arg(file.path()));
    assert!(run.stdout.contains("eaton-1/detail/grid_meter"), "{run:?}");
    assert_eq!(eaton.simulator.breaches(), []);
}

#[test]
fn a_bus_gives_its_units_with_the_slow_and_the_unknown_ones() {
    let units = [(Kind::Socomec, 8), (Kind::BmsMini, 32), (Kind::NetSure, 39), (Kind::NetSure, 41), (Kind::Socomec, 7)];
    let units = units.map(|(kind, unit_id)| at(kind, unit_id));
    units[3].override_register(Space::Input, 0x1000, 0);
    // The first replies during another unit's turn, and the last when no more is asked.
    for slow in [&units[0], &units[4]] {
        slow.inject(Fault::Late(Duration::from_millis(1550)));
    }
    let bus = in_background(|| Endpoint::rtu(&units).open_pty(None)).unwrap();
    let found = scan(&["--serial", bus.path().to_str().unwrap(), "--units", "8,40,32,39,41,7", "--timeout", "1s"]);
    let [pcs, bms, pack] = [Kind::Socomec, Kind::BmsMini, Kind::NetSure].map(Kind::profile);
    assert_eq!(profiles(&found), json!([[7, pcs], [8, pcs], [32, bms], [39, pack], [41, null]]));
    assert_eq!(found["devices"][1]["timeout"], "3s");
    assert_eq!(found["devices"].as_array().unwrap().len(), 4);
    units.iter().for_each(assert_unharmed);
}

#[test]
fn a_device_that_ignores_the_unit_id_is_listed_once() {
    let units = [32, 33, 213].map(|unit_id| at(Kind::BmsMini, unit_id));
    let server = in_background(|| Endpoint::tcp(&units).listen(([127, 0, 0, 1], 0).into())).unwrap();
    let found = scan(&["--tcp", &server.address().to_string(), "--units", "32-33", "--timeout", "5s"]);
    assert_eq!(profiles(&found), json!([[32, "movicom-bms-mini"]]));
}

#[test]
fn a_host_that_answers_quickly_is_hurried_and_its_slow_unit_is_still_found() {
    let units = [at(Kind::Socomec, 1), at(Kind::NetSure, 41), at(Kind::NetSure, 54)];
    units[2].inject(Fault::Late(Duration::from_millis(600)));
    let server = in_background(|| Endpoint::tcp(&units).listen(([127, 0, 0, 1], 0).into())).unwrap();
    let found = scan(&["--tcp", &server.address().to_string(), "--units", "1,40,41,53,54"]);
    let [pcs, pack] = [Kind::Socomec, Kind::NetSure].map(Kind::profile);
    assert_eq!(profiles(&found), json!([[1, pcs], [41, pack], [54, pack]]));
    units.iter().for_each(assert_unharmed);
}

#[test]
fn the_output_may_be_pasted_at_the_end_of_the_packaged_config() {
    let mut config = include_str!("../../config/config.yaml").to_owned();
    for (kind, unit) in [(Kind::Socomec, "1"), (Kind::BmsMini, "32")] {
        let device = Device::tcp(kind);
        let address = device.addresses()[0].to_string();
        config += &finish(bessgate().args(["scan", "--timeout", "2s", "--units", unit, "--tcp", &address])).stdout;
    }
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, config).unwrap();
    let run = finish(bessgate().arg("check").arg(file.path()));
    assert!(run.stderr.contains("is valid: 2 devices"), "{run:?}");
}

#[test]
fn an_interrupted_scan_prints_what_it_has_found() {
    let units = [at(Kind::Socomec, 1), at(Kind::BmsMini, 32)];
    let bus = in_background(|| Endpoint::rtu(&units).open_pty(None)).unwrap();
    let mut scan = Process::spawn(bessgate().args(["scan", "--timeout", "2s", "--serial"]).arg(bus.path()));
    wait_until("the second unit to be asked", || units[1].request_count() > 0);
    scan.signal(Signal::SIGINT);
    assert_eq!(scan.exit_status(), Some(0));
    scan.logs(&["profile: socomec-sunsys-pcs2"]);
}

#[test]
fn finding_nothing_fails_and_says_what_to_try() {
    let pack = at(Kind::NetSure, 39);
    pack.inject(Fault::Echo);
    let bus = in_background(|| Endpoint::rtu(&[pack]).open_pty(None)).unwrap();
    let path = bus.path().to_str().unwrap();
    for (args, status, advice) in [
        (&["--serial", path, "--units", "39", "--timeout", "2s"][..], 1, "add --echo"),
        (&["--serial", path, "--units", "39", "--timeout", "2s", "--echo"], 0, "vertiv-netsure-lithium"),
        (&["--serial", path, "--units", "0-3"], 2, "1 to 247"),
        (&["--serial", path, "--baud", "12"], 2, "--baud: "),
        (&["--tcp", "127.0.0.0/24"], 2, "--tcp: expected a host"),
        (&[], 2, "--serial"),
    ] {
        let run = finish(bessgate().arg("scan").args(args));
        assert!(run.status == Some(status) && run.stderr.contains(advice), "{args:?}: {run:?}");
    }
}
