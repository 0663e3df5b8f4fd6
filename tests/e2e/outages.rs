//! Devices, serial adapters and the broker come and go, and the gateway stays.

use std::fs::{self, File, Permissions};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;

use bessgate_sim::{Endpoint, Kind, PtyBus, Simulator};

use crate::program::bessgate;
use crate::support::{Device, Gateway, ReservedPort, Site, config, entry, in_background, wait_until};

const NOBODY: u32 = 65534;

#[test]
fn a_device_and_the_broker_may_be_down_at_start_and_come_and_go() {
    let port = ReservedPort::any();
    let (mut late, steady) = (Device::tcp(Kind::BmsMini), Device::tcp(Kind::NetSure));
    late.unplug();
    let devices = [&late, &steady].map(|device| device.entry("poll_interval: 100ms"));
    let mut gateway = Gateway::start(&config(port.port(), "", &devices));
    gateway.logs(&["MQTT broker", "cannot connect"]);
    gateway.logs(&["bms-mini: offline", &late.addresses()[0].to_string(), "refused"]);
    wait_until("polls without a broker", || steady.simulator.request_count() > 5);

    let site = Site::on_port(port.port());
    site.client.until_latest("status", "online");
    site.client.until_latest("netsure/availability", "online");
    site.client.until_latest("bms-mini/availability", "offline");
    assert!(site.client.all("bms-mini/state").is_empty());

    late.plug_in();
    site.client.until_latest("bms-mini/availability", "online");
    site.client.next("bms-mini/state", 1);
    late.unplug();
    site.client.until_latest("bms-mini/availability", "offline");
    assert!(site.client.all("netsure/availability").ends_with(&["online".into()]));

    drop(site);
    late.plug_in();
    let site = Site::on_port(port.port());
    site.client.until_latest("status", "online");
    site.client.until_latest("bms-mini/availability", "online");
    site.client.until("netsure/info", |info| info["model"] == "48LIB100");
    site.client.next("bms-mini/state", 1);
    assert_eq!(steady.simulator.connection_count(), 1);
    assert_eq!(gateway.terminate(), Some(0));
}

#[test]
fn without_control_nothing_is_written_over_start_reconnect_and_shutdown() {
    let site = Site::new();
    let mut devices = Kind::ALL.map(Device::tcp);
    let mut gateway = site.run(&devices.each_ref().map(|device| device.entry("")));
    for device in &devices {
        site.client.until_latest(&format!("{}/availability", device.name()), "online");
        for command in [r#"{"power_w": 1000}"#, r#"{"action": "release"}"#, r#"{"action": "reset_alarms"}"#] {
            let result = site.client.command(device.name(), command.parse().unwrap());
            assert_eq!(result["status"], "rejected", "{result}");
        }
    }

    let connections = devices.each_ref().map(|device| device.simulator.connection_count());
    for device in &mut devices {
        device.unplug();
        device.plug_in();
    }
    for (device, before) in devices.iter().zip(connections) {
        wait_until("a new connection", || device.simulator.connection_count() > before);
    }
    site.client.forget();
    for device in &devices {
        let topic = format!("{}/state", device.name());
        wait_until("two more polls", || site.client.all(&topic).len() >= 2);
    }

    assert_eq!(gateway.terminate(), Some(0));
    for device in &devices {
        assert_eq!((device.simulator.writes(), device.simulator.breaches()), (vec![], vec![]), "{}", device.name());
    }
}

fn plug_in(symlink: Option<&Path>) -> PtyBus {
    in_background(|| Endpoint::rtu(&[Simulator::new(Kind::NetSure)]).open_pty(symlink)).unwrap()
}

fn pack_on(port: &Path) -> [String; 1] {
    [entry(&Simulator::new(Kind::NetSure), &format!("serial: {port:?}, poll_interval: 100ms"))]
}

#[test]
fn a_serial_adapter_may_be_absent_unplugged_and_replugged() {
    let (site, folder) = (Site::new(), tempfile::tempdir().unwrap());
    let port = folder.path().join("ttyUSB0");
    let gateway = site.run(&pack_on(&port));
    gateway.logs(&["ttyUSB0", "is the adapter plugged in?"]);
    for _ in 0..2 {
        let adapter = plug_in(Some(&port));
        site.client.until_latest("netsure/availability", "online");
        site.client.next("netsure/state", 1);
        drop(adapter);
        site.client.until_latest("netsure/availability", "offline");
    }
}

#[test]
fn a_serial_port_in_use_is_named_and_taken_once_it_is_free() {
    let (first_site, site, adapter) = (Site::new(), Site::new(), plug_in(None));
    let mut holder = first_site.run(&pack_on(adapter.path()));
    first_site.client.until_latest("netsure/availability", "online");

    let gateway = site.run(&pack_on(adapter.path()));
    gateway.logs(&[adapter.path().to_str().unwrap(), "in use by another program"]);
    first_site.client.next("netsure/state", 2);
    assert!(site.client.all("netsure/state").is_empty());

    assert_eq!(holder.terminate(), Some(0));
    site.client.until_latest("netsure/availability", "online");
}

#[test]
fn a_serial_port_that_is_not_permitted_is_named_and_taken_once_it_is() {
    let (site, adapter) = (Site::new(), plug_in(None));
    fs::set_permissions(adapter.path(), Permissions::from_mode(0o000)).unwrap();

    // Root may open any port. Another user may not reach the program by its path, but can by a descriptor.
    let binary = File::open(bessgate().get_program()).unwrap();
    let mut program = Command::new(format!("/proc/self/fd/{}", binary.as_raw_fd()));
    if fs::metadata(adapter.path()).unwrap().uid() == 0 {
        program.uid(NOBODY).gid(NOBODY);
    }
    let gateway = Gateway::start_with(&site.config(&pack_on(adapter.path())), program.env_clear());
    gateway.logs(&[adapter.path().to_str().unwrap(), "permission denied", "dialout"]);

    fs::set_permissions(adapter.path(), Permissions::from_mode(0o606)).unwrap();
    site.client.until_latest("netsure/availability", "online");
}
