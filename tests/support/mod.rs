//! What the tests of the built program share. Every wait blocks the test's thread, and panics after [`PATIENCE`].
//!
//! ```ignore
//! let site = Site::new();
//! let pcs = Device::tcp(Kind::Socomec);
//! let mut gateway = site.run(&[pcs.controlled()]);
//! site.client.apply("socomec", json!({"power_w": 5000}));
//! assert_eq!(pcs.simulator.power_w().round(), 5000.0);
//! assert_eq!(gateway.terminate(), Some(0));
//! ```

mod client;
mod device;
mod gateway;
mod network;
mod process;
pub mod program;
mod site;
mod wait;

pub use client::{Client, Message};
pub use device::{Device, entry};
pub use gateway::{Gateway, config};
pub use network::{Relay, ReservedPort, in_background};
pub use process::Process;
pub use site::Site;
pub use wait::{PATIENCE, wait_for, wait_until};
