//! Rule 11: what the machine measures counts, and not its echo.

use bessgate_sim::{Behaviour, Kind, Simulator};
use serde_json::json;
use tokio::time::Instant;

use super::{INVERTERS, behaving, lease_ends, stream};
use crate::tests::rig::{Rig, pass, seconds};

const LIMITS: &str = "max_charge_power_w: 60000, max_discharge_power_w: 60000";

fn with_gain(kind: Kind, gain: f64) -> Simulator {
    behaving(kind, Behaviour { gain, ..Behaviour::default() })
}

fn has_warned(rig: &Rig) -> bool {
    rig.all("dev/event").iter().any(|event| event["name"] == "not_following")
}

#[tokio::test(start_paused = true)]
async fn a_machine_that_runs_the_wrong_way_or_past_a_site_limit_loses_its_lease() {
    for kind in INVERTERS {
        for (gain, reason) in [(-1.0, "wrong_direction"), (4.0, "over_limit")] {
            for watts in [25_000, -25_000] {
                let simulator = with_gain(kind, gain);
                let rig = Rig::controlling(&simulator, LIMITS, "").await;
                rig.apply(json!({"power_w": watts})).await;
                let written = Instant::now();
                assert_eq!(rig.released().await, reason, "{kind:?}");
                assert!(written.elapsed() < seconds(30) && simulator.power_w() == 0.0);
            }
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_stream_of_setpoints_does_not_hide_a_wrong_sign_or_keep_it_running() {
    let storaxe = with_gain(Kind::StoraXe, -1.0);
    let rig = Rig::controlling(&storaxe, "", "").await;
    let command = |index| json!({"power_w": 20_000 + index * 7919 % 40_000});
    stream(&rig, 120, 0.25, command).await;
    assert_eq!(lease_ends(&rig), ["wrong_direction"]);
    stream(&rig, 400, 0.25, command).await;
    assert_eq!((lease_ends(&rig).len(), storaxe.power_w()), (2, 0.0));
    rig.rejects(command(0), "twice").await;
    rig.apply(json!({"action": "release"})).await;
    rig.apply(command(0)).await;
}

#[tokio::test(start_paused = true)]
async fn the_options_mend_a_sign_and_a_scale() {
    for kind in INVERTERS {
        for (gain, option) in [(-1.0, "invert_setpoint: true"), (4.0, "setpoint_scale: 0.25")] {
            let simulator = with_gain(kind, gain);
            let rig = Rig::controlling(&simulator, &format!("{LIMITS}, {option}"), "").await;
            rig.apply(json!({"power_w": 50_000})).await;
            pass(60).await;
            assert_eq!((simulator.power_w(), lease_ends(&rig)), (50_000.0, vec![]), "{kind:?}");
            assert_eq!(rig.last("dev/control")["applied_power_w"], 50_000);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn any_other_deviation_is_a_warning_and_so_is_a_stop_that_the_config_names() {
    let cases = [
        (0.4, "", "not_following"),
        (2.0, "", "not_following"),
        (-1.0, "warn_only: [wrong_direction]", "wrong_direction"),
        (4.0, "warn_only: [over_limit]", "over_limit"),
    ];
    for (gain, option, warning) in cases {
        let storaxe = with_gain(Kind::StoraXe, gain);
        let rig = Rig::controlling(&storaxe, &format!("{LIMITS}, {option}"), "").await;
        rig.apply(json!({"power_w": 25_000})).await;
        pass(30).await;
        assert!(rig.last("dev/state")["warnings"].as_array().unwrap().contains(&json!(warning)), "{warning}");
        storaxe.set_behaviour(Behaviour::default());
        pass(2).await;
        assert_eq!((&rig.last("dev/state")["warnings"], lease_ends(&rig)), (&json!([]), vec![]));
    }
}

#[tokio::test(start_paused = true)]
async fn an_honest_machine_is_never_stopped() {
    for kind in INVERTERS {
        for ramp_w_per_s in [1000.0, 10_000.0, f64::INFINITY] {
            let honest = Behaviour { ramp_w_per_s, gain: 0.97, standby_draw_w: 2500.0, ..Behaviour::default() };
            let simulator = behaving(kind, honest);
            let rig = Rig::controlling(&simulator, LIMITS, "detail_interval: off").await;
            // Reversals at the site's limits, seldom and then often, and a setpoint below the standby draw.
            for period in [130, 20, 3] {
                let command = |index| json!({"power_w": if index / period % 2 == 0 { 60_000 } else { -60_000 }});
                stream(&rig, period * 2, 1.0, command).await;
            }
            rig.apply(json!({"power_w": 500})).await;
            pass(100).await;
            rig.apply(json!({"power_w": 50_000})).await;
            simulator.set_limits(0.0, 0.0);
            pass(60).await;
            assert!(lease_ends(&rig).is_empty() && !has_warned(&rig), "{kind:?} at {ramp_w_per_s} W/s");
        }
    }
}
