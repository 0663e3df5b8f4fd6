//! Devices that are not what their config says, or that break the standard.

use std::fs;
use std::net::Ipv4Addr;

use bessgate_sim::{Fault, Framing, Kind, Simulator, Space};

use crate::program::{Finished, bessgate, finish};
use crate::support::{Device, Gateway, Site, config};

fn read(key: &str, device: &Device, args: &[&str]) -> Finished {
    let address = device.addresses()[0].to_string();
    finish(
        bessgate().args(["read", "--timeout", "2s", "--profile", "vertiv-netsure-lithium", key, &address]).args(args),
    )
}

#[test]
fn read_tells_tcp_from_rtu_over_tcp() {
    let cases = [
        (Framing::Rtu, "--tcp", "it answers Modbus RTU frames, not Modbus TCP; use `rtu_over_tcp`"),
        (Framing::Tcp, "--rtu-over-tcp", "it answers Modbus TCP, not RTU frames; use `tcp`"),
    ];
    for (framing, key, advice) in cases {
        let mut pack = Device::unplugged(Simulator::new(Kind::NetSure), framing, Ipv4Addr::LOCALHOST.into());
        pack.plug_in();
        let run = read(key, &pack, &[]);
        assert!(run.status == Some(1) && run.stderr.contains(advice), "{run:?}");
    }
}

#[test]
fn read_names_what_to_tolerate() {
    let pack = Device::tcp(Kind::NetSure);
    pack.simulator.inject(Fault::UnitId(0));
    let run = read("--tcp", &pack, &[]);
    assert!(run.status == Some(1) && run.stderr.contains("try `tolerate: [unit_id]`"), "{run:?}");

    pack.simulator.inject(Fault::LongException);
    pack.simulator.inject(Fault::RefuseProductInfo);
    let run = read("--tcp", &pack, &["--tolerate", "unit_id"]);
    assert!(run.status == Some(0) && run.stderr.contains("try `tolerate: [unit_id, length]`"), "{run:?}");
}

#[test]
fn a_counter_that_has_wrapped_goes_on_after_a_restart() {
    let (site, pack, folder) = (Site::new(), Device::tcp(Kind::NetSure), tempfile::tempdir().unwrap());
    pack.simulator.inject(Fault::UnitId(0));
    let profile = "{name: narrow, tolerate: [unit_id], state: {energy_discharged_wh: main.energy_wh}, tables: [{function: 4, \
        addresses: [0x100B, 0x100B], read: poll, groups: {main: [{address: 0x100B, name: energy_wh}]}}]}";
    let file = folder.path().join("narrow.yaml");
    fs::write(&file, profile).unwrap();
    let entry = format!(
        "{{name: pack, profile: {}, tcp: '{}', unit_id: 39, poll_interval: 100ms}}",
        file.display(),
        pack.addresses()[0]
    );
    let counts_to = |register, total: u32| {
        pack.simulator.override_register(Space::Input, 0x100B, register);
        site.client.until("pack/state", |state| state["energy_discharged_wh"] == total);
    };
    pack.simulator.override_register(Space::Input, 0x100B, 65_500);
    let mut gateway = Gateway::start(&config(site.broker.port(), "state_dir: state", &[entry]));
    counts_to(65_500, 65_500);
    counts_to(30, 65_566);
    assert_eq!(gateway.terminate(), Some(0));
    gateway.start_again();
    counts_to(50, 65_586);
}
