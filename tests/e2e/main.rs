//! Tests of the built program. They are modules of one binary, since each further binary costs a link.
#![cfg(test)]

mod check;
mod program;
mod usage;
