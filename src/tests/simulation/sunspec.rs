//! What the simulation needs to know of SunSpec devices. Offsets count from a model's id.

use bessgate_sim::sunspec::{Product, Setup, Timer};
use bessgate_sim::{Kind, Options, Simulator, Write};
use fastrand::Rng;

use super::happening::pick;

/// Chosen by the seed alone, so that the runs of the other kinds stay as they are.
pub fn has_run(seed: u64) -> bool {
    seed % 12 == 1
}

/// Each control model, base and reading of the reversion timer, rated for 100 kW.
pub fn options(seed: u64) -> Options {
    let random = &mut Rng::with_seed(!seed);
    let product = pick(random, [Product::Storage, Product::PercentOnly, Product::Hybrid]);
    let timers = [Timer::Standard, Timer::Standard, Timer::Hidden, Timer::NeedsEnable];
    let sunspec = Setup {
        product,
        timer: if product == Product::Hybrid { Timer::Standard } else { pick(random, timers) },
        base: pick(random, [40_000, 0, 50_000]),
        has_end_marker: random.bool(),
        rescale_every: pick(random, [None, Some(1)]),
        ..Setup::default()
    };
    Options { sunspec, rated_power_w: Some(100_000.0), ..Options::new(Kind::SunSpec) }
}

fn word(write: &Write, simulator: &Simulator, model: u16, offset: u16) -> Option<u16> {
    write.value_at(simulator.sunspec_model(model)? + offset)
}

/// From the low word of `WSet`, which is enough at this rating, from `WSetPct` or from `OutWRte`.
pub fn active_power_w(write: &Write, simulator: &Simulator) -> Option<f64> {
    // A release opens both limits of model 124, after it has disabled them.
    if word(write, simulator, 124, 13) == Some(10_000) {
        return None;
    }
    let watts = |(model, offset, step): (_, _, f64)| {
        Some(f64::from(word(write, simulator, model, offset)?.cast_signed()) * step)
    };
    [(704, 25, 10.0), (704, 28, 100.0), (124, 12, 10.0)].into_iter().find_map(watts)
}

/// An enable, or a reversion time.
pub fn keeps_setpoint_alive(write: &Write, simulator: &Simulator) -> bool {
    let is_set = |(model, offset)| word(write, simulator, model, offset).is_some_and(|word| word != 0);
    [(704, 22), (704, 32), (124, 5), (124, 15)].into_iter().any(is_set)
}
