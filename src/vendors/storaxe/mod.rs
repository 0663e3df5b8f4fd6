//! ads-tec StoraXe.

pub mod control;
pub mod normalize;
