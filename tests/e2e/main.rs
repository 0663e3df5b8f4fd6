//! Tests of the built program. They are modules of one binary, since each further binary costs a link.
#![cfg(test)]

#[path = "../support/mod.rs"]
pub mod support;

use support::program;

mod check;
mod commands;
mod history;
mod outages;
mod readings;
mod service;
mod stopping;
mod usage;
