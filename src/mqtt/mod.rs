//! The broker's side: what goes out, what comes in, and the connection that carries both.

mod client;
mod devices;
mod discovery;
mod inbound;
mod listener;
mod online;
mod outbox;
mod outgoing;
mod queue;
mod replay;
mod restrictions;
mod retained_commands;
mod session;
mod stats;
#[cfg(test)]
mod tests;
mod throttle;
mod wire;

use bytes::Bytes;

pub use client::Client;
pub use discovery::Discovery;
pub use inbound::{Inbound, MAX_COMMAND_BYTES};
pub use listener::Listener;
pub use outbox::Outbox;
pub use session::Session;
pub use stats::{Drops, Stats};
pub use wire::{BrokerError, TlsError, check_tls};

/// A message as a subscriber sees it.
#[derive(Debug, Clone, PartialEq)]
pub struct Message {
    pub topic: String,
    pub payload: Bytes,
    pub retain: bool,
}
