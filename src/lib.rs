//! bessgate bridges battery storage systems from Modbus to MQTT.
//!
//! The product is the `bessgate` program; its interface is described under `docs/`.

mod cli;
mod config;
mod control;
mod demo;
mod device;
mod drivers;
mod gateway;
mod http;
mod link;
mod model;
mod mqtt;
mod poll;
mod profile;
mod remote;
mod scan;
#[cfg(test)]
mod scenarios;
#[cfg(test)]
mod schemas;
mod service;
mod store;
mod terminal;
mod yaml;

pub use cli::main;
