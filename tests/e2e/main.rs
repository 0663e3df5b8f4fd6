//! Tests of the built program. They are modules of one binary, since each further binary costs a link.
#![cfg(test)]

#[path = "../support/mod.rs"]
pub mod support;

use support::program;

mod check;
mod commands;
mod demo;
mod docs;
mod health;
mod history;
mod host;
mod http;
mod odd_devices;
mod outages;
mod read;
mod readings;
mod scan;
mod service;
mod set;
mod simulate;
mod stopping;
mod usage;
mod verify;
mod watch;
