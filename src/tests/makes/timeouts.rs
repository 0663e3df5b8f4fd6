//! A make is controlled only if it ends a setpoint by itself, or with the user's consent.

use bessgate_sim::{Fault, Kind, Options, Simulator, Write};
use serde_json::json;

use super::{SETTLE_S, charging, controlling, holding, release, set_power, with_timeout};
use crate::tests::rig::{Rig, pass};

const FIVE_MINUTES: u16 = 300;

/// In seconds, on the makes that let a client set it.
fn timeout_s(simulator: &Simulator) -> Option<u16> {
    Some(match simulator.kind() {
        Kind::Sma => holding(simulator, 41196),
        Kind::Sungrow => holding(simulator, 13079),
        Kind::Huawei => holding(simulator, 47083).saturating_mul(60),
        Kind::SolarEdge => holding(simulator, 0xE00B),
        Kind::Deye => holding(simulator, 1101),
        _ => return None,
    })
}

#[tokio::test(start_paused = true)]
async fn the_timeout_is_set_before_the_first_setpoint() {
    for kind in [Kind::Sma, Kind::Sungrow, Kind::Huawei, Kind::SolarEdge, Kind::Deye] {
        let simulator = Simulator::new(kind);
        let is_set = || timeout_s(&simulator).is_some_and(|seconds| (1..=FIVE_MINUTES).contains(&seconds));
        let rig = controlling(&simulator, "").await;
        assert!(!is_set(), "{kind:?}");
        rig.publish("dev/set/power_w", -3000).await;
        let commanded = simulator.wait_until(|simulator| simulator.commanded_power_w() != 0.0);
        tokio::time::timeout(std::time::Duration::from_secs(60), commanded).await.unwrap();
        assert!(is_set(), "{kind:?} has {:?} s", timeout_s(&simulator));
    }
}

#[tokio::test(start_paused = true)]
async fn the_device_stops_by_itself_when_the_gateway_dies() {
    for kind in with_timeout() {
        let (mut rig, simulator) = charging(kind).await;
        rig.crash();
        pass(FIVE_MINUTES).await;
        assert_eq!((simulator.commanded_power_w(), simulator.watchdog_trips()), (0.0, 1), "{kind:?}");
        assert!(simulator.power_w() >= 0.0, "{kind:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn it_also_stops_if_the_gateway_dies_after_any_write_of_the_start() {
    for kind in with_timeout() {
        let writes_of_a_start = charging(kind).await.1.writes().len().min(10);
        for written in 1..=writes_of_a_start as u32 {
            let simulator = Simulator::new(kind);
            if kind == Kind::SolarEdge {
                // As another controller may leave it: it charges at full power after a timeout.
                simulator.write_as_other_client(&Write::register(0xE00A, 3));
            }
            let mut rig = controlling(&simulator, "").await;
            simulator.inject(Fault::Silent.on_writes().after(written));
            rig.publish("dev/set/power_w", -3000).await;
            pass(SETTLE_S).await;
            rig.crash();
            for wait_s in [FIVE_MINUTES, 3400] {
                pass(wait_s).await;
                assert_eq!(simulator.commanded_power_w(), 0.0, "{kind:?} after {:?}", simulator.executed_writes());
            }
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_lease_does_not_resume_after_the_device_has_timed_out() {
    for kind in with_timeout() {
        let simulator = Simulator::new(kind);
        let rig = controlling(&simulator, "grace: 10m").await;
        set_power(&rig, &simulator, -3000.0).await;
        simulator.inject(Fault::Silent);
        pass(FIVE_MINUTES + 10).await;
        simulator.clear_faults();
        pass(60).await;
        assert_eq!(rig.last("dev/control")["state"], "released", "{kind:?}");
        assert!(!simulator.under_remote_control(), "{kind:?}");
    }
}

fn sma_without_timeout_registers() -> Simulator {
    let simulator = Simulator::new(Kind::Sma);
    simulator.inject(Fault::Unreadable { first: 41193, last: 41216 });
    simulator
}

#[tokio::test(start_paused = true)]
async fn without_a_known_timeout_a_setpoint_is_rejected() {
    for simulator in [Simulator::new(Kind::Sigenergy), sma_without_timeout_registers()] {
        let rig = Rig::controlling(&simulator, "", "").await;
        pass(SETTLE_S).await;
        for words in ["timeout", "no_device_timeout"] {
            rig.rejects(json!({"power_w": -3000}), words).await;
        }
        assert_eq!(simulator.writes(), [], "{simulator:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn the_user_can_allow_control_without_a_timeout() {
    for simulator in [Simulator::new(Kind::Sigenergy), sma_without_timeout_registers()] {
        let mut rig = Rig::controlling(&simulator, "allow: [no_device_timeout]", "").await;
        pass(SETTLE_S).await;
        set_power(&rig, &simulator, -3000.0).await;
        release(&rig, &simulator).await;

        set_power(&rig, &simulator, -1000.0).await;
        rig.crash();
        pass(3600).await;
        assert_eq!(simulator.power_w(), -1000.0);
        rig.restart().await;
        pass(60).await;
        assert!(!simulator.under_remote_control(), "{simulator:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn no_setpoint_follows_a_timeout_that_the_device_refused() {
    let registers = [(Kind::Sma, 41193), (Kind::Huawei, 47246), (Kind::SolarEdge, 0xE00B), (Kind::Deye, 1101)];
    for (kind, address) in registers {
        let simulator = Simulator::new(kind);
        let rig = controlling(&simulator, "").await;
        simulator.inject(Fault::Exception(4).on_writes().at(address));
        assert_eq!(rig.command(json!({"power_w": -3000})).await["status"], "failed", "{kind:?}");
        pass(SETTLE_S).await;
        assert!(simulator.soc_pct() < 55.0 && !simulator.under_remote_control(), "{kind:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_deye_without_remote_mode_rejects_setpoints() {
    let simulator = Simulator::with_options(Options { old_firmware: true, ..Options::new(Kind::Deye) });
    let rig = controlling(&simulator, "allow: [no_device_timeout]").await;
    rig.rejects(json!({"power_w": -3000}), "remote mode").await;
    assert_eq!(simulator.writes(), []);
}
