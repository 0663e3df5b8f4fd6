//! Checks the points of the `write` action, and any place that is written.

use std::collections::HashSet;

use super::{Checked, ensure, name, only_if, points, range, space, within};
use crate::model::modbus::{Order, Space};
use crate::profile::encoding::Encoding;
use crate::profile::format::{Address, EncodingFile, PointType, ProfileFile, WritableFile};
use crate::profile::writable::WriteFunction;
use crate::profile::{Target, WritablePoint};
use crate::yaml::{At, Flag, Float, Int, Text};

type Function<'a> = Option<&'a At<Int<u8>>>;
/// An address, and the name of its unit.
type Location<'a> = (&'a Address, Option<&'a At<Text>>);

pub fn compile(file: &ProfileFile) -> Checked<Vec<WritablePoint>> {
    let mut names = HashSet::new();
    let check = |point: &At<WritableFile>| {
        let checked = writable_point(file, point)?;
        ensure(names.insert(checked.name.clone()), &point.name, "another writable point has this name")?;
        Ok(checked)
    };
    file.writable.iter().flatten().map(check).collect()
}

fn writable_point(file: &ProfileFile, point: &At<WritableFile>) -> Checked<WritablePoint> {
    let functions = (point.function.as_ref(), point.read_function.as_ref());
    let target = target(file, (&point.address, point.unit.as_ref()), &point.encoding(), functions, point.read_back)?;
    let is_plain_register = target.encoding.kind == PointType::U16
        && !target.encoding.is_scaled()
        && !target.encoding.swap_bytes
        && target.read_back.is_some_and(|space| !space.holds_bits());
    let rule = "needs an unscaled `u16` register that can be read back, to keep its other bits";
    only_if(is_plain_register, point.bit.as_ref(), rule)?;
    let bit = point.bit.as_ref().map(|bit| within(bit, 0, 15)).transpose()?;
    let holds = |value: f64| match bit {
        Some(_) => value == 0.0 || value == 1.0,
        None => target.write(value, Order::default()).is_some(),
    };

    ensure(point.range.is_some() != point.values.is_some(), point, "give either `range` or `values`")?;
    let range = point.range.as_ref().map(range).transpose()?;
    let fits = range.is_none_or(|(least, greatest)| holds(least) && holds(greatest));
    only_if(fits, point.range.as_ref(), BEYOND_REGISTER)?;
    let fits = |code: &At<Int<i128>>| ensure(holds(code.0 as f64), code, BEYOND_REGISTER).map(|()| code.0);
    let named = point.values.as_ref().map(|values| points::named(values, fits)).transpose()?.unwrap_or_default();
    let values: Vec<_> = named.into_iter().map(|(code, word)| (word, code as f64)).collect();
    let words: HashSet<_> = values.iter().map(|(word, _)| word).collect();
    let are_distinct = !words.is_empty() && words.len() == values.len();
    only_if(are_distinct, point.values.as_ref(), "needs at least one word, and no word twice")?;

    let taken = |value: &At<Float>| {
        let in_range = range.is_some_and(|(least, greatest)| (least..=greatest).contains(&value.0));
        let is_named = values.iter().any(|(_, code)| *code == value.0);
        ensure(in_range || is_named, value, "is not among the point's `range` or `values`").map(|()| value.0)
    };
    Ok(WritablePoint {
        name: name(&point.name)?.to_owned(),
        bit,
        range,
        hazardous: point.hazardous.unwrap_or_default().0,
        harmless_values: point.harmless.iter().flatten().map(taken).collect::<Checked<_>>()?,
        release: point.release.as_ref().map(taken).transpose()?,
        since: file.since(point.since.as_ref())?,
        values,
        target,
    })
}

pub const BEYOND_REGISTER: &str = "does not fit in the register; check its `type` and `scale`";

pub fn target(
    file: &ProfileFile,
    (address, unit): Location<'_>,
    encoding_file: &EncodingFile<'_>,
    (function, read_function): (Function<'_>, Function<'_>),
    read_back: Option<Flag>,
) -> Checked<Target> {
    let encoding = points::encoding(encoding_file)?;
    only_if(
        encoding.kind.bits() >= 16,
        encoding_file.kind,
        "only an integer or a float of whole registers is written",
    )?;
    let registers = encoding.kind.registers();
    let function = write_function(function, registers.into())?;
    let is_coil = function == WriteFunction::Coil;
    let space = read_function.map_or(Ok(if is_coil { Space::Coil } else { Space::Holding }), space)?;
    only_if(space.holds_bits() == is_coil, read_function, "a coil is read with 1 or 2, a register with 3 or 4")?;
    let read_back = read_back.is_none_or(|Flag(reads)| reads).then_some(space);
    only_if(read_back.is_some(), read_function, "contradicts `read_back: false`")?;
    let (unit, address) = (file.unit(unit)?, file.pdu_address(address, registers.into())?);
    Ok(Target { unit, address, function, read_back, encoding })
}

/// One register that takes a raw value.
pub fn plain_register(file: &ProfileFile, (address, unit): Location<'_>, given: Function<'_>) -> Checked<Target> {
    let function = write_function(given, 1)?;
    only_if(function != WriteFunction::Coil, given, "must be 6 or 16: this is a register, not a coil")?;
    let (unit, address) = (file.unit(unit)?, file.pdu_address(address, 1)?);
    Ok(Target { unit, address, function, read_back: None, encoding: Encoding::new(PointType::U16, 0.0, 1.0, 0.0) })
}

pub fn write_function(function: Function<'_>, registers: usize) -> Checked<WriteFunction> {
    match (function.map(|function| (function.0, function)), registers) {
        (Some((5, _)), 1) => Ok(WriteFunction::Coil),
        (Some((6, _)) | None, 1) => Ok(WriteFunction::Register),
        (Some((16, _)) | None, _) => Ok(WriteFunction::Registers),
        (Some((_, function)), _) => Err(function.problem("must be 5 (a coil), 6 (one register) or 16 (any number)")),
    }
}
