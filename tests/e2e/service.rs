//! The gateway as a service: a refused start, reloads, systemd's messages and its log.

use std::io::ErrorKind;
use std::net::TcpListener;
use std::os::unix::net::UnixDatagram;

use bessgate_sim::{Kind, Write};
use serde_json::json;

use crate::program::bessgate;
use crate::support::{Device, Gateway, PATIENCE, Relay, Site, config, wait_until};

#[test]
fn a_bad_config_exits_2_before_any_connection_is_made() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    let good = format!("{{name: a, profile: ads-tec-storaxe, tcp: '{address}', control: {{enabled: true}}}}");
    let bad = format!("{{name: b, profile: socomec-sunsys-pcs2, tcp: '{address}', unit_id: 2, poll_interval: 5ms}}");
    let no_ca = format!("mqtt: {{url: 'mqtts://{address}', tls: {{ca_file: config.yaml}}}}\ndevices: [{good}]");
    for (yaml, message) in [
        (config(address.port(), "", &[good, bad]), &["config.yaml, line 5", "poll_interval", "20ms"][..]),
        (no_ca, &["mqtt.tls.ca_file", "PEM"]),
    ] {
        let mut gateway = Gateway::start(&yaml);
        assert_eq!(gateway.exit_status(), Some(2));
        gateway.logs(message);
    }
    listener.set_nonblocking(true).unwrap();
    assert_eq!(listener.accept().unwrap_err().kind(), ErrorKind::WouldBlock);
}

#[test]
fn sighup_releases_a_changed_device_keeps_an_untouched_one_and_survives_a_bad_file() {
    let site = Site::new();
    let [untouched, changed, added] = [Kind::Socomec, Kind::StoraXe, Kind::NetSure].map(Device::tcp);
    let mut gateway = site.run(&[untouched.controlled(), changed.controlled()]);
    site.client.apply("socomec", json!({"power_w": 25_000}));
    site.client.apply("storaxe", json!({"power_w": 25_000}));
    untouched.simulator.clear_log();

    gateway.reload("devices: [{name: socomec, profil: x}]");
    gateway.logs(&["not reloaded", "line 1", "profil"]);
    site.client.next("storaxe/state", 1);
    assert_eq!(changed.simulator.power_w(), 25_000.0);

    let limited = changed.entry("control: {enabled: true, max_discharge_power_w: 10000}");
    gateway.reload(&site.config(&[untouched.controlled(), limited, added.entry("")]));
    gateway.logs(&["config reloaded"]);
    assert!(!changed.simulator.under_remote_control());
    site.client.until("storaxe/event", |event| event["kind"] == "lease_ended");
    site.client.until_latest("netsure/availability", "online");
    let result = site.client.command("storaxe", json!({"power_w": 25_000}));
    assert!(result["status"] == "rejected" && result["reason"].to_string().contains("10000"), "{result}");

    assert_eq!((untouched.simulator.power_w(), untouched.simulator.connection_count()), (25_000.0, 1));
    let is_keepalive = |write: &Write| write.address == 0x1108;
    assert!(untouched.simulator.writes().iter().all(is_keepalive));
    assert_eq!(site.client.all("socomec/control").last().unwrap()["state"], "active");
    assert_eq!(site.client.all("status"), ["online"]);
    assert_eq!(changed.simulator.breaches(), []);
}

#[test]
fn systemd_is_told_of_readiness_progress_reloads_and_the_stop() {
    let (site, storaxe, folder) = (Site::new(), Device::tcp(Kind::StoraXe), tempfile::tempdir().unwrap());
    let path = folder.path().join("notify");
    let socket = UnixDatagram::bind(&path).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    let hears = |wanted: &str| {
        wait_until(wanted, || {
            let mut message = [0; 1024];
            let length = socket.recv(&mut message).unwrap();
            str::from_utf8(&message[..length]).unwrap().lines().any(|line| line == wanted)
        });
    };
    let relay = Relay::to(site.broker.port());
    let config = config(relay.port(), "", &[storaxe.controlled()]);
    let mut gateway = Gateway::start_with(&config, bessgate().env("NOTIFY_SOCKET", &path));

    hears("READY=1");
    site.client.apply("storaxe", json!({"power_w": 1000}));
    hears("STATUS=1 of 1 device online, broker connected, 1 lease");
    relay.cut();
    hears("STATUS=1 of 1 device online, broker not connected, 1 lease");
    hears("WATCHDOG=1");
    gateway.reload(&config);
    hears("RELOADING=1");
    hears("READY=1");
    assert_eq!(gateway.terminate(), Some(0));
    hears("STOPPING=1");
}

#[test]
fn no_password_reaches_the_log() {
    let site = Site::new();
    for mqtt in ["url: 'mqtt://plant:hunter2@HOST'", "url: 'mqtt://HOST', username: plant, password: hunter2"] {
        let relay = Relay::to(site.broker.port());
        let yaml = format!("mqtt: {{{mqtt}}}").replace("HOST", &format!("127.0.0.1:{}", relay.port()));
        let mut gateway = Gateway::start_with(&yaml, bessgate().env("BESSGATE_LOG", "trace"));
        gateway.logs(&["connected to MQTT broker"]);
        relay.cut();
        gateway.logs(&["cannot connect"]);
        gateway.reload(&yaml.replace("hunter2", "hunter2-new"));
        gateway.logs(&["does not apply the changes under mqtt"]);
        gateway.reload(&yaml.replace("hunter2", "hunter2': ["));
        gateway.logs(&["not reloaded"]);
        assert_eq!(gateway.terminate(), Some(0));
        assert!(!gateway.log().contains("hunter2"));
    }
}
