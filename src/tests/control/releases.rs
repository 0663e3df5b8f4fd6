//! Rules 3 and 4: a release is retried with no keepalive beside it, and leftovers go before any keepalive.

use bessgate_sim::{Fault, Kind, Simulator, Space, Write};
use serde_json::json;

use super::{INVERTERS, SOCOMEC_KEEPALIVE, discharging, is_keepalive, release_of, running, writes};
use crate::tests::rig::{Rig, pass, seconds};

#[tokio::test(start_paused = true)]
async fn a_release_is_retried_every_five_seconds_and_no_keepalive_is_sent() {
    for kind in INVERTERS {
        for fault in [Fault::Silent.into(), Fault::Silent.on_writes(), Fault::Exception(4).on_writes()] {
            let (rig, simulator) = discharging(kind, "").await;
            simulator.inject(fault);
            let result = rig.command(json!({"action": "release"})).await;
            assert_eq!(result["status"], "failed");
            pass(100).await;

            assert_eq!(rig.last("dev/control")["state"], "releasing");
            assert_eq!(rig.last("dev/control")["applied_power_w"], json!(null));
            assert!(simulator.writes().iter().all(|write| *write == release_of(kind)[0]), "{kind:?} {fault:?}");
            let times: Vec<_> =
                simulator.requests().iter().filter(|sent| sent.is_write()).map(|sent| sent.at).collect();
            assert!(
                times.len() > 20 && times.windows(2).all(|pair| pair[1] - pair[0] <= seconds(5)),
                "{kind:?} {fault:?}"
            );
            assert_eq!((simulator.watchdog_trips(), simulator.power_w()), (1, 0.0), "the watchdog is the backstop");

            simulator.clear_faults();
            rig.released().await;
            assert!(!simulator.under_remote_control());
            assert_eq!(simulator.breaches(), []);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn no_setpoint_is_taken_while_a_release_is_owed() {
    let (rig, storaxe) = discharging(Kind::StoraXe, "").await;
    storaxe.inject(Fault::Exception(4).on_writes());
    rig.publish("dev/set/action", "release").await;
    rig.rejects(json!({"power_w": 1000}), "release").await;
}

#[tokio::test(start_paused = true)]
async fn a_zero_that_does_not_read_back_is_no_release() {
    for (kind, address) in [(Kind::StoraXe, 31), (Kind::Socomec, 0x1102)] {
        let (rig, simulator) = discharging(kind, "").await;
        simulator.override_register(Space::Holding, address, 5);
        assert_eq!(rig.command(json!({"action": "release"})).await["status"], "failed");
        assert!(simulator.writes().iter().all(|write| write.address != 132 && !is_keepalive(write)));
        simulator.clear_overrides();
        rig.released().await;
    }
}

#[tokio::test(start_paused = true)]
async fn the_storaxes_watchdog_stays_armed_while_it_ignores_writes() {
    let (rig, storaxe) = discharging(Kind::StoraXe, "").await;
    // Read-only mode, in which the registers might read back zero and mean nothing.
    storaxe.override_register(Space::Input, 153, 1);
    pass(30).await;
    assert_eq!(rig.last("dev/control")["state"], "releasing");
    assert!(storaxe.writes().iter().all(|write| write.address != 132));
}

#[tokio::test(start_paused = true)]
async fn a_stop_names_the_device_that_it_could_not_release() {
    let (mut rig, eaton) = discharging(Kind::Eaton, "").await;
    eaton.inject(Fault::Silent);
    assert_eq!(rig.stop().await, ["dev".into()]);
}

#[tokio::test(start_paused = true)]
async fn what_a_crash_left_is_released_before_any_keepalive() {
    for kind in INVERTERS {
        let (mut rig, simulator) = discharging(kind, "").await;
        rig.crash();
        pass(2).await;
        simulator.clear_log();
        rig.restart().await;
        pass(30).await;
        let release = release_of(kind);
        assert_eq!(simulator.writes()[..release.len()], release);
        assert_eq!(simulator.power_w(), 0.0);
        assert_eq!(rig.released().await, "leftover");
        assert_eq!(simulator.breaches(), []);
    }
}

#[tokio::test(start_paused = true)]
async fn what_appeared_during_an_outage_is_released_before_any_keepalive() {
    for outage in [Fault::Close.times(1), Fault::HalfOpen.into(), Fault::Silent.times(5)] {
        let socomec = running(Kind::Socomec);
        let _rig = Rig::controlling(&socomec, "", "").await;
        pass(0.4).await;
        socomec.clear_log();
        socomec.inject(outage);
        socomec.write_as_other_client(&Write::register(0x1102, 4096));
        pass(30).await;
        assert_eq!(socomec.executed_writes()[0], Write::registers(0x1102, [0, 0]), "{outage:?}");
        assert_eq!(socomec.executed_writes()[1].address, SOCOMEC_KEEPALIVE);
    }
}

#[tokio::test(start_paused = true)]
async fn the_socomecs_keepalive_never_serves_a_strangers_setpoint_for_long() {
    let socomec = running(Kind::Socomec);
    let _rig = Rig::controlling(&socomec, "", "").await;
    socomec.write_as_other_client(&Write::register(0x1102, 4096));
    pass(11).await;
    assert_eq!(socomec.power_w(), 0.0);
}

#[tokio::test(start_paused = true)]
async fn a_storaxes_leftover_is_zeroed_in_whichever_form_it_was_left() {
    let leftovers = [
        Write::register(132, 600),
        Write::register(32, 50),
        Write::registers(47, [0x4479, 0xC000]),
        Write::registers(35, [0, 1000, 0, 1000, 0, 1000]),
    ];
    for leftover in leftovers {
        let storaxe = Simulator::new(Kind::StoraXe);
        storaxe.write_as_other_client(&leftover);
        let _rig = Rig::controlling(&storaxe, "", "").await;
        pass(5).await;
        assert!(
            leftover.words().all(|(address, _)| storaxe.register(Space::Holding, address) == Some(0)),
            "{leftover:?}"
        );
        assert_eq!(storaxe.breaches(), [], "{leftover:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn an_eaton_that_took_control_back_gets_no_keepalive_after_an_outage() {
    let (rig, eaton) = discharging(Kind::Eaton, "grace: 5m").await;
    eaton.inject(Fault::Silent);
    pass(70).await;
    eaton.clear_faults();
    eaton.clear_log();
    pass(30).await;
    assert_eq!(rig.released().await, "setpoint_lost");
    assert!(eaton.writes().iter().all(|write| write.value_at(12) != Some(0x7AB7)));
    assert!(writes(&eaton).ends_with(&release_of(Kind::Eaton)));
}

#[tokio::test(start_paused = true)]
async fn a_release_with_nothing_to_release_writes_nothing() {
    for kind in INVERTERS {
        let (rig, simulator) = Rig::with(kind, "").await;
        rig.apply(json!({"action": "release"})).await;
        assert_eq!(writes(&simulator), []);
    }
}
