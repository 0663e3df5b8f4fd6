//! Vertiv NetSure lithium battery, Modbus table 1.2.

use std::time::Duration;

use super::words::{bit, unsigned};
use super::{Device, Verdict, bare};
use crate::pdu::{ILLEGAL_ADDRESS, PRODUCT_INFO, Read};
use crate::plant::{Plant, Power, SOH_PCT};
use crate::record::Findings;
use crate::{Condition, Options, Port, Space};

const NOT_VALUABLE: u16 = 0xFFFF;
const HOLES: [u16; 3] = [0x100A, 0x100C, 0x100D];

#[derive(Default)]
pub struct NetSure {
    stopped: bool,
}

impl NetSure {
    fn switches_closed(&self, plant: &Plant) -> bool {
        !self.stopped && !plant.tripped
    }
}

impl Device for NetSure {
    fn functions(&self, _port: Port) -> &'static [u8] {
        &[4, PRODUCT_INFO]
    }

    fn vet_read(&mut self, plant: &Plant, read: Read, _findings: &mut Findings) -> Verdict {
        let has_hole = HOLES.iter().any(|hole| (read.first..=read.last).contains(hole));
        if has_hole && plant.options.refuse_holes { Err(ILLEGAL_ADDRESS) } else { Ok(()) }
    }

    /// Section 5.
    fn read(&self, plant: &Plant, space: Space, address: u16) -> Option<u16> {
        if space != Space::Input {
            return None;
        }
        let closed = self.switches_closed(plant);
        let no_sensor = plant.has(Condition::TemperatureSensorFault);
        Some(match address {
            0x1000 => unsigned(plant.dc_v() * 100.0),
            0x1001 => unsigned(bare::reported_current_a(plant) * 10.0 + 10_000.0),
            0x1002 => unsigned(bare::capacity_ah(plant) * plant.soc_pct / 10.0),
            0x1003 if no_sensor => 0,
            0x1003 => 400 + 245,
            0x1004 => 400 + 281,
            // Cell over-temperature, and low state of charge.
            0x1005 => bit(6, plant.warning) | bit(11, plant.soc_pct < 10.0),
            // Over-current protection.
            0x1006 => bit(5, plant.tripped),
            0x1007 => {
                bit(1, no_sensor)
                    | bit(8, plant.dc_w() < 0.0)
                    | bit(9, plant.dc_w() > 0.0)
                    | bit(10, closed)
                    | bit(11, closed)
            }
            0x1008 => unsigned(plant.soc_pct * 100.0),
            0x1009 => unsigned(SOH_PCT * 100.0),
            0x100B => (plant.discharged_wh % 65_536.0) as u16,
            0x100E => (plant.discharged_wh / plant.capacity_wh) as u16,
            _ if HOLES.contains(&address) => NOT_VALUABLE,
            _ => return None,
        })
    }

    fn settle(&mut self, plant: &mut Plant) -> Power {
        let closed = self.switches_closed(plant);
        bare::power(plant, closed, closed)
    }

    fn next_timer(&self, plant: &Plant) -> Option<Duration> {
        bare::next_step(plant)
    }

    fn set_running(&mut self, _plant: &Plant, running: bool) {
        self.stopped = !running;
    }
}

/// Sections 4.4 and 6. Unit 39 has the manual's serial number, and its neighbours count from it.
pub fn product_info(options: &Options) -> Vec<u8> {
    options.product_info.clone().unwrap_or_else(|| {
        let serial = 14_875_113_011_800_400_025 - 39 + u64::from(options.unit_id);
        let serial = format!("{serial:<30}*");
        [b"48LIB100*\x0A\x0A*\x01\x0A\x0B\x02\x00*", serial.as_bytes()].concat()
    })
}
