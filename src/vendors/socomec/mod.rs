//! Socomec SUNSYS PCS².

pub mod control;
pub mod normalize;
