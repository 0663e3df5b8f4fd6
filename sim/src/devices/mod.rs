//! One model per manual: its registers, its state machine and its rules.

mod bare;
mod bms_mini;
pub mod custom;
mod deye;
mod eaton;
mod huawei;
mod kostal;
mod netsure;
mod pylontech;
mod residential;
mod sigenergy;
mod sma;
mod socomec;
mod solaredge;
mod storaxe;
mod sungrow;
pub mod sunspec;
mod victron;
mod words;

use std::time::Duration;

use self::residential::Residential;
use crate::pdu::{Call, Read, Reply};
use crate::plant::{Plant, Power};
use crate::record::Findings;
use crate::{Kind, Port, Space, Write};

/// The exception code with which a device refuses a request.
pub type Verdict = Result<(), u8>;

/// Requests whose lanes overlap must be `gap` apart.
#[derive(Clone, Copy)]
pub struct Pace {
    pub lanes: (u16, u16),
    pub gap: Duration,
}

pub trait Device: Send {
    fn functions(&self, port: Port) -> &'static [u8];

    fn pace(&self, _port: Port, _call: &Call) -> Option<Pace> {
        None
    }

    /// A request this soon after connecting gets no reply.
    fn deaf_after_connect(&self) -> Duration {
        Duration::ZERO
    }

    /// Whether the registers of a request are at its unit id, on a device that has several.
    fn vet_unit(&self, _plant: &Plant, _unit_id: u8, _call: &Call) -> Verdict {
        Ok(())
    }

    /// Whether it answers at this unit id besides its own, where its product does not decide that.
    fn has_unit(&self, _unit_id: u8) -> bool {
        false
    }

    /// Answers a whole request, in place of the methods below.
    fn serve(
        &mut self,
        _plant: &mut Plant,
        _unit_id: u8,
        _function: u8,
        _call: &Call,
        _findings: &mut Findings,
    ) -> Option<Reply> {
        None
    }

    /// Judges a client's read, before it is served.
    fn vet_read(&mut self, _plant: &Plant, _read: Read, _findings: &mut Findings) -> Verdict {
        Ok(())
    }

    /// Judges a client's write, before it is applied.
    fn vet_write(&mut self, _plant: &Plant, _write: &Write, _findings: &mut Findings) -> Verdict {
        Ok(())
    }

    /// `None` is outside the map.
    fn read(&self, plant: &Plant, space: Space, address: u16) -> Option<u16>;

    fn write(&mut self, _plant: &mut Plant, _write: &Write) {}

    /// Takes every transition that is due at `plant.now`, and returns the power from then on.
    fn settle(&mut self, plant: &mut Plant) -> Power;

    /// When the device next changes by itself.
    fn next_timer(&self, plant: &Plant) -> Option<Duration>;

    fn commanded(&self, _plant: &Plant) -> Power {
        Power::ZERO
    }

    fn under_remote_control(&self) -> bool {
        false
    }

    fn set_running(&mut self, plant: &Plant, running: bool);

    fn sleep(&mut self) {}

    /// The device after a reboot, if it keeps any of its settings.
    fn rebooted(&self, _plant: &Plant) -> Option<Box<dyn Device>> {
        None
    }
}

/// A device as it is at power-up.
pub fn boot(plant: &Plant) -> Box<dyn Device> {
    match plant.options.kind {
        Kind::Eaton => Box::<eaton::Eaton>::default(),
        Kind::BmsMini => Box::<bms_mini::BmsMini>::default(),
        Kind::NetSure => Box::<netsure::NetSure>::default(),
        Kind::StoraXe => Box::<storaxe::StoraXe>::default(),
        Kind::Socomec => Box::<socomec::Socomec>::default(),
        Kind::SunSpec => Box::new(sunspec::SunSpec::new(&plant.options)),
        Kind::Custom => Box::new(custom::Custom::new(plant)),
        Kind::Victron => Residential::<victron::Victron>::boot(plant),
        Kind::Sma => Residential::<sma::Sma>::boot(plant),
        Kind::Sungrow => Residential::<sungrow::Sungrow>::boot(plant),
        Kind::Huawei => Residential::<huawei::Huawei>::boot(plant),
        Kind::SolarEdge => Residential::<solaredge::SolarEdge>::boot(plant),
        Kind::Kostal => Residential::<kostal::Kostal>::boot(plant),
        Kind::Deye => Residential::<deye::Deye>::boot(plant),
        Kind::Sigenergy => Residential::<sigenergy::Sigenergy>::boot(plant),
        Kind::Pylontech => Residential::<pylontech::Pylontech>::boot(plant),
    }
}

/// Whether a product answers at a unit id besides its own.
pub fn has_further_unit(kind: Kind, unit_id: u8) -> bool {
    match kind {
        // Section 2.1.
        Kind::Eaton => unit_id == 0xFF,
        // With an exception, unless something is connected there.
        Kind::Victron => true,
        Kind::Sigenergy => unit_id == sigenergy::INVERTER_UNIT,
        _ => false,
    }
}

pub use netsure::product_info;

fn earliest<const N: usize>(timers: [Option<Duration>; N]) -> Option<Duration> {
    timers.into_iter().flatten().min()
}

fn due(timer: Option<Duration>, plant: &Plant) -> bool {
    timer.is_some_and(|time| time <= plant.now)
}
