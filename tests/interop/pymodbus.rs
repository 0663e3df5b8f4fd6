//! The gateway against a pymodbus server that holds the manuals' worked examples. Addresses are those in the PDU.

use std::fmt::Display;
use std::process::Command;

use serde_json::{Value, json};

use crate::mosquitto::Mosquitto;
use crate::support::{Client, Gateway, Process, ReservedPort, config, wait_until};

const CONTROLLED: &str = "control: {enabled: true}";

/// Dropped in this order.
struct Bench {
    gateway: Gateway,
    server: Process,
    client: Client,
    _broker: Mosquitto,
}

impl Bench {
    /// Each device is its name, its profile and further keys.
    fn start(served: &[(&dyn Display, Value)], devices: &[(&str, &str, String)]) -> Self {
        let mut python = Command::new("python3");
        python.arg(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/interop/server.py"));
        let server = Process::spawn(python.args(served.iter().map(|(address, units)| format!("{address}={units}"))));
        server.logs(&["serving"]);
        let broker = Mosquitto::start();
        let client = broker.client();
        let entries: Vec<String> = (devices.iter())
            .map(|(name, profile, keys)| format!("{{name: {name}, profile: {profile}, timeout: 3s, {keys}}}"))
            .collect();
        Self { gateway: Gateway::start(&config(broker.port(), "", &entries)), server, client, _broker: broker }
    }

    #[track_caller]
    fn publishes(&self, device: &str, expected: &Value) {
        let state = self.client.next(&format!("{device}/state"), 1);
        for (key, value) in expected.as_object().unwrap() {
            assert_eq!(state[key].as_f64(), value.as_f64(), "{key} in {state}");
        }
    }

    /// Function, address and values, without the Socomec's keepalive.
    fn writes(&self) -> Vec<String> {
        let log = self.server.log();
        let writes = log.lines().filter_map(|line| line.strip_prefix("write "));
        writes.filter(|write| !write.starts_with("6 4360 ")).map(String::from).collect()
    }
}

fn unit(input: &[(u16, u16)], holding: &[(u16, u16)]) -> Value {
    json!({"input": input, "holding": holding})
}

#[test]
fn eaton_over_tcp() {
    // Three units on the grid, in remote mode, with wide limits at the HMI.
    let running = [(8, 7), (9, 7), (17, 7), (18, 1), (19, 1)];
    let limits = [(31, 120), (32, 120), (33, 120), (34, 120), (36, 100), (104, 1200), (105, 1200)];
    // Sections 3.2.8 and 3.4.
    let examples =
        [(65, 0x13BC), (100, 0xFCAE), (101, 0x0FD7), (102, 0xFFCA), (103, 0x0048), (109, 0x1068), (111, 0x0138)];
    let ports = [(); 3].map(|()| ReservedPort::any());
    let [summary, meter, control] = ports.each_ref().map(ReservedPort::port);
    let (registers, empty) =
        (json!({"0": unit(&[&running[..], &limits, &examples].concat(), &[])}), json!({"0": unit(&[], &[])}));
    let keys =
        format!("tcp: '127.0.0.1:{summary}', options: {{meter_port: {meter}, control_port: {control}}}, {CONTROLLED}");
    let served: [(&dyn Display, Value); 3] = [(&summary, registers), (&meter, empty.clone()), (&control, empty)];
    let bench = Bench::start(&served, &[("eaton", "eaton-xstorage-compact", keys)]);
    let expected = json!({
        "frequency_hz": 50.52, "dc_power_w": 85_000, "dc_voltage_v": 405.5, "dc_current_a": 5.4, "soc_pct": 72,
        "cell_voltage_max_v": 4.2, "temperature_max_c": 31.2,
    });
    bench.publishes("eaton", &expected);

    // Section 5.1.
    bench.client.apply("eaton", json!({"power_w": -28_800, "reactive_power_var": 10_200}));
    let block = [0x0064, 0x0120, 0x0066, 0x0708, 1200, 0, 0, 0, 0, 0, 0, 0x7AB7];
    assert_eq!(bench.writes()[..2], ["16 33 [2]".to_owned(), format!("16 1 {block:?}")]);
}

#[test]
fn storaxe_over_tcp() {
    // Interface 14 on the grid at 50 %, with limits of 999 W (section 3.3) and 200 kW as floats, charging at 12 kW.
    let input = [
        (0, 2),
        (1, 0xFF88),
        (51, 0xC63B),
        (52, 0x8000),
        (13, 2000),
        (55, 0x4843),
        (56, 0x5000),
        (14, 9),
        (57, 0x4479),
        (58, 0xC000),
        // The current limits, of which a zero would forbid that direction.
        (101, 2600),
        (92, 0x4382),
        (111, 13),
        (94, 0x3FA6),
        (125, 50),
        (127, 50),
        (200, 4),
        (201, 14),
    ];
    // A power factor of 1, which asks for no reactive power.
    let holding = [(33, 100)];
    let port = ReservedPort::any();
    let keys = format!("tcp: '{}', {CONTROLLED}", port.address());
    let mut bench =
        Bench::start(&[(&port.port(), json!({"1": unit(&input, &holding)}))], &[("sx", "ads-tec-storaxe", keys)]);
    bench.publishes("sx", &json!({"power_w": -12_000, "max_discharge_power_w": 999, "soc_pct": 50}));

    bench.client.apply("sx", json!({"power_w": -12_000}));
    assert_eq!(bench.gateway.terminate(), Some(0));
    let mut writes = bench.writes();
    let release = writes.split_off(writes.len() - 3);
    assert_eq!(writes[..3], ["6 132 [60]".to_owned(), format!("6 31 [{}]", 0xFF88), "6 32 [0]".to_owned()]);
    assert_eq!(release, ["6 31 [0]", "6 32 [0]", "6 132 [0]"]);
}

#[test]
fn bms_mini_netsure_and_socomec_on_one_serial_line() {
    let folder = tempfile::tempdir().unwrap();
    let ends = ["server", "gateway"].map(|end| folder.path().join(end));
    let terminals = ends.iter().map(|end| format!("pty,rawer,link={}", end.display()));
    let _cable = Process::spawn(Command::new("socat").args(terminals));
    wait_until("the two terminals", || ends.iter().all(|end| end.exists()));

    // Section 5.
    let netsure = [(0x1000, 5343), (0x1001, 9505), (0x1003, 300), (0x1008, 1234), (0x1009, 1234)];
    // Its manual has no example: 62.5 and 53.25 as floats, low word first.
    let bms_mini = [(0x2101, 0x427A), (0x2105, 0x4255)];
    // 100 kVA with a lithium battery, switched on, ready and at full capability (sections 2.1 to 2.3).
    let socomec = [
        (0x1001, 1000),
        (0x1002, 3),
        (0x1100, 3),
        (0x1101, 1),
        (0x1150, 0xC033),
        (0x1154, 1),
        (0x1157, 0xFF06),
        (0x115B, 499),
        (0x115E, 55),
        (0x1169, 16384),
        (0x1170, 5),
    ];
    let units = json!({"39": unit(&netsure, &[]), "32": unit(&bms_mini, &[]), "1": unit(&[], &socomec)});
    let serial = format!("serial: {:?}", ends[1]);
    let devices = [
        ("pack", "vertiv-netsure-lithium", serial.clone()),
        ("bms", "movicom-bms-mini", serial.clone()),
        ("pcs", "socomec-sunsys-pcs2", format!("{serial}, {CONTROLLED}")),
    ];
    let mut bench = Bench::start(&[(&ends[0].display(), units)], &devices);
    let pack = json!({"dc_voltage_v": 53.43, "dc_current_a": 49.5, "temperature_max_c": -10, "soc_pct": 12.34, "soh_pct": 12.34});
    bench.publishes("pack", &pack);
    bench.publishes("bms", &json!({"soc_pct": 62.5, "dc_voltage_v": 53.25}));
    bench.publishes("pcs", &json!({"power_w": -25_000, "frequency_hz": 49.9, "soc_pct": 55}));

    bench.client.apply("pcs", json!({"power_w": 50_000, "reactive_power_var": 25_000}));
    assert_eq!(bench.gateway.terminate(), Some(0));
    assert_eq!(bench.writes(), [format!("16 {} [8192, 4096]", 0x1102), format!("16 {} [0, 0]", 0x1102)]);
}
