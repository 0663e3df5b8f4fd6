//! One model as it was last read, and the values of its points.

use std::marker::PhantomData;

use sunspec::{FixedSize, Group, Point, Value};

use super::catalog::{Dc, DcInput, DcInputs, DcPort, Defined, Definition, HEADER};
use crate::model::modbus::Write;
use crate::profile::point::text;
use crate::profile::{FoundTable, Registers};

/// No battery has moved 10 TWh, so a counter above that holds garbage.
pub const MOST_ENERGY_WH: f64 = 1e13;

/// The points of `G`, which is a model or one of its repeated parts.
pub struct Model<'a, G> {
    definition: &'static Definition,
    table: &'a FoundTable,
    /// Of the part, counted as the points' offsets are.
    start: u16,
    group: PhantomData<G>,
}

/// The type of a point that holds a number.
pub trait Counts: Value {
    /// `None` for "not implemented", which devices also give for mandatory points.
    fn counts(self) -> Option<f64>;
}

macro_rules! counts {
    ($($integer:ty)*) => {$(
        impl Counts for $integer {
            fn counts(self) -> Option<f64> {
                (!self.is_invalid()).then_some(self as f64)
            }
        }

        impl Counts for Option<$integer> {
            fn counts(self) -> Option<f64> {
                self?.counts()
            }
        }
    )*};
}

counts!(u16 i16 u32 i32 u64);

impl<'a, G: Defined> Model<'a, G> {
    pub fn find(registers: &'a Registers) -> Option<Self> {
        let table = registers.found(G::DEFINITION.profile_address)?;
        Some(Self { definition: G::DEFINITION, table, start: 0, group: PhantomData })
    }

    /// As many as were read, unless the device counts fewer.
    fn parts<P>(&self, counted: Option<f64>) -> Vec<Model<'a, P>> {
        let Definition { length, part_length, .. } = *self.definition;
        let read = (self.table.words.len() as u16).saturating_sub(HEADER + length) / part_length;
        let count = counted.filter(|count| *count > 0.0).map_or(read, |count| read.min(count as u16));
        let part = |index| Model {
            definition: self.definition,
            table: self.table,
            start: length + index * part_length,
            group: PhantomData,
        };
        (0..count).map(part).collect()
    }
}

impl<'a> Model<'a, DcInputs> {
    pub fn inputs(&self) -> Vec<Model<'a, DcInput>> {
        self.parts(self.number(DcInputs::N))
    }
}

impl<'a> Model<'a, Dc> {
    pub fn ports(&self) -> Vec<Model<'a, DcPort>> {
        self.parts(self.number(Dc::N_PRT))
    }
}

impl<G: Group> Model<'_, G> {
    fn data(&self) -> &[u16] {
        self.table.words.get(usize::from(HEADER + self.start)..).unwrap_or_default()
    }

    /// `None` if the device's model ends before the point.
    pub fn get<T: Value>(&self, point: Point<G, T>) -> Option<T> {
        point.from_data(self.data()).ok()
    }

    /// With its scale factor applied.
    pub fn number<T: Counts>(&self, point: Point<G, T>) -> Option<f64> {
        scale(self.definition, self.table, self.start + point.offset, self.get(point)?.counts()?)
    }

    /// What one count of the point is worth.
    pub fn resolution<T: Value>(&self, point: Point<G, T>) -> Option<f64> {
        scale(self.definition, self.table, self.start + point.offset, 1.0)
    }

    /// Unlike the crate's decoder, this takes any bytes and any padding.
    pub fn text<T: Value>(&self, point: Point<G, T>) -> Option<String> {
        let words = self.data().get(point.offset.into()..)?.get(..point.length.into())?;
        text(&words.iter().flat_map(|word| word.to_be_bytes()).collect::<Vec<_>>())
    }

    /// Whether the model held what this write leaves, when it was read.
    pub fn shows(&self, write: &Write) -> bool {
        let offset = write.target().address.checked_sub(self.address());
        offset.and_then(|offset| self.data().get(offset.into()..)).is_some_and(|data| data.starts_with(write.words()))
    }

    /// Of the register that the points' offsets count from.
    pub fn address(&self) -> u16 {
        self.table.device_address + HEADER + self.start
    }
}

/// Applies the scale factor of the point at this offset. `None` if the device gives no valid one.
pub fn scale(definition: &Definition, table: &FoundTable, offset: u16, counts: f64) -> Option<f64> {
    let Some(factor) = definition.scale_factor_of(offset) else { return Some(counts) };
    match table.words.get(usize::from(HEADER + factor))?.cast_signed().into() {
        // Dividing gives 53.43 where multiplying by 0.01 gives 53.430000000000007.
        exponent @ -10..0 => Some(counts / 10_f64.powi(-exponent)),
        exponent @ 0..=10 => Some(counts * 10_f64.powi(exponent)),
        _ => None,
    }
}
