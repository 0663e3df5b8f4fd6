//! Simulators of the five battery systems that bessgate supports, written from the vendors'
//! manuals. They serve every documented register, run each vendor's state machine, move energy,
//! and record each rule that a client breaks.
//!
//! A simulator has no task of its own. It catches up with [`tokio::time::Instant`] whenever it is
//! asked, so it costs nothing while idle and works under paused time.
//!
//! ```
//! use bessgate_sim::{Endpoint, Fault, Kind, Simulator, Write};
//! use tokio::io::{AsyncReadExt, AsyncWriteExt};
//!
//! # #[tokio::main(flavor = "current_thread", start_paused = true)]
//! # async fn main() -> std::io::Result<()> {
//! let storaxe = Simulator::new(Kind::StoraXe);
//! let mut stream = Endpoint::tcp(std::slice::from_ref(&storaxe)).connect();
//!
//! // Function 6 writes 200 × 100 W to register 32, whose PDU address is 31.
//! stream.write_all(&[0, 1, 0, 0, 0, 6, 1, 6, 0, 31, 0, 200]).await?;
//! stream.read_exact(&mut [0; 12]).await?;
//!
//! assert_eq!(storaxe.writes(), [Write::register(31, 200)]);
//! assert_eq!(storaxe.power_w(), 20_000.0);
//! storaxe.wait_until(|storaxe| storaxe.soc_pct() < 54.0).await;
//! assert_eq!(storaxe.breaches(), []);
//!
//! storaxe.inject(Fault::ReplyLost.on_writes().times(2));
//! # Ok(())
//! # }
//! ```
//!
//! | To | Use |
//! |---|---|
//! | Build a device | [`Simulator::new`], or [`Simulator::with_options`] and [`Options`] |
//! | Serve it in memory | [`Endpoint::connect`], [`Endpoint::serve`], [`serve_stream`] |
//! | Serve it on loopback | [`Endpoint::listen`], or [`Simulator::listen`] for all its ports |
//! | Serve it on a pseudo-terminal | [`Endpoint::open_pty`] |
//! | Put it into a state of its manual | [`Simulator::set_condition`] |
//! | Make it slow, or wire it wrongly | [`Simulator::set_behaviour`] |
//! | Make its link fail | [`Simulator::inject`] with a [`Fault`] or an [`Injection`] |
//! | Have an MQTT broker beside it | [`Broker::start`] |

mod broker;
mod condition;
mod devices;
mod fault;
mod kind;
mod options;
mod pdu;
mod plant;
mod record;
mod serve;
mod simulator;

pub use broker::{Broker, BrokerError};
pub use condition::{Condition, CurrentLimits, GridLimits};
pub use devices::custom::{Battery, MapBuilder, RegisterMap, WriteEffect};
pub use devices::sunspec::setup as sunspec;
pub use fault::{Fault, Injection, ParseFaultError};
pub use kind::{Kind, Port, Space};
pub use options::Options;
pub use plant::HmiLimits;
pub use record::{Breach, Request, Rule, Write};
pub use serve::{Endpoint, Framing, PtyBus, TcpServer, serve_stream};
pub use simulator::{Behaviour, Simulator};
