//! Tests of a point's value, as they are written.

use schemars::JsonSchema;
use serde::Deserialize;

use super::Range;
use crate::profile::lists::AnyShape;
use crate::yaml::{At, Flag, Float, Text};

/// A `group.point` that is true or not zero, one test, or a list of tests that must all pass.
pub type ConditionFile = At<AnyShape<Text, Vec<At<TestFile>>, TestFile>>;

/// A test of one point. With none of `is`, `is_not`, `range` and `below`, it passes if the point is true or not zero.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct TestFile {
    pub point: At<Text>,
    /// Words or bit names of the point, or numbers. Any of them passes.
    pub is: Option<At<Vec<At<Text>>>>,
    /// None of these may apply.
    pub is_not: Option<At<Vec<At<Text>>>>,
    /// The least and the greatest number that passes.
    pub range: Option<Range>,
    /// Any smaller number passes.
    pub below: Option<At<Float>>,
    /// Whether the test passes while the point has no value.
    pub if_unknown: Option<Flag>,
}

/// One variant of a device, with the factor that a point's value needs on it.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct VariantFile {
    pub when: ConditionFile,
    pub factor: At<Float>,
}
