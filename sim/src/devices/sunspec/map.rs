//! Where each model and each point lies, and how a value becomes registers.

use super::models;
use super::setup::{Product, Setup};
use crate::devices::words::ascii;

/// A model of the maker's own, which a client must skip.
const VENDOR_MODEL: u16 = 64_950;

#[derive(Clone, Copy, PartialEq)]
pub enum Type {
    Unsigned,
    Signed,
    Accumulator,
    ScaleFactor,
    Text,
}

pub struct Point {
    pub name: &'static str,
    /// The module or port, counted from 0.
    pub part: Option<u16>,
    pub kind: Type,
    pub scale_factor: Option<&'static str>,
    pub address: u16,
    pub size: u16,
}

pub enum Value {
    Number(f64),
    Text(String),
}

pub struct Model {
    pub id: u16,
    /// Of the id.
    pub address: u16,
    /// The first address after it.
    pub end: u16,
    pub points: Vec<Point>,
}

impl Point {
    pub fn last(&self) -> u16 {
        self.address + self.size - 1
    }

    /// Whether the number is within the type, without being its "not implemented".
    pub fn fits(&self, counts: f64) -> bool {
        let bits = 16 * i32::from(self.size) - i32::from(self.kind == Type::Signed);
        counts.abs().round() < 2f64.powi(bits) - 1.0
    }

    pub fn encode(&self, value: Option<&Value>, exponent: i32) -> Vec<u16> {
        let bits: i128 = match (value, self.kind) {
            (Some(Value::Text(text)), _) => return (0..self.size).map(|word| ascii(text, word)).collect(),
            (Some(Value::Number(number)), _) => (number / 10f64.powi(exponent)).round() as i128,
            (None, Type::Text) => return vec![0; self.size.into()],
            (None, Type::Accumulator) => 0,
            (None, Type::Unsigned) => -1,
            (None, Type::Signed | Type::ScaleFactor) => 1 << (16 * self.size - 1),
        };
        (0..self.size).rev().map(|word| (bits >> (16 * word)) as u16).collect()
    }

    pub fn decode(&self, words: &[u16], exponent: i32) -> f64 {
        let counts = match (words, self.kind) {
            ([word], Type::Signed) => word.cast_signed().into(),
            ([high, low], Type::Signed) => f64::from(high.cast_signed()) * 65_536.0 + f64::from(*low),
            _ => words.iter().fold(0.0, |sum, word| sum * 65_536.0 + f64::from(*word)),
        };
        counts * 10f64.powi(exponent)
    }
}

impl Model {
    fn append(&mut self, definition: &'static str, part: Option<u16>) {
        for entry in definition.split_whitespace() {
            let mut fields = entry.split(':');
            let (name, type_name) = (fields.next().unwrap_or_default(), fields.next().unwrap_or_default());
            let (kind, size) = match type_name {
                "u16" => (Type::Unsigned, 1),
                "u32" => (Type::Unsigned, 2),
                "u64" => (Type::Unsigned, 4),
                "i16" | "pad" => (Type::Signed, 1),
                "i32" => (Type::Signed, 2),
                "acc32" => (Type::Accumulator, 2),
                "sf" => (Type::ScaleFactor, 1),
                text => (Type::Text, text.trim_start_matches("text").parse().unwrap_or(1)),
            };
            self.points.push(Point { name, part, kind, scale_factor: fields.next(), address: self.end, size });
            self.end += size;
        }
    }
}

pub fn lay_out(setup: &Setup) -> Vec<Model> {
    let ids: &[u16] = match setup.product {
        Product::Storage => &[1, 701, 702, VENDOR_MODEL, 704, 713, 714, 802],
        Product::PercentOnly => &[1, 714, VENDOR_MODEL, 704, 713, 702, 701],
        Product::Hybrid => &[1, 103, 120, 160, 124],
        Product::Solar => &[1, 103, 120, 124, 160],
    };
    let mut address = setup.base + 2;
    let model = |id: &u16| {
        let mut model = Model { id: *id, address, end: address + 2, points: Vec::new() };
        model.append(fixed_points(*id, setup), None);
        match id {
            160 => (0..modules(setup)).for_each(|part| model.append(models::MPPT_MODULE, Some(part))),
            714 => model.append(models::DER_DC_PORT, Some(0)),
            _ => {}
        }
        address = model.end;
        model
    };
    ids.iter().map(model).collect()
}

/// A battery has one module for charging and one for discharging.
pub fn modules(setup: &Setup) -> u16 {
    setup.solar_inputs + if setup.product == Product::Hybrid { 2 } else { 0 }
}

fn fixed_points(id: u16, setup: &Setup) -> &'static str {
    match id {
        // The standard allows model 1 without its padding.
        1 if setup.product == Product::Hybrid => models::COMMON.trim_end_matches("Pad:pad"),
        1 => models::COMMON,
        103 => models::INVERTER,
        120 => models::NAMEPLATE,
        124 => models::STORAGE,
        160 => models::MPPT,
        701 => models::DER_AC,
        702 => models::DER_CAPACITY,
        704 => models::DER_CONTROLS,
        713 => models::DER_STORAGE,
        714 => models::DER_DC,
        802 => models::BATTERY,
        _ => "Reserved:text9",
    }
}
