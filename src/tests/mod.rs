//! The whole gateway against the simulators, in virtual time: YAML and MQTT messages in, messages and Modbus out.

mod bad_replies;
mod connections;
mod control;
mod coverage;
mod deviations;
mod field;
mod frame_log;
mod layers;
mod makes;
mod odd_devices;
mod pacing;
mod pools;
mod readings;
pub mod rig;
mod schemas;
mod shared_bus;
mod simulation;
mod vendor_states;
