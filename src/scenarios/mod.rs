//! The whole gateway against the simulators, in virtual time: YAML and MQTT messages in, messages and Modbus out.

mod control;
mod coverage;
mod frame_log;
mod rig;
mod simulation;
