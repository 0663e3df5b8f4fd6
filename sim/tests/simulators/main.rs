//! The simulators as a Modbus client sees them. Expected values come from the manuals.
#![cfg(test)]

mod bare_batteries;
mod broker;
mod client;
mod eaton;
mod faults;
mod residential;
mod serving;
mod socomec;
mod storaxe;
mod sunspec;
