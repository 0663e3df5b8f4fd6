//! Sums over the site. A pool is left out, since its members are counted.

use serde_json::{Value, json};
use tokio::time::Instant;

use super::history::{Energy, Sample, Span};
use super::latest::Latest;
use super::record::DeviceRecord;
use crate::model::state::Quantity;

/// A device, with a copy of what it has last reported.
pub type Device<'a> = (&'a DeviceRecord, Latest);

pub struct Site<'a>(Vec<&'a Device<'a>>);

impl<'a> Site<'a> {
    pub fn new(devices: &'a [Device<'a>]) -> Self {
        Self(devices.iter().filter(|(_, latest)| !latest.is_pool).collect())
    }

    pub fn totals(&self, now: Instant, midnight: Option<f64>) -> Value {
        let all = || self.0.iter().map(|(_, latest)| latest);
        let mut sum = Sum::default();
        for latest in all() {
            let value = |quantity| latest.current(now).and_then(|message| message.state[quantity]);
            sum.add(
                latest,
                Sample { power_w: value(Quantity::Power), soc_pct: value(Quantity::Soc), setpoint_w: None },
            );
        }
        let today = self.0.iter().filter_map(|(record, _)| record.history().energy_since(midnight?));
        let lease_left = all().filter_map(|latest| latest.lease_left(now)).min();
        json!({
            "devices": self.0.len(),
            "online": all().filter(|latest| latest.online).count(),
            "troubled": all().filter(|latest| latest.is_troubled(now)).count(),
            "leases": all().filter(|latest| latest.is_leased()).count(),
            "first_lease_left_s": lease_left.map(|left| left.as_secs_f64()),
            "power_w": sum.sample().power_w,
            "with_power": sum.with_power,
            "soc_pct": sum.sample().soc_pct,
            "with_soc": sum.with_soc,
            "capacity_wh": sum.capacity_wh(),
            "today": today.reduce(|sum: Energy, part| sum + part),
        })
    }

    pub fn samples(&self, span: Span, second: f64) -> Vec<Sample> {
        let mut sums: Vec<_> = span.window(second).map(|_| Sum::default()).collect();
        for (record, latest) in &self.0 {
            let samples = record.history().samples(span, second);
            sums.iter_mut().zip(samples).for_each(|(sum, sample)| sum.add(latest, sample));
        }
        sums.iter().map(Sum::sample).collect()
    }
}

/// Of the devices that have a value at one moment.
#[derive(Default)]
struct Sum {
    power_w: f64,
    with_power: u32,
    soc_pct: f64,
    with_soc: u32,
    stored_wh: f64,
    capacity_wh: f64,
    with_capacity: u32,
}

impl Sum {
    fn add(&mut self, device: &Latest, sample: Sample) {
        if let Some(watts) = sample.power_w {
            self.power_w += watts;
            self.with_power += 1;
        }
        let Some(percent) = sample.soc_pct else { return };
        self.soc_pct += percent;
        self.with_soc += 1;
        if let Some(capacity) = device.info.capacity_wh {
            self.stored_wh += capacity.0 * percent / 100.0;
            self.capacity_wh += capacity.0;
            self.with_capacity += 1;
        }
    }

    /// `None` unless every device with a state of charge has told its capacity.
    fn capacity_wh(&self) -> Option<f64> {
        (self.with_capacity == self.with_soc && self.capacity_wh > 0.0).then_some(self.capacity_wh)
    }

    fn sample(&self) -> Sample {
        let plain_mean = (self.with_soc > 0).then(|| self.soc_pct / f64::from(self.with_soc));
        let soc_pct = self.capacity_wh().map(|capacity| 100.0 * self.stored_wh / capacity).or(plain_mean);
        Sample { power_w: (self.with_power > 0).then_some(self.power_w), setpoint_w: None, soc_pct }
    }
}
