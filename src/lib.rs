//! bessgate bridges battery storage systems from Modbus to MQTT.
//!
//! The product is the `bessgate` program; its interface is described under `docs/`.

mod cli;
mod config;
mod control;
mod gateway;
mod http;
mod link;
mod model;
mod mqtt;
mod poll;
mod profile;
mod server;
mod service;
mod store;
#[cfg(test)]
mod tests;
mod vendors;
mod yaml;

#[cfg(feature = "daemon-program")]
pub use cli::daemon_main;
pub use cli::main;
