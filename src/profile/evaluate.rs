//! Evaluates a condition against the points of a plan.

use super::condition::{Condition, Passing, Test};
use super::plan::Plan;
use super::point::Point;
use crate::model::modbus::Read;

impl Condition {
    /// `bits_of` gives a point's bits. The result is `None` if it depends on a point that has no value.
    pub fn holds(&self, plan: &Plan, bits_of: impl Fn(&Point) -> Option<u64>) -> Option<bool> {
        let mut result = Some(true);
        for test in &self.0 {
            let point = &plan.points[test.point];
            match bits_of(point).and_then(|bits| test.passes(point, bits)).or(test.if_unknown) {
                Some(true) => {}
                Some(false) => return Some(false),
                None => result = None,
            }
        }
        result
    }

    /// The registers of its points.
    pub fn reads<'a>(&'a self, plan: &'a Plan) -> impl Iterator<Item = Read> + 'a {
        self.points().map(|point| plan.points[point].place)
    }
}

impl Test {
    fn passes(&self, point: &Point, bits: u64) -> Option<bool> {
        let applies = match &self.passing {
            Passing::Codes(codes) => codes.iter().any(|code| point.shows(bits, *code)),
            Passing::Numbers(numbers) => numbers.contains(&point.number(bits)?),
            Passing::Between(least, greatest) => (*least..=*greatest).contains(&point.number(bits)?),
            Passing::Below(limit) => point.number(bits)? < *limit,
        };
        Some(applies != self.is_negated)
    }
}
