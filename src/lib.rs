//! bessgate bridges battery storage systems from Modbus to MQTT.
//!
//! The product is the `bessgate` program; its interface is described under `docs/`.

mod cli;
mod config;
mod demo;
mod drivers;
mod model;
mod mqtt;
mod poll;
mod profile;
mod service;
mod store;
mod yaml;

pub use cli::main;
