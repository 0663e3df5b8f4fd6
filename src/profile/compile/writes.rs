//! Checks what a profile says may be written.

use std::collections::HashSet;
use std::time::Duration;

use super::{Checked, ensure, name, only_if, points, range, space, within};
use crate::model::modbus::{Order, Space, Write};
use crate::profile::format::{
    Address, ControlFile, EncodingFile, KeepaliveFile, PointType, ProfileFile, SetpointFile, WritableFile, WriteFile,
};
use crate::profile::writable::WriteFunction;
use crate::profile::{Keepalive, SetpointRegister, SimpleControl, Target, WritablePoint};
use crate::yaml::{At, Flag, Float, Int};

type Function<'a> = Option<&'a At<Int<u8>>>;

pub fn writable(file: &ProfileFile) -> Checked<Vec<WritablePoint>> {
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
    let target = target(file, &point.address, &point.encoding(), functions, point.read_back)?;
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

const BEYOND_REGISTER: &str = "does not fit in the register; check its `type` and `scale`";

fn target(
    file: &ProfileFile,
    address: &Address,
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
    Ok(Target { address: file.pdu_address(address, registers.into())?, function, read_back, encoding })
}

fn write_function(function: Function<'_>, registers: usize) -> Checked<WriteFunction> {
    match (function.map(|function| (function.0, function)), registers) {
        (Some((5, _)), 1) => Ok(WriteFunction::Coil),
        (Some((6, _)) | None, 1) => Ok(WriteFunction::Register),
        (Some((16, _)) | None, _) => Ok(WriteFunction::Registers),
        (Some((_, function)), _) => Err(function.problem("must be 5 (a coil), 6 (one register) or 16 (any number)")),
    }
}

pub fn control(file: &ProfileFile, control: &At<ControlFile>) -> Checked<SimpleControl> {
    let writes = |list: Option<&Vec<At<WriteFile>>>| -> Checked<Vec<Write>> {
        list.into_iter().flatten().map(|write| fixed_write(file, write)).collect()
    };
    let (start, release) = (writes(control.start.as_deref())?, writes(control.release.as_ref())?);
    let rule = "needs `release` writes that hand the device back when the lease ends";
    only_if(start.is_empty() || !release.is_empty(), control.start.as_ref(), rule)?;

    let power = setpoint(file, &control.power_w)?;
    let reactive_power = control.reactive_power_var.as_ref().map(|register| setpoint(file, register)).transpose()?;
    let keepalive = control.keepalive.as_ref().map(|keepalive| self::keepalive(file, keepalive)).transpose()?;
    let registers = |setpoint: &SetpointRegister| {
        let Target { address, encoding, .. } = &setpoint.target;
        *address..=address + (encoding.kind.registers() - 1)
    };
    let is_clear_of_power = reactive_power.iter().flat_map(registers).all(|word| !registers(&power).contains(&word));
    only_if(is_clear_of_power, control.reactive_power_var.as_ref(), "overlaps the register of `power_w`")?;
    if let Some(Keepalive { write: Write::Register { address, .. } | Write::Registers { address, .. }, .. }) =
        &keepalive
    {
        let is_clear = reactive_power.iter().chain([&power]).all(|setpoint| !registers(setpoint).contains(address));
        only_if(is_clear, control.keepalive.as_ref(), "would overwrite a setpoint")?;
    }
    Ok(SimpleControl {
        start,
        power,
        reactive_power,
        keepalive,
        release,
        reset_alarms: writes(control.reset_alarms.as_ref())?,
    })
}

fn setpoint(file: &ProfileFile, register: &SetpointFile) -> Checked<SetpointRegister> {
    let functions = (register.function.as_ref(), register.read_function.as_ref());
    let target = target(file, &register.address, &register.encoding(), functions, register.read_back)?;
    only_if(target.function != WriteFunction::Coil, functions.0, "a setpoint is a register, not a coil")?;
    let (least, greatest) = range(&register.range)?;
    ensure(least <= 0.0 && greatest >= 0.0, &register.range, "must include 0, at which every lease ends")?;
    let fits = [least, greatest].iter().all(|limit| target.write(*limit, Order::default()).is_some());
    ensure(fits, &register.range, BEYOND_REGISTER)?;
    let zero = target.encoding.encode(0.0, Order::default()).and_then(|words| target.decode(&words, Order::default()));
    ensure(zero == Some(0.0), &register.address, "this register cannot hold exactly 0; check its offsets")?;
    Ok(SetpointRegister { target, range: (least, greatest) })
}

fn fixed_write(file: &ProfileFile, write: &At<WriteFile>) -> Checked<Write> {
    let WriteFile { value, values, .. } = &write.value;
    let values = match (*value, values) {
        (Some(Int(value)), None) => vec![value],
        (None, Some(values)) => values.iter().map(|value| value.0).collect(),
        _ => return Err(write.problem("give either `value` or `values`")),
    };
    raw_write(file, &write.address, write.function.as_ref(), values)
}

fn raw_write(file: &ProfileFile, address: &Address, function: Function<'_>, values: Vec<u16>) -> Checked<Write> {
    let first = file.pdu_address(address, values.len() as u64)?;
    let write = write_function(function, values.len())?.write(first, values);
    write.ok_or_else(|| address.problem("a coil takes 0 or 1, and a write takes 1 to 123 registers"))
}

fn keepalive(file: &ProfileFile, keepalive: &At<KeepaliveFile>) -> Checked<Keepalive> {
    let interval = keepalive.interval.0;
    ensure(interval >= Duration::from_millis(100), &keepalive.interval, "must be at least 100ms")?;
    let KeepaliveFile { value, counts, .. } = keepalive.value;
    let counts = counts.unwrap_or_default().0;
    ensure(counts != value.is_some(), keepalive, "give either `value` or `counts: true`")?;
    let function = keepalive.function.as_ref();
    let write = raw_write(file, &keepalive.address, function, vec![value.unwrap_or_default().0])?;
    only_if(!matches!(write, Write::Coil { .. }), function, "a keepalive is a register, not a coil")?;
    Ok(Keepalive { interval, write, counts })
}
