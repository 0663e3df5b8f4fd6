use bessgate_sim::{Condition, Kind, Space};
use serde_json::json;

use super::{assert_last, reading, running};

#[tokio::test(start_paused = true)]
async fn another_map_version_an_offline_unit_and_service_are_warnings() {
    for (conditions, warnings) in [
        ([].as_slice(), json!([])),
        (&[Condition::OldMap], json!(["other_map_version"])),
        (&[Condition::UnitOffline, Condition::Service], json!(["service_mode", "pcs_3_offline"])),
    ] {
        assert_last(&reading(&running(Kind::Eaton, conditions), "").await, "state", json!({"warnings": warnings}));
    }
}

#[tokio::test(start_paused = true)]
async fn either_sign_of_service_ends_remote_control() {
    for (register, value) in [(18, 2), (22, 1)] {
        let eaton = running(Kind::Eaton, &[]);
        eaton.override_register(Space::Input, register, value);
        assert_last(&reading(&eaton, "").await, "state", json!({"remote_control": false}));
    }
}

#[tokio::test(start_paused = true)]
async fn the_cells_are_null_while_no_string_is_online() {
    let eaton = running(Kind::Eaton, &[]);
    eaton.set_running(false);
    let expected = json!({"cell_voltage_min_v": null, "temperature_max_c": null, "soc_pct": 55});
    assert_last(&reading(&eaton, "").await, "state", expected);
}
