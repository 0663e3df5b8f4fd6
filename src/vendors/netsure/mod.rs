//! Vertiv NetSure lithium.

pub mod normalize;
