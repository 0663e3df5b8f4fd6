//! Which setting to look at when a device fails, or refuses a command.

use super::settings::DeviceSettings;
use crate::model::endpoint::Endpoint;
use crate::model::modbus::{Failure, Space};
use crate::profile::Profile;

const TRY_RTU_OVER_TCP: &str = "behind a transparent serial converter, use `rtu_over_tcp` in place of `tcp`";
const TRY_TCP: &str = "if the device or the converter speaks Modbus TCP, use `tcp` in place of `rtu_over_tcp`";

/// What failed, where, and what to try.
pub fn explain(failure: &Failure, settings: &DeviceSettings) -> String {
    let DeviceSettings { endpoint, unit_id, .. } = settings;
    if let Failure::Connect(message) = failure {
        return message.clone();
    }
    let of_vendor = settings.vendor.advice(failure, endpoint).map(str::to_owned);
    let advice =
        [of_vendor.or_else(|| usual_advice(failure, settings)), framing_advice(failure, endpoint).map(Into::into)];
    advice.into_iter().flatten().fold(format!("unit {unit_id} at {endpoint}: {failure}"), |text, advice| {
        let separator = if text.ends_with('?') { " Or," } else { ";" };
        format!("{text}{separator} {advice}")
    })
}

fn usual_advice(failure: &Failure, settings: &DeviceSettings) -> Option<String> {
    let is_own_profile = settings.profile_file.is_some();
    Some(match (failure, &settings.endpoint) {
        (Failure::Timeout(_), Endpoint::Tcp { .. }) => "check `unit_id`, or try a `connect_delay`".into(),
        (Failure::Timeout(_), _) => "check `unit_id`, the baud rate and the A/B wires".into(),
        (Failure::Disconnected(_), Endpoint::Serial(_)) => "was the adapter unplugged?".into(),
        (Failure::Exception(1), _) if is_own_profile => function_advice(&settings.profile),
        (Failure::Exception(2 | 3), _) if is_own_profile => {
            format!("{}; then check its `addresses` and `address_base`", function_advice(&settings.profile))
        }
        (Failure::Exception(1), _) => "is this the right `profile` and `unit_id`? `bessgate scan` finds them".into(),
        (Failure::Exception(2 | 3), _) => "is this the right `profile`, or does it need an `address_offset`?".into(),
        _ => return None,
    })
}

/// For a profile whose reads are refused, or bring only zeros.
pub fn function_advice(profile: &Profile) -> String {
    let first_reads = &profile.plan.blocks[..profile.plan.polled.end];
    let uses = |space| first_reads.iter().any(|block| block.read.space == space);
    match (uses(Space::Holding), uses(Space::Input)) {
        (true, false) => "the profile reads with `function: 3`, but input registers need `function: 4`",
        (false, true) => "the profile reads with `function: 4`, but holding registers need `function: 3`",
        _ => "check each `function` in the profile: 3 reads holding registers, and 4 reads input registers",
    }
    .into()
}

/// A peer that gets the wrong framing stays silent, closes the connection, or answers in its own framing.
fn framing_advice(failure: &Failure, endpoint: &Endpoint) -> Option<&'static str> {
    match (failure, endpoint) {
        (Failure::Timeout(_) | Failure::Disconnected(_), Endpoint::Tcp { meter_port: None, .. }) => {
            Some(TRY_RTU_OVER_TCP)
        }
        (Failure::Timeout(_) | Failure::Disconnected(_) | Failure::BadReply(_), Endpoint::RtuOverTcp(_)) => {
            Some(TRY_TCP)
        }
        _ => None,
    }
}

/// The reason to reject a command to a device that has no control.
pub fn why_no_control(profile: &Profile) -> String {
    if is_read_only(profile) {
        format!("{} is read-only: it takes no commands", profile.name)
    } else {
        "control is not enabled; see `control.enabled` in the config".into()
    }
}

pub fn is_read_only(profile: &Profile) -> bool {
    !profile.driver.has_own_control && profile.control.is_none() && profile.writable.is_empty()
}
