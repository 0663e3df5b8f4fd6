//! Without a lease, only external control that is switched on causes a write.

use bessgate_sim::{Fault, Kind, Simulator, Write};

use super::{OWN_POWER_W, SETTLE_S, assert_runs_itself, charging, controllable, controlling, holding, release};
use crate::tests::rig::{Rig, pass};

#[tokio::test(start_paused = true)]
async fn a_device_that_runs_itself_is_left_alone() {
    for kind in controllable() {
        let simulator = Simulator::new(kind);
        let mut rig = controlling(&simulator, "").await;
        for fault in [Fault::ReplyLost, Fault::Close, Fault::Exception(6)] {
            simulator.inject(fault.times(4));
            pass(50).await;
        }
        simulator.set_pv_power(6000.0);
        simulator.reboot();
        pass(SETTLE_S).await;
        rig.stop().await;
        assert_eq!(simulator.writes(), [], "{kind:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn nothing_is_written_after_a_release() {
    for kind in controllable() {
        let (mut rig, simulator) = charging(kind).await;
        release(&rig, &simulator).await;
        simulator.clear_log();
        pass(60).await;
        rig.stop().await;
        pass(2).await;
        rig.restart().await;
        pass(SETTLE_S).await;
        assert_eq!(simulator.writes(), [], "{kind:?}");
        assert_runs_itself(&simulator);
    }
}

#[tokio::test(start_paused = true)]
async fn external_control_that_a_crash_left_on_is_released() {
    // An SMA and a Kostal do not show it, and are left to their timeouts.
    for kind in controllable().filter(|kind| ![Kind::Sma, Kind::Kostal].contains(kind)) {
        let (mut rig, simulator) = charging(kind).await;
        rig.crash();
        pass(2).await;
        rig.restart().await;
        pass(SETTLE_S + 10).await;
        assert_eq!(simulator.watchdog_trips(), 0, "{kind:?}");
        assert_runs_itself(&simulator);
        // The last setpoint must not remain as a limit.
        simulator.set_pv_power(6000.0);
        assert_eq!(simulator.power_w(), -4000.0, "{kind:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_command_that_this_config_could_not_have_sent_is_left_alone() {
    let sigenergy = (Kind::Sigenergy, vec![Write::registers(40031, [6, 0, 5000, 0, 700]), Write::register(40029, 1)]);
    // The forced mode, which has no timeout.
    let sungrow = (Kind::Sungrow, vec![Write::registers(13049, [2, 0xBB, 700])]);
    for (kind, writes) in [sigenergy, sungrow] {
        let simulator = Simulator::new(kind);
        writes.iter().for_each(|write| simulator.write_as_other_client(write));
        let _rig = Rig::controlling(&simulator, "", "").await;
        pass(60).await;
        assert_eq!((simulator.writes(), simulator.power_w()), (vec![], 700.0), "{kind:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_restarted_gateway_keeps_no_old_setpoint_alive() {
    for kind in [Kind::Sma, Kind::Kostal] {
        let (mut rig, simulator) = charging(kind).await;
        rig.crash();
        rig.restart().await;
        pass(90).await;
        assert_runs_itself(&simulator);
    }
}

#[tokio::test(start_paused = true)]
async fn a_victron_that_was_left_in_passthrough_gets_its_own_control_back() {
    let (mut rig, simulator) = charging(Kind::Victron).await;
    rig.crash();
    pass(600).await;
    assert_eq!((simulator.power_w(), holding(&simulator, 2902)), (0.0, 3));
    rig.restart().await;
    pass(SETTLE_S).await;
    assert_eq!((simulator.power_w(), holding(&simulator, 2902)), (OWN_POWER_W, 1));
}
