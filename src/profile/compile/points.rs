//! Checks what a point says about its value.

use std::collections::HashSet;

use super::{Checked, ensure, name, only_if, order, range, within};
use crate::model::modbus::Space;
use crate::profile::encoding::Encoding;
use crate::profile::format::{EncodingFile, NamedCodes, PointFile, PointType};
use crate::profile::point::{Form, Names, Series, VersionFormat};
use crate::yaml::{At, Int, Text};

/// The most registers that one request reads.
pub const MAX_READ: u16 = 125;

/// All of a point but its name and place.
pub struct Shape {
    pub length: u16,
    pub form: Form,
    pub encoding: Encoding,
    pub mask: u64,
    pub no_value: Vec<u64>,
    pub range: Option<(f64, f64)>,
}

impl Shape {
    /// The bits of its registers that no other point may have.
    pub fn claim(&self) -> u64 {
        let claim = if self.encoding.kind == PointType::HighByte { self.mask << 8 } else { self.mask };
        match self.length {
            1 if self.encoding.swap_bytes => (claim as u16).swap_bytes().into(),
            _ => claim,
        }
    }
}

pub fn shape(point: &At<PointFile>, space: Space) -> Checked<Shape> {
    let encoding = encoding(&point.encoding())?;
    let kind = encoding.kind;
    let is_integer = kind.bits() > 0 && !kind.is_float();
    let is_unsigned = is_integer && !kind.is_signed();
    let in_registers = !space.holds_bits();
    only_if(in_registers, point.kind.as_ref(), "a coil or a discrete input is one bit, and has no type")?;
    let unsigned_only = "applies only to a register of an unsigned integer type";
    only_if(is_unsigned && in_registers, point.bit.as_ref(), unsigned_only)?;
    only_if(is_unsigned && in_registers, point.bits.as_ref(), unsigned_only)?;
    only_if(is_unsigned && in_registers, point.mask.as_ref(), unsigned_only)?;
    only_if(is_integer, point.values.as_ref(), "applies only to an integer type")?;
    only_if(point.bit.is_none(), point.mask.as_ref(), "give `bit` or `mask`, not both")?;
    only_if(point.bit.is_none() && point.values.is_none(), point.bits.as_ref(), "excludes `bit` and `values`")?;
    only_if(point.values.is_some() || point.bits.is_some(), point.unnamed.as_ref(), "needs `values` or `bits`")?;
    let has_length = matches!(kind, PointType::String | PointType::Raw);
    only_if(has_length, point.length.as_ref(), "applies only to the types `string` and `raw`")?;
    only_if(!has_length, point.no_value.as_ref(), "does not apply to the types `string` and `raw`")?;
    only_if(kind == PointType::Version, point.format.as_ref(), "applies only to the type `version`")?;

    let mask = match (&point.bit, &point.mask) {
        (Some(bit), _) => 1 << within(bit, 0, kind.bits() as u8 - 1)?,
        (_, Some(mask)) => within(mask, 1, kind.all_bits())?,
        _ if kind.bits() == 0 => u64::MAX,
        _ => kind.all_bits(),
    };
    let (form, length) = match kind {
        PointType::String => (Form::Text, length(point)?),
        PointType::Raw => (Form::Raw, length(point)?),
        PointType::Version => version(point)?,
        _ => (numeric_form(point, kind, mask, space)?, kind.registers()),
    };
    let is_number = form == Form::Number;
    ensure(is_number || !encoding.is_scaled(), point, "only a number takes `scale`, `offset` or `raw_offset`")?;
    only_if(is_number, point.range.as_ref(), "applies only to a number")?;
    let no_value = no_value(point, kind, length)?;
    Ok(Shape { length, form, encoding, mask, no_value, range: point.range.as_ref().map(range).transpose()? })
}

pub fn encoding(file: &EncodingFile<'_>) -> Checked<Encoding> {
    let scale = file.scale.map_or(1.0, |scale| scale.0);
    only_if(scale != 0.0, file.scale, "a scale of 0 would make every value the same; leave it out for 1")?;
    let kind = file.kind.map_or_else(PointType::default, |kind| kind.0);
    let (raw_offset, offset) = (file.raw_offset.unwrap_or_default().0, file.offset.unwrap_or_default().0);
    let mut encoding = Encoding::new(kind, raw_offset, scale, offset);
    encoding.word_order = file.word_order.map(order);
    encoding.swap_bytes = file.swap_bytes.unwrap_or_default().0;
    Ok(encoding)
}

fn length(point: &At<PointFile>) -> Checked<u16> {
    within(point.length.as_ref().ok_or_else(|| point.problem("this type needs a `length`, in registers"))?, 1, MAX_READ)
}

fn numeric_form(point: &PointFile, kind: PointType, mask: u64, space: Space) -> Checked<Form> {
    let unnamed = point.unnamed.as_ref().map(series).transpose()?;
    Ok(match (&point.values, &point.bits) {
        (Some(values), _) => {
            let (least, greatest) = kind.limits();
            let greatest = greatest.min(if space.holds_bits() { 1 } else { (mask >> mask.trailing_zeros()).into() });
            let fits = |code: &At<Int<i128>>| within(code, least, greatest);
            Form::Enumeration(Names { named: named(values, fits)?, unnamed })
        }
        (_, Some(bits)) => {
            let fits = |bit: &At<Int<i128>>| {
                let number = within(bit, 0, i128::from(kind.bits()) - 1)?;
                ensure(mask >> number & 1 == 1, bit, "this bit lies outside the point's `mask`").map(|()| number)
            };
            Form::BitField(Names { named: named(bits, fits)?, unnamed })
        }
        _ if point.bit.is_some() || space.holds_bits() => Form::Flag,
        _ => Form::Number,
    })
}

pub fn named(codes: &NamedCodes, fits: impl Fn(&At<Int<i128>>) -> Checked<i128>) -> Checked<Vec<(i128, String)>> {
    let mut seen = HashSet::new();
    let check = |(code, word): &(At<Int<i128>>, At<Text>)| {
        ensure(seen.insert(code.0), code, "this number is given twice; keep one")?;
        Ok((fits(code)?, name(word)?.to_owned()))
    };
    codes.0.iter().map(check).collect()
}

fn series(first_name: &At<Text>) -> Checked<Series> {
    let text = name(first_name)?;
    let (prefix, number) = text.split_at(text.trim_end_matches(|c: char| c.is_ascii_digit()).len());
    let first = number.parse().map_err(|_| first_name.problem("must end in a number, as in `alarm_0` or `a016`"))?;
    Ok(Series { prefix: prefix.to_owned(), first, digits: number.len() })
}

fn version(point: &At<PointFile>) -> Checked<(Form, u16)> {
    const FORMATS: &str = "`x.xx` for decimal digits, `b2.b1.b0` for bytes (0 to 7), or `w0.w1` for registers (0 to 7)";
    let format =
        point.format.as_ref().ok_or_else(|| point.problem(format!("a version needs a `format`: {FORMATS}")))?;
    let text = format.0.to_ascii_lowercase();
    let indices = |letter: char| -> Option<Vec<u16>> {
        text.split('.').map(|field| field.strip_prefix(letter)?.parse().ok().filter(|index| *index < 8)).collect()
    };
    let highest = |indices: &[u16]| indices.iter().copied().max().unwrap_or(0);
    let is_digits = |field: &str| !field.is_empty() && field.chars().all(|c| c == 'x');
    let (length, format) = if let Some(bytes) = indices('b') {
        (highest(&bytes) / 2 + 1, VersionFormat::Bytes(bytes))
    } else if let Some(registers) = indices('w') {
        (highest(&registers) + 1, VersionFormat::Registers(registers))
    } else if text.len() < 10 && text.split('.').all(is_digits) {
        (1, VersionFormat::Digits(text.split('.').map(str::len).collect()))
    } else {
        return Err(format.problem(format!("expected {FORMATS}")));
    };
    Ok((Form::Version(format), length))
}

/// As bits, so that -1 and 0xFFFF are the same marker.
fn no_value(point: &PointFile, kind: PointType, length: u16) -> Checked<Vec<u64>> {
    let Some(markers) = &point.no_value else { return Ok(Vec::new()) };
    let width = if kind == PointType::Version { u32::from(length.min(4)) * 16 } else { kind.bits() };
    let all = (1_i128 << width) - 1;
    let bits = |Int(marker): &Int<i128>| match kind {
        PointType::F32 => Ok((*marker as f32).to_bits().into()),
        PointType::F64 => Ok((*marker as f64).to_bits()),
        _ if (-all / 2 - 1..=all).contains(marker) => Ok((marker & all) as u64),
        _ => Err(markers.problem(format!("a marker must fit in the point's {width} bits"))),
    };
    markers.iter().map(bits).collect()
}
