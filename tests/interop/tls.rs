//! TLS against Mosquitto, with certificates that OpenSSL makes for each test.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use bessgate_sim::Kind;
use serde_json::json;
use tempfile::TempDir;

use crate::mosquitto::Mosquitto;
use crate::run;
use crate::support::program::bessgate;
use crate::support::{Device, Gateway, ReservedPort};

const NEW_KEY: &str = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes";
const VALID: &str = "-days 2";
const EXPIRED: &str = "-startdate 20200101000000Z -enddate 20200102000000Z";
const AUTHORITY: &str = "[ca]\ndefault_ca = test\n[test]\ndatabase = index\nnew_certs_dir = .\nrand_serial = yes\n\
    default_md = sha256\ncopy_extensions = copy\npolicy = policy\n[policy]\ncommonName = supplied\n";

struct Authority(TempDir);

impl Authority {
    fn new() -> Self {
        let authority = Self(tempfile::tempdir().unwrap());
        fs::write(authority.file("ca.conf"), AUTHORITY).unwrap();
        fs::write(authority.file("index"), "").unwrap();
        authority.openssl(&format!("req -x509 {NEW_KEY} {VALID} -subj /CN=authority -keyout ca.key -out ca.pem"));
        authority
    }

    fn file(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn openssl(&self, arguments: &str) {
        run(Command::new("openssl").args(arguments.split(' ')).current_dir(self.0.path()));
    }

    /// Returns the certificate and its key.
    fn issue(&self, host: &str, validity: &str) -> [PathBuf; 2] {
        let subject = format!("-subj /CN={host} -addext subjectAltName=DNS:{host}");
        self.openssl(&format!("req -new {NEW_KEY} {subject} -keyout {host}.key -out request"));
        self.openssl(&format!(
            "ca -batch -config ca.conf -cert ca.pem -keyfile ca.key {validity} -in request -out {host}.pem"
        ));
        ["pem", "key"].map(|extension| self.file(&format!("{host}.{extension}")))
    }

    /// As `openssl req -x509` makes it, marked as an authority.
    fn self_signed(&self, name: &str, subject: &str) -> [PathBuf; 2] {
        self.openssl(&format!("req -x509 {NEW_KEY} {VALID} -subj {subject} -keyout {name}.key -out {name}.pem"));
        ["pem", "key"].map(|extension| self.file(&format!("{name}.{extension}")))
    }

    fn as_ca_file(&self) -> String {
        format!("ca_file: {:?}", self.file("ca.pem"))
    }
}

/// The gateway uses the port with TLS, and the test's client the plain one.
struct Plant {
    broker: Mosquitto,
    tls_port: ReservedPort,
    storaxe: Device,
}

impl Plant {
    fn new([certificate, key]: [PathBuf; 2], more: &str) -> Self {
        let tls_port = ReservedPort::any();
        let (port, certificate, key) = (tls_port.port(), certificate.display(), key.display());
        let broker =
            Mosquitto::with(&[], &format!("listener {port} 127.0.0.1\ncertfile {certificate}\nkeyfile {key}\n{more}"));
        Self { broker, tls_port, storaxe: Device::tcp(Kind::StoraXe) }
    }

    fn gateway(&self, tls: &str, system_roots: &Authority) -> Gateway {
        let (port, device) = (self.tls_port.port(), self.storaxe.controlled());
        let yaml = format!("mqtt: {{url: 'mqtts://localhost:{port}', tls: {{{tls}}}}}\ndevices: [{device}]");
        Gateway::start_with(&yaml, bessgate().env("SSL_CERT_FILE", system_roots.file("ca.pem")))
    }

    fn accepts(&self, mut gateway: Gateway) {
        self.broker.client().apply("storaxe", json!({"power_w": 3000}));
        assert_eq!(self.storaxe.simulator.power_w(), 3000.0);
        assert_eq!(gateway.terminate(), Some(0));
    }
}

fn fails(mut gateway: Gateway, explanation: &str) {
    gateway.logs(&["MQTT broker localhost", explanation]);
    assert_eq!(gateway.terminate(), Some(0));
    assert!(!gateway.log().contains("connected to MQTT broker"));
}

#[test]
fn a_ca_file_takes_the_place_of_the_systems_roots() {
    let (ours, other) = (Authority::new(), Authority::new());
    let plant = Plant::new(ours.issue("localhost", VALID), "");
    fails(plant.gateway(&other.as_ca_file(), &ours), "not from a trusted authority");
    plant.accepts(plant.gateway(&ours.as_ca_file(), &other));
}

#[test]
fn a_ca_file_that_comes_late_keeps_no_device_waiting() {
    let ours = Authority::new();
    let (plant, late) = (Plant::new(ours.issue("localhost", VALID), ""), ours.file("late.pem"));
    let gateway = plant.gateway(&format!("ca_file: {late:?}"), &ours);
    gateway.logs(&["mqtt.tls.ca_file", "late.pem"]);
    gateway.logs(&["storaxe: online"]);
    let check = bessgate().args(["check", "--config"]).arg(gateway.folder().join("config.yaml")).output().unwrap();
    assert_eq!(check.status.code(), Some(2));

    std::fs::copy(ours.file("ca.pem"), late).unwrap();
    plant.accepts(gateway);
}

#[test]
fn without_a_ca_file_the_systems_roots_decide() {
    let (ours, other) = (Authority::new(), Authority::new());
    let plant = Plant::new(ours.issue("localhost", VALID), "");
    fails(plant.gateway("", &other), "not from a trusted authority");
    plant.accepts(plant.gateway("", &ours));
}

#[test]
fn a_client_certificate_is_presented_and_asked_for_when_it_is_missing() {
    let (ours, other) = (Authority::new(), Authority::new());
    let demand = format!("cafile {}\nrequire_certificate true", ours.file("ca.pem").display());
    let plant = Plant::new(ours.issue("localhost", VALID), &demand);
    let identity = |authority: &Authority| {
        let [certificate, key] = authority.issue("gateway", VALID);
        format!("cert_file: {certificate:?}, key_file: {key:?}")
    };
    fails(plant.gateway("", &ours), "client certificate");
    fails(plant.gateway(&identity(&other), &ours), "client certificate");
    plant.accepts(plant.gateway(&identity(&ours), &ours));
}

#[test]
fn a_certificate_for_another_name_or_out_of_date_is_refused() {
    for (host, validity, explanation) in
        [("broker.example", VALID, "for another name"), ("localhost", EXPIRED, "has expired")]
    {
        let ours = Authority::new();
        let plant = Plant::new(ours.issue(host, validity), "");
        fails(plant.gateway(&ours.as_ca_file(), &ours), explanation);
    }
}

#[test]
fn a_self_signed_certificate_is_trusted_as_ca_file_and_no_other_is() {
    let ours = Authority::new();
    for (subject, refusal) in [
        ("/O=plant/CN=localhost", None),
        ("/CN=broker -addext subjectAltName=DNS:localhost", None),
        ("/CN=localhost -addext basicConstraints=CA:FALSE", None),
        ("/O=localhost/CN=localhost.example", Some("for another name")),
        ("/CN=localhost -addext subjectAltName=DNS:broker.example", Some("for another name")),
    ] {
        let ([certificate, key], [twin, _]) = (ours.self_signed("broker", subject), ours.self_signed("twin", subject));
        let plant = Plant::new([certificate.clone(), key], "");
        fails(plant.gateway(&format!("ca_file: {twin:?}"), &ours), "its TLS certificate is not");
        let gateway = plant.gateway(&format!("ca_file: {certificate:?}"), &ours);
        match refusal {
            Some(explanation) => fails(gateway, explanation),
            None => plant.accepts(gateway),
        }
    }
}

#[test]
fn a_certificate_that_is_its_own_ca_file_must_not_have_expired() {
    let ours = Authority::new();
    let subject = "-subj /CN=localhost -addext basicConstraints=CA:TRUE";
    ours.openssl(&format!("req -new {NEW_KEY} {subject} -keyout old.key -out request"));
    ours.openssl(&format!("ca -batch -config ca.conf -selfsign -keyfile old.key {EXPIRED} -in request -out old.pem"));
    let plant = Plant::new([ours.file("old.pem"), ours.file("old.key")], "");
    fails(plant.gateway(&format!("ca_file: {:?}", ours.file("old.pem")), &ours), "has expired");
}

#[test]
fn websocket_works_over_tls() {
    let ours = Authority::new();
    let plant = Plant::new(ours.issue("localhost", VALID), "protocol websockets\nsocket_domain ipv4");
    let (port, tls, device) = (plant.tls_port.port(), ours.as_ca_file(), plant.storaxe.controlled());
    plant.accepts(Gateway::start(&format!(
        "mqtt: {{url: 'wss://localhost:{port}', tls: {{{tls}}}}}\ndevices: [{device}]"
    )));
}
