//! Seeded runs of the real control, driver and link code under random commands, faults, crashes and clock steps.
//!
//! `SIMULATION_RUNS` sets their number, and `SIMULATION_SEED` replays one with its story.

mod oracle;
mod script;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use serde_json::json;
use tokio::time::{Instant, sleep};

use self::oracle::{Oracle, Tally};
use self::script::{Happening, Script};
use super::rig::{Rig, parse};
use crate::config::DeviceSettings;
use crate::mqtt::Inbound;

const QUICK_RUNS: u64 = 150;
const SAMPLE_INTERVAL: Duration = Duration::from_millis(500);
/// `RestartSec` of the systemd unit, or less.
const RESTART_DELAY: Duration = Duration::from_secs(2);

/// Changes what the gateway is told behind the oracle's back, to show that the oracle notices.
type Sabotage = fn(&mut DeviceSettings);

fn run(seed: u64, sabotage: Sabotage) -> Result<Tally, String> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_time().start_paused(true).build().unwrap();
    let script = Script::new(seed);
    let played = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| runtime.block_on(play(&script, sabotage))));
    played.unwrap_or_else(|_| Err("panic".into())).map_err(|violation| {
        format!("{violation}\nreplay it with SIMULATION_SEED={seed} cargo test --lib simulation\n{script}")
    })
}

async fn play(script: &Script, sabotage: Sabotage) -> Result<Tally, String> {
    let simulator = script.simulator();
    let mut settings = parse(&script.config());
    sabotage(Arc::make_mut(&mut settings.devices[0]));
    let mut rig = Rig::start_with(settings, &[("dev", &simulator)]).await;
    let mut oracle = Oracle::new(script, &simulator);

    for (id, (pause, happening)) in script.happenings.iter().enumerate() {
        watch(*pause, &mut oracle, &rig).await?;
        oracle.before(id, happening);
        match happening {
            Happening::Command(command) => {
                let mut command = command.clone();
                command["id"] = json!(id);
                rig.publish("dev/set", command).await;
            }
            Happening::Crash(away) | Happening::Stop(away) => {
                if matches!(happening, Happening::Crash(_)) {
                    rig.crash();
                } else {
                    rig.stop().await;
                }
                oracle.gateway_gone(&rig, matches!(happening, Happening::Stop(_)))?;
                sleep(RESTART_DELAY + *away).await;
                rig.restart().await;
                oracle.gateway_back();
            }
            Happening::BrokerAway(away) => {
                rig.deliver(Inbound::Disconnected).await;
                watch(*away, &mut oracle, &rig).await?;
                rig.deliver(Inbound::Connected).await;
                oracle.broker_back();
            }
            Happening::ClockStep(seconds) => rig.step_clock(*seconds),
            on_device => on_device.befall(&simulator),
        }
    }
    // The script ends by healing everything. Then each lease runs out, and must be seen to.
    while !oracle.has_seen_the_end() {
        watch(SAMPLE_INTERVAL, &mut oracle, &rig).await?;
    }
    rig.stop().await;
    oracle.gateway_gone(&rig, true)?;
    Ok(oracle.tally)
}

async fn watch(duration: Duration, oracle: &mut Oracle<'_>, rig: &Rig) -> Result<(), String> {
    let end = Instant::now() + duration;
    while Instant::now() < end {
        sleep(SAMPLE_INTERVAL.min(end - Instant::now())).await;
        oracle.check(rig)?;
    }
    Ok(())
}

fn number_from(variable: &str) -> Option<u64> {
    std::env::var(variable).ok().map(|text| text.parse().unwrap())
}

#[test]
fn no_run_breaks_a_rule() {
    if let Some(seed) = number_from("SIMULATION_SEED") {
        run(seed, |_| {}).unwrap_or_else(|story| panic!("{story}"));
        return;
    }
    let (runs, next_seed) = (number_from("SIMULATION_RUNS").unwrap_or(QUICK_RUNS), AtomicU64::new(0));
    let work = || {
        let seeds = std::iter::repeat_with(|| next_seed.fetch_add(1, Ordering::Relaxed));
        seeds.take_while(|seed| *seed < runs).map(|seed| run(seed, |_| {})).collect::<Vec<_>>()
    };
    let outcomes: Vec<_> = std::thread::scope(|scope| {
        let workers: Vec<_> =
            (0..std::thread::available_parallelism().unwrap().get()).map(|_| scope.spawn(work)).collect();
        workers.into_iter().flat_map(|worker| worker.join().unwrap()).collect()
    });
    let stories: Vec<&String> = outcomes.iter().filter_map(|outcome| outcome.as_ref().err()).collect();
    let first: Vec<&str> = stories.iter().take(5).map(|story| story.as_str()).collect();
    assert!(stories.is_empty(), "{} of {runs} runs failed:\n\n{}", stories.len(), first.join("\n"));

    let sum = |count: fn(&Tally) -> u64| outcomes.iter().flatten().map(count).sum::<u64>();
    let (commands, applied, powered) = (sum(|run| run.commands), sum(|run| run.applied), sum(|run| run.powered.into()));
    println!(
        "{runs} runs, {commands} commands, {applied} applied; a device worked on the gateway's word in {powered} runs"
    );
    assert!(powered > runs / 2, "runs in which nothing is ever controlled prove nothing");
}

#[track_caller]
fn is_caught(sabotage: Sabotage, rule: &str) {
    let caught = (0..QUICK_RUNS).filter_map(|seed| run(seed, sabotage).err()).any(|story| story.starts_with(rule));
    assert!(caught, "no run noticed: {rule}");
}

#[test]
fn a_gateway_that_ignores_the_pacing_is_caught() {
    is_caught(|device| device.pacing = Default::default(), "breach");
}

#[test]
fn a_gateway_that_ignores_the_site_limit_is_caught() {
    is_caught(|device| device.control.as_mut().unwrap().max_charge_power_w = None, "fixed limit");
}

#[test]
fn a_gateway_that_ignores_the_soc_limit_is_caught() {
    is_caught(|device| device.control.as_mut().unwrap().min_soc_pct = None, "moving limit");
}

#[test]
fn a_gateway_whose_leases_never_expire_is_caught() {
    is_caught(|device| device.control.as_mut().unwrap().setpoint_ttl = None, "lease");
}

#[test]
fn a_gateway_that_outstays_its_grace_is_caught() {
    is_caught(|device| device.control.as_mut().unwrap().grace = Duration::from_secs(3600), "lease");
}
