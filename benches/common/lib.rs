//! What the benchmark and the soak test share: a site of simulators with a Mosquitto, and processes to measure.

pub mod mqtt;
pub mod process;
pub mod site;

pub type Result<T> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

/// The words given after `--`, without the flag that cargo adds.
pub fn arguments() -> Vec<String> {
    std::env::args().skip(1).filter(|argument| argument != "--bench").collect()
}
