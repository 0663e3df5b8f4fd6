//! `verify` against simulators, in virtual time.

use std::future::pending;

use bessgate_sim::{Behaviour, Fault, Kind, Options, Simulator, Space};
use serde_json::Value;

use super::*;
use crate::tests::rig::{connector_to, parse, pass, seconds};

const INVERTERS: [Kind; 3] = [Kind::Eaton, Kind::StoraXe, Kind::Socomec];

async fn verify_until(
    simulator: &Simulator,
    more: &str,
    watts: Option<f64>,
    watchdog_s: Option<u32>,
    end: impl Future<Output = ()>,
) -> Value {
    let profile = simulator.kind().profile();
    let settings = parse(&format!("devices: [{{name: dev, profile: {profile}, tcp: 127.0.0.1, {more}}}]"));
    let mut run = Verification::new(&settings.devices[0], connector_to(&settings.devices[0], simulator), true);
    run.until(end, watts, watchdog_s.map(seconds)).await;
    run.skip_rest(watts.is_some());
    assert!(!simulator.under_remote_control() && simulator.breaches().is_empty(), "{:?}", simulator.breaches());
    run.checks.list.iter().map(|check| (check.name, json!(check))).collect()
}

async fn verify(simulator: &Simulator, watts: Option<f64>) -> Value {
    verify_until(simulator, "control: {enabled: true}", watts, None, pending()).await
}

fn with_result<'a>(checks: &'a Value, result: &str) -> Vec<&'a str> {
    checks
        .as_object()
        .unwrap()
        .iter()
        .filter(|(_, check)| check["result"] == result)
        .map(|(name, _)| name.as_str())
        .collect()
}

fn behaving(kind: Kind, behaviour: Behaviour) -> Simulator {
    let simulator = Simulator::new(kind);
    simulator.set_behaviour(behaviour);
    simulator
}

#[tokio::test(start_paused = true)]
async fn without_power_nothing_is_written_to_any_make() {
    for kind in Kind::ALL.into_iter().chain([Kind::SunSpec]).chain(Kind::RESIDENTIAL) {
        let simulator = Simulator::new(kind);
        let checks = verify_until(&simulator, "", None, None, pending()).await;
        assert_eq!((with_result(&checks, "fail"), simulator.writes()), (vec![], vec![]), "{kind:?}: {checks:#}");
        assert_eq!(checks["power_sign"]["result"], "skipped");
    }
}

#[tokio::test(start_paused = true)]
async fn an_honest_machine_passes_within_90_seconds() {
    for kind in INVERTERS {
        let began = Instant::now();
        let checks =
            verify(&behaving(kind, Behaviour { ramp_w_per_s: 2500.0, ..Behaviour::default() }), Some(10e3)).await;
        assert_eq!(
            (with_result(&checks, "fail"), with_result(&checks, "skipped")),
            (vec![], vec!["watchdog"]),
            "{checks:#}"
        );
        assert!(began.elapsed() < seconds(90));
    }
}

#[tokio::test(start_paused = true)]
async fn each_make_with_a_timeout_follows() {
    for kind in [Kind::SunSpec, Kind::Sungrow, Kind::Huawei, Kind::Kostal] {
        let checks = verify(&Simulator::new(kind), Some(2e3)).await;
        assert!(
            with_result(&checks, "fail").is_empty() && checks["power_scale"]["result"] == "pass",
            "{kind:?}: {checks:#}"
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_wrong_machine_fails_one_check_which_names_the_option() {
    let gain = |gain| Behaviour { gain, ..Behaviour::default() };
    let cases = [
        (gain(-1.0), "power_sign", "control.invert_setpoint: true"),
        (gain(10.0), "power_scale", "control.setpoint_scale: 0.100"),
        (gain(0.1), "power_scale", "control.setpoint_scale: 10.000"),
        (gain(0.0), "power_scale", "does not follow"),
        (Behaviour { ramp_w_per_s: 200.0, ..Behaviour::default() }, "ramp", "ramp rate"),
        (Behaviour { reply_delay: seconds(0.85), ..Behaviour::default() }, "reply_time", "`timeout`"),
    ];
    for (behaviour, name, words) in cases {
        let checks = verify(&behaving(Kind::StoraXe, behaviour), Some(10e3).filter(|_| name != "reply_time")).await;
        assert_eq!(with_result(&checks, "fail"), [name], "{checks:#}");
        assert!(checks[name]["detail"].as_str().unwrap().contains(words), "{checks:#}");
    }
}

#[tokio::test(start_paused = true)]
async fn an_absent_or_implausible_device_gets_no_power() {
    let (absent, implausible) = (Simulator::new(Kind::Socomec), Simulator::new(Kind::Socomec));
    absent.inject(Fault::Silent);
    implausible.override_register(Space::Holding, 0x115B, 57_969);
    for (simulator, name) in [(absent, "connection"), (implausible, "plausibility")] {
        let checks = verify(&simulator, Some(10e3)).await;
        assert_eq!((with_result(&checks, "fail"), simulator.writes()), (vec![name], vec![]));
    }
}

#[tokio::test(start_paused = true)]
async fn the_watchdog_check_sees_whether_the_device_stops_by_itself() {
    for (watchdog, result) in [(Some(seconds(60)), "pass"), (None, "fail")] {
        let socomec = Simulator::with_options(Options { watchdog, ..Options::new(Kind::Socomec) });
        let checks = verify_until(&socomec, "control: {enabled: true}", Some(10e3), Some(75), pending()).await;
        assert_eq!(checks["watchdog"]["result"], result, "{checks:#}");
    }
}

#[tokio::test(start_paused = true)]
async fn an_interruption_releases_at_any_time() {
    for after_s in (1..45).step_by(4) {
        let storaxe = Simulator::new(Kind::StoraXe);
        let checks = verify_until(&storaxe, "control: {enabled: true}", Some(10e3), Some(75), pass(after_s)).await;
        assert_eq!((with_result(&checks, "fail"), storaxe.power_w()), (vec!["complete"], 0.0));
    }
}
