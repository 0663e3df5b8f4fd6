//! The table of `watch` and `demo`.

use serde_json::Value;
use tokio::time::Instant;

use super::site::{Condition, Device, Site};
use crate::cli::terminal::units::{self, UNKNOWN};
use crate::cli::terminal::{Cell, Table, Tone};

/// A row for each device, then what needs attention. Of `only` one device, every value follows.
pub fn lines(site: &Site, only: Option<&str>) -> Vec<String> {
    let now = Instant::now();
    let mut table = Table::default();
    let numbers = ["SOC", "POWER", "DC VOLTS"].map(|title| Cell::right(Tone::Heading, title));
    let title = |title| Cell::left(Tone::Heading, title);
    // As wide as `discharging`, so that the columns stay where they are.
    table.push([title("DEVICE"), title("STATUS     ")].into_iter().chain(numbers).chain([title("CONTROL")]));
    let mut notes = Vec::new();
    for (name, device) in site.devices.iter().filter(|(name, _)| only.is_none_or(|only| only == *name)) {
        let condition = site.condition(device, now);
        table.push(row(name, device, condition, now));
        notes.extend(remarks(name, device, condition, now));
        if only.is_some() && device.state(condition).is_object() {
            notes.push(String::new());
            notes.extend(values(device.state(condition)).lines());
        }
    }
    let headline = site.absence(only).map(|absence| Tone::Bad.paint(absence));
    let table = if site.devices.is_empty() { Vec::new() } else { table.lines() };
    let headline = headline.or_else(|| table.is_empty().then(|| "the gateway is online, and has no device".into()));
    headline.into_iter().chain(table).chain(notes).collect()
}

/// A key on each line.
pub fn values(object: &Value) -> Table {
    let mut table = Table::default();
    for (key, value) in object.as_object().into_iter().flatten() {
        let tone = match key.as_str() {
            "time" | "seq" => continue,
            "status" => status_tone(value),
            "alarms" if value.get(0).is_some() => Tone::Bad,
            "warnings" if value.get(0).is_some() => Tone::Caution,
            _ if value.is_null() => Tone::Faint,
            _ => Tone::Plain,
        };
        table.push([Cell::plain(format_args!("  {key}")), Cell::left(tone, units::exact(key, value))]);
    }
    table
}

fn status_tone(status: &Value) -> Tone {
    match status.as_str() {
        Some("charging" | "discharging") => Tone::Good,
        Some("fault") => Tone::Bad,
        _ => Tone::Plain,
    }
}

fn row(name: &str, device: &Device, condition: Condition, now: Instant) -> [Cell; 6] {
    let state = device.state(condition);
    let status = match condition {
        Condition::Live => Cell::left(status_tone(&state["status"]), units::exact("status", &state["status"])),
        Condition::Stale => Cell::left(Tone::Caution, "STALE"),
        Condition::Waiting => Cell::left(Tone::Faint, "waiting"),
        Condition::Offline => Cell::left(Tone::Bad, "OFFLINE"),
        Condition::Unknown => Cell::left(Tone::Faint, "unknown"),
    };
    let tone = if condition == Condition::Live { Tone::Plain } else { Tone::Faint };
    let number = |key: &str, width: usize, show: fn(f64) -> String| {
        Cell::right(tone, format_args!("{:>width$}", state[key].as_f64().map_or(UNKNOWN.into(), show)))
    };
    [
        Cell::plain(name),
        status,
        number("soc_pct", 6, |soc| format!("{soc:.1} %")),
        number("power_w", 9, |power| units::power(power, "W")),
        number("dc_voltage_v", 0, |voltage| format!("{voltage:.1} V")),
        Cell::plain(if condition == Condition::Unknown { UNKNOWN.into() } else { control(device, now) }),
    ]
}

/// Such as `-20.0 kW, 9m58s left`.
pub fn control(device: &Device, now: Instant) -> String {
    let control = &device.control;
    let state = units::exact("state", &control["state"]);
    let held = match (control["mode"].as_str(), control["power_w"].as_f64(), control["reactive_power_var"].as_f64()) {
        _ if state != "active" => return state,
        (Some(mode), ..) => mode.to_owned(),
        (None, Some(active), Some(reactive)) if reactive != 0.0 => {
            format!("{} {}", units::power(active, "W"), units::power(reactive, "var"))
        }
        (None, Some(active), _) if active != 0.0 || control["forced"].get(0).is_none() => units::power(active, "W"),
        _ => state,
    };
    device.lease_left(now).map_or_else(|| held.clone(), |left| format!("{held}, {} left", units::span(left)))
}

/// What is written in place of the request, if a moving limit holds it back.
pub fn clamp(control: &Value) -> Option<String> {
    let limit = control["limited_by"].as_str()?;
    let amount = |key: &str, unit| control[key].as_f64().map_or(UNKNOWN.into(), |amount| units::power(amount, unit));
    let mut applied = amount("applied_power_w", "W");
    if control["applied_reactive_power_var"] != control["reactive_power_var"] {
        applied = format!("{applied} and {}", amount("applied_reactive_power_var", "var"));
    }
    Some(format!("limited to {applied} by {limit}"))
}

fn remarks(name: &str, device: &Device, condition: Condition, now: Instant) -> Vec<String> {
    if condition == Condition::Unknown {
        return Vec::new();
    }
    let state = device.state(condition);
    let list =
        |object: &Value, key: &str| object[key].get(0).map(|_| format!("{key}: {}", units::exact(key, &object[key])));
    let age = device.age(now).filter(|_| condition == Condition::Stale);
    let remarks = [
        (Tone::Caution, age.map(|age| format!("these values are stale: no reading for {}", units::span(age)))),
        (Tone::Bad, list(state, "alarms")),
        (Tone::Caution, list(state, "warnings")),
        (Tone::Caution, clamp(&device.control)),
        (Tone::Caution, list(&device.control, "forced")),
    ];
    remarks.into_iter().filter_map(|(tone, text)| Some(tone.paint(format_args!("{name}: {}", text?)))).collect()
}
