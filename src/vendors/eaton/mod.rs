//! Eaton xStorage Compact.

pub mod control;
pub mod normalize;
