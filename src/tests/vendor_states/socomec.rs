use bessgate_sim::{Condition, CurrentLimits, Kind, Space};
use serde_json::json;

use super::{assert_last, reading, running};
use crate::tests::rig::{Rig, pass};

#[tokio::test(start_paused = true)]
async fn the_batterys_current_limit_bounds_the_power_limits() {
    let socomec = running(Kind::Socomec, &[]);
    socomec.override_register(Space::Holding, 0x115C, 612);
    let rig = reading(&socomec, "detail_interval: off").await;
    // A limit of 0 is unknown.
    socomec.set_current_limits(CurrentLimits { charge_a: Some(10.0), discharge_a: Some(0.0) });
    pass(61).await;
    assert_last(&rig, "state", json!({"max_charge_power_w": 6120, "max_discharge_power_w": 100_000}));
}

#[tokio::test(start_paused = true)]
async fn the_first_state_shows_maintenance_and_disabled_remote_commands() {
    for (condition, warning) in
        [(Condition::Service, "maintenance_mode"), (Condition::RemoteCommandsDisabled, "remote_command_disabled")]
    {
        let rig = Rig::one(&running(Kind::Socomec, &[condition]), "").await;
        rig.next("dev/state").await;
        assert_last(&rig, "state", json!({"remote_control": false, "warnings": [warning]}));
    }
}
