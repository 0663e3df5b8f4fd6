//! The entries of `pools`.

use std::sync::Arc;
use std::time::Duration;

use super::conflicts::Conflicts;
use super::file::Pool;
use super::{DeviceSettings, PoolSettings, control, device};
use crate::vendors;
use crate::yaml::bounds::{self, DAY};
use crate::yaml::{At, Problem, Source, one_of};

/// A pool has no registers, but those who publish and show it know every device by a profile.
const PROFILE: &str = "
name: pool
tables: [{function: 3, addresses: [0, 0], read: poll, groups: {pool: [{address: 0, name: power_w}]}}]
state: {power_w: pool.power_w}
";

pub fn resolve(
    files: &[At<Pool>],
    devices: &[Arc<DeviceSettings>],
    names: &mut Conflicts,
) -> Result<Vec<Arc<PoolSettings>>, Problem> {
    let mut pools: Vec<Arc<PoolSettings>> = Vec::new();
    for file in files {
        let name = device::name(&file.name)?;
        names.admit_name(&name, file.name.place)?;
        let mut members: Vec<&Arc<DeviceSettings>> = Vec::new();
        for given in &file.members {
            let Some(member) = devices.iter().find(|device| *device.name == *given.0) else {
                let choice = one_of(&given.0, devices.iter().map(|device| &*device.name));
                return Err(given.problem(format!("`devices` has no such name; {choice}")));
            };
            let other = pools.iter().find(|pool| pool.members.contains(&member.name)).map(|pool| &pool.device.name);
            if let Some(pool) = other.or(members.contains(&member).then_some(&name)) {
                return Err(given
                    .problem(format!("{} is in the pool {pool} already; a device can be in one pool", member.name)));
            }
            members.push(member);
        }
        let first =
            members.first().ok_or_else(|| file.name.problem("a pool needs `members`, a list of device names"))?;
        let control = file.control.as_ref().map(control::resolve_for_pool).transpose()?.flatten();
        if control.is_some() && members.iter().all(|member| member.control.is_none()) {
            return Err(file
                .name
                .problem("a pool controls only members with their own `control.enabled`, and none has it"));
        }
        let profile =
            vendors::compile_profile(&Source::new("pool", PROFILE)).map_err(|it| file.name.problem(it.to_string()))?;
        let device = DeviceSettings {
            share: None,
            serve: None,
            name,
            profile,
            control,
            poll_interval: members.iter().map(|member| member.poll_interval).min().unwrap_or_default(),
            publish_interval: bounds::duration(file.publish_interval, Duration::from_millis(10)..=DAY)?,
            capacity_wh: None,
            ..DeviceSettings::clone(first)
        };
        let members = members.iter().map(|member| Arc::clone(&member.name)).collect();
        pools.push(Arc::new(PoolSettings { device: Arc::new(device), members }));
    }
    Ok(pools)
}
