//! Movicom BMS Mini.

pub mod control;
pub mod normalize;
