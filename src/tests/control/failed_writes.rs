//! A write that is refused or lost, at each step of each sequence.

use bessgate_sim::{Fault, Kind, Options, Simulator, Space};
use serde_json::{Value, json};

use super::{INVERTERS, running, stopped};
use crate::tests::rig::{Rig, pass};

const FAULTS: [Fault; 5] = [Fault::Exception(4), Fault::Silent, Fault::ReplyLost, Fault::WrongEcho, Fault::Close];

/// Runs the commands and a release, with the fault on `times` writes after the first `skipped`.
/// Returns false if there were not that many writes.
async fn run(simulator: Simulator, commands: &[Value], fault: Fault, skipped: u32, times: u32) -> bool {
    let allow = match simulator.kind() {
        Kind::Socomec => "allow: [equalization]",
        _ => "",
    };
    let rig = Rig::controlling(&simulator, allow, "detail_interval: off").await;
    let case = format!("{:?}: {fault:?} on {times} writes after {skipped}, in {commands:?}", simulator.kind());
    simulator.inject(fault.on_writes().after(skipped).times(times));
    simulator.clear_log();
    for command in commands {
        let result = rig.command(command.clone()).await;
        if let (true, Some(watts)) = (result["status"] == "applied", command["power_w"].as_f64()) {
            assert_eq!(simulator.commanded_power_w(), watts, "{case}");
        } else if result["status"] == "failed" && command["power_w"].is_number() {
            rig.released().await;
            assert!(!simulator.under_remote_control(), "{case}");
        }
    }
    rig.command(json!({"action": "release"})).await;
    rig.released().await;
    assert!(!simulator.under_remote_control(), "{case}");
    assert_eq!(simulator.breaches(), [], "{case}");
    simulator.writes().len() > skipped as usize
}

async fn at_every_step(simulator: impl Fn() -> Simulator, commands: &[Value]) {
    for fault in FAULTS {
        for times in [1, 4] {
            let mut skipped = 0;
            while run(simulator(), commands, fault, skipped, times).await {
                skipped += 1;
            }
            assert!(skipped >= 2);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_setpoint_is_either_applied_or_released() {
    for kind in INVERTERS {
        at_every_step(
            || if kind == Kind::Eaton { running(kind) } else { stopped(kind) },
            &[json!({"power_w": 25_000}), json!({"power_w": -50_000})],
        )
        .await;
    }
}

#[tokio::test(start_paused = true)]
async fn schedules_modes_and_signals_are_never_left_behind() {
    let schedule = json!({"action": "schedule", "mode": "charge"});
    at_every_step(|| running(Kind::Eaton), &[schedule, json!({"action": "set_mode", "mode": "grid_tied"})]).await;

    let signal = json!({"action": "write", "point": "inhibit_charging", "value": true});
    at_every_step(|| running(Kind::BmsMini), &[signal]).await;

    let lead_acid = || Simulator::with_options(Options { battery_type: 3, ..Options::new(Kind::Socomec) });
    at_every_step(lead_acid, &[json!({"action": "set_mode", "mode": "equalization"})]).await;
}

#[tokio::test(start_paused = true)]
async fn one_lost_write_is_repeated_and_a_refused_one_is_not() {
    let (rig, storaxe) = Rig::with(Kind::StoraXe, "").await;
    storaxe.inject(Fault::Silent.on_nth_write(2));
    rig.apply(json!({"power_w": 25_000})).await;

    storaxe.inject(Fault::Exception(3).on_nth_write(1));
    let result = rig.command(json!({"power_w": 30_000})).await;
    assert_eq!(result["status"], "failed");
    assert!(result["reason"].as_str().unwrap().contains("illegal value"));
    assert_eq!(rig.released().await, "write_failed");
}

#[tokio::test(start_paused = true)]
async fn a_start_up_of_over_two_minutes_fails_and_is_put_back() {
    for (kind, address) in [(Kind::StoraXe, 243), (Kind::Socomec, 0x1100)] {
        let start_delay = std::time::Duration::from_secs(600);
        let simulator = Simulator::with_options(Options { running: false, start_delay, ..Options::new(kind) });
        let rig = Rig::controlling(&simulator, "", "").await;
        let began = tokio::time::Instant::now();
        assert_eq!(rig.command(json!({"power_w": 25_000})).await["status"], "failed");
        assert_eq!(began.elapsed().as_secs(), 120);
        rig.released().await;
        assert_eq!(simulator.register(Space::Holding, address), Some(0));
        pass(600).await;
        assert_eq!(rig.last("dev/state")["status"], "off");
        assert_eq!(simulator.watchdog_trips(), 0, "the keepalive ran during the start");
    }
}
