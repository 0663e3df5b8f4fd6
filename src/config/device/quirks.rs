//! The keys for a device that departs from the Modbus standard or from its profile.

use std::sync::Arc;

use crate::config::file::Device;
use crate::model::deviation::Deviations;
use crate::profile::{Profile, ReadLimits};
use crate::yaml::{At, Int, Problem, bounds};

/// The config adds to the profile's list. An empty list turns the profile's off.
pub fn tolerate(file: &Device, profile: &Profile) -> Deviations {
    match &file.tolerate {
        None => profile.tolerate,
        Some(given) if given.is_empty() => Deviations::default(),
        Some(given) => profile.tolerate.union(given.iter().map(|word| word.0).collect()),
    }
}

pub fn read_limits(file: &Device, profile: &Arc<Profile>) -> Result<ReadLimits, Problem> {
    let base = profile.address_base;
    let pdu_address = |given: &At<Int<u32>>| {
        let address = given.0.checked_sub(base).and_then(|address| u16::try_from(address).ok());
        address.ok_or_else(|| given.problem(format!("must be from {base} to {}", u64::from(base) + 65_535)))
    };
    let skipped = file.skip_addresses.iter().flat_map(|list| list.iter());
    let limits = ReadLimits {
        max_registers: bounds::integer(file.max_registers_per_read, 1..=125)?,
        skip_gaps: file.skip_gaps.is_some_and(|flag| flag.0),
        skip_addresses: skipped.map(pdu_address).collect::<Result<_, _>>()?,
    };
    match &file.skip_addresses {
        Some(list) if limits.apply(profile).is_none() => {
            Err(list.problem("leaves no register of the state to read; take some addresses out"))
        }
        _ => Ok(limits),
    }
}
