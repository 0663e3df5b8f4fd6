//! What comes from outside the text: variables, secrets, other files.

use std::fs;

use super::*;
use crate::vendors::BUILTIN;

fn load_with(text: &str, base_dir: &Path, variables: &[(&str, &str)]) -> Result<Settings, ConfigError> {
    let variables = variables.iter().map(|(name, value)| (name.to_string(), value.to_string())).collect();
    parse("site.yaml", text, base_dir, &Environment { variables, ..Environment::default() })
}

fn password(settings: Result<Settings, ConfigError>) -> String {
    settings.unwrap().mqtt.password.unwrap().0
}

#[test]
fn variables_go_over_the_file_and_stay_text() {
    for text in ["mqtt: {password: a}", "mqtt: {password_file: gone}", "mqtt: {url: 'mqtt://a:b@c'}", "devices: []"] {
        for value in ["007", "true", "1.50", " #'\"${x} ", "null"] {
            assert_eq!(password(load_with(text, "/".as_ref(), &[("BESSGATE_MQTT__PASSWORD", value)])), value);
        }
    }
    let variables = [("BESSGATE_HOME_ASSISTANT__DISCOVERY", "no"), ("BESSGATE_MQTT__QOS", ""), ("BESSGATE_LOG", "off")];
    let settings = load_with("mqtt: {qos: 0}", "/".as_ref(), &variables).unwrap();
    assert_eq!((settings.home_assistant.discovery, settings.mqtt.qos), (false, 0));
}

#[test]
fn a_wrong_variable_is_named() {
    for (name, expected) in [
        ("BESSGATE_MQTT__PASWORD", "no such setting; did you mean `BESSGATE_MQTT__PASSWORD`?"),
        ("BESSGATE_MQTT_PASSWORD", "no such setting; did you mean `BESSGATE_MQTT__PASSWORD`?"),
        ("BESSGATE_DEVICES__0__TCP", "no such setting"),
        ("BESSGATE_MQTT__QOS", "expected a whole number"),
        ("BESSGATE_MQTT__URL", "expected mqtt://"),
    ] {
        let error = load_with("devices: []", "/".as_ref(), &[(name, "hunter2")]).unwrap_err().to_string();
        assert!(error.starts_with(&format!("environment variable {name}: {expected}")), "{error}");
        assert!(!error.contains("hunter2"), "{error}");
    }
}

#[test]
fn the_url_takes_any_password() {
    for (written, meant) in
        [("p@ss:w/o?r#d", "p@ss:w/o?r#d"), ("a%40b%C3%BC", "a@bü"), ("100%", "100%"), ("ü []", "ü []")]
    {
        let settings = load_text(&format!("mqtt: {{url: 'mqtt://me:{written}@[::1]'}}")).unwrap();
        assert_eq!((settings.mqtt.username.as_deref(), &settings.mqtt.broker), (Some("me"), &host("::1", 1883)));
        assert_eq!(password(Ok(settings)), meant);
    }
}

#[test]
fn no_error_repeats_a_password() {
    for key in [
        "url: mqtt://me:hunter2@",
        "url: mqtt://me:hunter2",
        "url: me:hunter2@localhost",
        "url: mqtt://me:hunter2@localhost:x",
        "url mqtt://me:hunter2@localhost",
        "password_file: hunter2",
        "passwd: hunter2",
        "password=hunter2",
    ] {
        let error = load_text(&format!("mqtt:\n  {key}\n")).unwrap_err().to_string();
        assert!(!error.contains("hunter2"), "{error}");
    }
}

#[test]
fn secrets_are_looked_for_in_the_credentials_and_then_beside_the_config() {
    let (beside, credentials) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    let variables = [("CREDENTIALS_DIRECTORY", credentials.path().to_str().unwrap())];
    let text = "mqtt: {url: 'mqtts://localhost', password_file: login, tls: {ca_file: ca.pem}}";
    for (folder, secret) in [(beside.path(), " beside "), (credentials.path(), "from systemd")] {
        fs::write(folder.join("login"), format!("{secret}\r\n")).unwrap();
        fs::write(folder.join("ca.pem"), "-----BEGIN CERTIFICATE-----\n").unwrap();
        let settings = load_with(text, beside.path(), &variables).unwrap();
        assert_eq!(settings.mqtt.broker.port, 8883);
        assert_eq!(settings.mqtt.tls.as_ref().unwrap().ca_file, Some(folder.join("ca.pem")));
        assert_eq!(password(Ok(settings)), secret);
    }
    let error = load_with(&text.replace("ca.pem", "login"), beside.path(), &[]).unwrap_err();
    assert!(error.message.contains("must be PEM"), "{error}");
}

#[test]
fn state_dir_falls_back_to_systemds() {
    let state_dir = |text| load_with(text, "/etc".as_ref(), &[("STATE_DIRECTORY", "/a:/b")]).unwrap().state_dir;
    assert_eq!(state_dir("devices: []"), Some("/a".into()));
    assert_eq!(state_dir("state_dir: ./own"), Some("/etc/own".into()));
}

#[test]
fn the_client_id_depends_on_the_host_and_the_prefix_alone() {
    let id = |host_id: &str, text| {
        let environment = Environment { host_id: host_id.into(), ..Environment::default() };
        parse("site.yaml", text, "/".as_ref(), &environment).unwrap().mqtt.client_id
    };
    let usual = id("a", "devices: []");
    assert_eq!(usual, id("a", "mqtt: {qos: 0}"));
    assert_ne!(usual, id("b", "devices: []"));
    assert_ne!(usual, id("a", "mqtt: {prefix: north}"));
    assert!(usual.len() <= 23 && usual.chars().all(|c| c.is_ascii_alphanumeric()), "{usual}");
}

fn client_id(environment: &Environment, state_dir: &Path) -> String {
    parse("site.yaml", "state_dir: .", state_dir, environment).unwrap().mqtt.client_id
}

fn daemon_in_container(host_name: &str) -> Environment {
    let host_id = host_name.into();
    Environment { host_id, host_id_may_change: true, may_write_to_state_dir: true, ..Environment::default() }
}

#[test]
fn with_a_machine_id_the_client_id_is_that_of_the_first_release() {
    let folder = tempfile::tempdir().unwrap();
    let host = Environment { host_id_may_change: false, ..daemon_in_container("0123456789abcdef\nedge\n") };
    assert_eq!(client_id(&host, folder.path()), "bessgate3fba05ab9ccb");
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 0);
}

#[test]
fn without_a_machine_id_the_client_id_stays_with_the_state_dir() {
    let folder = tempfile::tempdir().unwrap();
    let (volume, other_volume) = (folder.path().join("a"), folder.path().join("b"));
    let command = Environment { may_write_to_state_dir: false, ..daemon_in_container("first") };
    client_id(&command, &volume);
    assert!(!volume.exists());

    let first = client_id(&daemon_in_container("first"), &volume);
    assert_eq!(first, client_id(&daemon_in_container("second"), &volume));
    assert_eq!(first, client_id(&command, &volume));
    assert_ne!(first, client_id(&daemon_in_container("first"), &other_volume));

    // As a power cut may leave it.
    fs::write(volume.join("gateway-id"), [0; 33]).unwrap();
    let renewed = client_id(&daemon_in_container("first"), &volume);
    assert_eq!(renewed, client_id(&daemon_in_container("second"), &volume));
    assert_ne!(fs::read(volume.join("gateway-id")).unwrap(), [0; 33]);
}

#[test]
fn a_state_dir_that_fails_or_hangs_leaves_the_client_id_to_the_host_name() {
    let folder = tempfile::tempdir().unwrap();
    let of_host = client_id(&Environment { host_id: "edge".into(), ..Environment::default() }, folder.path());
    // Opening a pipe without a writer waits for ever.
    nix::unistd::mkfifo(&folder.path().join("gateway-id"), nix::sys::stat::Mode::S_IRWXU).unwrap();
    for state_dir in [folder.path().to_owned(), folder.path().join("gateway-id/below")] {
        assert_eq!(client_id(&daemon_in_container("edge"), &state_dir), of_host);
    }
}

#[test]
fn a_link_to_a_serial_port_is_that_port() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("port"), "").unwrap();
    std::os::unix::fs::symlink("port", folder.path().join("by-id")).unwrap();
    let load = |second: &str| {
        let first = one_device(NETSURE, &["serial: ./by-id"]);
        load_with(&format!("{first}  - {{name: b, profile: {NETSURE}, {second}}}"), folder.path(), &[])
    };
    let devices = load("serial: ./port, unit_id: 40").unwrap().devices;
    assert_eq!(devices[0].endpoint, devices[1].endpoint);
    assert!(load("serial: ./port").unwrap_err().message.contains("both have unit_id 39"));
    assert!(load("serial: {path: ./port, parity: odd}").unwrap_err().message.contains("9600 8O1"));
}

#[test]
fn a_profile_file_is_found_beside_the_config() {
    let folder = tempfile::tempdir().unwrap();
    let (config, profile) = (folder.path().join("site.yaml"), folder.path().join("own.yaml"));
    fs::write(&config, one_device("./own.yaml", &["tcp: localhost"])).unwrap();
    fs::write(&profile, BUILTIN.iter().find(|builtin| builtin.name == NETSURE).unwrap().source).unwrap();
    let settings = load(&config).unwrap();
    assert_eq!(settings.devices[0].unit_id, 39);
    assert_eq!(effective(&settings)["devices"][0]["profile"], profile.to_str().unwrap());

    fs::write(&profile, "# mine\nnmae: mine\n").unwrap();
    let error = load(&config).unwrap_err().to_string();
    assert!(error.contains("site.yaml, line 3") && error.contains("own.yaml, line 2"), "{error}");
}
