//! One connection to a broker, under MQTT 5 or 3.1.1.
//!
//! This drives rumqttc's packet codecs and not its event loop, which flushes after each packet, does not say which
//! message an acknowledgement belongs to, and drops the connection on a message too large to hold in memory.

mod connection;
mod decode;
mod dialer;
mod encode;
mod error;
mod reason;
mod stream;
mod tls;
mod verifier;
mod websocket;

pub use connection::{Connection, PING_INTERVAL};
pub use decode::{Incoming, Packet};
pub use dialer::Dialer;
pub use encode::{Filter, Will};
pub use error::{BrokerError, Problem};
pub use reason::Reason;
pub use tls::{TlsError, check_tls};
