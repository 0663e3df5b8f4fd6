//! Seeded runs of the real control, driver and link code on a rough site: slow and shared links, late writes, streams
//! of setpoints, crashes, freezes, reloads, and machines that do something other than they are told.
//!
//! `SIMULATION_RUNS` sets their number and `SIMULATION_FIRST` the first seed. `SIMULATION_SEED` replays one.

mod claims;
mod happening;
mod oracle;
mod pool;
mod residential;
mod script;
mod sunspec;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use serde_json::{Value, json};
use tokio::time::{Instant, advance, sleep};

use self::happening::Happening;
use self::oracle::{Oracle, Tally};
use self::script::Script;
use super::rig::{Rig, parse};
use crate::config::DeviceSettings;
use crate::mqtt::Inbound;

const QUICK_RUNS: u64 = 150;
/// One run in this many is of a pool.
const POOL_RUNS: u64 = 8;
const SAMPLE_INTERVAL: Duration = Duration::from_millis(500);
/// `RestartSec` of the systemd unit, or less.
const RESTART_DELAY: Duration = Duration::from_secs(2);

/// Changes what the gateway is told behind the oracle's back, to show that the oracle notices.
type Sabotage = fn(&mut DeviceSettings);

fn run(seed: u64, sabotage: Sabotage) -> Result<Tally, String> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_time().start_paused(true).build().unwrap();
    if seed % POOL_RUNS == POOL_RUNS / 2 - 1 {
        return runtime.block_on(pool::play(seed)).map_err(|story| {
            let (violation, story) = story.split_once('\n').unwrap();
            format!("{violation}\nreplay it with SIMULATION_SEED={seed} cargo test --lib simulation\n{story}")
        });
    }
    let script = Script::new(seed);
    let played = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| runtime.block_on(play(&script, sabotage))));
    played.unwrap_or_else(|_| Err("panic".into())).map_err(|violation| {
        format!("{violation}\nreplay it with SIMULATION_SEED={seed} cargo test --lib simulation\n{script}")
    })
}

async fn play(script: &Script, sabotage: Sabotage) -> Result<Tally, String> {
    let simulators: Vec<_> = (0..script.devices.len()).map(|it| (format!("dev{it}"), script.simulator(it))).collect();
    let mut settings = parse(&script.config(true, 0));
    settings.devices.iter_mut().for_each(|device| sabotage(Arc::make_mut(device)));
    let named: Vec<_> = simulators.iter().map(|(name, simulator)| (name.as_str(), simulator)).collect();
    let mut rig = Rig::start_with(settings, &named).await;
    let mut oracles: Vec<_> = named.iter().enumerate().map(|(it, (_, sim))| Oracle::new(script, it, sim)).collect();

    let outcome = async {
        for (id, (pause, device, happening)) in script.happenings.iter().enumerate() {
            watch(*pause, &mut oracles, &rig).await?;
            let is_concerned = |other: usize| other == *device || happening.concerns_all();
            oracles.iter_mut().enumerate().for_each(|(it, oracle)| oracle.before(id, happening, is_concerned(it)));
            let send = async |rig: &Rig, command: &Value| {
                let mut command = command.clone();
                command["id"] = json!(id);
                rig.publish(&format!("dev{device}/set"), command).await;
            };
            match happening {
                Happening::Command(command) | Happening::Streamed(command, _) => send(&rig, command).await,
                Happening::Crash(away) | Happening::Stop(away) => {
                    let in_order = matches!(happening, Happening::Stop(_));
                    if in_order {
                        drop(rig.stop().await);
                    } else {
                        rig.crash();
                        // Its tasks end one after the other.
                        sleep(Duration::from_millis(1)).await;
                    }
                    oracles.iter_mut().try_for_each(|oracle| oracle.gateway_gone(&rig, in_order))?;
                    sleep(RESTART_DELAY + *away).await;
                    rig.restart().await;
                    oracles.iter_mut().for_each(Oracle::gateway_back);
                }
                Happening::BrokerAway(away) => {
                    rig.deliver(Inbound::Disconnected).await;
                    watch(*away, &mut oracles, &rig).await?;
                    rig.deliver(Inbound::Connected).await;
                    oracles.iter_mut().for_each(Oracle::broker_back);
                }
                Happening::ClockStep(seconds) => rig.step_clock(*seconds),
                Happening::Freeze { duration, reboots, command } => {
                    // The simulators run on the same clock, so they first get what has been sent.
                    sleep(Duration::from_millis(1)).await;
                    for _ in 0..20 {
                        tokio::task::yield_now().await;
                    }
                    command.iter().for_each(|command| oracles[*device].sent_in_freeze(id, command));
                    reboots.then(|| simulators[*device].1.reboot());
                    advance(*duration).await;
                    if let Some(command) = command {
                        send(&rig, command).await;
                    }
                }
                Happening::Reload { control } => {
                    rig.reload(&script.config(*control, id as u64 + 1)).await;
                    oracles.iter_mut().for_each(Oracle::gateway_back);
                }
                _ => (0..named.len()).filter(|it| is_concerned(*it)).for_each(|it| happening.befall(named[it].1)),
            }
        }
        // The script ends by healing everything. Then each lease runs out, and must be seen to.
        while !oracles.iter().all(Oracle::has_seen_the_end) {
            watch(SAMPLE_INTERVAL, &mut oracles, &rig).await?;
        }
        rig.stop().await;
        oracles.iter_mut().try_for_each(|oracle| oracle.gateway_gone(&rig, true))
    };
    if let Err(violation) = outcome.await {
        let replays = number_from("SIMULATION_SEED").is_some();
        return Err(format!("{violation}{}", if replays { rig.transcript() } else { String::new() }));
    }
    Ok(total(oracles.iter().map(|oracle| &oracle.tally)))
}

async fn watch(duration: Duration, oracles: &mut [Oracle<'_>], rig: &Rig) -> Result<(), String> {
    let end = Instant::now() + duration;
    while Instant::now() < end {
        sleep(SAMPLE_INTERVAL.min(end - Instant::now())).await;
        oracles.iter_mut().try_for_each(|oracle| oracle.check(rig))?;
    }
    Ok(())
}

fn total<'a>(tallies: impl Iterator<Item = &'a Tally>) -> Tally {
    let mut total = Tally::new();
    tallies.flatten().for_each(|(what, count)| *total.entry(what.clone()).or_default() += count);
    total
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
    let (runs, first) =
        (number_from("SIMULATION_RUNS").unwrap_or(QUICK_RUNS), number_from("SIMULATION_FIRST").unwrap_or(0));
    let next_seed = AtomicU64::new(first);
    let work = || {
        let seeds = std::iter::repeat_with(|| next_seed.fetch_add(1, Ordering::Relaxed));
        seeds.take_while(|seed| *seed < first + runs).map(|seed| run(seed, |_| {})).collect::<Vec<_>>()
    };
    let outcomes: Vec<_> = std::thread::scope(|scope| {
        let workers: Vec<_> =
            (0..std::thread::available_parallelism().unwrap().get()).map(|_| scope.spawn(work)).collect();
        workers.into_iter().flat_map(|worker| worker.join().unwrap()).collect()
    });
    let stories: Vec<&String> = outcomes.iter().filter_map(|outcome| outcome.as_ref().err()).collect();
    let headlines: Vec<String> = stories.iter().take(60).map(|story| story.lines().take(2).collect()).collect();
    assert!(stories.is_empty(), "{} of {runs} runs failed:\n{}\n\n{}", stories.len(), headlines.join("\n"), stories[0]);

    let tally = total(outcomes.iter().flatten());
    println!("{runs} runs: {tally:?}");
    assert!(tally["controlled"] > runs / 2, "runs in which nothing is ever controlled prove nothing");
}

/// In this run, a SunSpec unit on a shared RTU bus sends every reply twice, so that each held reply is put in doubt.
#[test]
fn a_unit_that_repeats_every_reply_does_not_occupy_the_bus() {
    run(190_321, |_| {}).unwrap_or_else(|story| panic!("{story}"));
}

#[track_caller]
fn is_caught(sabotage: Sabotage, rule: &str) {
    let caught = (0..QUICK_RUNS * 10).filter_map(|seed| run(seed, sabotage).err()).any(|story| story.starts_with(rule));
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

#[test]
fn a_gateway_that_lets_a_machine_run_the_wrong_way_is_caught() {
    is_caught(|device| device.control.as_mut().unwrap().warn_only = vec!["wrong_direction".into()], "wrong power");
}
