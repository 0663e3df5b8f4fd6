//! A reading as text, or as JSON.

use serde_json::{Map, Value, json};

use crate::cli::remote::table::values;
use crate::cli::terminal::{Cell, Table, Tone, units};
use crate::config::DeviceSettings;
use crate::gateway::device::Reading;
use crate::model::report::{Detail, PointValue};
use crate::model::state::StateMessage;

/// From the order in which they were read to that of the profile.
pub fn sort_details(device: &DeviceSettings, reading: &mut Reading) {
    let groups = device.profile.groups();
    reading.details.sort_by_cached_key(|Detail { group, .. }| {
        let (name, part) = group.split_once('/').unwrap_or((group, ""));
        (groups.iter().position(|known| *known == name), part.parse::<u32>().ok())
    });
}

fn state(reading: &Reading) -> Value {
    json!(StateMessage { time: reading.time, seq: 1, state: &reading.state })
}

pub fn object(reading: &Reading, raw: bool) -> Value {
    let point = |PointValue { name, value, space, address, words }: &PointValue| {
        let with_source =
            || json!({"value": value, "function": space.read_function(), "address": address, "words": words});
        (name.to_string(), if raw { with_source() } else { value.clone() })
    };
    let group = |detail: &Detail| (detail.group.clone(), detail.points.iter().map(point).collect::<Map<_, _>>().into());
    let mut object = json!({"info": reading.info, "state": state(reading)});
    if !reading.details.is_empty() {
        object["details"] = reading.details.iter().map(group).collect::<Map<_, _>>().into();
    }
    object
}

pub fn text(device: &DeviceSettings, reading: &Reading, raw: bool) -> String {
    let DeviceSettings { name, profile, unit_id, endpoint, .. } = device;
    let mut shown = Map::new();
    let (info, state) = (json!(reading.info), state(reading));
    for key in ["manufacturer", "model", "serial_number", "firmware", "rated_power_w", "capacity_wh"] {
        shown.extend(info.get(key).filter(|value| !value.is_null()).map(|value| (key.to_owned(), value.clone())));
    }
    // A dash then marks a value that this device should have given.
    let is_shown =
        |(key, value): &(&String, &Value)| !value.is_null() || reading.info.state_keys.contains(&key.as_str());
    shown.extend(
        state.as_object().into_iter().flatten().filter(is_shown).map(|(key, value)| (key.clone(), value.clone())),
    );

    let mut lines = vec![Tone::Heading.paint(format_args!("{name}: {}, unit {unit_id} at {endpoint}", profile.name))];
    lines.extend(values(&shown.into()).lines());
    for detail in &reading.details {
        lines.extend([String::new(), Tone::Heading.paint(format_args!("{name}/detail/{}", detail.group))]);
        let mut table = Table::default();
        detail.points.iter().for_each(|point| table.push(row(point, raw)));
        lines.extend(table.lines());
    }
    lines.join("\n")
}

fn row(PointValue { name, value, space, address, words }: &PointValue, raw: bool) -> Vec<Cell> {
    let mut cells = vec![Cell::plain(format_args!("  {name}"))];
    if raw {
        let hex: Vec<_> = words.iter().map(|word| format!("{word:04X}")).collect();
        cells.extend([
            Cell::left(Tone::Faint, format_args!("FC{}", space.read_function())),
            Cell::right(Tone::Faint, address),
            Cell::left(Tone::Faint, format_args!("(0x{address:04X})")),
            Cell::plain(if hex.is_empty() { "not read".into() } else { hex.join(" ") }),
        ]);
    }
    cells.push(Cell::plain(units::exact(name, value)));
    cells
}
