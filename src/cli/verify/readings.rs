//! The checks that write nothing.

use std::collections::BTreeSet;
use std::time::Duration;

use super::checks::Checks;
use crate::cli::terminal::units::power;
use crate::config::DeviceSettings;
use crate::gateway::device::{Exchange, Reading};
use crate::model::state::{Quantity, State};

pub const NAMES: [&str; 7] =
    ["connection", "identity", "plausibility", "tables", "reply_time", "dc_power", "ac_dc_power"];

/// A share of the larger of two readings that should agree. It covers losses, and readings taken a moment apart.
const TOLERANCE: f64 = 0.15;
/// A share of the rated power. Less than this is noise and standby draw.
pub const NOISE: f64 = 0.02;

pub fn rated_w(reading: &Reading) -> f64 {
    let limits = [Quantity::MaxChargePower, Quantity::MaxDischargePower].map(|limit| reading.state[limit]);
    let rated_w = reading.info.rated_power_w.map(|rating| rating.0);
    rated_w.or(limits.into_iter().flatten().reduce(f64::max)).unwrap_or_default().max(2500.0)
}

pub fn check(device: &DeviceSettings, reading: &Reading, exchanges: &[Exchange], checks: &mut Checks) {
    let info = &reading.info;
    let serial_number = info.serial_number.as_deref();
    let parts = [
        Some([&info.manufacturer, &info.model].into_iter().flatten().cloned().collect::<Vec<_>>().join(" ")),
        Some(serial_number.map_or("no serial number".to_owned(), |number| format!("serial number {number}"))),
        info.rated_power_w.map(|rating| format!("rated for {}", power(rating.0, "W"))),
    ];
    let seen = parts.into_iter().flatten().filter(|part| !part.is_empty()).collect::<Vec<_>>().join(", ");
    let is_expected = device.serial_number.as_deref().is_none_or(|pinned| Some(pinned) == serial_number);
    checks.judge("identity", is_expected, seen, "That is not the `serial_number` of the config; check the address");

    match &reading.implausible {
        Some(problem) => checks.fail("plausibility", problem),
        None if !device.check_plausibility => checks.skip("plausibility", "`check_plausibility` is false"),
        None => checks.pass("plausibility", "the frequency, the SoC and the rating are possible, where it gives them"),
    }
    tables(reading, checks);
    reply_time(device, exchanges, checks);
}

fn tables(reading: &Reading, checks: &mut Checks) {
    let is_read = |detail: &&crate::model::report::Detail| detail.points.iter().any(|point| !point.words.is_empty());
    let refused: BTreeSet<&str> =
        reading.details.iter().filter(|it| !is_read(it)).map(|it| it.group.as_str()).collect();
    let state = &reading.state;
    let is_expected = |quantity: &Quantity| reading.info.state_keys.contains(&quantity.key());
    let missing: Vec<&str> = ([Quantity::Soc, Quantity::Power].into_iter().filter(is_expected))
        .filter_map(|quantity| state[quantity].is_none().then_some(quantity.key()))
        .collect();
    let mut seen = format!("{} groups of registers answer", reading.details.iter().filter(is_read).count());
    if !refused.is_empty() {
        seen += &format!("; these do not: {}", refused.into_iter().collect::<Vec<_>>().join(", "));
    }
    if !missing.is_empty() {
        seen += &format!("; the state has no {}", missing.join(" and no "));
    }
    reading.hints.iter().for_each(|hint| seen += &format!("; {hint}"));
    checks.judge("tables", missing.is_empty(), seen, "Check `profile`, `address_offset` and `word_order`");
}

fn reply_time(device: &DeviceSettings, exchanges: &[Exchange], checks: &mut Checks) {
    let is_answered = |exchange: &&Exchange| exchange.result.as_ref().err().is_none_or(|failure| failure.is_refusal());
    let mut times: Vec<Duration> = exchanges.iter().filter(is_answered).map(|exchange| exchange.elapsed).collect();
    times.sort();
    let (Some(&median), Some(&slowest)) = (times.get(times.len() / 2), times.last()) else { return };
    let lost = exchanges.len() - times.len();
    let requests = device.profile.plan.polled.len().max(1) as u32;
    let poll_time = median * requests + device.pacing.request_gap * (requests - 1);
    let seen =
        format!("{} replies, half within {median:.0?} and the slowest in {slowest:.0?}; {lost} lost", times.len());
    let advice = if slowest > device.timeout * 4 / 5 {
        Some(format!("That is close to the `timeout` of {:?}; raise it", device.timeout))
    } else if lost * 10 > exchanges.len() {
        Some(
            "Check the wiring, raise `timeout` or `request_gap`, or turn a silent group off in `group_intervals`"
                .into(),
        )
    } else {
        (poll_time > device.poll_interval).then(|| format!("A poll takes about {poll_time:.1?}; raise `poll_interval`"))
    };
    checks.judge("reply_time", advice.is_none(), seen, &advice.unwrap_or_default());
}

/// Holds readings against each other. It needs a state in which power flows.
pub fn compare(state: &State, rated_w: f64, checks: &mut Checks) {
    let product = state[Quantity::DcVoltage].zip(state[Quantity::DcCurrent]).map(|(volts, amperes)| volts * amperes);
    let pairs = [
        ("dc_power", "`dc_power_w`", state[Quantity::DcPower], "voltage times current", product),
        ("ac_dc_power", "`power_w`", state[Quantity::Power], "the DC power", state[Quantity::DcPower].or(product)),
    ];
    for (name, one_name, one, other_name, other) in pairs {
        let Some((one, other)) = one.zip(other) else {
            checks.skip(name, format!("the device does not give both {one_name} and {other_name}"));
            continue;
        };
        let larger = one.abs().max(other.abs());
        if larger < rated_w * NOISE {
            checks.skip(name, "too little power flows to compare; try --power");
            continue;
        }
        let advice = if one * other < 0.0 {
            "Their signs differ: check the sign of the profile's `scale`, or the option `invert_current` if there is one"
        } else {
            "Check `word_order`, `address_offset` and the profile's `scale`"
        };
        let seen = format!("{one_name} is {} and {other_name} is {}", power(one, "W"), power(other, "W"));
        checks.judge(name, (one - other).abs() <= larger * TOLERANCE + rated_w * NOISE, seen, advice);
    }
}
