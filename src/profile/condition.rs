//! Tests of points' values. They choose a sign or a scale, and say when a device can be controlled.

/// Holds if all its tests pass.
#[derive(Debug, Clone, PartialEq)]
pub struct Condition(pub(super) Vec<Test>);

#[derive(Debug, Clone, PartialEq)]
pub(super) struct Test {
    pub point: usize,
    pub passing: Passing,
    pub is_negated: bool,
    pub if_unknown: Option<bool>,
}

#[derive(Debug, Clone, PartialEq)]
pub(super) enum Passing {
    /// Codes or bits.
    Codes(Vec<i128>),
    Numbers(Vec<f64>),
    Between(f64, f64),
    Below(f64),
}

impl Condition {
    pub fn points(&self) -> impl Iterator<Item = usize> {
        self.0.iter().map(|test| test.point)
    }
}
