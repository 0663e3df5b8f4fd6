//! mbpoll, pymodbus and a second gateway as clients of `share` and `serve`.

use std::io::Read;
use std::net::TcpStream;
use std::process::Command;
use std::time::Duration;

use bessgate_sim::{Kind, Options, Simulator, Space};
use serde_json::json;

use crate::mbpoll::read;
use crate::run;
use crate::support::{Device, Process, ReservedPort, Site, wait_until};

fn pymodbus(port: &ReservedPort, requests: &[&str]) -> String {
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/interop/client.py");
    run(Command::new("python3").args([script, &port.port().to_string(), "1"]).args(requests))
}

fn shared(device: &Device, port: &ReservedPort, more: &str) -> [String; 1] {
    [device.entry(&format!("control: {{enabled: true}}, share: {{listen: '{}', {more}}}", port.address()))]
}

#[test]
fn a_pcs_that_takes_one_connection_is_read_by_others_under_a_lease() {
    let (site, mut pcs, port) = (Site::new(), Device::tcp(Kind::Socomec), ReservedPort::any());
    let gateway = site.run(&shared(&pcs, &port, ""));
    gateway.logs(&["share: serving"]);
    site.client.next("socomec/state", 3);
    site.client.apply("socomec", json!({"power_w": 50_000}));
    site.client.until("socomec/state", |state| state["power_w"] == 50_000);

    // 100 kVA in three modules. 16384 is the rated power, and power is in 0.1 kW.
    let link = format!("-m tcp -p {} 127.0.0.1", port.port());
    assert_eq!(read(&link, "-a 1 -0 -t 4 -r 0x1001 -c 2"), ["1000", "3"]);
    assert_eq!(read(&link, "-a 1 -0 -t 4 -r 0x1157"), ["500"]);
    let outcomes = pymodbus(&port, &["write:0x1102:0", "read:0x1102:1"]);
    assert_eq!(outcomes, "{\"exception\": 1}\n[8192]\n");
    assert_eq!((pcs.simulator.power_w(), pcs.simulator.breaches()), (50_000.0, vec![]));

    pcs.unplug();
    site.client.until_latest("socomec/availability", "offline");
    assert_eq!(pymodbus(&port, &["read:0x1157:1"]), "{\"exception\": 11}\n");
}

#[test]
fn a_reload_opens_moves_and_closes_the_port_and_clients_are_limited() {
    let (site, pcs, ports) = (Site::new(), Device::tcp(Kind::Socomec), [(); 2].map(|()| ReservedPort::any()));
    let open = || ports.each_ref().map(|port| TcpStream::connect(port.address()).is_ok());
    let mut gateway = site.run(&[pcs.entry("")]);
    site.client.next("socomec/state", 1);
    assert_eq!(open(), [false, false]);
    gateway.reload(&site.config(&shared(&pcs, &ports[0], "")));
    wait_until("the first port is open", || open() == [true, false]);
    gateway.reload(&site.config(&shared(&pcs, &ports[1], "max_clients: 1")));
    wait_until("the port has moved", || open() == [false, true]);
    wait_until("the device is read", || pymodbus(&ports[1], &["read:0x1002:1"]) == "[3]\n");

    let [_first, mut second] = [(); 2].map(|()| TcpStream::connect(ports[1].address()).unwrap());
    second.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
    assert_eq!(second.read(&mut [0]).unwrap(), 0);
    gateway.logs(&["`share.max_clients`"]);
    gateway.reload(&site.config(&[pcs.entry("")]));
    wait_until("both ports are closed", || open() == [false, false]);
}

#[test]
fn a_bms_is_read_as_a_netsure_pack_by_mbpoll_and_by_a_second_gateway() {
    let bms = Device::serve(Simulator::with_options(Options { soc_pct: 62.5, ..Options::new(Kind::BmsMini) }));
    bms.simulator.set_current(49.5);
    for (address, value) in [(0x2100, 62.5_f32), (0x2104, 53.43)] {
        bms.simulator.override_registers(
            Space::Input,
            address,
            &[value.to_bits() as u16, (value.to_bits() >> 16) as u16],
        );
    }
    let (folder, site, controller) = (tempfile::tempdir().unwrap(), Site::new(), Site::new());
    let [near, far] = ["near", "far"].map(|name| folder.path().join(name));
    let served = |unit_id| {
        [bms.entry(&format!(
            "serve: {{as: vertiv-netsure-lithium, serial: {{path: {}}}, unit_id: {unit_id}}}",
            near.display()
        ))]
    };
    let mut gateway = site.run(&served(39));
    gateway.logs(&["serve: cannot open"]);
    let _cable = Process::spawn(
        Command::new("socat").args([&near, &far].map(|end| format!("pty,raw,echo=0,link={}", end.display()))),
    );
    gateway.logs(&["serve: answering"]);
    wait_until("the cable has two ends", || far.exists());
    site.client.next(&format!("{}/state", bms.name()), 1);
    // The examples of the manual's section 5.
    assert_eq!(
        read(&format!("-m rtu -b 9600 -P none {}", far.display()), "-a 39 -0 -t 3 -r 0x1000 -c 2"),
        ["5343", "9505"]
    );

    gateway.reload(&site.config(&served(40)));
    let _second = controller
        .run(&[format!("{{name: pack, profile: vertiv-netsure-lithium, serial: {}, unit_id: 40}}", far.display())]);
    let state = controller.client.next("pack/state", 1);
    let shown =
        json!([state["dc_voltage_v"], state["dc_current_a"], state["soc_pct"], state["status"], state["alarms"]]);
    assert_eq!(shown, json!([53.43, 49.5, 62.5, "discharging", []]));
    controller.client.until("pack/info", |info| info["model"] == "BMS Mini");

    bms.simulator.override_register(Space::Input, 0x2007, 1 << 2);
    controller.client.until("pack/state", |state| state["alarms"] == json!(["cell_overvoltage_protection"]));
    drop(bms);
    controller.client.until_latest("pack/availability", "offline");
}
