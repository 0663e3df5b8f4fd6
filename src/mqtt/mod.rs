//! The broker's side: what goes out, what comes in, and the connection that carries both.

mod api;

pub use api::*;
