//! What a device is: the part of `info` that is read from it.

use std::time::Duration;

use serde_json::Value;
use tokio::time::Instant;

use super::normalizer::ProductDecoder;
use super::readings::is_known;
use super::values::Values;
use crate::model::modbus::{Failure, Reply};
use crate::model::number::Number;
use crate::model::report::{EnergySource, Info};
use crate::model::state::Quantity;
use crate::profile::Profile;
use crate::profile::plan::InfoKey;

/// A pack that ignores the request costs its bus a timeout each time.
const PRODUCT_RETRIES: [Duration; 3] = [Duration::from_secs(30), Duration::from_secs(600), Duration::from_secs(3600)];

#[derive(Debug)]
pub struct Identity {
    /// For each point of `info`: the registers from which it was last decoded, and its value.
    points: Vec<(Vec<u16>, Value)>,
    /// The quantities that this very device turns out not to have.
    lacking: &'static [Quantity],
    product: Option<Box<ProductQuery>>,
    from_vendor: Option<Box<Info>>,
    /// Of the registers, when the points were last decoded.
    slow_revision: u32,
}

#[derive(Debug)]
struct ProductQuery {
    due: Option<Instant>,
    tries: usize,
    decode: ProductDecoder,
    reply: Option<Vec<u8>>,
}

impl Identity {
    pub fn new(profile: &Profile, decoder: Option<ProductDecoder>, now: Instant) -> Self {
        let query = |decode| Box::new(ProductQuery { due: Some(now), tries: 0, decode, reply: None });
        Self {
            points: vec![(Vec::new(), Value::Null); profile.plan.mapping.info.len()],
            lacking: &[],
            product: decoder.map(query),
            from_vendor: None,
            slow_revision: 0,
        }
    }

    /// Returns whether `info` has changed.
    pub fn update(&mut self, values: &Values<'_>) -> bool {
        let plan = values.plan();
        let lacking = values.normalizer.lacking(values.registers).unwrap_or(self.lacking);
        let kind_has_changed = std::mem::replace(&mut self.lacking, lacking) != lacking;
        let revision = values.registers.slow_revision();
        let may_have_changed = std::mem::replace(&mut self.slow_revision, revision) != revision || kind_has_changed;
        let mut has_changed = kind_has_changed;
        for ((_, point), (last_words, last_value)) in plan.mapping.info.iter().zip(&mut self.points) {
            let point = &plan.points[*point];
            let is_polled = || plan.polled_reads().any(|read| read.overlaps(&point.place));
            if !(may_have_changed || point.depends_on_others() || is_polled()) {
                continue;
            }
            let Some(words) = values.registers.words(point.place) else { continue };
            if words != last_words || kind_has_changed || point.depends_on_others() {
                words.clone_into(last_words);
                let value = values.value(point, 0, words);
                has_changed |= value != *last_value;
                *last_value = value;
            }
        }
        has_changed
    }

    /// Returns whether `info` has changed.
    pub fn follow_vendor(&mut self, info: Option<&Info>) -> bool {
        let has_changed = self.from_vendor.as_deref() != info;
        if has_changed {
            self.from_vendor = info.cloned().map(Box::new);
        }
        has_changed
    }

    pub fn product_due(&self) -> Option<Instant> {
        self.product.as_ref()?.due
    }

    pub fn has_tried_product(&self) -> bool {
        self.product.as_ref().is_none_or(|query| query.tries > 0)
    }

    /// Returns whether `info` has changed.
    pub fn on_product(&mut self, result: &Result<Reply, Failure>, now: Instant) -> bool {
        let Some(query) = &mut self.product else { return false };
        let is_final = matches!(result, Ok(_) | Err(Failure::Exception(1..=3)));
        query.due = (!is_final).then(|| now + PRODUCT_RETRIES[query.tries.min(PRODUCT_RETRIES.len() - 1)]);
        query.tries = query.tries.saturating_add(1);
        let Ok(Reply::Bytes(bytes)) = result else { return false };
        query.reply.replace(bytes.clone()).as_ref() != Some(bytes)
    }

    pub fn start_over(&mut self, now: Instant) {
        if let Some(query) = &mut self.product {
            (query.due, query.tries) = (Some(now), 0);
        }
    }

    pub fn info(&self, profile: &Profile, supplied_keys: &[&str]) -> Info {
        if let Some(info) = &self.from_vendor {
            return Info { profile: profile.name.clone(), ..Info::clone(info) };
        }
        let mapping = &profile.plan.mapping;
        let has_counters = mapping.has(Quantity::EnergyCharged) || mapping.has(Quantity::EnergyDischarged);
        let mut info = Info {
            profile: profile.name.clone(),
            manufacturer: profile.manufacturer.clone(),
            model: profile.model.clone(),
            state_keys: self.state_keys(profile, supplied_keys),
            energy_source: has_counters.then_some(EnergySource::Device),
            ..Info::default()
        };
        for ((key, point), (_, value)) in mapping.info.iter().zip(&self.points) {
            let text = || match value {
                Value::Null => None,
                Value::String(text) => Some(text.clone()),
                other => Some(other.to_string()),
            };
            let rating = || value.as_f64().filter(|rating| *rating > 0.0).map(Number);
            match key {
                InfoKey::Model => info.model = text().or(info.model),
                InfoKey::SerialNumber => info.serial_number = text(),
                InfoKey::Firmware => info.firmware = text(),
                InfoKey::RatedPower => info.rated_power_w = rating(),
                InfoKey::Capacity => info.capacity_wh = rating(),
                InfoKey::Identifier => {
                    info.identifiers.insert(profile.plan.points[*point].name.to_string(), value.clone());
                }
            }
        }
        if let Some(ProductQuery { decode, reply: Some(reply), .. }) = self.product.as_deref() {
            decode(reply, &mut info);
        }
        info
    }

    fn state_keys(&self, profile: &Profile, supplied: &[&str]) -> Vec<&'static str> {
        let mapping = &profile.plan.mapping;
        let words = [
            ("status", true),
            ("grid_state", mapping.grid_state.is_some()),
            ("remote_control", mapping.remote_control.is_some()),
        ];
        let numbers = Quantity::ALL.iter().filter(|quantity| !self.lacking.contains(quantity));
        let numbers = numbers.map(|quantity| (quantity.key(), is_known(*quantity, mapping)));
        let keys = words.into_iter().chain(numbers).chain([("alarms", true), ("warnings", true)]);
        keys.filter(|(key, is_mapped)| *is_mapped || supplied.contains(key)).map(|(key, _)| key).collect()
    }
}
