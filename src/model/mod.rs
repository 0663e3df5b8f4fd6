//! The vocabulary that all other modules share. Nothing here does I/O.

pub mod command;
pub mod deviation;
pub mod endpoint;
pub mod image;
pub mod modbus;
pub mod number;
pub mod report;
pub mod state;
pub mod time;
pub mod unit;
