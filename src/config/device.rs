//! One entry of `devices`, on its own.

mod quirks;

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use super::file::Device;
use super::profiles::Profiles;
use super::{DeviceSettings, Endpoint, control, endpoint, servers};
use crate::model::modbus::{Pacing, Read};
use crate::profile::Profile;
use crate::vendors;
use crate::yaml::bounds::{self, DAY, HOUR};
use crate::yaml::{At, Place, Problem, Text, Time, TimeOrOff, one_of};

const SHORTEST_INTERVAL: Duration = Duration::from_millis(10);
const MINUTE: Duration = Duration::from_secs(60);

pub fn resolve(file: &At<Device>, base_dir: &Path, profiles: &mut Profiles<'_>) -> Result<DeviceSettings, Problem> {
    let name = name(&file.name)?;
    let (profile, profile_file) = profiles.find(&file.profile)?;
    let vendor = vendors::configure(&profile, file.options.as_ref())?;
    let endpoint = endpoint::resolve(file, &*vendor, &profile, base_dir)?;
    let profile = with_unit_ids(file, &endpoint, profile, profile_file.as_deref())?;

    let poll_interval = match file.poll_interval {
        Some(given) => interval(given.0, given.place, HOUR, &profile)?,
        None => profile.min_poll_interval.max(Duration::from_secs(1)),
    };
    let detail_interval = match &file.detail_interval {
        Some(given) => detail_interval(given, &profile)?,
        None => Some(profile.min_poll_interval.max(Duration::from_secs(10))),
    };
    let unit_id = unit_id(file, &endpoint, &profile)?;
    Ok(DeviceSettings {
        name,
        unit_id,
        poll_interval,
        publish_interval: bounds::duration(file.publish_interval, SHORTEST_INTERVAL..=DAY)?,
        detail_interval,
        group_intervals: group_intervals(file, &profile)?,
        timeout: bounds::duration(file.timeout, SHORTEST_INTERVAL..=MINUTE)?
            .unwrap_or(default_timeout(&endpoint).max(profile.defaults.timeout.unwrap_or_default())),
        pacing: pacing(file, &profile)?,
        connect_delay: bounds::duration(file.connect_delay, Duration::ZERO..=MINUTE)?
            .unwrap_or(profile.defaults.connect_delay),
        address_offset: address_offset(file, &profile)?,
        word_order: file.word_order.map_or(profile.word_order, |order| order.0),
        byte_order: file.byte_order.map_or(profile.byte_order, |order| order.0),
        tolerate: quirks::tolerate(file, &profile),
        read_limits: quirks::read_limits(file, &profile)?,
        capacity_wh: match file.capacity_wh {
            Some(capacity) if capacity.0 <= 0.0 => return Err(capacity.problem("must be above 0")),
            capacity => capacity.map(|capacity| capacity.0),
        },
        serial_number: file.serial_number.as_ref().map(|text| text.0.trim().to_owned()),
        check_plausibility: file.check_plausibility.is_none_or(|flag| flag.0),
        log_frames: file.log_frames.is_some_and(|flag| flag.0),
        control: file
            .control
            .as_ref()
            .map(|control| control::resolve(control, &profile, &*vendor))
            .transpose()?
            .flatten(),
        share: file.share.as_ref().map(|share| servers::share(share, unit_id)).transpose()?,
        serve: file.serve.as_ref().map(|serve| servers::serve(serve, base_dir)).transpose()?,
        vendor,
        endpoint,
        profile,
        profile_file,
    })
}

pub fn name(name: &At<Text>) -> Result<Arc<str>, Problem> {
    let is_allowed = |c: char| c.is_ascii_alphanumeric() || c == '-' || c == '_';
    if name.0.len() > 64 || !name.0.chars().all(is_allowed) || !name.0.contains(char::is_alphanumeric) {
        return Err(name.problem("a name has 1 to 64 letters (a-z, A-Z), digits, - and _, such as pcs-1"));
    }
    if name.0.eq_ignore_ascii_case("status") {
        return Err(name.problem("`status` is the gateway's own topic; choose another name"));
    }
    Ok(name.0.as_str().into())
}

fn unit_id(file: &At<Device>, endpoint: &Endpoint, profile: &Profile) -> Result<u8, Problem> {
    let (id, place) = file.unit_id.map_or((profile.defaults.unit_id, file.place), |id| (id.0, id.place));
    checked_unit_id(id, place, endpoint)
}

/// The profile with the device's `unit_ids` in place of its own.
fn with_unit_ids(
    file: &At<Device>,
    endpoint: &Endpoint,
    profile: Arc<Profile>,
    path: Option<&Path>,
) -> Result<Arc<Profile>, Problem> {
    let mut units = profile.units.clone();
    for (name, id) in file.unit_ids.iter().flatten() {
        let Some((_, slot)) = units.iter_mut().find(|(known, _)| known.eq_ignore_ascii_case(name)) else {
            let names = profile.units.iter().map(|(name, _)| name);
            return Err(name.problem(match profile.units.len() {
                0 => format!("{} has only one unit; give its id as `unit_id`", profile.name),
                _ => format!("{} has no such unit; {}", profile.name, one_of(name, names)),
            }));
        };
        *slot = checked_unit_id(id.0, id.place, endpoint)?;
    }
    if units == profile.units {
        return Ok(profile);
    }
    vendors::with_unit_ids(&profile.name, path, &units).map_err(|error| file.profile.problem(error.to_string()))
}

fn checked_unit_id(id: u8, place: Place, endpoint: &Endpoint) -> Result<u8, Problem> {
    // The standard reserves 248 to 255, but devices are delivered with them.
    if !matches!(endpoint, Endpoint::Tcp { .. }) && id == 0 {
        return Err(place.problem("on Modbus RTU, unit_id must be from 1 to 255; 0 would address every unit at once"));
    }
    Ok(id)
}

fn interval(interval: Duration, place: Place, longest: Duration, profile: &Profile) -> Result<Duration, Problem> {
    if interval < profile.min_poll_interval {
        let minimum = Time(profile.min_poll_interval);
        return Err(place.problem(format!("must be at least {minimum}, the vendor's minimum for {}", profile.name)));
    }
    let shortest = profile.min_poll_interval.max(SHORTEST_INTERVAL);
    bounds::duration(Some(At { value: Time(interval), place }), shortest..=longest).map(|_| interval)
}

fn detail_interval(given: &At<TimeOrOff>, profile: &Profile) -> Result<Option<Duration>, Problem> {
    given.0.map(|time| interval(time, given.place, DAY, profile)).transpose()
}

fn group_intervals(file: &Device, profile: &Profile) -> Result<BTreeMap<String, Option<Duration>>, Problem> {
    let mut intervals = BTreeMap::new();
    for (name, given) in file.group_intervals.iter().flatten() {
        let groups = profile.groups();
        let Some(group) = groups.iter().find(|group| group.eq_ignore_ascii_case(name)) else {
            return Err(name.problem(format!("{} has no such group; {}", profile.name, one_of(name, &groups))));
        };
        if intervals.insert((*group).to_owned(), detail_interval(given, profile)?).is_some() {
            return Err(name.problem(format!("`{group}` is given twice; keep one")));
        }
    }
    Ok(intervals)
}

fn default_timeout(endpoint: &Endpoint) -> Duration {
    const READ_AND_LONGEST_REPLY: u32 = 8 + 256;
    const TIME_TO_ANSWER: Duration = Duration::from_millis(500);
    let on_the_wire = match endpoint {
        Endpoint::Serial(serial) => serial.character_time() * READ_AND_LONGEST_REPLY,
        Endpoint::Tcp { .. } | Endpoint::RtuOverTcp(_) => Duration::ZERO,
    };
    let tenths = ((on_the_wire + TIME_TO_ANSWER).as_secs_f64() * 10.0).ceil() as u64;
    Duration::from_millis(tenths.max(10) * 100)
}

fn pacing(file: &Device, profile: &Profile) -> Result<Pacing, Problem> {
    let vendor = profile.pacing;
    if let Some(gap) = file.request_gap.filter(|gap| gap.0 < vendor.request_gap) {
        let minimum = Time(vendor.request_gap);
        return Err(gap.problem(format!("must be at least {minimum}, the vendor's minimum for {}", profile.name)));
    }
    let longest = vendor.request_gap.max(Duration::from_secs(10));
    Ok(match bounds::duration(file.request_gap, vendor.request_gap..=longest)? {
        Some(gap) if gap > vendor.request_gap => {
            Pacing { request_gap: gap, write_gap: vendor.write_gap.map(|write_gap| write_gap.max(gap)), ..vendor }
        }
        _ => vendor,
    })
}

fn address_offset(file: &Device, profile: &Profile) -> Result<i32, Problem> {
    let Some(offset) = file.address_offset.filter(|offset| offset.0 != 0) else { return Ok(0) };
    let (lowest, highest) = address_range(profile);
    let (min, max) = (-lowest, i32::from(u16::MAX) - highest);
    if !(min..=max).contains(&offset.0) {
        return Err(offset.problem(format!(
            "must be from {min} to {max}, to keep this profile's addresses ({lowest} to {highest}) within 0 to 65535"
        )));
    }
    Ok(offset.0)
}

/// The lowest and the highest address that the profile reads or writes.
fn address_range(profile: &Profile) -> (i32, i32) {
    profile.places().fold((i32::from(u16::MAX), 0), |(lowest, highest), Read { address, count, .. }| {
        (lowest.min(address.into()), highest.max(i32::from(address) + i32::from(count) - 1))
    })
}
