//! A device that its profile describes completely.

pub mod control;
mod device;
mod sequences;
#[cfg(test)]
mod tests;
