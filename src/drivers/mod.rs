//! One driver per vendor: what its state needs beyond data, and its write sequences.

pub mod normalize;
