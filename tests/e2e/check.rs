//! `bessgate check`

use std::fs;
use std::io::ErrorKind;
use std::net::TcpListener;

use serde_json::{Value, json};

use crate::program::{Finished, bessgate, finish};

const SITE: &str = "\
# Halle Süd
mqtt: {prefix: süd, username: gateway, password: hunter2}
devices:
  - name: pcs-1
    profile: socomec-sunsys-pcs2
    tcp: 127.0.0.1
    control: {enabled: true, max_charge_power_w: 50000}
";

fn check(config: impl AsRef<[u8]>, args: &[&str], variables: &[(&str, &str)]) -> Finished {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("site.yaml"), config).unwrap();
    let mut command = bessgate();
    command.current_dir(&folder).args(["check", "--config", "site.yaml"]).args(args);
    finish(command.envs(variables.iter().copied()))
}

#[test]
fn it_prints_settings_that_load_again_and_warns_apart_from_them() {
    let run = check(SITE, &[], &[]);
    assert_eq!(run.status, Some(0), "{run:?}");
    for line in ["url: mqtt://127.0.0.1:1883", "tcp: 127.0.0.1:502", "request_gap: 20ms", "setpoint_ttl: 15m"] {
        assert!(run.stdout.contains(line), "{line} is not in {}", run.stdout);
    }
    assert!(run.stderr.contains("warning: pcs-1:") && run.stderr.contains("watchdog_confirmed"), "{run:?}");
    assert!(run.stderr.ends_with("site.yaml is valid: 1 device, 1 with control enabled\n"), "{run:?}");
    assert_eq!(check(&run.stdout, &[], &[]).stdout, run.stdout);
}

#[test]
fn json_holds_the_settings_and_the_warnings() {
    let run = check(SITE, &["--json"], &[("BESSGATE_MQTT__QOS", "0"), ("STATE_DIRECTORY", "/var/lib/bessgate")]);
    let report: Value = serde_json::from_str(&run.stdout).unwrap();
    assert_eq!(report["settings"]["mqtt"]["qos"], json!(0));
    assert_eq!(report["settings"]["state_dir"], json!("/var/lib/bessgate"));
    assert_eq!(report["settings"]["devices"][0]["control"]["max_charge_power_w"], json!(50000));
    assert_eq!(report["warnings"].as_array().unwrap().len(), 1);
}

#[test]
fn no_password_is_printed_wherever_it_comes_from() {
    for args in [&[][..], &["--json"]] {
        for run in [
            check(SITE, args, &[]),
            check("mqtt: {url: 'mqtt://gateway:hunter2@localhost'}", args, &[]),
            check("mqtt: {username: gateway}", args, &[("BESSGATE_MQTT__PASSWORD", "hunter2")]),
        ] {
            assert!(run.stdout.contains("<hidden>") && !format!("{run:?}").contains("hunter2"), "{run:?}");
        }
    }
}

#[test]
fn a_file_saved_on_windows_gives_the_same_settings() {
    let expected = check(SITE, &[], &[]).stdout;
    assert!(expected.contains("süd"), "{expected}");
    let crlf = SITE.replace('\n', "\r\n");
    let utf16: Vec<u8> = format!("\u{feff}{crlf}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let windows_1252: Vec<u8> = crlf.chars().map(|c| u8::try_from(c).unwrap()).collect();
    for bytes in [format!("\u{feff}{crlf}").into_bytes(), utf16, windows_1252] {
        assert_eq!(check(bytes, &[], &[]).stdout, expected);
    }
}

#[test]
fn a_bad_config_exits_2_with_the_file_the_line_and_the_key() {
    let run = check(format!("{SITE}    poll_interval: 10ms\n"), &["--log-level", "off"], &[]);
    assert_eq!((run.status, run.stdout.as_str()), (Some(2), ""));
    assert_eq!(
        run.stderr,
        "error: site.yaml, line 8: devices[0].poll_interval: must be at least 20ms, \
         the vendor's minimum for socomec-sunsys-pcs2\n"
    );
}

#[test]
fn a_missing_or_endless_file_exits_2() {
    for (path, reason) in [("/nonexistent/site.yaml", "No such file"), ("/dev/zero", "larger than 4 MB")] {
        let run = finish(bessgate().args(["check", "-c", path]));
        assert_eq!(run.status, Some(2));
        assert!(run.stderr.contains(path) && run.stderr.contains(reason), "{run:?}");
    }
}

#[test]
fn it_contacts_neither_device_nor_broker() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    let config = format!(
        "mqtt: {{url: 'mqtt://{address}'}}\ndevices: [{{name: a, profile: ads-tec-storaxe, tcp: '{address}'}}]"
    );
    assert_eq!(check(config, &[], &[]).status, Some(0));
    listener.set_nonblocking(true).unwrap();
    assert_eq!(listener.accept().unwrap_err().kind(), ErrorKind::WouldBlock);
}

#[test]
fn a_profile_file_is_checked_as_a_profile() {
    let example = include_str!("../../config/examples/my-battery.yaml");
    let file = tempfile::NamedTempFile::new().unwrap();
    for (text, status, expected) in [
        (example.to_owned(), 0, "is a valid profile"),
        (
            example
                .replace("rated_power_w, scale", "rated_power_kw, scale")
                .replace(".rated_power_w", ".rated_power_kw"),
            0,
            "warning: info.rated_power_w",
        ),
        (example.replace("soc_pct: system.soc_pct", "soc_pct: system.soc"), 2, "state.soc_pct: "),
    ] {
        std::fs::write(&file, text).unwrap();
        for flags in [&["check"][..], &["check", "--config"], &["check", "--profile"]] {
            let run = finish(bessgate().args(flags).arg(file.path()));
            assert!(run.status == Some(status) && run.stderr.contains(expected), "{flags:?}: {run:?}");
        }
    }
}
