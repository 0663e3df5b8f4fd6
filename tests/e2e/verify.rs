//! `bessgate verify`, and `simulate --replay`.

use std::path::Path;

use bessgate_sim::Kind;
use serde_json::Value;

use crate::program::{bessgate, finish};
use crate::support::{Device, Process, Site, wait_for};

fn verify(config: &Path, device: &str, more: &[&str]) -> (Option<i32>, Value) {
    let run = finish(bessgate().args(["verify", device, "--json", "--config"]).arg(config).args(more));
    let result: Value = serde_json::from_str(&run.stdout).unwrap_or_else(|_| panic!("{run:?}"));
    (
        run.status,
        result["checks"].as_array().unwrap().iter().map(|it| (it["name"].as_str().unwrap(), it.clone())).collect(),
    )
}

#[test]
fn it_steers_a_device_and_its_recording_can_be_served_again() {
    let (folder, device) = (tempfile::tempdir().unwrap(), Device::tcp(Kind::Socomec));
    device.simulator.set_soc(37.0);
    let [config, recording] = ["config.yaml", "recording.json"].map(|name| folder.path().join(name));
    std::fs::write(&config, crate::support::config(1883, "", &[device.controlled()])).unwrap();
    let (status, checks) =
        verify(&config, device.name(), &["--power", "10kW", "--record", recording.to_str().unwrap()]);
    assert_eq!(status, Some(0), "{checks:#}");
    assert!(["power_sign", "power_scale", "release"].iter().all(|name| checks[name]["result"] == "pass"), "{checks:#}");
    assert!(!device.simulator.under_remote_control());

    let replay = Process::spawn(bessgate().args(["simulate", "--json", "--port", "0", "--replay"]).arg(&recording));
    let served: Value = wait_for("the config", || serde_json::from_str(replay.log().lines().next()?).ok());
    std::fs::write(&config, served.to_string()).unwrap();
    let run = finish(bessgate().args(["read", "--json", "--config"]).arg(&config));
    assert_eq!(serde_json::from_str::<Value>(&run.stdout).unwrap()["socomec"]["state"]["soc_pct"], 37, "{run:?}");
}

#[test]
fn it_does_not_compete_with_a_running_gateway() {
    let (site, device) = (Site::new(), Device::tcp(Kind::StoraXe));
    let gateway = site.run(&[device.controlled()]);
    site.client.next("storaxe/state", 1);
    let (status, checks) = verify(&gateway.folder().join("config.yaml"), device.name(), &["--power", "10kW"]);
    assert_eq!((status, checks["connection"]["result"].as_str()), (Some(1), Some("fail")), "{checks:#}");
    assert_eq!(device.simulator.writes(), []);
}

#[test]
fn read_says_that_a_profile_is_wrong() {
    let device = Device::tcp(Kind::Socomec);
    device.simulator.override_register(bessgate_sim::Space::Holding, 0x115B, 57_969);
    let address = device.addresses()[0].to_string();
    let run = finish(bessgate().args(["read", "--profile", "socomec-sunsys-pcs2", "--tcp", &address]));
    assert_eq!(run.status, Some(1));
    assert!(run.stderr.contains("5796.9 Hz") && run.stderr.contains("check_plausibility: false"), "{run:?}");
}
