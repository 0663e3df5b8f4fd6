use bessgate_sim::{Condition, Fault, Kind, Options, Simulator};
use serde_json::json;

use super::{assert_last, reading, running};
use crate::tests::rig::pass;

#[tokio::test(start_paused = true)]
async fn a_pack_that_refuses_the_undefined_registers_gives_everything() {
    for fault in [Fault::Exception(2), Fault::Exception(4), Fault::Silent] {
        let pack = Simulator::with_options(Options { refuse_holes: true, ..Options::new(Kind::NetSure) });
        for hole in [0x100A, 0x100C, 0x100D] {
            pack.inject(fault.at(hole));
        }
        pack.set_energy(0.0, 1000.0);
        pack.set_current(0.0);
        let rig = reading(&pack, "").await;
        assert_last(&rig, "state", json!({"soc_pct": 55}));
        assert_last(&rig, "detail/pack", json!({"energy_discharged_wh": 1000, "cycles": 0}));
        assert!(pack.requests().iter().all(|request| request.executed), "{fault:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_pack_without_the_two_counters_still_has_its_details() {
    for fault in [Fault::Exception(2), Fault::Exception(4), Fault::Silent] {
        let pack = running(Kind::NetSure, &[]);
        for counter in [0x100B, 0x100E] {
            pack.inject(fault.at(counter));
        }
        let rig = reading(&pack, "").await;
        pass(108).await;
        assert_last(&rig, "detail/pack", json!({"soh_pct": 97, "cycles": null}));
        let published = rig.all("dev/detail/pack").len();
        assert!((10..=13).contains(&published), "{published} in two minutes with {fault:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_disconnected_sensor_gives_no_temperature() {
    let pack = running(Kind::NetSure, &[Condition::TemperatureSensorFault]);
    let rig = reading(&pack, "").await;
    let alarms = ["temperature_sensor_disconnected"];
    assert_last(&rig, "state", json!({"temperature_min_c": null, "temperature_max_c": null, "alarms": alarms}));
    assert_last(&rig, "detail/pack", json!({"cell_temperature_c": null, "bms_temperature_c": null}));

    pack.set_condition(Condition::TemperatureSensorFault, false);
    pass(2).await;
    assert_last(&rig, "state", json!({"temperature_min_c": 24.5}));
}
