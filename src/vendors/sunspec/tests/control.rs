use bessgate_sim::sunspec::{Product, Setup, Timer};
use bessgate_sim::{Fault, Kind, Options, Simulator, Space, Write};
use serde_json::json;

use super::{setup, signed, simulator};
use crate::poll::tests::bench::ascii;
use crate::tests::rig::{Rig, pass};

const BATTERIES: [Product; 3] = [Product::Storage, Product::PercentOnly, Product::Hybrid];

/// Each as its offset in the model and its values. The log is cleared.
fn writes_to(id: u16, simulator: &Simulator) -> Vec<(u16, Vec<u16>)> {
    let (start, writes) = (simulator.sunspec_model(id).unwrap(), simulator.writes());
    simulator.clear_log();
    writes.into_iter().map(|write| (write.address - start, write.values)).collect()
}

async fn controlled(sunspec: Setup, control: &str) -> (Rig, Simulator) {
    let simulator = simulator(sunspec);
    (Rig::controlling(&simulator, control, "").await, simulator)
}

#[tokio::test(start_paused = true)]
async fn model_704_gets_its_reversion_before_any_power() {
    let (rig, simulator) = controlled(setup(Product::Storage), "").await;
    rig.apply(json!({"power_w": -4320})).await;
    let reversion = [(26, vec![0, 0]), (30, vec![0]), (31, vec![0, 60])];
    let start = [(24, vec![0, 0]), (23, vec![1]), (22, vec![1]), (24, vec![0xFFFF, signed(-432)])];
    assert_eq!(writes_to(704, &simulator), [&reversion[..], &start].concat());
    assert_eq!(simulator.power_w(), -4320.0);

    rig.apply(json!({"power_w": 1000})).await;
    rig.apply(json!({"action": "release"})).await;
    assert_eq!(writes_to(704, &simulator), [(24, vec![0, 100]), (24, vec![0, 0]), (22, vec![0])]);
}

#[tokio::test(start_paused = true)]
async fn model_124_pins_the_power_between_its_limits_and_gets_its_settings_back() {
    let (rig, simulator) = controlled(setup(Product::Hybrid), "").await;
    simulator.set_pv_power(0.0);
    simulator.set_own_power(700.0);
    rig.apply(json!({"power_w": -2500})).await;
    let start = [(15, vec![60]), (17, vec![1]), (12, vec![signed(-2500), 2500]), (5, vec![3])];
    assert_eq!((writes_to(124, &simulator), simulator.power_w()), (start.into(), -2500.0));

    rig.apply(json!({"action": "release"})).await;
    let release = [(12, vec![0, 0]), (5, vec![0]), (12, vec![10_000, 10_000]), (17, vec![0])];
    assert_eq!((writes_to(124, &simulator), simulator.power_w()), (release.into(), 700.0));

    simulator.write_as_other_client(&Write::register(simulator.sunspec_model(124).unwrap() + 17, 1));
    pass(2).await;
    rig.apply(json!({"power_w": 10})).await;
    rig.apply(json!({"action": "release"})).await;
    assert!(writes_to(124, &simulator).iter().all(|(offset, _)| *offset != 17), "the owner had allowed grid charging");
}

#[tokio::test(start_paused = true)]
async fn a_lease_is_kept_alive_and_the_device_ends_it_after_a_crash() {
    let with_timer = |timer| Setup { timer, ..Setup::default() };
    let handing_back = BATTERIES.map(|product| (setup(product), 300.0));
    let stopping = [Timer::Hidden, Timer::NeedsEnable].map(|timer| (with_timer(timer), 0.0));
    for (sunspec, afterwards_w) in handing_back.into_iter().chain(stopping) {
        let (mut rig, simulator) = controlled(sunspec, "").await;
        simulator.set_own_power(300.0);
        for power_w in [2000, -6000, 0, 1230] {
            rig.apply(json!({"power_w": power_w})).await;
            pass(70).await;
            assert_eq!((simulator.power_w().round(), simulator.watchdog_trips()), (power_w.into(), 0), "{sunspec:?}");
        }
        rig.crash();
        pass(60).await;
        assert_eq!((simulator.power_w(), simulator.breaches()), (afterwards_w, Vec::new()), "{sunspec:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn without_a_reversion_timer_a_setpoint_needs_the_consent_of_the_site() {
    for product in BATTERIES {
        let options = Options { watchdog: None, sunspec: setup(product), ..Options::new(Kind::SunSpec) };
        let simulator = Simulator::with_options(options);
        let mut rig = Rig::controlling(&simulator, "", "").await;
        rig.rejects(json!({"power_w": 1000}), "no_device_timeout").await;
        rig.stop().await;
        assert_eq!(simulator.writes(), []);

        let mut rig = Rig::controlling(&simulator, "allow: [no_device_timeout]", "").await;
        rig.apply(json!({"power_w": 1000})).await;
        pass(100).await;
        assert_eq!(simulator.power_w(), 1000.0);
        rig.stop().await;
        assert_eq!((simulator.under_remote_control(), simulator.breaches()), (false, Vec::new()));
    }
}

#[tokio::test(start_paused = true)]
async fn a_timer_that_does_not_work_fails_the_setpoint_before_power_flows() {
    for (product, timer) in [
        (Product::Storage, Timer::NeverRuns),
        (Product::Storage, Timer::IgnoresWrites),
        (Product::Hybrid, Timer::IgnoresWrites),
    ] {
        let (rig, simulator) = controlled(Setup { timer, ..setup(product) }, "").await;
        let result = rig.command(json!({"power_w": 5000})).await;
        assert!(result["status"] == "failed" && result["reason"].to_string().contains("no_device_timeout"), "{result}");
        rig.released().await;
        assert_eq!((simulator.under_remote_control(), simulator.soc_pct()), (false, 55.0));

        let (rig, _) = controlled(Setup { timer, ..setup(product) }, "allow: [no_device_timeout]").await;
        rig.apply(json!({"power_w": 5000})).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_timer_that_is_known_to_end_nothing_counts_as_none() {
    let simulator = simulator(Setup::default());
    simulator.override_registers(Space::Holding, 40_004, &ascii("FranklinWH Technologies"));
    Rig::controlling(&simulator, "", "").await.rejects(json!({"power_w": 1000}), "FranklinWH").await;
}

#[tokio::test(start_paused = true)]
async fn only_control_that_is_switched_on_is_a_leftover() {
    for (product, id, setpoint, enable) in [(Product::PercentOnly, 704, 28, 22), (Product::Hybrid, 124, 12, 5)] {
        let simulator = simulator(setup(product));
        let start = simulator.sunspec_model(id).unwrap();
        simulator.write_as_other_client(&Write::register(start + setpoint, 500));
        let mut rig = Rig::controlling(&simulator, "", "").await;
        simulator.inject(Fault::ReplyLost.on_reads().times(5));
        pass(60).await;
        rig.stop().await;
        assert_eq!(simulator.writes(), []);

        simulator.write_as_other_client(&Write::register(start + enable, 1));
        rig.restart().await;
        pass(3).await;
        assert!(!simulator.under_remote_control());
    }
}

#[tokio::test(start_paused = true)]
async fn a_device_that_has_taken_control_back_is_not_enabled_again() {
    for product in BATTERIES {
        let (rig, simulator) = controlled(setup(product), "").await;
        rig.apply(json!({"power_w": 3000})).await;
        pass(8).await;
        simulator.reboot();
        assert_eq!(rig.released().await, "setpoint_lost");
        pass(30).await;
        assert_eq!((simulator.under_remote_control(), simulator.power_w()), (false, 0.0));
    }
}

#[tokio::test(start_paused = true)]
async fn the_ratings_reject_and_the_limits_clamp() {
    for product in BATTERIES {
        let (rig, simulator) = controlled(setup(product), "").await;
        rig.rejects(json!({"power_w": -10_010}), "-10000 to 10000").await;
        rig.rejects(json!({"power_w": 0, "reactive_power_var": 100}), "reactive_power_var").await;
        rig.apply(json!({"power_w": 10_000})).await;
        simulator.set_limits(10e3, 4000.0);
        pass(3).await;
        assert_eq!(simulator.commanded_power_w(), 4000.0);
        simulator.set_grid(false);
        rig.released().await;
        rig.rejects(json!({"power_w": 1000}), "grid").await;
        assert_eq!(simulator.breaches(), []);
    }
}

#[tokio::test(start_paused = true)]
async fn a_lease_ends_when_its_percentage_comes_to_mean_more_power() {
    let (rig, simulator) = controlled(setup(Product::Hybrid), "").await;
    rig.apply(json!({"power_w": 3000})).await;
    simulator.override_register(Space::Holding, simulator.sunspec_model(124).unwrap() + 2, 20_000);
    assert_eq!(rig.released().await, "setpoint_lost");
}

#[tokio::test(start_paused = true)]
async fn a_device_without_a_control_model_says_so() {
    let simulator = simulator(Setup::default());
    simulator.override_register(Space::Holding, simulator.sunspec_model(704).unwrap() + 22, 0xFFFF);
    Rig::controlling(&simulator, "", "").await.rejects(json!({"power_w": 1000}), "takes no setpoint").await;
    assert_eq!(simulator.writes(), []);
}
