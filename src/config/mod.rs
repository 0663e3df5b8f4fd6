//! YAML in, checked settings out.

mod settings;

pub use settings::*;
