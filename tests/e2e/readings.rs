//! What a running gateway publishes, over each kind of link.

use std::net::{Ipv4Addr, Ipv6Addr};

use bessgate_sim::{Endpoint, Framing, Kind, Options, Simulator};
use serde_json::Value;

use crate::support::{Client, Device, Gateway, Site, entry, in_background};

const STATE_KEYS: &str = "time seq status grid_state remote_control soc_pct soh_pct power_w reactive_power_var \
    frequency_hz dc_power_w dc_voltage_v dc_current_a max_charge_power_w max_discharge_power_w energy_charged_wh \
    energy_discharged_wh cell_voltage_min_v cell_voltage_max_v temperature_min_c temperature_max_c alarms warnings";
const INFO_KEYS: &str = "profile manufacturer model serial_number firmware rated_power_w capacity_wh";

/// Each has a state of charge of its own, so that a reply given to the wrong device shows.
fn numbered<const N: usize>(kinds: [Kind; N]) -> [Simulator; N] {
    std::array::from_fn(|index| {
        let (unit_id, soc_pct) = (index as u8 + 1, 20.0 + 10.0 * index as f64);
        Simulator::with_options(Options { unit_id, soc_pct, ..Options::new(kinds[index]) })
    })
}

fn assert_all_published(site: &Site, simulators: &[Simulator]) {
    for simulator in simulators {
        let topic = format!("{}/state", simulator.kind().name());
        site.client.until(&topic, |state| state["seq"] == 3);
        for (state, seq) in site.client.all(&topic).iter().zip(1..) {
            let keys: Vec<&String> = state.as_object().unwrap().keys().collect();
            assert_eq!(keys, STATE_KEYS.split_whitespace().collect::<Vec<_>>());
            assert_eq!(state["seq"], seq);
            assert!((state["soc_pct"].as_f64().unwrap() - simulator.soc_pct()).abs() <= 1.0, "{topic}: {state}");
            assert_eq!(state["alarms"], Value::Array(Vec::new()));
        }
        assert_eq!(simulator.breaches(), []);
    }
    assert_retained(site, simulators);
}

fn assert_retained(site: &Site, simulators: &[Simulator]) {
    let latecomer = Client::connect(site.broker.port());
    let mut expected = vec!["status".to_owned()];
    latecomer.until_latest("status", "online");
    for simulator in simulators {
        let [availability, info, control] =
            ["availability", "info", "control"].map(|leaf| format!("{}/{leaf}", simulator.kind().name()));
        latecomer.until_latest(&availability, "online");
        latecomer.until(&control, |control| control["state"] == "disabled");
        let payload = latecomer.until(&info, |info| info["profile"] == simulator.kind().profile());
        assert!(INFO_KEYS.split(' ').all(|key| payload.get(key).is_some()), "{payload}");
        expected.extend([availability, info, control]);
    }
    let stored = latecomer.messages().into_iter().filter(|message| message.retained);
    let mut retained: Vec<String> = stored.map(|message| message.topic).collect();
    retained.sort();
    expected.sort();
    assert_eq!(retained, expected);
}

/// The Eaton has only Modbus TCP.
const RTU_KINDS: [Kind; 4] = [Kind::BmsMini, Kind::NetSure, Kind::StoraXe, Kind::Socomec];

fn run_bus(site: &Site, units: &[Simulator], address: &str) -> Gateway {
    site.run(&units.iter().map(|unit| entry(unit, address)).collect::<Vec<_>>())
}

#[test]
fn all_five_are_published_over_tcp() {
    let site = Site::new();
    let simulators = numbered(Kind::ALL);
    let devices = simulators.clone().map(Device::serve);
    let _gateway = site.run(&devices.each_ref().map(|device| device.entry("")));
    assert_all_published(&site, &simulators);
}

#[test]
fn several_units_are_published_from_one_serial_port() {
    let site = Site::new();
    let units = numbered(RTU_KINDS);
    let bus = in_background(|| Endpoint::rtu(&units).open_pty(None)).unwrap();
    let _gateway = run_bus(&site, &units, &format!("serial: {{path: {:?}, baud: 115200}}", bus.path()));
    assert_all_published(&site, &units);
}

#[test]
fn several_units_are_published_through_one_converter() {
    let site = Site::new();
    let units = numbered(RTU_KINDS);
    let converter = in_background(|| Endpoint::rtu(&units).listen((Ipv4Addr::LOCALHOST, 0).into())).unwrap();
    let _gateway = run_bus(&site, &units, &format!("rtu_over_tcp: '{}'", converter.address()));
    assert_all_published(&site, &units);
    assert_eq!(units[0].connection_count(), 1);
}

#[test]
fn an_address_may_be_ipv6_or_a_name() {
    let site = Site::new();
    let mut by_ipv6 = Device::unplugged(Simulator::new(Kind::StoraXe), Framing::Tcp, Ipv6Addr::LOCALHOST.into());
    by_ipv6.plug_in();
    let by_name = Device::tcp(Kind::Socomec);
    let config = site.config(&[by_ipv6.entry(""), by_name.entry("")]);
    let _gateway = Gateway::start(&config.replace("127.0.0.1", "localhost"));
    site.client.until("storaxe/state", |state| state["soc_pct"] == 55);
    site.client.until("socomec/state", |state| state["soc_pct"] == 55);
}
