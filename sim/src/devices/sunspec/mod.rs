//! A SunSpec device, after the standard's model definitions and with the oddities of real ones.

mod controls;
mod map;
mod measurements;
mod models;
pub mod setup;

use std::cell::OnceCell;
use std::time::Duration;

use self::controls::Controls;
use self::map::{Model, Point, Type, Value};
use self::measurements::Mode;
use self::setup::{Product, Setup};
use super::words::ascii;
use super::{Device, Verdict};
use crate::pdu::{ILLEGAL_ADDRESS, ILLEGAL_VALUE, Read};
use crate::plant::{Plant, Power};
use crate::record::Findings;
use crate::{Options, Port, Rule, Space, Write};

const END_MARKER: [u16; 2] = [0xFFFF, 0];

pub struct SunSpec {
    setup: Setup,
    models: Vec<Model>,
    /// Each model's registers at this moment, so that values and scale factors agree within a request.
    registers: Vec<OnceCell<Vec<u16>>>,
    controls: Controls,
    stopped: bool,
    reads: u32,
}

impl SunSpec {
    pub fn new(options: &Options) -> Self {
        let models = map::lay_out(&options.sunspec);
        let registers = vec![OnceCell::new(); models.len()];
        Self { setup: options.sunspec, models, registers, controls: Controls::new(options), stopped: false, reads: 0 }
    }

    fn mode(&self, plant: &Plant) -> Mode {
        match (plant.tripped, self.stopped, plant.grid) {
            (true, ..) => Mode::Fault,
            (_, true, _) => Mode::Stopped,
            (.., false) => Mode::WithoutGrid,
            _ => Mode::Running,
        }
    }

    fn end(&self) -> u16 {
        self.models.last().map_or(self.setup.base, |model| model.end)
    }

    fn points_within(&self, first: u16, last: u16) -> impl Iterator<Item = &Point> {
        let models = self.models.iter().filter(move |model| model.address <= last && first < model.end);
        models.flat_map(|model| &model.points).filter(move |point| point.address <= last && first <= point.last())
    }

    fn render(&self, model: &Model, plant: &Plant) -> Vec<u16> {
        let value = |point: &Point| {
            let written = self.controls.value(point.name, plant).map(Value::Number);
            written.or_else(|| measurements::value(model.id, point, self.mode(plant), plant))
        };
        let values: Vec<_> = model.points.iter().map(value).collect();
        let scale_factors = model.points.iter().filter(|point| point.kind == Type::ScaleFactor);
        let exponents: Vec<_> =
            scale_factors.filter_map(|point| Some((point.name, self.exponent(point.name, model, &values)?))).collect();
        let exponent = |name| exponents.iter().find(|(known, _)| *known == name).map(|(_, exponent)| *exponent);

        let mut words = vec![model.id, model.end - model.address - 2];
        for (point, value) in model.points.iter().zip(&values) {
            words.extend(match point.kind {
                Type::ScaleFactor => point.encode(exponent(point.name).map(|e| Value::Number(e.into())).as_ref(), 0),
                _ => point.encode(value.as_ref(), point.scale_factor.and_then(exponent).unwrap_or(0)),
            });
        }
        words
    }

    /// The finest at which all the values of this scale factor fit. `None` if it has no value.
    fn exponent(&self, name: &str, model: &Model, values: &[Option<Value>]) -> Option<i32> {
        let number = |(point, value): (_, &Option<Value>)| match value {
            Some(Value::Number(number)) => Some((point, *number)),
            _ => None,
        };
        let scaled = model.points.iter().zip(values).filter(|(point, _)| point.scale_factor == Some(name));
        let numbers: Vec<(&Point, f64)> = scaled.filter_map(number).collect();
        numbers.first()?;
        if let Some(fixed) = setpoint_exponent(name) {
            return Some(fixed);
        }
        let fits = |exponent: &i32| numbers.iter().all(|(point, number)| point.fits(number / 10f64.powi(*exponent)));
        let finest = match name {
            "CellV_SF" | "PF_SF" => -3,
            "Hz_SF" | "A_SF" | "DCA_SF" | "ChaState_SF" => -2,
            "TotWh_SF" | "DCWH_SF" | "WH_SF" => 0,
            _ => -1,
        };
        let is_coarser = self.setup.rescale_every.is_some_and(|reads| self.reads / reads.max(1) % 2 == 1);
        Some((finest..10).find(fits)? + i32::from(is_coarser))
    }

    fn written_values(&self, write: &Write) -> Vec<(&'static str, f64)> {
        let last = write.words().last().map_or(write.address, |(address, _)| address);
        let value = |point: &Point| {
            let words: Vec<_> =
                (point.address..=point.last()).map(|address| write.value_at(address)).collect::<Option<_>>()?;
            Some((point.name, point.decode(&words, point.scale_factor.and_then(setpoint_exponent).unwrap_or(0))))
        };
        self.points_within(write.address, last).filter_map(value).collect()
    }

    fn vet_whole_values(&self, first: u16, last: u16, findings: &mut Findings) -> Verdict {
        let is_cut = |point: &&Point| point.kind != Type::Text && (point.address < first || last < point.last());
        let Some(point) = self.points_within(first, last).find(is_cut) else { return Ok(()) };
        findings.add(Rule::SplitValue, format!("{first}..={last} takes a part of {}", point.name));
        Err(ILLEGAL_ADDRESS)
    }
}

/// The scale factors of writable points never change.
fn setpoint_exponent(name: &str) -> Option<i32> {
    match name {
        "WSet_SF" => Some(1),
        "WSetPct_SF" => Some(-1),
        "InOutWRte_SF" => Some(-2),
        _ => None,
    }
}

impl Device for SunSpec {
    fn functions(&self, _port: Port) -> &'static [u8] {
        &[3, 6, 16]
    }

    /// A client has to try addresses to find the map, so a read outside it breaks no rule.
    fn vet_read(&mut self, _plant: &Plant, read: Read, findings: &mut Findings) -> Verdict {
        self.reads = self.reads.wrapping_add(1);
        self.registers.fill(OnceCell::new());
        let end = self.end() + if self.setup.has_end_marker { 2 } else { 0 };
        if read.first < self.setup.base || read.last >= end || read.last - read.first >= self.setup.longest_read {
            return Err(ILLEGAL_ADDRESS);
        }
        self.vet_whole_values(read.first, read.last, findings)
    }

    fn vet_write(&mut self, plant: &Plant, write: &Write, findings: &mut Findings) -> Verdict {
        for (address, _) in write.words() {
            if !self.points_within(address, address).any(|point| self.controls.is_writable(point.name)) {
                findings.add(Rule::UndefinedAddress, format!("{address} is no control point that this device has"));
                return Err(ILLEGAL_ADDRESS);
            }
        }
        self.vet_whole_values(write.address, write.address + (write.values.len() as u16 - 1), findings)?;
        for (name, value) in self.written_values(write) {
            if !Controls::is_in_range(name, value, plant) {
                findings.add(Rule::OutOfRange, format!("{value} in {name}"));
                return Err(ILLEGAL_VALUE);
            }
        }
        Ok(())
    }

    fn read(&self, plant: &Plant, space: Space, address: u16) -> Option<u16> {
        let from_base = address.checked_sub(self.setup.base).filter(|_| space == Space::Holding)?;
        if from_base < 2 {
            return Some(ascii("SunS", from_base));
        }
        match self.models.iter().zip(&self.registers).find(|(model, _)| address < model.end) {
            Some((model, words)) => {
                words.get_or_init(|| self.render(model, plant)).get(usize::from(address - model.address)).copied()
            }
            None => END_MARKER.get(usize::from(address - self.end())).copied().filter(|_| self.setup.has_end_marker),
        }
    }

    fn write(&mut self, plant: &mut Plant, write: &Write) {
        if !plant.local {
            self.controls.write(&self.written_values(write), plant);
        }
    }

    fn settle(&mut self, plant: &mut Plant) -> Power {
        self.registers.fill(OnceCell::new());
        self.controls.settle(plant);
        if self.mode(plant) != Mode::Running || self.setup.product == Product::Solar {
            return Power::ZERO;
        }
        let request_w = self.controls.request_w(plant).unwrap_or(plant.own_power_w);
        let least_w = if self.controls.may_charge_from_grid() { f64::MIN } else { 0.0 - plant.pv_w };
        plant.limit(Power::active(request_w.max(least_w)))
    }

    fn next_timer(&self, _plant: &Plant) -> Option<Duration> {
        self.controls.reverts_at
    }

    fn commanded(&self, plant: &Plant) -> Power {
        Power::active(self.controls.request_w(plant).unwrap_or(0.0))
    }

    fn under_remote_control(&self) -> bool {
        self.controls.is_enabled()
    }

    fn set_running(&mut self, _plant: &Plant, running: bool) {
        self.stopped = !running;
    }
}
