//! From a profile file to a profile, refusing every mistake with its place.

mod blocks;
mod conditions;
mod control;
mod lookup;
mod mapping;
mod points;
mod setpoints;
mod tables;
mod writable;

use std::sync::Arc;
use std::time::Duration;

use super::format::{Address, DefaultsFile, OrderFile, PacingFile, ParityFile, PortFile, ProfileFile, Range};
use super::plan::Plan;
use super::{Defaults, DriverSpec, Profile};
use crate::model::endpoint::Parity;
use crate::model::modbus::{Order, Pacing, Space};
use crate::yaml::{At, Int, Problem, Text, Time, Word, bounds, one_of};

type Checked<T> = Result<T, Problem>;

const MAX_NAME_LENGTH: usize = 64;
const MINUTE: Duration = Duration::from_secs(60);

pub fn profile(file: &ProfileFile, drivers: &[DriverSpec]) -> Checked<Profile> {
    let name = &file.name.0;
    let is_plain = name.chars().all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c));
    let rule = "a profile's name has 1 to 64 letters, digits, `-`, `_` and `.`";
    ensure(is_plain && (1..=MAX_NAME_LENGTH).contains(&name.len()), &file.name, rule)?;

    let driver = driver(file, drivers)?;

    let mut plan = Plan::default();
    let units = file.units().map(|(unit, id)| Ok((self::name(unit)?.to_owned(), id.0))).collect::<Checked<_>>()?;
    let tables = tables::compile(file, &mut plan)?;
    conditions::adjustments(file, &mut plan)?;
    mapping::compile(file, &mut plan)?;
    let control = file.control.as_ref().map(|given| control::compile(file, given, &mut plan)).transpose()?;
    blocks::compile(&tables, &mut plan);

    let no_pacing = PacingFile::default();
    let pacing = file.pacing.as_ref().unwrap_or(&no_pacing);
    let time = |time: Option<Time>| time.map_or(Duration::ZERO, |Time(time)| time);
    let (request_gap, register_gap) = (time(pacing.request_gap), time(pacing.register_gap));
    Ok(Profile {
        name: name.clone(),
        manufacturer: file.manufacturer.clone().map(|Text(text)| text),
        model: file.model.clone().map(|Text(text)| text),
        confirmed_by: file.confirmed_by.iter().flatten().map(|evidence| evidence.0).collect(),
        driver,
        defaults: defaults(file.defaults.as_ref().unwrap_or(&DefaultsFile::default()))?,
        units,
        min_poll_interval: time(pacing.min_poll_interval).max(request_gap).max(register_gap),
        pacing: Pacing { request_gap, write_gap: pacing.write_gap.map(|Time(gap)| gap), register_gap },
        word_order: file.word_order.map(order).unwrap_or_default(),
        byte_order: file.byte_order.map(order).unwrap_or_default(),
        tolerate: file.tolerate.iter().flatten().map(|word| word.0).collect(),
        address_base: file.base(),
        writable: writable::compile(file)?,
        control: control.map(Arc::new),
        plan,
    })
}

fn driver(file: &ProfileFile, drivers: &[DriverSpec]) -> Checked<DriverSpec> {
    let driver = match &file.driver {
        None => DriverSpec::GENERIC,
        Some(given) => *drivers.iter().find(|driver| driver.name == given.0).ok_or_else(|| {
            given.problem(format!("unknown word; {}", one_of(&given.0, drivers.iter().map(|driver| driver.name))))
        })?,
    };
    let meter_port = file.tables.iter().flat_map(|table| &table.port).find(|port| matches!(port.0, PortFile::Meter));
    let with_meter_port: Vec<_> =
        drivers.iter().filter(|driver| driver.has_meter_port).map(|driver| driver.name).collect();
    let rule = format!("only a device of `driver: {}` has a meter port", with_meter_port.join("` or `driver: "));
    only_if(driver.has_meter_port, meter_port, &rule)?;
    only_if(!driver.has_own_control, file.control.as_ref(), "a profile with a `driver` is controlled by that driver")?;
    Ok(driver)
}

fn defaults(file: &DefaultsFile) -> Checked<Defaults> {
    Ok(Defaults {
        unit_id: file.unit_id.map_or(1, |Int(id)| id),
        tcp_port: file.tcp_port.as_ref().map_or(Ok(502), |port| within(port, 1, u16::MAX))?,
        baud: file.baud.as_ref().map_or(Ok(9600), |baud| within(baud, 50, 4_000_000))?,
        parity: match file.parity {
            None | Some(Word(ParityFile::None)) => Parity::None,
            Some(Word(ParityFile::Even)) => Parity::Even,
            Some(Word(ParityFile::Odd)) => Parity::Odd,
        },
        stop_bits: file.stop_bits.as_ref().map_or(Ok(1), |bits| within(bits, 1, 2))?,
        timeout: bounds::duration(file.timeout, Duration::from_millis(10)..=MINUTE)?,
        connect_delay: bounds::duration(file.connect_delay, Duration::ZERO..=MINUTE)?.unwrap_or_default(),
    })
}

impl ProfileFile {
    fn units(&self) -> impl Iterator<Item = &(At<Text>, Int<u8>)> {
        self.units.iter().flat_map(|units| &units.0)
    }

    /// `None` is the device's own unit id.
    fn unit(&self, given: Option<&At<Text>>) -> Checked<Option<u8>> {
        let Some(given) = given else { return Ok(None) };
        let names: Vec<_> = self.units().map(|(name, _)| &name.0).collect();
        match self.units().find(|(name, _)| name == given) {
            Some((_, id)) => Ok(Some(id.0)),
            None if names.is_empty() => Err(given.problem("takes a name from `units`, as in `units: {battery: 225}`")),
            None => Err(given.problem(format!("not among the profile's `units`; {}", one_of(&given.0, names)))),
        }
    }

    fn base(&self) -> u32 {
        self.address_base.unwrap_or_default().0
    }

    /// The PDU address, if the `reach` addresses from it on all exist.
    fn pdu_address(&self, address: &Address, reach: u64) -> Checked<u16> {
        let Some(first) = address.0.checked_sub(self.base()) else {
            return Err(address.problem(format!("lies below the `address_base` of {}", self.base())));
        };
        let hint = "reaches past 65535, the last Modbus address; for numbers such as 400001, set `address_base`";
        ensure(u64::from(first) + reach <= 0x1_0000, address, hint)?;
        Ok(first as u16)
    }

    fn since(&self, since: Option<&At<Int<u16>>>) -> Checked<Option<u16>> {
        let Some(since) = since else { return Ok(None) };
        ensure(self.version.is_some(), since, "needs the profile's `version`: the point to compare it with")?;
        Ok(Some(since.0))
    }
}

fn ensure<T>(holds: bool, at: &At<T>, message: impl Into<String>) -> Checked<()> {
    if holds { Ok(()) } else { Err(at.problem(message)) }
}

/// Refuses a key that is there although it does not apply.
fn only_if<T>(applies: bool, key: Option<&At<T>>, message: &str) -> Checked<()> {
    key.map_or(Ok(()), |key| ensure(applies, key, message))
}

fn within<T: Copy + PartialOrd + std::fmt::Display>(number: &At<Int<T>>, least: T, greatest: T) -> Checked<T> {
    ensure((least..=greatest).contains(&number.0), number, format!("must be from {least} to {greatest}"))?;
    Ok(number.0)
}

/// A name that is fit for a topic, a JSON key and an entity id.
fn name(name: &At<Text>) -> Checked<&str> {
    let fits = name.0.starts_with(|c: char| c.is_ascii_lowercase())
        && name.0.len() <= MAX_NAME_LENGTH
        && name.0.chars().all(|c| matches!(c, 'a'..='z' | '0'..='9' | '_'));
    ensure(fits, name, "a name has up to 64 lower-case letters, digits and `_`, and starts with a letter")?;
    Ok(&name.0)
}

fn range(range: &Range) -> Checked<(f64, f64)> {
    let [least, greatest] = range.value;
    ensure(least.0 <= greatest.0, range, "the least value comes first, as in [0, 100]")?;
    Ok((least.0, greatest.0))
}

fn order(Word(order): Word<OrderFile>) -> Order {
    match order {
        OrderFile::HighFirst => Order::HighFirst,
        OrderFile::LowFirst => Order::LowFirst,
    }
}

fn space(function: &At<Int<u8>>) -> Checked<Space> {
    let spaces = [Space::Coil, Space::DiscreteInput, Space::Holding, Space::Input];
    spaces.into_iter().find(|space| space.read_function() == function.0).ok_or_else(|| {
        function.problem("must be 1 (coils), 2 (discrete inputs), 3 (holding registers) or 4 (input registers)")
    })
}
