//! Measures bessgate beside a floor and two peers, and prints the tables of `docs/performance.md`.
//!
//! Words after `--` choose parts: `load`, `commands`, `pace`, `scale`, `start`, `bus`; and `no-peers`.

mod contenders;
mod floor;
mod trials;

use std::time::Duration;

use bessgate_bench::process::build_bessgate;
use bessgate_bench::{Result, arguments};

use crate::contenders::{Contender, install_peers};
use crate::trials::{Load, median};

/// The contenders take turns this many times, so that a drift of the machine falls on all alike.
const ROUNDS: usize = 3;
/// A command's time differs by a tenth from one process to the next, so it takes many.
const COMMAND_ROUNDS: usize = 15;

fn main() -> Result<()> {
    let mut parts = arguments();
    if let Some(("floor", rest)) = parts.split_first().map(|(first, rest)| (first.as_str(), rest)) {
        return floor::run(rest);
    }
    let with_peers = parts.extract_if(.., |part| part == "no-peers").count() == 0;
    let wanted = |name: &str| parts.is_empty() || parts.iter().any(|part| part == name);

    let binary = build_bessgate()?;
    let bessgate = |qos| Contender::Bessgate { binary: binary.clone(), qos };
    let mut all = vec![Contender::Floor, bessgate(0), bessgate(1)];
    if with_peers {
        all.extend(install_peers()?);
    }
    row("", all.iter().map(Contender::name));
    row("---", all.iter().map(|_| "---".into()));
    if wanted("load") {
        compare_load(&all)?;
    }
    if wanted("commands") {
        compare_commands(&all)?;
    }
    if wanted("pace") {
        let loads = all.iter().map(|contender| trials::load(contender, 1, 20, false)).collect::<Result<Vec<_>>>()?;
        let cell =
            |load: &Load| format!("{:.1} a second, {} gaps under 20 ms", load.messages_per_second, load.breaches);
        row("One device at 20 ms", loads.iter().map(cell));
    }
    if wanted("start") {
        let times = all.iter().map(trials::first_state).collect::<Result<Vec<_>>>()?;
        row("Start to first state, 10 devices", times.iter().map(|time| format!("{} ms", time.as_millis())));
    }
    if wanted("scale") {
        scale(&bessgate(0))?;
    }
    if wanted("bus") {
        let (round, wire) = trials::netsure_bus(&binary)?;
        let (round_ms, wire_ms, ratio) = (round.as_millis(), wire.as_millis(), round.div_duration_f64(wire));
        println!(
            "\n16 NetSure packs at 9600 baud: a round takes {round_ms} ms, {ratio:.2}× its {wire_ms} ms on the wire."
        );
    }
    Ok(())
}

fn compare_load(all: &[Contender]) -> Result<()> {
    let loads = in_turns(all, ROUNDS, |contender| trials::load(contender, 10, 100, false))?;
    let cpu = median_cpu(&loads);
    row("CPU per message, 10 devices at 100 ms", cpu.iter().map(|time| against_floor(*time, cpu[0])));
    let least = |runs: &Vec<Load>| runs.iter().map(|load| load.delivered_pct).fold(100.0, f64::min);
    row("Share of the asked polls delivered", loads.iter().map(|runs| format!("{:.1} %", least(runs))));
    let most = |runs: &Vec<Load>| runs.iter().map(|load| load.memory_mb).fold(0.0, f64::max);
    row("Memory (PSS), 10 devices", loads.iter().map(|runs| format!("{:.1} MB", most(runs))));

    let in_one_process = all.iter().take_while(|contender| !contender.needs_a_process_per_device()).count();
    let loads = in_turns(&all[..in_one_process], ROUNDS, |contender| trials::load(contender, 200, 1000, false))?;
    let not_run = || all[in_one_process..].iter().map(|_| "not run".into());
    let cpu = median_cpu(&loads);
    row("CPU per message, 200 devices at 1 s", cpu.iter().map(|time| against_floor(*time, cpu[0])).chain(not_run()));
    row("Memory, 200 devices", loads.iter().map(|runs| format!("{:.1} MB", most(runs))).chain(not_run()));
    Ok(())
}

fn median_cpu(loads: &[Vec<Load>]) -> Vec<Duration> {
    loads.iter().map(|runs| median(runs.iter().map(|load| load.cpu_per_message).collect())).collect()
}

fn compare_commands(all: &[Contender]) -> Result<()> {
    let rounds = in_turns(all, COMMAND_ROUNDS, trials::command_latency)?;
    let rounds: Vec<Option<Vec<Duration>>> = rounds.into_iter().map(|runs| runs.into_iter().collect()).collect();
    let floor = median(rounds[0].clone().ok_or("the floor wrote nothing")?);
    let cell = |runs: Option<Vec<_>>| runs.map_or("wrote nothing".into(), |runs| against_floor(median(runs), floor));
    row("Command published to write received, median", rounds.iter().cloned().map(cell));
    let spread = |runs: &Vec<Duration>| {
        Some(format!("{} to {} µs", runs.iter().min()?.as_micros(), runs.iter().max()?.as_micros()))
    };
    row("The same, best and worst round", rounds.iter().map(|runs| runs.as_ref().and_then(spread).unwrap_or_default()));
    Ok(())
}

fn scale(bessgate: &Contender) -> Result<()> {
    println!(
        "\n| Devices at 1 s, control enabled | CPU per device and second | Memory | Delivered | Latest keepalive |"
    );
    println!("|---|---|---|---|---|");
    for devices in [20, 200, 2000] {
        let load = trials::load(bessgate, devices, 1000, true)?;
        let cells = [
            format!("{} µs", load.cpu_per_message.as_micros()),
            format!("{:.1} MB", load.memory_mb),
            format!("{:.1} %", load.delivered_pct.min(100.0)),
            format!("{} ms late", load.keepalive_lateness.as_millis()),
        ];
        row(&devices.to_string(), cells.into_iter());
    }
    Ok(())
}

fn in_turns<T>(all: &[Contender], rounds: usize, trial: impl Fn(&Contender) -> Result<T>) -> Result<Vec<Vec<T>>> {
    let mut results: Vec<Vec<T>> = all.iter().map(|_| Vec::new()).collect();
    for _ in 0..rounds {
        for (contender, runs) in all.iter().zip(&mut results) {
            runs.push(trial(contender)?);
        }
    }
    Ok(results)
}

fn against_floor(time: Duration, floor: Duration) -> String {
    format!("{:.2}× ({} µs)", time.div_duration_f64(floor), time.as_micros())
}

fn row(title: &str, cells: impl Iterator<Item = String>) {
    println!("| {title} | {} |", cells.collect::<Vec<_>>().join(" | "));
}
