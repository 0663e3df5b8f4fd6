//! How a power becomes the writes of a device's setpoint registers.

use super::Target;
use crate::model::modbus::{Order, Read, Write};

/// In the gateway's units and signs: the target's scale turns them into the device's.
#[derive(Debug, Clone, PartialEq)]
pub struct SetpointRegister {
    pub target: Target,
    /// Includes zero.
    pub(super) range: (f64, f64),
    /// The rating of which the register and its range are a percentage.
    pub percent_of: Option<usize>,
    pub(super) layout: Layout,
    pub(super) before_zero: Option<u16>,
}

#[derive(Debug, Clone, PartialEq)]
pub(super) enum Layout {
    /// A number with a sign, shared evenly with the registers of any further phases.
    Signed { further_phases: Vec<Target>, phase_count: Option<usize> },
    /// A number without a sign. Its direction is given by its register, by a code, or by both.
    Unsigned { charge: Option<Target>, direction: Option<Direction> },
}

#[derive(Debug, Clone, PartialEq)]
pub(super) struct Direction {
    pub target: Target,
    pub charge: u16,
    pub discharge: u16,
    pub idle: Option<u16>,
}

/// What the writes depend on that differs from one device to another.
#[derive(Debug, Clone, Copy, Default)]
pub struct Build {
    pub word_order: Order,
    /// The value of `percent_of`.
    pub rating: Option<f64>,
    /// The value of the point that counts the phases.
    pub phases: Option<f64>,
}

impl SetpointRegister {
    /// The point that counts the phases.
    pub fn phase_count(&self) -> Option<usize> {
        match self.layout {
            Layout::Signed { phase_count, .. } => phase_count,
            Layout::Unsigned { .. } => None,
        }
    }

    /// The points whose values make up its [`Build`].
    pub fn dependencies(&self) -> impl Iterator<Item = usize> {
        self.percent_of.into_iter().chain(self.phase_count())
    }

    /// The lowest and the highest setpoint, and its step, which is 0 for a float. `None` without a needed rating.
    pub fn range_and_step(&self, build: Build) -> Option<((f64, f64), f64)> {
        let unit = self.unit(build)?;
        Some(((self.range.0 * unit, self.range.1 * unit), self.target.step() * unit))
    }

    /// The power that a value of 1 stands for.
    fn unit(&self, build: Build) -> Option<f64> {
        if self.percent_of.is_some() { build.rating.map(|rating| rating / 100.0) } else { Some(1.0) }
    }

    /// The writes for a power within the range, in the order in which they are to be sent.
    pub fn writes(&self, power: f64, build: Build) -> Vec<Write> {
        let value = self.unit(build).map_or(0.0, |unit| power / unit).clamp(self.range.0, self.range.1);
        let first = self.before_zero.filter(|_| value == 0.0).and_then(|raw| self.target.write_words(vec![raw]));
        first.into_iter().chain(self.writes_of(value, build)).collect()
    }

    /// The writes of zero power at the end of a lease. They switch nothing on.
    pub fn stop_writes(&self, build: Build) -> Vec<Write> {
        match &self.layout {
            Layout::Unsigned { charge, direction: Some(Direction { idle: None, .. }) } => {
                charge.iter().chain([&self.target]).filter_map(|target| target.write(0.0, build.word_order)).collect()
            }
            _ => self.writes_of(0.0, build),
        }
    }

    // A profile is refused unless its whole range can be written, so no write is ever left out here.
    fn writes_of(&self, value: f64, build: Build) -> Vec<Write> {
        let write = |target: &Target, value: f64| target.write(value, build.word_order);
        match &self.layout {
            Layout::Signed { further_phases, phase_count } => {
                let all = further_phases.len() + 1;
                let count = phase_count.map_or(all, |_| (build.phases.unwrap_or(1.0) as usize).clamp(1, all));
                let targets = [&self.target].into_iter().chain(further_phases);
                let shares = shares(value, count, self.target.step());
                targets.zip(shares).filter_map(|(target, share)| write(target, share)).collect()
            }
            Layout::Unsigned { charge, direction: None } => {
                let charge = charge.as_ref().unwrap_or(&self.target);
                let (unused, used) = if value < 0.0 { (&self.target, charge) } else { (charge, &self.target) };
                write(unused, 0.0).into_iter().chain(write(used, value.abs())).collect()
            }
            Layout::Unsigned { charge, direction: Some(direction) } => {
                let idle = direction.idle.filter(|_| value == 0.0);
                let code = idle.unwrap_or(if value > 0.0 { direction.discharge } else { direction.charge });
                let code = direction.target.write_words(vec![code]);
                let amount = match charge {
                    // Such a register is often a limit, in which some devices take 0 for no limit.
                    Some(_) if idle.is_some() => None,
                    Some(charge) if value <= 0.0 => write(charge, value.abs()),
                    _ => write(&self.target, value.abs()),
                };
                let in_one = amount.as_ref().zip(code.as_ref()).and_then(|(amount, code)| joined(amount, code));
                in_one.map_or_else(|| amount.into_iter().chain(code).collect(), |write| vec![write])
            }
        }
    }

    /// All the registers that it writes.
    pub fn targets(&self) -> Vec<&Target> {
        let mut targets = vec![&self.target];
        match &self.layout {
            Layout::Signed { further_phases, .. } => targets.extend(further_phases),
            Layout::Unsigned { charge, direction } => {
                targets.extend(charge.iter().chain(direction.iter().map(|direction| &direction.target)));
            }
        }
        targets
    }

    /// Where one of its writes is read back. `None` for any other write, or if the device cannot give it back.
    pub fn read_back_of(&self, write: &Write) -> Option<Read> {
        let place = write.target();
        let is_own = self.targets().iter().any(|target| target.place().overlaps(&place));
        self.target.read_back().filter(|_| is_own).map(|read| Read { space: read.space, ..place })
    }
}

/// Whole steps that differ by at most one and add up to the value.
fn shares(value: f64, count: usize, step: f64) -> impl Iterator<Item = f64> {
    (0..count).map(move |index| match count as f64 {
        count if count == 1.0 || step == 0.0 => value / count,
        count => {
            let steps = (value.abs() / step).round();
            ((steps + count - 1.0 - index as f64) / count).floor().copysign(value) * step
        }
    })
}

/// Two writes of function 16 as one, if they are adjacent.
fn joined(a: &Write, b: &Write) -> Option<Write> {
    let (first, second) = if a.target().address < b.target().address { (a, b) } else { (b, a) };
    let Read { address, count, unit, .. } = first.target();
    let is_function_16 = |write: &Write| match write {
        Write::AtUnit { write, .. } => matches!(**write, Write::Registers { .. }),
        _ => matches!(write, Write::Registers { .. }),
    };
    (is_function_16(a) && is_function_16(b) && address.checked_add(count) == Some(second.target().address))
        .then(|| Write::Registers { address, values: [first.words(), second.words()].concat() }.at_unit(unit))
}
