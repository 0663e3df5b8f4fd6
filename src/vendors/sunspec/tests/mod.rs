//! Offsets and types come from the standard's model definitions. An offset counts from the model's id.

mod control;
mod discovery;
mod readings;

use bessgate_sim::sunspec::{Product, Setup};
use bessgate_sim::{Kind, Options, Simulator};

use crate::poll::tests::bench::{Bench, ascii};

const NO_NUMBER: u16 = 0x8000;

/// A model whose registers all say "not implemented" for an unsigned point, except these.
fn model(id: u16, length: u16, points: &[(usize, &[u16])]) -> Vec<u16> {
    let mut words = [vec![id, length], vec![0xFFFF; length.into()]].concat();
    for (offset, values) in points {
        words[*offset..offset + values.len()].copy_from_slice(values);
    }
    words
}

fn signed(value: i16) -> u16 {
    value.cast_unsigned()
}

fn common() -> Vec<u16> {
    let texts =
        [(2, "Acme Storage"), (18, "AS-50   "), (42, "3.1"), (50, "SN-0042")].map(|(at, text)| (at, ascii(text)));
    let mut points: Vec<(usize, &[u16])> = vec![(2, &[0; 64])];
    points.extend(texts.iter().map(|(offset, words)| (*offset, words.as_slice())));
    model(1, 66, &points)
}

/// Model 713, at 62.5 %.
fn storage() -> Vec<u16> {
    model(713, 7, &[(2, &[1350, 800, 625, 980, 0, 1, signed(-1)])])
}

/// Puts the marker, the models and the end marker at `base`, and returns the address of the end marker.
fn put_map(bench: &mut Bench, base: u16, models: &[Vec<u16>]) -> u16 {
    let words = [ascii("SunS"), models.concat(), vec![0xFFFF, 0]].concat();
    bench.holding(base, &words);
    base + words.len() as u16 - 2
}

fn device(models: &[Vec<u16>]) -> Bench {
    let mut bench = Bench::new("sunspec", "");
    put_map(&mut bench, 40_000, models);
    bench
}

fn simulator(sunspec: Setup) -> Simulator {
    Simulator::with_options(Options { sunspec, ..Options::new(Kind::SunSpec) })
}

fn setup(product: Product) -> Setup {
    Setup { product, ..Setup::default() }
}
