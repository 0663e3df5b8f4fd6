//! A whole site in one process, on loopback.

pub mod simulated;
