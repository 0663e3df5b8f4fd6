//! A device that its profile describes completely.

pub mod control;
