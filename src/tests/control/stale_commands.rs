//! Rule 5: an old command never runs, wherever it has waited.

use bessgate_sim::{Fault, Kind, Write};
use serde_json::json;
use tokio::time::advance;

use super::{INVERTERS, discharging, lease_ends, writes};
use crate::tests::rig::{Rig, pass, seconds};

#[tokio::test(start_paused = true)]
async fn a_setpoint_behind_a_release_that_cannot_get_through_is_rejected() {
    let (rig, eaton) = Rig::with(Kind::Eaton, "").await;
    rig.apply(json!({"action": "schedule", "mode": "peak_shaving"})).await;
    eaton.inject(Fault::Silent.on_writes());
    let sent = tokio::time::Instant::now();
    rig.rejects(json!({"power_w": 50_000}), "release").await;
    assert_eq!(sent.elapsed().as_secs(), 15);
    pass(20).await;
    eaton.clear_faults();
    pass(30).await;
    assert!(!eaton.under_remote_control() && writes(&eaton).iter().all(|write| write.address != 1));
}

#[tokio::test(start_paused = true)]
async fn a_setpoint_that_an_outage_holds_up_is_rejected_and_the_lease_stays() {
    for kind in INVERTERS {
        let (rig, simulator) = discharging(kind, "").await;
        simulator.inject(Fault::Silent);
        pass(3).await;
        rig.rejects(json!({"power_w": 50_000}), "waited too long").await;
        simulator.clear_faults();
        pass(20).await;
        assert_eq!((simulator.power_w(), lease_ends(&rig)), (25_000.0, vec![]), "{kind:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_point_whose_ttl_has_passed_is_not_written() {
    let (rig, bms) = Rig::with(Kind::BmsMini, "").await;
    bms.inject(Fault::Silent.times(2));
    bms.wait_until(|bms| bms.pending_faults() == 0).await;
    rig.rejects(json!({"action": "write", "point": "inhibit_charging", "value": true, "ttl_s": 0.5}), "too long").await;
    pass(10).await;
    assert_eq!(writes(&bms), []);
}

#[tokio::test(start_paused = true)]
async fn after_a_freeze_the_gateway_looks_before_it_writes() {
    let takeovers = [
        (Kind::Eaton, Write::registers(12, [0])),
        (Kind::StoraXe, Write::register(31, 7)),
        (Kind::Socomec, Write::register(0x1102, 7)),
    ];
    for (kind, takeover) in takeovers {
        // The freeze also strikes while a reply is on its way.
        for phase_ms in (0..1000).step_by(125) {
            let (rig, simulator) = discharging(kind, "").await;
            simulator.inject(Fault::Late(seconds(0.15)));
            pass(2.0 + f64::from(phase_ms) / 1000.0).await;
            simulator.write_as_other_client(&takeover);
            simulator.clear_log();
            advance(seconds(12)).await;
            assert_eq!(rig.released().await, "setpoint_lost", "{kind:?}");
            assert!(simulator.writes()[0].values.iter().all(|value| *value == 0), "{kind:?}: {:?}", simulator.writes());
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_lease_outlives_a_freeze_by_its_grace() {
    for (frozen_s, ends) in [(12, vec![]), (25, vec!["link_lost"])] {
        let (rig, storaxe) = discharging(Kind::StoraXe, "grace: 20s, min_soc_pct: 10").await;
        advance(seconds(frozen_s)).await;
        pass(70).await;
        assert_eq!(lease_ends(&rig), ends);
        assert_eq!(storaxe.power_w(), if ends.is_empty() { 25_000.0 } else { 0.0 });
    }
}

#[tokio::test(start_paused = true)]
async fn a_command_that_waited_out_a_freeze_is_as_old_as_the_freeze() {
    let old = [(30, json!({"power_w": 50_000})), (12, json!({"power_w": 50_000, "ttl_s": 10}))];
    for (frozen_s, command) in old {
        let (rig, storaxe) = Rig::with(Kind::StoraXe, "").await;
        advance(seconds(frozen_s)).await;
        rig.rejects(command.clone(), "too old").await;
        pass(2).await;
        assert_eq!(writes(&storaxe), []);
        rig.apply(command).await;
    }
    for stop in [json!({"power_w": 0}), json!({"action": "release"})] {
        let (rig, storaxe) = discharging(Kind::StoraXe, "").await;
        advance(seconds(30)).await;
        rig.command(stop).await;
        pass(3).await;
        assert_eq!(storaxe.power_w(), 0.0, "a stop is never too old");
    }
}
