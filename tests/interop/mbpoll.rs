//! mbpoll reads the simulators. Addresses, scales and word orders are the manuals'.

use std::process::Command;
use std::slice;

use bessgate_sim::{Endpoint, Kind, Options, Simulator, Write};

use crate::run;
use crate::support::{Device, in_background};

/// `what` has mbpoll's options: `-t 3` is function 4 and `-t 4` is function 3, `-0` counts from 0, and `-B` puts the
/// high word first.
pub fn read(link: &str, what: &str) -> Vec<String> {
    let output = run(Command::new("mbpoll").args(["-1", "-o", "10"]).args(what.split(' ')).args(link.split(' ')));
    let values = output.lines().filter(|line| line.starts_with('[')).filter_map(|line| line.split_whitespace().nth(1));
    values.map(String::from).collect()
}

fn tcp(device: &Device, port: usize) -> String {
    format!("-m tcp -p {} 127.0.0.1", device.addresses()[port].port())
}

fn reads_over_tcp_and_rtu(simulator: &Simulator, cases: &[(&str, &[&str])]) {
    let device = Device::serve(simulator.clone());
    let bus = in_background(|| Endpoint::rtu(slice::from_ref(simulator)).open_pty(None)).unwrap();
    for link in [tcp(&device, 0), format!("-m rtu -b 9600 -P none {}", bus.path().display())] {
        for (what, expected) in cases {
            assert_eq!(read(&link, what), *expected, "{what} {link}");
        }
    }
}

#[test]
fn eaton() {
    let options = Options { soc_pct: 72.0, capacity_wh: Some(250_000.0), ..Options::new(Kind::Eaton) };
    let eaton = Device::serve(Simulator::with_options(options));
    // Sections 3.4.4 and 3.4.6.
    assert_eq!(read(&tcp(&eaton, 0), "-a 0 -0 -t 3:hex -r 103"), ["0x0048"]);
    assert_eq!(read(&tcp(&eaton, 0), "-a 0 -0 -t 3:hex -r 106"), ["0x09C4"]);
    // Discharging is negative, in 0.1 kW.
    eaton.simulator.set_own_power(85_000.0);
    assert_eq!(read(&tcp(&eaton, 0), "-a 0 -0 -t 3:hex -r 24"), ["0xFCAE"]);
}

#[test]
fn bms_mini() {
    let bms = Simulator::with_options(Options { soc_pct: 62.5, cells: 20, ..Options::new(Kind::BmsMini) });
    bms.set_current(0.0);
    // Low word first, which is mbpoll's default.
    reads_over_tcp_and_rtu(&bms, &[("-a 32 -0 -t 3:float -r 0x2100", &["62.5"]), ("-a 32 -0 -t 3 -r 0x2103", &["20"])]);
}

#[test]
fn netsure() {
    let pack = Simulator::with_options(Options { soc_pct: 12.34, ..Options::new(Kind::NetSure) });
    pack.set_current(0.0);
    // Section 5.
    reads_over_tcp_and_rtu(&pack, &[("-a 39 -0 -t 3 -r 0x1008", &["1234"])]);
    pack.set_current(49.5);
    reads_over_tcp_and_rtu(&pack, &[("-a 39 -0 -t 3 -r 0x1001", &["9505"])]);
}

#[test]
fn storaxe() {
    let storaxe = Simulator::new(Kind::StoraXe);
    storaxe.write_as_other_client(&Write::register(31, 0xFF88));
    // Registers count from 1 (section 3.3). 2 is online, and 0xFF88 charges at 12 kW.
    let cases: [(&str, &[&str]); 3] = [
        ("-a 1 -t 3:hex -r 1 -c 2", &["0x0002", "0xFF88"]),
        ("-a 1 -t 3:float -B -r 52", &["-12000"]),
        ("-a 1 -t 4:hex -r 32", &["0xFF88"]),
    ];
    reads_over_tcp_and_rtu(&storaxe, &cases);
}

#[test]
fn socomec() {
    let pcs = Simulator::with_options(Options { running: true, ..Options::new(Kind::Socomec) });
    pcs.write_as_other_client(&Write::register(0x1102, 8192));
    // 100 kVA in three modules. 16384 is the rated power, and power is in 0.1 kW.
    reads_over_tcp_and_rtu(
        &pcs,
        &[("-a 1 -0 -t 4 -r 0x1001 -c 2", &["1000", "3"]), ("-a 1 -0 -t 4 -r 0x1157", &["500"])],
    );
}
