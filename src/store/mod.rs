//! What outlives a restart: the buffer of undelivered messages, and integrated energy counters.

use std::path::Path;
use std::time::Duration;

use tokio::time::Instant;

use crate::model::state::State;

pub struct Store;

#[derive(Clone)]
pub struct Buffer;

#[derive(Debug, Clone, Default, PartialEq, serde::Serialize)]
pub struct BufferStats {
    pub messages: u64,
    pub bytes: u64,
    pub dropped: u64,
    pub last_error: Option<String>,
}

pub struct EnergyMeter;

#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct StoreError(String);

impl Store {
    pub fn open(_state_dir: &Path, _buffer_max_bytes: u64) -> Result<Self, StoreError> {
        Ok(Self)
    }
    pub fn buffer(&self) -> Buffer {
        Buffer
    }
    pub fn energy_meter(&self, _device: &str) -> EnergyMeter {
        EnergyMeter
    }
    pub async fn close(self) {}
}

impl EnergyMeter {
    pub fn apply(&mut self, _: &mut State, _now: Instant, _max_gap: Duration) {}
}
