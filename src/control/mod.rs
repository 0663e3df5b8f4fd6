//! Leases, limits and guards: the same for every vendor. Nothing here holds a socket or reads a clock.
//!
//! | Question | Answered by |
//! |---|---|
//! | What is wanted? | `lease`; before that, `parse`, `admission` and `queue` |
//! | What may the device hold? | `holding` under a lease, `subjects` without one; `late_writes` and `contact` |
//! | What is to be done next? | `state`, which has every transition; `active`, `keepalive` and `job` |
//! | What is allowed? | `limits`, `soc_guard` and `tracking` |
//! | How do several devices share a setpoint? | `pool` |

mod active;
mod admission;
mod contact;
mod context;
mod controller;
pub mod driver;
mod end_reason;
mod holding;
mod job;
mod keepalive;
mod late_writes;
mod lease;
mod limits;
mod machine;
mod parse;
mod points;
pub mod pool;
mod queue;
mod results;
mod settings;
mod soc_guard;
mod state;
mod status;
mod subjects;
mod tracking;
mod wants;

pub use self::controller::Controller;
pub use self::end_reason::EndReason;
pub use self::parse::parse_command;
pub use self::points::Points;
pub use self::results::Notice;
pub use self::settings::ControlSettings;
pub use self::status::ControlReport;
pub use self::tracking::Deviation;
pub use self::wants::Lane;
