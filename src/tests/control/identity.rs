//! Rule 11: nothing is written to a machine that is not the one in the config.

use bessgate_sim::{Fault, Kind, Simulator, Space, Write};
use serde_json::json;

use super::{discharging, lease_ends, running, writes};
use crate::tests::rig::{Rig, pass};

/// Where each keeps its serial number of ten characters.
const SERIAL_NUMBERS: [(Kind, Space, u16); 2] =
    [(Kind::Socomec, Space::Holding, 0x1003), (Kind::StoraXe, Space::Input, 202)];

fn has_warning(rig: &Rig, name: &str) -> bool {
    rig.last("dev/state")["warnings"].as_array().unwrap().contains(&json!(name))
}

async fn with_leftover_and(address: u16, value: u16, more: &str) -> (Rig, Simulator) {
    let socomec = running(Kind::Socomec);
    socomec.write_as_other_client(&Write::register(0x1102, 4096));
    socomec.override_register(Space::Holding, address, value);
    (Rig::controlling(&socomec, "", more).await, socomec)
}

#[tokio::test(start_paused = true)]
async fn impossible_readings_forbid_every_write_unless_the_check_is_off() {
    let readings = [(0x115B, 57_969, "5796.9 Hz"), (0x115E, 4660, "4660 %"), (0x1001, 40_000, "4000000 W")];
    for (address, value, reading) in readings {
        let (rig, socomec) = with_leftover_and(address, value, "").await;
        pass(30).await;
        rig.rejects(json!({"power_w": 1000}), reading).await;
        rig.rejects(json!({"action": "release"}), "check_plausibility: false").await;
        assert!(socomec.writes().is_empty() && has_warning(&rig, "implausible_readings"), "{reading}");
        assert!(rig.all("dev/state").len() < 35, "the polls keep their pace");

        let (_rig, socomec) = with_leftover_and(address, value, "check_plausibility: false").await;
        assert_eq!(socomec.power_w(), 0.0);
    }
}

#[tokio::test(start_paused = true)]
async fn a_marker_for_no_value_is_not_impossible() {
    let (rig, socomec) = with_leftover_and(0x115E, 0xFFFF, "").await;
    assert_eq!((socomec.power_w(), &rig.last("dev/state")["soc_pct"]), (0.0, &json!(null)));
}

#[tokio::test(start_paused = true)]
async fn a_known_machine_is_released_once_its_readings_stay_impossible() {
    let (rig, socomec) = discharging(Kind::Socomec, "").await;
    socomec.override_register(Space::Holding, 0x115B, 57_969);
    rig.next("dev/state").await;
    socomec.clear_overrides();
    pass(10).await;
    assert_eq!((socomec.power_w(), lease_ends(&rig)), (25_000.0, vec![]));

    socomec.override_register(Space::Holding, 0x115B, 57_969);
    pass(5).await;
    assert_eq!((socomec.power_w(), lease_ends(&rig)), (0.0, vec!["implausible_readings".to_owned()]));
}

#[tokio::test(start_paused = true)]
async fn another_serial_number_ends_the_lease_and_rejects_setpoints_until_a_reload() {
    for (kind, space, address) in SERIAL_NUMBERS {
        for reconnects in [true, false] {
            let (mut rig, simulator) = discharging(kind, "").await;
            simulator.override_registers(space, address, &[0x4F54, 0x4845, 0x5220, 0x3030, 0x3031]);
            if reconnects {
                simulator.inject(Fault::Close.times(1));
            }
            rig.until("dev/event", |event| event["name"] == "serial_number_changed").await;
            assert!(!reconnects || simulator.executed_writes().is_empty(), "{kind:?}: {:?}", simulator.writes());
            simulator.clear_log();
            pass(20).await;
            rig.rejects(json!({"power_w": 1000}), "OTHER 0001").await;
            assert_eq!((lease_ends(&rig), simulator.writes()), (vec!["serial_number_changed".to_owned()], vec![]));
            assert!(has_warning(&rig, "serial_number_changed") && rig.last("dev/state")["energy_charged_wh"].is_null());

            let profile = kind.profile();
            rig.reload(&format!(
                "devices: [{{name: dev, profile: {profile}, tcp: 127.0.0.1, control: {{enabled: true}}}}]"
            ))
            .await;
            pass(15).await;
            rig.apply(json!({"power_w": 1000})).await;
            assert!(
                !has_warning(&rig, "serial_number_changed") && rig.last("dev/state")["energy_charged_wh"].is_number()
            );
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_pinned_serial_number_must_match_from_the_start() {
    for (kind, space, address) in SERIAL_NUMBERS {
        for (pinned, status) in [("OTHER 0001", "applied"), ("0001", "rejected")] {
            let simulator = running(kind);
            simulator.override_registers(space, address, &[0x4F54, 0x4845, 0x5220, 0x3030, 0x3031]);
            let rig = Rig::controlling(&simulator, "", &format!("serial_number: {pinned}")).await;
            assert_eq!(rig.command(json!({"power_w": 1000})).await["status"], status);
            assert_eq!(writes(&simulator).is_empty(), status == "rejected");
        }
    }
}
