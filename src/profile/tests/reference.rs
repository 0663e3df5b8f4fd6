//! Generates docs/registers/ from the built-in profiles, and fails when a page is stale.

use std::collections::BTreeSet;
use std::path::Path;

use crate::model::modbus::Port;
use crate::profile::encoding::Encoding;
use crate::profile::plan::{Group, InfoKey, Plan, Repeat};
use crate::profile::point::{Adjustments, Form, Names, Point};
use crate::profile::{Condition, Profile, WritablePoint};
use crate::vendors::{BUILTIN, Builtin, builtin_profile};

#[test]
fn the_register_reference_is_current() {
    for builtin in BUILTIN {
        let path = Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("docs/registers/{}.md", builtin.name));
        let profile = builtin_profile(builtin.name).unwrap();
        let page = Page { profile: &profile, plan: &profile.plan, is_hex: builtin.source.contains("address: 0x") }
            .text(builtin);
        if std::env::var_os("UPDATE_GENERATED").is_some() {
            std::fs::write(&path, &page).unwrap();
        }
        let is_current = std::fs::read_to_string(&path).is_ok_and(|written| written == page);
        assert!(is_current, "{} is stale; run `UPDATE_GENERATED=1 cargo test`", path.display());
    }
}

struct Page<'a> {
    profile: &'a Profile,
    plan: &'a Plan,
    /// As the manual prints its addresses.
    is_hex: bool,
}

impl Page<'_> {
    fn text(&self, Builtin { name, description, .. }: &Builtin) -> String {
        let base = match self.profile.address_base {
            0 => "those of the PDU".to_owned(),
            base => format!("{base} higher than in the PDU"),
        };
        let addresses = match *name {
            "sunspec" => "The last three digits of an address are the offset from the model's id. The device's scale \
                          factors are applied"
                .to_owned(),
            _ => format!("Addresses are the manual's, which are {base}"),
        };
        let mut text = format!(
            "# Registers: {description}\n\n\
             Generated from [{name}.yaml](../../config/profiles/{name}.yaml) by `UPDATE_GENERATED=1 cargo test`.\n\
             {addresses}. FC is the function code. [Profiles](../profiles.md) explains the \
             types.\n"
        );
        for group in &self.plan.groups {
            text += &self.group(group);
        }
        if !self.profile.writable.is_empty() {
            text += "\n## Points of the `write` action\n\n| Address | FC | Point | Takes | Notes |\n|---|---|---|---|---|\n";
            text.extend(self.profile.writable.iter().map(|point| self.writable(point)));
        }
        text
    }

    fn number(&self, number: impl Into<u64>) -> String {
        let number = number.into();
        if self.is_hex { format!("0x{number:04X}") } else { number.to_string() }
    }

    fn address(&self, address: u16, count: u16) -> String {
        let first = u32::from(address) + self.profile.address_base;
        let last = (count > 1).then(|| format!("–{}", self.number(first + u32::from(count) - 1)));
        self.number(first) + &last.unwrap_or_default()
    }

    fn group(&self, group: &Group) -> String {
        let mut text = format!("\n## `detail/{}{}`\n\n", group.name, if group.repeat.is_some() { "/N" } else { "" });
        if let Some(Repeat { count, first, stride, .. }) = group.repeat {
            let (last, stride) = (first + count - 1, self.number(stride));
            text += &format!(
                "N runs from {first} to {last}. The addresses are the first one's, and rise by {stride} with each.\n\n"
            );
        }
        if group.on_request {
            text += "Read only if `group_intervals` names it.\n\n";
        }
        text += "| Address | FC | Point | Type | Value | Notes |\n|---|---|---|---|---|---|\n";
        for index in &group.points {
            let point = &self.plan.points[*index];
            let (address, function) =
                (self.address(point.place.address, point.place.count), point.place.space.read_function());
            let notes = self.notes(*index, group).join("; ");
            text += &format!(
                "| {address} | {function} | `{}` | {} | {} | {notes} |\n",
                point.name,
                kind(point),
                meaning(point)
            );
        }
        text
    }

    fn notes(&self, index: usize, group: &Group) -> Vec<String> {
        let (point, mapping) = (&self.plan.points[index], &self.plan.mapping);
        let quantities = mapping.quantities.iter().filter(|(_, points)| points.contains(&index));
        let formulas = mapping.formulas.iter().filter(|(_, formula)| formula.points().contains(&index));
        let choices = [
            ("status", mapping.status.as_ref().map(|choice| choice.point)),
            ("grid_state", mapping.grid_state.as_ref().map(|choice| choice.point)),
            ("remote_control", mapping.remote_control.as_ref().map(|choice| choice.point)),
        ];
        let alarms = mapping.alarms.iter().filter(|source| source.point == index);
        let state_keys = quantities
            .map(|(quantity, _)| quantity.key())
            .chain(formulas.map(|(quantity, _)| quantity.key()))
            .chain(choices.into_iter().filter(|(_, point)| *point == Some(index)).map(|(key, _)| key))
            .chain(alarms.map(|source| if source.is_warning { "warnings" } else { "alarms" }));
        let info_keys = mapping.info.iter().filter(|(_, point)| *point == index).map(|(key, _)| match key {
            InfoKey::Model => "model",
            InfoKey::SerialNumber => "serial_number",
            InfoKey::Firmware => "firmware",
            InfoKey::RatedPower => "rated_power_w",
            InfoKey::Capacity => "capacity_wh",
            InfoKey::Identifier => &*point.name,
        });
        let has_own_stride = group.repeat.as_ref().is_some_and(|repeat| repeat.stride != point.stride);
        state_keys
            .map(|key| format!("`state.{key}`"))
            .chain(info_keys.map(|key| format!("`info.{key}`")))
            .chain(point.no_value.iter().map(|marker| format!("{} is null", self.number(*marker))))
            .chain(point.adjustments.iter().flat_map(|adjustments| self.adjustments(adjustments)))
            .chain(
                self.profile
                    .units
                    .iter()
                    .filter(|(_, id)| point.place.unit == Some(*id))
                    .map(|(name, _)| format!("unit `{name}`")),
            )
            .chain(point.range.map(|(least, greatest)| format!("null outside {least} to {greatest}")))
            .chain((point.since > 0).then(|| format!("since version {}", point.since)))
            .chain((point.place.port == Port::Meter).then(|| "meter port".to_owned()))
            .chain(has_own_stride.then(|| format!("the address rises by {}", point.stride)))
            .collect()
    }

    fn adjustments(&self, Adjustments { negative_if, factors, exponent_from }: &Adjustments) -> Vec<String> {
        let name = |index: usize| format!("`{}`", self.plan.points[index].name);
        let names = |points: BTreeSet<usize>| points.into_iter().map(name).collect::<Vec<_>>().join(" and ");
        let scales: BTreeSet<_> = factors.iter().map(|(_, factor)| factor.to_string()).collect();
        let scaled = (!factors.is_empty()).then(|| {
            let by = names(factors.iter().flat_map(|(when, _)| when.points()).collect());
            format!("× {}, by {by}", scales.into_iter().collect::<Vec<_>>().join(" or "))
        });
        let signed = |condition: &Condition| format!("sign from {}", names(condition.points().collect()));
        let exponent = exponent_from.map(|point| format!("× 10 to the power of {}", name(point)));
        scaled.into_iter().chain(exponent).chain(negative_if.as_ref().map(signed)).collect()
    }

    fn writable(&self, point: &WritablePoint) -> String {
        let word = |value: f64| {
            point
                .values
                .iter()
                .find(|(_, code)| *code == value)
                .map_or_else(|| value.to_string(), |(word, _)| format!("`{word}`"))
        };
        let takes = match point.range {
            Some((least, greatest)) => format!("{least} to {greatest}, in steps of {}", point.target.step()),
            None => point.values.iter().map(|(word, code)| format!("`{word}` ({code})")).collect::<Vec<_>>().join(", "),
        };
        let notes: Vec<_> = (point.bit.map(|bit| format!("bit {bit}")).into_iter())
            .chain(point.hazardous.then(|| "needs `control.allow`".to_owned()))
            .chain(point.harmless_values.iter().map(|value| format!("{} does not", word(*value))))
            .chain(point.release.map(|value| format!("a lease that ends at {}", word(value))))
            .chain(point.since.map(|since| format!("since version {since}")))
            .collect();
        let (address, function) =
            (self.address(point.target.address, point.target.encoding.kind.registers()), point.target.function as u8);
        format!("| {address} | {function} | `{}` | {takes} | {} |\n", point.name, notes.join("; "))
    }
}

fn kind(point: &Point) -> String {
    let kind = point.encoding.kind;
    let name = format!("{kind:?}").to_lowercase().replace("byte", "_byte");
    match point.mask {
        _ if point.place.space.holds_bits() => "bit".to_owned(),
        mask if kind.bits() == 0 || mask == kind.all_bits() => name,
        mask if mask.is_power_of_two() => format!("bit {}", mask.trailing_zeros()),
        mask => format!("{name}, mask 0x{mask:04X}"),
    }
}

fn meaning(point: &Point) -> String {
    let list = |label: &str, Names { named, unnamed }: &Names| {
        let named = named.iter().map(|(code, name)| format!("{code} `{name}`"));
        let unnamed = unnamed.iter().map(|series| {
            format!("unnamed ones count up from `{}{:0digits$}`", series.prefix, series.first, digits = series.digits)
        });
        let entries: Vec<_> = named.chain(unnamed).collect();
        format!("{label}: {}", if entries.is_empty() { "reserved".to_owned() } else { entries.join(", ") })
    };
    match &point.form {
        Form::Number => formula(&point.encoding),
        Form::Flag => "true or false".to_owned(),
        Form::Enumeration(names) => list("Code", names),
        Form::BitField(names) => list("Bits", names),
        Form::Text | Form::Version(_) => "text".to_owned(),
        Form::Raw => "a list of numbers".to_owned(),
    }
}

fn formula(Encoding { raw_offset, scale, offset, .. }: &Encoding) -> String {
    let term = |number: f64| format!(" {} {}", if number < 0.0 { '−' } else { '+' }, number.abs());
    let mut text = if *raw_offset == 0.0 { "raw".to_owned() } else { format!("(raw{})", term(*raw_offset)) };
    text.extend((*scale != 1.0).then(|| format!(" × {scale}")));
    text.extend((*offset != 0.0).then(|| term(*offset)));
    text
}
