//! Running as a service.

pub mod logging;
